import {
  lstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmdirSync,
  rmSync,
  statfsSync,
  utimesSync,
} from 'node:fs';
import path from 'node:path';
import type { Disk } from '../disk.js';
import { syncFile, syncFolder } from '../durable.js';
import { FileError, hasCode } from '../errors.js';
import { CONFIG_FILE } from '../format/layout.js';
import {
  entryOf,
  headSum,
  manifestPath,
  ownStamp,
  readManifest,
  writeManifest,
  type Entry,
  type Manifest,
} from './manifest.js';
import { scan, STATE_FOLDER, type Scan } from './scan.js';
import type { Copy } from './staging.js';

/** What a volume may write. Any other file in a destination is the user's or the system's, and is left alone. */
const VOLUME_FILE = /^(keypad\.json|root|rekey|[a-z]+\/([\w.-]+\/)*[0-9a-f]{16}[^/]*)$/;
/** Headers come after all that they refer to, and the file that makes a folder a volume comes last. */
const MOVED_LAST = ['linked', 'directories', 'root', CONFIG_FILE];
/** Past this, flushing the whole disk is quicker than syncing each file. */
const MAX_SYNCED_SINGLY = 32;
/** Folders grow as files move into them, and a commit must not run out of space once it has begun. */
const [RESERVE_BYTES, RESERVE_BYTES_PER_FILE] = [256 * 1024, 256];

const stagingFolderOf = (folder: string) => `${folder}/${STATE_FOLDER}/staged`;

/** A folder that holds a backup, or is to. The caller has its lock. */
export class Destination {
  readonly stagingFolder: string;
  readonly last: Manifest | undefined;
  readonly found: Scan['files'];
  /** The files that are as the last backup left them, each with the stamp that its source had. */
  readonly intact = new Map<string, string>();
  /** How many files something other than a backup has added or rewritten. */
  readonly changes: number = 0;
  readonly #entries: Map<string, Entry>;

  constructor(
    readonly folder: string,
    private readonly disk: Disk,
  ) {
    this.stagingFolder = stagingFolderOf(folder);
    this.last = readManifest(folder, 'last');
    this.#entries = new Map(this.last?.files.map((entry) => [entry[0], entry]));
    this.found = scan(folder).files;
    for (const [file, stats] of this.found) {
      const [, sourceStamp, stamp, sum] = this.#entries.get(file) ?? [];
      if (stamp !== ownStamp(stats)) {
        if (stamp === undefined ? VOLUME_FILE.test(file) : sum !== headSum(folder, file)) this.changes++;
      } else if (sourceStamp) this.intact.set(file, sourceStamp);
    }
  }

