import { closeSync, existsSync, openSync, readdirSync, realpathSync, statSync } from 'node:fs';
import path from 'node:path';
import { digest } from '@keypad/crypto';
import { mountTable, type MountTableEntry } from '@keypad/fuse';
import { bind } from './native.js';
import { isWithin } from './paths.js';

const BY_UUID = '/dev/disk/by-uuid';
const FS_IOC_GETFSUUID = 0x80111500;

/** The mount that holds a canonical path. */
export function mountOf(folder: string): Pick<MountTableEntry, 'mountPoint' | 'type' | 'source'> {
  const above = mountTable().filter(({ mountPoint }) => isWithin(folder, mountPoint));
  // Of several at one place, the last hides the others.
  const nearest = above.sort((a, b) => a.mountPoint.length - b.mountPoint.length).at(-1);
  return nearest ?? { mountPoint: '/', type: 'unknown', source: '' };
}

function uuidFromUdev(source: string): string | undefined {
  if (!existsSync(BY_UUID) || !source.startsWith('/') || !existsSync(source)) return undefined;
  const device = realpathSync(source);
  return readdirSync(BY_UUID)
    .find((name) => existsSync(path.join(BY_UUID, name)) && realpathSync(path.join(BY_UUID, name)) === device)
    ?.replaceAll('-', '');
}

/** Linux has this from 6.9 on. The first byte is the length. */
function uuidFromKernel(folder: string): string | undefined {
  const reply = Buffer.alloc(17);
  const descriptor = openSync(folder, 'r');
  const status = bind('int ioctl(int, unsigned long, void *)')(descriptor, FS_IOC_GETFSUUID, reply);
  closeSync(descriptor);
  return status === 0 && reply.subarray(1).some(Boolean) ? reply.toString('hex', 1) : undefined;
}

/** Names the file system that holds a folder. Unlike its device number, the tag outlasts a reboot, and no other drive takes it over. */
export function fileSystemTag(folder: string): string {
  const { source, mountPoint } = mountOf(folder);
  const identity =
    uuidFromUdev(source) ??
    uuidFromKernel(folder) ??
    `${source} ${statSync(mountPoint, { bigint: true }).birthtimeNs}`;
  return digest('file-system', identity).toString('hex', 0, 16);
}
