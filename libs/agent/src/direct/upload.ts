import { read } from 'node:fs';
import { promisify } from 'node:util';
import { Secret } from '@keypad/crypto';
import type { Node, Place, Volume } from '@keypad/volume';
import { CHUNK_BYTES } from './direct-session.js';
import type { Tally } from './progress.js';
import { NEW_FILE, THIS_PROGRAM } from './volume-path.js';

const readInPool = promisify(read);
const ZEROS = Buffer.alloc(CHUNK_BYTES);

/** Gives all of a file's bytes to `append`, in order. Each chunk is wiped there. */
export type Producer = (append: (chunk: Buffer) => Promise<void>) => Promise<void>;

/** Makes a file that takes its name only when it is whole. Long runs of zeros become holes. */
export async function store(
  volume: Volume,
  place: Place,
  produce: Producer,
  finish?: (node: Node) => void,
): Promise<void> {
  await volume.namespace.upload(place, NEW_FILE, THIS_PROGRAM, async (node) => {
    await volume.files.open(node, THIS_PROGRAM, 'write');
    try {
      let offset = 0;
      await produce(async (chunk) => {
        const written = chunk.equals(ZEROS)
          ? undefined
          : volume.files.write(node, offset, chunk, THIS_PROGRAM);
        chunk.fill(0);
        offset += chunk.length;
        await written;
      });
      if (offset > node.size) await volume.space.truncate(node, offset, THIS_PROGRAM);
      finish?.(node);
    } finally {
      volume.files.close(node, true);
    }
  });
}

/** Stores all that a descriptor gives. */
export async function upload(
  volume: Volume,
  descriptor: number,
  place: Place,
  tally: Tally,
  finish?: (node: Node) => void,
): Promise<void> {
  using buffer = new Secret(CHUNK_BYTES);
  const produce: Producer = async (append) => {
    for (
      let got;
      (got = (await readInPool(descriptor, buffer.bytes, 0, CHUNK_BYTES, null)).bytesRead) > 0;
      tally.add(0, got)
    )
      await append(buffer.bytes.subarray(0, got));
  };
  await store(volume, place, produce, finish);
  tally.add(1, 0);
}