  /** Puts the staged files in place and removes the others. Until its manifest is durable, the last backup is untouched. Resolves with how many it removed. */
  async commit(volumeId: string, madeAt: number, copies: Map<string, Copy>): Promise<number> {
    const { folder, stagingFolder } = this;
    const staged = [...copies].filter(([, { isStaged }]) => isStaged).map(([file]) => file);
    const past = pastTime();
    const files = [...copies].map(([file, { stamp, isStaged }]): Entry => {
      const kept = !isStaged && this.intact.has(file) && this.#entries.get(file);
      if (kept) return [file, stamp, kept[2], kept[3]];
      const at = isStaged ? stagingFolder : folder;
      utimesSync(`${at}/${file}`, past, past);
      return entryOf(at, file, stamp);
    });
    const removed = [...this.found.keys()].filter(
      (file) => !copies.has(file) && (this.#entries.has(file) || VOLUME_FILE.test(file)),
    );
    await makeDurable(stagingFolder, staged, this.disk, 'contents');
    mkdirSync(`${folder}/${STATE_FOLDER}`, { recursive: true, mode: 0o700 });
    const manifest: Manifest = { version: 1, volumeId, madeAt, files, removed };
    const { bavail, bsize, blocks } = statfsSync(folder);
    if (blocks > 0 && bavail * bsize < RESERVE_BYTES + files.length * RESERVE_BYTES_PER_FILE)
      throw new FileError('ENOSPC', 'The disk is full');
    await syncFolder(folder);
    writeManifest(folder, 'next', manifest);
    await moveIntoPlace(folder, manifest, staged, this.disk);
    return removed.length;
  }

  /** Removes what a backup that did not get as far as its commit has staged. */
  discardStaged(): void {
    if (!isBeingCommitted(this.folder)) rmSync(this.stagingFolder, { recursive: true, force: true });
  }

  /** Takes the folder as it is now for the last backup. For changes that hold no one's work, such as the recovery of a journal. */
  acceptChanges(): void {
    if (!this.last || this.changes === 0) return;
    const past = pastTime();
    const files = [...this.found].flatMap(([file, stats]): Entry[] => {
      const entry = this.#entries.get(file);
      if (entry?.[2] === ownStamp(stats)) return [entry];
      if (!entry && !VOLUME_FILE.test(file)) return [];
      utimesSync(`${this.folder}/${file}`, past, past);
      return [entryOf(this.folder, file, '')];
    });
    writeManifest(this.folder, 'last', { ...this.last, files });
  }
}

/** An even second that is well past, so that FAT keeps it exactly and any later write changes it. */
const pastTime = () => 2 * Math.floor(Date.now() / 2000) - 10;

export const isBeingCommitted = (folder: string): boolean =>
  lstatSync(`${folder}/${STATE_FOLDER}`, { throwIfNoEntry: false })?.isDirectory() === true &&
  lstatSync(manifestPath(folder, 'next'), { throwIfNoEntry: false }) !== undefined;

/** Finishes a commit that was interrupted, if there is one. The caller has the folder's lock. */
export async function finishCommit(folder: string, disk: Disk): Promise<void> {
  const next = readManifest(folder, 'next');
  // A backup that it cannot read is taken for one that was changed, which no backup overwrites unasked.
  if (!next) return rmSync(manifestPath(folder, 'next'), { force: true });
  await moveIntoPlace(folder, next, [...scan(stagingFolderOf(folder)).files.keys()], disk);
}

/** Each step can be taken again, so a crash here leaves nothing that the next call cannot finish. */
async function moveIntoPlace(
  folder: string,
  { removed }: Manifest,
  staged: string[],
  disk: Disk,
): Promise<void> {
  const stagingFolder = stagingFolderOf(folder);
  const tops = [...new Set(staged.map((file) => file.replace(/\/.*/s, '')))];
  for (const top of tops.sort((a, b) => MOVED_LAST.indexOf(a) - MOVED_LAST.indexOf(b)))
    merge(`${stagingFolder}/${top}`, `${folder}/${top}`);
  for (const file of removed) removeWithEmptyFolders(folder, file);
  await makeDurable(folder, [...staged, ...removed], disk, 'names');
  renameSync(manifestPath(folder, 'next'), manifestPath(folder, 'last'));
  await syncFolder(`${folder}/${STATE_FOLDER}`);
  rmSync(stagingFolder, { recursive: true, force: true });
}

function merge(from: string, to: string): void {
  const there = lstatSync(to, { throwIfNoEntry: false });
  const isFolder = there && lstatSync(from).isDirectory();
  if (isFolder && there.isDirectory()) {
    for (const name of readdirSync(from)) merge(`${from}/${name}`, `${to}/${name}`);
    return;
  }
  if (isFolder || there?.isDirectory()) rmSync(to, { recursive: true });
  renameSync(from, to);
}

function removeWithEmptyFolders(folder: string, file: string): void {
  try {
    rmSync(`${folder}/${file}`, { force: true });
    for (let above = file; (above = path.posix.dirname(above)) !== '.';) rmdirSync(`${folder}/${above}`);
  } catch (error) {
    if (!hasCode(error, 'ENOTEMPTY', 'EEXIST', 'ENOENT', 'ENOTDIR', 'ERR_FS_EISDIR')) throw error;
  }
}

async function makeDurable(
  folder: string,
  files: string[],
  disk: Disk,
  what: 'contents' | 'names',
): Promise<void> {
  if (disk.flush && files.length > MAX_SYNCED_SINGLY) return disk.flush();
  const folders = new Set<string>();
  for (const file of files) {
    if (what === 'contents') await syncFile(`${folder}/${file}`);
    for (let above = file; above !== '.';) folders.add((above = path.posix.dirname(above)));
  }
  for (const above of folders) await syncFolder(`${folder}/${above}`);
}
