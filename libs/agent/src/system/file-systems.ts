import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import type { Storage } from './system.js';

const SHARES =
  /^(nfs4?|cifs|smb3|ceph|afs|lustre|fuse\.(sshfs|rclone|glusterfs|ceph-fuse|gvfsd-fuse|kio-fuse|smbnetfs|s3fs))$/;
const DRIVES = /^(vfat|msdos|exfat|fuse\.fusefat)$/;

/** As `major:minor`. */
export const numberOfDevice = (device: bigint): string =>
  `${String((device >> 8n) & 0xfffn)}:${String((device & 0xffn) | ((device >> 12n) & 0xffffff00n))}`;

function numberOf(folder: string): string | undefined {
  const device = statSync(folder, { bigint: true, throwIfNoEntry: false })?.dev;
  return device === undefined ? undefined : numberOfDevice(device);
}

/** FUSE on a loop device is the image of a stick. A system that runs from USB has no drive there. */
function isPluggedIn(number: string | undefined, type: string): boolean {
  const block = `/sys/dev/block/${String(number)}`;
  if (!existsSync(block) || number === numberOf(homedir()) || number === numberOf('/')) return false;
  const place = realpathSync(block);
  return /\/usb\d+\//.test(place) || (type === 'fuseblk' && place.includes('/block/loop'));
}

/** The kind of file system that holds a folder on Linux. */
export function fileSystemOf(folder: string): { kind: Storage['kind']; type: string } {
  const number = numberOf(folder);
  const mounts = existsSync('/proc/self/mountinfo')
    ? readFileSync('/proc/self/mountinfo', 'utf8').split('\n')
    : [];
  const type = / - (\S+)/.exec(mounts.find((line) => line.split(' ')[2] === number) ?? '')?.[1] ?? '';
  return {
    kind: SHARES.test(type) ? 'share' : DRIVES.test(type) || isPluggedIn(number, type) ? 'drive' : 'local',
    type,
  };
}
