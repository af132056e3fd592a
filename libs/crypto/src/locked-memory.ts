import sodium from 'sodium-native';

const MIN_CELL_BYTES = 32;
/** A guarded allocation costs four pages and several system calls, so secrets up to this size share locked slabs. */
export const MAX_CELL_BYTES = 32 * 1024;
const CANARY_BYTES = 16;
/** With libsodium's canary, a slab fills whole pages of 4, 16 or 64 KiB. A user may lock only so many. */
export const SLAB_BYTES = 64 * 1024 - CANARY_BYTES;

const slabs: Buffer[] = [];
/** By the size of the cell. */
const freeCells = new Map<number, number[]>();

const cellSizeFor = (length: number) =>
  Math.max(MIN_CELL_BYTES, 1 << (32 - Math.clz32(Math.max(1, length) - 1)));

/** Gives the address of zeroed memory. It is a number, as a buffer for each of 100,000 keys would outweigh them. */
export function takeCell(length: number): number {
  const size = cellSizeFor(length);
  const cells = freeCells.get(size) ?? [];
  if (cells.length === 0) {
    const start = (slabs.push(sodium.sodium_malloc(SLAB_BYTES).fill(0)) - 1) * SLAB_BYTES;
    for (let at = 0; at + size <= SLAB_BYTES; at += size) cells.push(start + at);
    freeCells.set(size, cells);
  }
  return cells.pop() as number;
}

export function viewOfCell(address: number, length: number): Buffer {
  const offset = address % SLAB_BYTES;
  return (slabs[(address - offset) / SLAB_BYTES] as Buffer).subarray(offset, offset + length);
}

/** The caller has zeroed it. */
export function returnCell(address: number, length: number): void {
  freeCells.get(cellSizeFor(length))?.push(address);
}
