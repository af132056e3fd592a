import { lstatSync, readdirSync, statSync } from 'node:fs';
import path from 'node:path';
import { mountTable } from '@keypad/fuse';
import { hasCode } from '@keypad/volume';
import { AgentError } from '../errors.js';
import type { Home } from '../home.js';
import { holdersOfRemovedFiles } from '../protect/open-files.js';
import { protectingFile, type OriginalsRecord, type Remnant } from '../originals-record.js';
import { mountOf } from '../system/file-system-tag.js';
import { describeBoot } from '../system/machine.js';
import { AS_ROOT } from './free-space.js';

const stillThere = (cause: string, hint: string) => new AgentError('volume-busy', cause, hint);

/** Nothing records a file's other names, and they may have moved, so the whole file system is searched. */
function checkNoLinkIsLeft(place: string, linked: Remnant[]): void {
  const wanted = new Map(linked.map((remnant) => [`${remnant.inode} ${remnant.birthtime}`, remnant]));
  const { dev } = statSync(place, { bigint: true });
  const { source } = mountOf(place);
  const mounts = mountTable();
  // Each mount of this file system is searched from its top, and no other is touched.
  const mountPoints = new Set(mounts.map(({ mountPoint }) => Buffer.from(mountPoint).toString('latin1')));
  const folders = mounts
    .filter((mount) => mount.source === source)
    .map(({ mountPoint }) => Buffer.from(mountPoint).toString('latin1'));
  let unreadable: string | undefined;
  const read = <Result>(name: string, action: (file: Buffer) => Result): Result | undefined => {
    const file = Buffer.from(name, 'latin1');
    try {
      return action(file);
    } catch (error) {
      if (!hasCode(error, 'EACCES', 'ENOENT', 'ENOTDIR')) throw error;
      if (hasCode(error, 'EACCES') && path.basename(name) !== 'lost+found') unreadable ??= file.toString();
      return undefined;
    }
  };
  for (let folder; (folder = folders.pop()) !== undefined;) {
    for (const name of read(folder, (file) => readdirSync(file, 'latin1')) ?? []) {
      const entry = path.join(folder, name);
      const stats = mountPoints.has(entry)
        ? undefined
        : read(entry, (file) => lstatSync(file, { bigint: true }));
      if (stats?.isDirectory()) folders.push(entry);
      const remnant = stats?.dev === dev && wanted.get(`${stats.ino} ${stats.birthtimeNs}`);
      if (remnant)
        throw stillThere(
          `The original of ${remnant.path} is still on the disk, as ${Buffer.from(entry, 'latin1').toString()}`,
          'Remove that name, or move it into a volume, and run this again.',
        );
    }
  }
  if (unreadable !== undefined)
    throw stillThere(
      `The original of ${linked[0]?.path ?? ''} had a hard link, which may be in ${unreadable}, where you cannot look`,
      AS_ROOT,
    );
}

/** Fails while an original that this device knows of still takes up space on the file system that holds `place`. */
export function checkOriginalsAreGone(home: Home, place: string, records: OriginalsRecord[]): void {
  for (const { folder } of records)
    if (home.read(protectingFile(folder)))
      throw stillThere(
        `Protecting ${folder} was not finished, so its originals may still be there`,
        `Run keypad protect on it again. If its plain files are gone for good, remove ${path.join(home.folder, protectingFile(folder))} instead.`,
      );
  const remnants = records.flatMap((record) => record.remnants);
  if (remnants.length === 0) return;
  const linked = remnants.filter(({ reason }) => reason === 'linked');
  if (linked.length > 0) checkNoLinkIsLeft(place, linked);

  const holders = holdersOfRemovedFiles(statSync(place, { bigint: true }).dev);
  const { boot } = describeBoot();
  for (const { path: file, inode, openDuringBoot } of remnants) {
    const holder = holders.get(inode);
    if (holder)
      throw stillThere(`${holder} still has the original of ${file} open`, 'Close it, and run this again.');
    if (openDuringBoot === boot && process.getuid?.() !== 0)
      throw stillThere(
        `A program that could not be identified had the original of ${file} open, and may still have`,
        `Restart the computer first. Or: ${AS_ROOT}`,
      );
  }
}
