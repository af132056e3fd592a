import { randomFill } from 'node:crypto';
import { closeSync, openSync, statfsSync, unlinkSync, write } from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { randomId } from '@keypad/crypto';
import { hasCode, syncDescriptor } from '@keypad/volume';
import { Tally, type Progress } from '../direct/progress.js';
import { AgentError } from '../errors.js';
import { bind, systemError } from '../system/native.js';
import { system } from '../system/system.js';

const CHUNK_BYTES = 4 * 1024 * 1024;
/** What a file system may still call free when it refuses to store one more block. */
const SLACK_BLOCKS = 256;
const EXT_TYPE = 0xef53;
const FITRIM = 0xc0185879;

const writeInPool = promisify(write);
const fillRandomly = promisify<Buffer, Buffer>(randomFill);

export const AS_ROOT = 'Run it as root, with your own state: sudo KEYPAD_HOME="…" keypad wipe-free-space';

/** The space of a removed file is free only once its removal is on the disk. */
async function flush(folder: string): Promise<void> {
  await system.storageOf(folder).disk.flush?.();
}

/** The free blocks that this user cannot fill, and root could. ext4 also keeps 2%, up to 4,096 blocks, from root. */
function reservedForRoot(folder: string): number {
  const { type, blocks, bfree, bavail } = statfsSync(folder);
  return type === EXT_TYPE ? bfree - bavail - Math.min(4096, Math.ceil(blocks / 40)) : 0;
}

function checkNothingIsReserved(folder: string): void {
  const blocks = reservedForRoot(folder);
  if (blocks > SLACK_BLOCKS)
    throw new AgentError(
      'unsupported',
      `${Math.ceil((blocks * statfsSync(folder).bsize) / 1e6)} MB of the free space at ${folder} are reserved for root, and cannot be wiped`,
      AS_ROOT,
    );
}

/** Tells the drive to discard every free block. Returns how many bytes that covered. */
function discard(folder: string): number {
  const range = new BigUint64Array([0n, 2n ** 64n - 1n, 0n]);
  const descriptor = openSync(folder, 'r');
  try {
    if (bind('int ioctl(int, unsigned long, void *)')(descriptor, FITRIM, range) !== 0)
      throw systemError('FITRIM');
    return Number(range[1]);
  } finally {
    closeSync(descriptor);
  }
}

const CANNOT_DISCARD = ['EPERM', 'ENOTSUP', 'ENOTTY'];

export async function trimFreeSpace(folder: string): Promise<number> {
  await flush(folder);
  try {
    return discard(folder);
  } catch (error) {
    if (!hasCode(error, ...CANNOT_DISCARD)) throw error;
    throw hasCode(error, 'EPERM')
      ? new AgentError('unsupported', 'Only root can trim a file system', `${AS_ROOT} --trim`)
      : new AgentError(
          'unsupported',
          `The disk at ${folder} cannot be trimmed`,
          'Wipe it instead, without --trim.',
        );
  }
}

/** Files that fill a disk. They have no names, so the system frees them however this process ends, and after a power cut. */
class Filler implements Disposable {
  readonly #descriptors: number[] = [];
  /** Random, as zeros or repeats would take no space on a disk that compresses or deduplicates. */
  readonly #chunk = Buffer.alloc(CHUNK_BYTES);

  constructor(
    private readonly folder: string,
    private readonly tally: Tally,
  ) {}

  /** Writes until the disk refuses even one block, and syncs that. Resolves with whether anything was written. */
  async fill(): Promise<boolean> {
    const before = this.tally.done.bytes;
    const { bsize } = statfsSync(this.folder);
    let descriptor = this.#descriptors.at(-1) ?? this.#newFile();
    for (let bytes = CHUNK_BYTES; bytes >= Math.min(bsize, CHUNK_BYTES);) {
      try {
        const chunk = await fillRandomly(this.#chunk.subarray(0, bytes));
        this.tally.add(0, (await writeInPool(descriptor, chunk)).bytesWritten);
      } catch (error) {
        if (hasCode(error, 'ENOSPC')) bytes /= 2;
        // FAT holds at most 4 GB in a file.
        else if (hasCode(error, 'EFBIG')) descriptor = this.#newFile();
        else throw error;
      }
    }
    for (const written of this.#descriptors) await syncDescriptor(written);
    return this.tally.done.bytes > before;
  }

  [Symbol.dispose](): void {
    for (const descriptor of this.#descriptors) closeSync(descriptor);
  }

  #newFile(): number {
    const file = path.join(this.folder, `.keypad-wipe-${randomId(6)}`);
    const descriptor = openSync(file, 'wx', 0o600);
    this.#descriptors.push(descriptor);
    unlinkSync(file);
    return descriptor;
  }
}

export interface Wiped {
  bytes: number;
  /** The blocks that the file system keeps for itself, which no program can fill, were discarded. */
  trimmedReserve: boolean;
}

/** Fills all the free space of the file system that holds a folder, syncs it, and frees it again. */
export async function fillFreeSpace(folder: string, progress: Progress): Promise<Wiped> {
  await flush(folder);
  if (process.getuid?.() !== 0) checkNothingIsReserved(folder);
  const { bavail, bsize } = statfsSync(folder);
  const tally = new Tally(progress, { files: 0, bytes: bavail * bsize });
  let trimmedReserve = true;
  try {
    using filler = new Filler(folder, tally);
    // A sync gives back what the file system had set aside for the writes under way.
    while (await filler.fill()) await flush(folder);
    if (statfsSync(folder).bavail > SLACK_BLOCKS)
      throw new AgentError(
        'unsupported',
        `The file system at ${folder} took no more data, and still has free space`,
        'Close the programs that write to it and run this again, or add --trim.',
      );
    checkNothingIsReserved(folder);
    try {
      discard(folder);
    } catch (error) {
      if (!hasCode(error, ...CANNOT_DISCARD)) throw error;
      trimmedReserve = false;
    }
  } catch (error) {
    if (!hasCode(error, 'EDQUOT')) throw error;
    throw new AgentError(
      'unsupported',
      `A quota keeps you from filling the free space at ${folder}`,
      AS_ROOT,
    );
  } finally {
    await flush(folder);
  }
  return { bytes: tally.done.bytes, trimmedReserve };
}
