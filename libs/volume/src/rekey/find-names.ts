import { setImmediate as nextTurn } from 'node:timers/promises';
import { isDamage } from '../errors.js';
import type { Placement } from '../format/header.js';
import type { Node } from '../node.js';
import type { Volume } from '../volume.js';

const ENTRIES_PER_TURN = 64;

function entryAt({ nodes }: Volume, file: string): Node | undefined {
  try {
    return nodes.load(file, true);
  } catch (error) {
    if (isDamage(error)) return undefined;
    throw error;
  }
}

export const isNameOf = (volume: Volume, node: Node, name: Placement): boolean =>
  entryAt(volume, volume.nodes.layout.entry(name))?.header.id === node.header.id;

/** A file with hard links does not record its names, so the directories are searched, the one where it was last seen first. */
export async function findNames(volume: Volume, node: Node): Promise<Placement[]> {
  if (node.removed) return [];
  if (node.placement) return [node.placement];
  const { layout } = volume.nodes;
  const names = new Map<string, Placement>();
  // A name that is moved meanwhile can escape one search. One that escapes two is taken for a link count that is too high.
  for (let searches = 0; searches < 2; searches++) {
    const directories = new Map([node.parent ?? volume.root, volume.root].map((at) => [at.header.id, at]));
    let visited = 0;
    for (const [id, directory] of directories) {
      for (const backingName of volume.directories.snapshot(directory)) {
        if (++visited % ENTRIES_PER_TURN === 0) await nextTurn();
        const file = `${layout.directory(id)}/${backingName}`;
        const entry = entryAt(volume, file);
        if (entry?.isDirectory) directories.set(entry.header.id, entry);
        if (entry?.header.id !== node.header.id) continue;
        const name = entry.header.placements.find((placement) => layout.entry(placement) === file);
        if (name) names.set(file, name);
        if (names.size >= node.header.links) return [...names.values()];
      }
    }
  }
  return [...names.values()];
}
