import { fstatSync } from 'node:fs';
import { writeObservers } from '../durable.js';

export const CHUNK_BYTES = 256 * 1024;
/** Writes to the first chunks of a file are not watched, and those are always copied again. Small files thus cost nothing. */
export const UNWATCHED_CHUNKS = 4;

/** The numbers of the chunks that were written, by the inode number of their backing file. */
export type Writes = Record<string, number[]>;

/** Notes which parts of large backing files this process writes, so that a backup's later passes can copy those alone. */
export class WriteWatch implements Disposable {
  #chunks = new Map<string, Set<number>>();

  constructor() {
    writeObservers.add(this.#observe);
  }

  /** All writes since the last call. */
  take(): Writes {
    const taken = [...this.#chunks].map(([inode, chunks]) => [inode, [...chunks]] as [string, number[]]);
    this.#chunks = new Map();
    return Object.fromEntries<number[]>(taken);
  }

  [Symbol.dispose](): void {
    writeObservers.delete(this.#observe);
  }

  readonly #observe = (descriptor: number, start: number, end: number): void => {
    if (end <= UNWATCHED_CHUNKS * CHUNK_BYTES) return;
    const inode = inodeOf(descriptor);
    const chunks = this.#chunks.get(inode) ?? new Set();
    this.#chunks.set(inode, chunks);
    for (let chunk = Math.floor(start / CHUNK_BYTES); chunk * CHUNK_BYTES < end; chunk++) chunks.add(chunk);
  };
}

export const inodeOf = (descriptor: number): string => String(fstatSync(descriptor, { bigint: true }).ino);
