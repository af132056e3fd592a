import { setImmediate as nextTurn } from 'node:timers/promises';
import { Secret } from '@keypad/crypto';
import { BLOCK_BYTES } from '../format/blocks.js';
import { isHole, NO_HOLES } from '../format/holes.js';
import type { Requester } from '../key-source.js';
import type { Node } from '../node.js';
import type { Volume } from '../volume.js';

const CHUNK_BYTES = 16 * BLOCK_BYTES;

/** Copies the first `size` bytes of a file that has no journal into an empty one. Holes stay holes. */
export async function copyContents(
  { files, space }: Volume,
  [from, to]: [Node, Node],
  size: number,
  requester: Requester,
  onBytes?: (bytes: number) => void,
): Promise<void> {
  if (size === 0) return;
  // Layers may have filled any hole, so there each chunk is read to find out.
  const isLayered = from.layeredSize !== undefined;
  const holes = isLayered ? NO_HOLES : from.header.holes;
  using buffer = new Secret(Math.min(size, CHUNK_BYTES));
  const opened: Node[] = [];
  try {
    // The leases of open files are renewed, however long the copy takes.
    for (const node of [from, to]) {
      await files.open(node, requester, node === to ? 'update' : 'read');
      opened.push(node);
    }
    for (let offset = 0, end; offset < size; offset = end) {
      const block = offset / BLOCK_BYTES;
      const [holeStart, holeEnd] = holes.find(([, last]) => last > block) ?? [Infinity, Infinity];
      const isSkipped = isHole(holes, block);
      end = Math.min(
        size,
        isSkipped ? holeEnd * BLOCK_BYTES : Math.min(holeStart * BLOCK_BYTES, offset + CHUNK_BYTES),
      );
      const chunk = buffer.bytes.subarray(0, end - offset);
      if (!isSkipped)
        await files.withReader(from, requester, (read) => {
          try {
            read(offset, chunk);
            if (isLayered && chunk.every((byte) => byte === 0)) return undefined;
            return files.write(to, offset, chunk, requester);
          } finally {
            chunk.fill(0);
          }
        });
      onBytes?.(end - offset);
      await nextTurn();
    }
    if (to.header.size < size) await space.truncate(to, size, requester);
  } finally {
    for (const node of opened) files.close(node, node === to);
  }
}
