import { Secret } from '@keypad/crypto';
import { FileError, hasCode, isDamage } from '../errors.js';
import { BLOCK_BYTES } from '../format/blocks.js';
import type { Node } from '../node.js';
import { brokenRanges } from '../stored-blocks.js';
import type { Volume } from '../volume.js';

const RANGES_NAMED = 5;

type Range = [start: number, end: number];

function describe(ranges: Iterable<Range>): string | undefined {
  const joined: Range[] = [];
  for (const [start, end] of ranges) {
    const last = joined.at(-1);
    if (last?.[1] === start) last[1] = end;
    else if (joined.push([start, end]) > RANGES_NAMED) break;
  }
  const named = joined.slice(0, RANGES_NAMED).map(([start, end]) => `${start} to ${end - 1}`);
  return joined.length === 0
    ? undefined
    : `Bytes ${named.join(', ')}${joined.length > RANGES_NAMED ? ' and more' : ''} are damaged`;
}

async function unauthenticRanges(volume: Volume, node: Node): Promise<Range[]> {
  using block = new Secret(BLOCK_BYTES);
  const ranges: Range[] = [];
  for (let start = 0; start < node.size; start += BLOCK_BYTES) {
    if (volume.space.seek(node, start, 'hole') === start) {
      const hole = node.header.holes.find(([, end]) => end * BLOCK_BYTES > start);
      start = ((hole?.[1] ?? Infinity) - 1) * BLOCK_BYTES;
      continue;
    }
    try {
      await volume.files.withReader(
        node,
        () => 'keypad',
        (read) => {
          read(start, block.bytes);
          block.bytes.fill(0);
        },
      );
    } catch (error) {
      if (!(error instanceof FileError)) throw error;
      ranges.push([start, Math.min(start + BLOCK_BYTES, node.size)]);
    }
  }
  return ranges;
}

/** What is wrong with a node's own bytes, if anything. With `decrypts`, the service releases the key of each sound file. */
export async function damageIn(volume: Volume, node: Node, decrypts: boolean): Promise<string | undefined> {
  try {
    if (node.isSymlink) volume.readLink(node);
    if (!node.isFile) return undefined;
    volume.locks.follow(node);
    const broken = node.withBacking((descriptor) => describe(brokenRanges(node, descriptor)));
    for (const layer of volume.nodes.layers.of(node)) {
      volume.locks.follow(layer);
      if (layer.withBacking((descriptor) => describe(brokenRanges(layer, descriptor))))
        return `The layer ${layer.backingName}, which holds a part of this file, is damaged`;
    }
    return broken ?? (decrypts ? describe(await unauthenticRanges(volume, node)) : undefined);
  } catch (error) {
    if (hasCode(error, 'key-deleted', 'class-suspended')) return undefined;
    if (isDamage(error) || hasCode(error, 'unknown-key')) return (error as Error).message;
    throw error;
  }
}
