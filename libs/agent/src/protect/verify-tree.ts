import { readlinkSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { Secret } from '@keypad/crypto';
import { FileError, type Node } from '@keypad/volume';
import { CHUNK_BYTES, type DirectSession } from '../direct/direct-session.js';
import { inParallel, type Tally } from '../direct/progress.js';
import { isUnchanged, type SourceEntry } from './source-tree.js';

async function hasSameBytes(
  session: DirectSession,
  node: Node,
  file: Buffer,
  tally: Tally,
): Promise<boolean> {
  using original = new Secret(Math.min(CHUNK_BYTES, node.size));
  const source = await open(file);
  const seen = { difference: false };
  try {
    await session.stream(node, async (chunk) => {
      const { bytesRead } = await source.read(original.bytes, 0, chunk.length);
      if (!chunk.equals(original.bytes.subarray(0, bytesRead))) seen.difference = true;
      original.bytes.fill(0);
      tally.add(0, chunk.length);
    });
  } finally {
    await source.close();
  }
  tally.add(1, 0);
  return !seen.difference;
}

async function isFaithful(session: DirectSession, entry: SourceEntry, tally: Tally): Promise<boolean> {
  const { file, target, stats } = entry;
  const node = target.tryFind(session.volume);
  if (node?.header.mode !== Number(stats.mode)) return false;
  if (stats.isSymbolicLink()) return session.volume.readLink(node).equals(readlinkSync(file, 'buffer'));
  if (!stats.isFile()) return true;
  return (
    node.size === Number(stats.size) && (await hasSameBytes(session, node, file, tally)) && isUnchanged(entry)
  );
}

/** Gives the entries whose copy is not the same, byte for byte. */
export async function unfaithfulCopies(
  session: DirectSession,
  entries: SourceEntry[],
  tally: Tally,
): Promise<SourceEntry[]> {
  const differing: SourceEntry[] = [];
  await inParallel(entries, async (entry) => {
    const isSame = await isFaithful(session, entry, tally).catch((error: unknown) => {
      if (error instanceof FileError) return false;
      throw error;
    });
    if (!isSame) differing.push(entry);
  });
  return differing;
}
