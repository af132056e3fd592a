import { statSync } from 'node:fs';
import { isDamage } from '../errors.js';
import { HEADER_BYTES, ROOT_ID, type Placement } from '../format/header.js';
import { isEntryName } from '../format/layout.js';
import type { NodeStore } from '../node-store.js';
import { namesIn } from './grace-folder.js';

/** An entry as it lies on the disk, whether or not any path leads to it. */
export interface Sighting {
  id: string;
  file: string;
  kind: 'directory' | 'pointer' | 'other';
  placement: Placement;
  /** Where its header says that it was before. */
  movedFrom: string | undefined;
  ctime: bigint;
  journal: string | undefined;
}

export function idsIn({ layout }: NodeStore, kind: 'directories' | 'linked'): string[] {
  const top = `${layout.folder}/${kind}`;
  return namesIn(top)
    .flatMap((start) => namesIn(`${top}/${start}`).map((rest) => start + rest))
    .filter((id) => /^[0-9a-f]{48}$/.test(id));
}

/** Reads a header with no side effect. Undefined if it is absent or damaged. */
export function peek(store: NodeStore, file: string) {
  try {
    return store.files.read(file);
  } catch (error) {
    if (isDamage(error)) return undefined;
    throw error;
  }
}

/** The entries of all directories by node ID, the newest first. With `headersOnly`, files that have contents are passed over. */
export function survey(store: NodeStore, headersOnly = false): Map<string, Sighting[]> {
  const { layout } = store;
  const found = new Map<string, Sighting[]>();
  for (const parent of idsIn(store, 'directories')) {
    for (const name of namesIn(layout.directory(parent)).filter(isEntryName)) {
      const file = `${layout.directory(parent)}/${name}`;
      if (headersOnly && statSync(file, { throwIfNoEntry: false })?.size !== HEADER_BYTES) continue;
      const node = peek(store, file);
      const placement = node?.header.placements.find((other) => layout.entry(other) === file);
      if (!node || !placement) continue;
      const { id, isPointer, placements, ctime, journal } = node.header;
      const before = placements[0] === placement ? placements[1] : undefined;
      const kind = isPointer ? 'pointer' : node.isDirectory ? 'directory' : 'other';
      const sightings = found.get(id) ?? [];
      sightings.push({
        id,
        file,
        kind,
        placement,
        movedFrom: before && layout.entry(before),
        ctime,
        journal,
      });
      found.set(id, sightings);
    }
  }
  for (const sightings of found.values()) sightings.sort(newestFirst);
  return found;
}

/** A rename writes the new time a moment after the move, so the times can be equal. */
const newestFirst = (a: Sighting, b: Sighting) =>
  Number(b.ctime - a.ctime) || Number(b.movedFrom === a.file) - Number(a.movedFrom === b.file);

/**
 * Picks one entry for each directory: the first of its list, unless only another one can be reached from the root.
 * The result has no loop that the root leads into.
 */
export function trueEntries(directories: Sighting[][]): Set<Sighting> {
  const inFolder = new Map<string, Sighting[]>();
  for (const entry of directories.flat()) {
    const siblings = inFolder.get(entry.placement.parent) ?? [];
    siblings.push(entry);
    inFolder.set(entry.placement.parent, siblings);
  }
  const preferred = new Set(directories.flatMap((entries) => entries.slice(0, 1)));
  const chosen = new Map<string, Sighting>();
  const [ready, fallbacks]: [Sighting[], Sighting[]] = [[], []];
  const enter = (id: string) => {
    for (const entry of inFolder.get(id) ?? []) (preferred.has(entry) ? ready : fallbacks).push(entry);
  };
  enter(ROOT_ID);
  for (let entry; (entry = ready.pop() ?? fallbacks.shift());) {
    if (chosen.has(entry.id) || entry.id === ROOT_ID) continue;
    chosen.set(entry.id, entry);
    enter(entry.id);
  }
  return new Set([...preferred].map((entry) => chosen.get(entry.id) ?? entry));
}
