import { closeSync, openSync, readSync } from 'node:fs';
import type { Disk } from '../disk.js';
import { writeAll } from '../durable.js';
import { CHUNK_BYTES } from './write-watch.js';

/** The usual block of a disk. A run of zeros that is shorter saves no space, and one as long is never ciphertext. */
const ZEROS = Buffer.alloc(4096);
const [first, second] = [Buffer.allocUnsafeSlow(CHUNK_BYTES), Buffer.allocUnsafeSlow(CHUNK_BYTES)];

export function withFile<Result>(
  file: string,
  flags: string | number,
  action: (descriptor: number) => Result,
): Result {
  const descriptor = openSync(file, flags, 0o600);
  try {
    return action(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

export function readAt(descriptor: number, position: number, into: Buffer): Buffer {
  let filled = 0;
  for (let got = 1; got > 0 && filled < into.length; filled += got)
    got = readSync(descriptor, into, filled, into.length - filled, position + filled);
  return into.subarray(0, filled);
}

/** The numbers of a file's chunks, but for those that the disk knows to be holes. */
export function* dataChunks(descriptor: number, size: number, disk: Disk): Generator<number> {
  for (let chunk = 0; chunk * CHUNK_BYTES < size; chunk++) {
    if (chunk > 0 && disk.nextData)
      chunk = Math.floor(disk.nextData(descriptor, chunk * CHUNK_BYTES) / CHUNK_BYTES);
    if (chunk * CHUNK_BYTES < size) yield chunk;
  }
}

const readChunk = (descriptor: number, chunk: number, size: number, into: Buffer) =>
  readAt(descriptor, chunk * CHUNK_BYTES, into.subarray(0, Math.max(0, size - chunk * CHUNK_BYTES)));

/** Writes no block of zeros, so a sparse file stays sparse. Returns how many bytes it wrote. */
export function copyChunk(from: number, to: number, chunk: number, size: number): number {
  const data = readChunk(from, chunk, size, first);
  const isHole = (at: number) => data.subarray(at, at + ZEROS.length).equals(ZEROS);
  let written = 0;
  for (let start = 0, end = 0; start < data.length; start = end += ZEROS.length) {
    while (end < data.length && !isHole(end)) end += ZEROS.length;
    const run = data.subarray(start, end);
    writeAll(to, run, chunk * CHUNK_BYTES + start);
    written += run.length;
  }
  return written;
}

export const isSameChunk = (one: number, other: number, chunk: number, size: number): boolean =>
  readChunk(one, chunk, size, first).equals(readChunk(other, chunk, size, second));
