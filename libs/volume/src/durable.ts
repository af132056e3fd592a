import {
  closeSync,
  constants,
  existsSync,
  fsync,
  fsyncSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { FileError, hasCode } from './errors.js';
import { CONFIG_FILE } from './format/layout.js';

export const syncDescriptor: (descriptor: number) => Promise<void> = promisify(fsync);

const { O_CREAT, O_EXCL, O_RDWR, O_TRUNC } = constants;
const { O_NOFOLLOW = 0 } = constants as { O_NOFOLLOW?: number };

/** How backing files are opened for writing. A link in a volume's folder must never lead a write to the user's own files. */
export const WRITE = {
  update: O_RDWR | O_NOFOLLOW,
  replace: O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW,
  create: O_RDWR | O_CREAT | O_EXCL,
};

// Some systems can neither open nor sync a folder; a folder that is gone has nothing to sync.
const NOTHING_TO_SYNC = ['EINVAL', 'EISDIR', 'EPERM', 'ENOTSUP', 'ENOENT'];

export const syncFolder = (folder: string): Promise<void> => syncPath(folder, 'r', NOTHING_TO_SYNC);

export const syncFile = (file: string): Promise<void> => syncPath(file, 'r+', ['ENOENT']);

async function syncPath(target: string, flags: string, harmless: string[]): Promise<void> {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(target, flags);
    await syncDescriptor(descriptor);
  } catch (error) {
    if (!hasCode(error, ...harmless)) throw error;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

export function syncNow(fileOrFolder: string | Buffer, flags: 'r' | 'r+'): void {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(fileOrFolder, flags);
    fsyncSync(descriptor);
  } catch (error) {
    if (flags === 'r+' || !hasCode(error, ...NOTHING_TO_SYNC)) throw error;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Leaves the old contents or the new, whatever happens. */
export function replaceFile(file: string, contents: Uint8Array | string): void {
  const draft = `${file}.new`;
  try {
    // Whoever runs a share could have left a link there.
    rmSync(draft, { force: true });
    writeFileSync(draft, contents, { mode: 0o600, flag: 'wx' });
    syncNow(draft, 'r+');
    renameSync(draft, file);
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  }
  syncNow(path.dirname(file), 'r');
}

/** Told of each range before it is written. It is empty unless a backup is running. */
export const writeObservers = new Set<(descriptor: number, start: number, end: number) => void>();

export function writeAll(descriptor: number, data: Buffer, position: number): void {
  for (const observe of writeObservers) observe(descriptor, position, position + data.length);
  for (let done = 0; done < data.length;)
    done += writeSync(descriptor, data, done, data.length - done, position + done);
}

/** Backing folders are made on first use, so an empty one may be missing without harm. */
export function inFolderOf<Result>(file: string, action: () => Result): Result {
  try {
    return action();
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error;
    // A drive that was pulled out leaves its bare mount point, where nothing may be written in its place.
    if (
      !['..', '../..', '../../..', '../../../..'].some((up) => existsSync(path.join(file, up, CONFIG_FILE)))
    )
      throw new FileError('EIO', "The volume's disk has gone");
    mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
    return action();
  }
}

/** A network disk can report a failure for a move that it made. Acting on that report would lose the file. */
export function moveFile(from: string, to: string): void {
  try {
    inFolderOf(to, () => renameSync(from, to));
  } catch (error) {
    if (hasCode(error, 'ENOENT') || existsSync(from) || !existsSync(to)) throw error;
  }
}
