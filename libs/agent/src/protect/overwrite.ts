import { fstatSync, write } from 'node:fs';
import { promisify } from 'node:util';
import { hasCode, syncDescriptor } from '@keypad/volume';
import { holdsWriteLease } from '../system/file-leases.js';
import { bind, systemError } from '../system/native.js';

const [SEEK_DATA, SEEK_HOLE] = [3, 4];
const ZEROS = Buffer.alloc(1024 * 1024);
const writeInPool = promisify(write);

let lseek: ReturnType<typeof bind> | undefined;

/** Holes hold nothing, and filling them could use up the disk. */
function* dataRanges(descriptor: number): Generator<[start: number, end: number]> {
  lseek ??= bind('int64_t lseek(int, int64_t, int)');
  const { size } = fstatSync(descriptor);
  for (let end = 0; end < size;) {
    const start = lseek(descriptor, end, SEEK_DATA);
    if (start < 0 && hasCode(systemError('lseek'), 'ENXIO')) return;
    const hole = start < 0 ? -1 : lseek(descriptor, start, SEEK_HOLE);
    // A file system that cannot tell has the rest overwritten whole.
    const range: [number, number] = hole < 0 ? [end, size] : [start, hole];
    yield range;
    end = range[1];
  }
}

/** Overwrites a file in place and syncs it. The caller holds its write lease. Resolves with false if another process asks for it meanwhile. */
export async function overwrite(descriptor: number): Promise<boolean> {
  for (const [start, end] of dataRanges(descriptor)) {
    for (let at = start; at < end;) {
      if (!holdsWriteLease(descriptor)) return false;
      at += (await writeInPool(descriptor, ZEROS, 0, Math.min(ZEROS.length, end - at), at)).bytesWritten;
    }
  }
  // Without this, removing the file would just drop the new pages.
  await syncDescriptor(descriptor);
  return true;
}
