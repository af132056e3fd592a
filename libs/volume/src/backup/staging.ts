import { closeSync, constants, fstatSync, ftruncateSync, mkdirSync, openSync, rmSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Disk } from '../disk.js';
import { WRITE } from '../durable.js';
import { hasCode } from '../errors.js';
import { copyChunk, dataChunks, isSameChunk, withFile } from './chunks.js';
import type { Destination } from './destination.js';
import { scan } from './scan.js';
import { CHUNK_BYTES, inodeOf, UNWATCHED_CHUNKS, type Writes } from './write-watch.js';

/** Two writes within one tick of a disk's clock can leave the same time. Linux ticks at least every 10 ms, and FAT every 2 s. */
const [FINE_TICK_MS, COARSE_TICK_MS] = [20, 2010];
const FIRST_CHUNKS = Array.from({ length: UNWATCHED_CHUNKS }, (_, chunk) => chunk);

export interface Amount {
  files: number;
  bytes: number;
}

export interface StagingOptions {
  folder: string;
  disk: Disk;
  /** What the volume's writer has written since the last call, or undefined if that is not known for sure. */
  takeWrites(): Promise<Writes | undefined>;
  onProgress?: (done: Amount, total: Amount) => void;
}

/** A file of the source that the destination has, in its place or staged. */
export interface Copy {
  /** The source's size and times, as they were before it was read. */
  stamp: string;
  isStaged: boolean;
}

/** Gathers, beside the last backup, the files that have changed since. The last backup is not touched. */
export class Staging {
  readonly copies = new Map<string, Copy>();
  readonly copied: Amount = { files: 0, bytes: 0 };
  /** For each large staged file, the chunks of its source that have been written since. */
  readonly #watched = new Map<string, { inode: string; chunks: Set<number> }>();
  readonly #folders = new Set<string>();
  readonly #done: Amount = { files: 0, bytes: 0 };
  readonly #total: Amount = { files: 0, bytes: 0 };
  #folderTimes: string | undefined;

  constructor(
    private readonly source: StagingOptions,
    private readonly destination: Destination,
  ) {
    for (const [file, stamp] of destination.intact) this.copies.set(file, { stamp, isStaged: false });
  }

  /**
   * Copies what has changed since the last pass, and resolves with whether anything had. If nothing had, every file
   * stayed as it was from its copying until this pass. The copies are then the volume as it was at one moment, between the two passes.
   */
  async pass(): Promise<boolean> {
    const { files, folderTimes } = scan(this.source.folder, this.source.disk);
    // An upload is no file yet, and can grow for a long time within one change. Opening the copy would discard it.
    for (const file of files.keys()) if (file.endsWith('.upload')) files.delete(file);
    const changed = [...files]
      .map(([file, { size, mtimeMs, ctimeMs }]) => ({
        file,
        size,
        mtimeMs,
        stamp: `${size} ${mtimeMs} ${ctimeMs}`,
      }))
      .filter(({ file, stamp }) => this.copies.get(file)?.stamp !== stamp);
    const gone = [...this.copies.keys()].filter((file) => !files.has(file));
    const wasStill = changed.length + gone.length === 0 && folderTimes === this.#folderTimes;
    this.#folderTimes = folderTimes;
    for (const file of gone) this.#drop(file);
    if (changed.length === 0) return !wasStill;

    // A file is read only once the tick of its stamp is over, so any write that the copy misses changes the stamp.
    const isCoarse = changed.every(({ mtimeMs }) => mtimeMs % 1000 === 0);
    await sleep(isCoarse ? COARSE_TICK_MS : FINE_TICK_MS);
    this.#noteWrites(await this.source.takeWrites());
    this.#total.files += changed.length;
    for (const { size } of changed) this.#total.bytes += size;
    for (const { file, size, stamp } of changed) {
      const bytesAfter = this.#done.bytes + size;
      this.#copy(file, stamp);
      Object.assign(this.#done, { files: this.#done.files + 1, bytes: bytesAfter });
      this.source.onProgress?.(this.#done, this.#total);
    }
    return true;
  }

  #noteWrites(writes: Writes | undefined): void {
    if (!writes) return this.#watched.clear();
    for (const { inode, chunks } of this.#watched.values())
      for (const chunk of writes[inode] ?? []) chunks.add(chunk);
  }

  #copy(file: string, stamp: string): void {
    let from;
    try {
      from = openSync(`${this.source.folder}/${file}`, constants.O_RDONLY | constants.O_NONBLOCK);
    } catch (error) {
      if (hasCode(error, 'ENOENT', 'ESTALE')) return this.#drop(file);
      throw error;
    }
    try {
      const { size } = fstatSync(from);
      const isStaged = this.copies.get(file)?.isStaged === true || !this.#isInPlace(file, from, size);
      if (isStaged) this.#stage(file, from, size);
      this.copies.set(file, { stamp, isStaged });
    } finally {
      closeSync(from);
    }
  }

  /** A file may only have been touched, or the destination may have it from a plain copy. */
  #isInPlace(file: string, from: number, size: number): boolean {
    if (this.destination.found.get(file)?.size !== size) return false;
    return withFile(`${this.destination.folder}/${file}`, 'r', (other) => {
      for (const chunk of dataChunks(from, size, this.source.disk))
        if (!isSameChunk(from, other, chunk, size)) return false;
      return true;
    });
  }

  #stage(file: string, from: number, size: number): void {
    const target = `${this.destination.stagingFolder}/${file}`;
    if (!this.#folders.has(path.dirname(target)))
      mkdirSync(path.dirname(target), { recursive: true, mode: 0o700 });
    this.#folders.add(path.dirname(target));
    const inode = size > UNWATCHED_CHUNKS * CHUNK_BYTES ? inodeOf(from) : undefined;
    const watched = this.#watched.get(file);
    const written = watched && watched.inode === inode ? [...FIRST_CHUNKS, ...watched.chunks] : undefined;
    withFile(target, written ? WRITE.update : WRITE.replace, (to) => {
      for (const chunk of written ?? dataChunks(from, size, this.source.disk)) {
        const bytes = copyChunk(from, to, chunk, size);
        this.copied.bytes += bytes;
        this.#done.bytes += bytes;
        this.source.onProgress?.(this.#done, this.#total);
      }
      if (fstatSync(to).size !== size) ftruncateSync(to, size);
    });
    if (!this.copies.get(file)?.isStaged) this.copied.files++;
    if (inode) this.#watched.set(file, { inode, chunks: new Set() });
    else this.#watched.delete(file);
  }

  #drop(file: string): void {
    if (this.copies.get(file)?.isStaged) {
      rmSync(`${this.destination.stagingFolder}/${file}`);
      this.copied.files--;
    }
    this.copies.delete(file);
    this.#watched.delete(file);
  }
}
