import { copyFileSync, existsSync } from 'node:fs';
import path from 'node:path';
import { randomId } from '@keypad/crypto';
import { lacksAnnex } from '../annexes.js';
import { peek, trueEntries, type Sighting } from '../copies/survey.js';
import { moveFile, syncFile, syncFolder } from '../durable.js';
import { ID_BYTES, JOURNAL_ID_BYTES } from '../format/header.js';
import { hasLayers } from '../format/layers.js';
import { nameChange } from '../name-changes.js';
import type { Volume } from '../volume.js';

/** Entries that share a node ID and should not. A copy gets them by keeping what a rename left behind. */
export interface Twins {
  /** Entries of directories and hard links that another entry has superseded, each with that other's backing file. */
  stale: Map<string, string>;
  /** Earlier copies of a file that is also under another name, each with the backing file of the latest. */
  doubled: Map<string, string>;
  /** The entries that are to stay, for each directory with twins and each hard-linked node. */
  current: Map<string, string[]>;
}

export function findTwins({ nodes }: Volume, entries: Map<string, Sighting[]>): Twins {
  const twins: Twins = { stale: new Map(), doubled: new Map(), current: new Map() };
  const ofKind = (sightings: Sighting[], wanted: Sighting['kind']) =>
    sightings.filter(({ kind }) => kind === wanted);
  const isHidden = ({ file }: Sighting) => nodes.places.hides(file);
  // What a mount shows is preferred, so that the check changes no path that the user has seen.
  const shownFirst = (sightings: Sighting[]) => nodes.places.shownFirst(sightings);
  const chosen = trueEntries(
    [...entries.values()].map((sightings) => shownFirst(ofKind(sightings, 'directory'))),
  );

  for (const [id, sightings] of entries) {
    const sharers = sightings.filter(({ kind }) => kind !== 'other');
    const current = sharers.filter((entry) =>
      entry.kind === 'pointer' ? !isHidden(entry) : chosen.has(entry),
    );
    const [first] = current;
    for (const entry of sharers)
      if (first && !current.includes(entry)) twins.stale.set(entry.file, first.file);
    if (first && (first.kind === 'pointer' || sharers.length > 1))
      twins.current.set(
        id,
        current.map(({ file }) => file),
      );

    const files = shownFirst(ofKind(sightings, 'other')).map(({ file }) => file);
    const linked = nodes.layout.linked(id);
    if (files.length > 0 && existsSync(linked)) files.unshift(linked);
    const [latest = '', ...earlier] = files;
    for (const file of earlier) {
      // A layer belongs to one file, so a twin that has any cannot be made a file of its own.
      const header = peek(nodes, file)?.header;
      (header && hasLayers(header) ? twins.stale : twins.doubled).set(file, first?.file ?? latest);
    }
  }
  return twins;
}

/** Gives the earlier copy of a file an ID, an annex and a journal of its own. The two keep their audit ID. */
export async function separate({ nodes, registrar }: Volume, file: string): Promise<void> {
  const { layout, files } = nodes;
  const node = files.read(file);
  if (!node) return;
  const { header } = node;
  // Its annex is sealed to its ID, so under a new one it could never come back.
  if (lacksAnnex(node)) throw new Error('its list of holes and attributes is missing');
  const target = node.isSymlink ? files.readLinkTarget(node) : undefined;
  const journal = header.journal && layout.journal(header.journal);
  header.journal = journal && existsSync(journal) ? randomId(JOURNAL_ID_BYTES) : undefined;
  if (journal && header.journal) {
    copyFileSync(journal, layout.journal(header.journal));
    await syncFile(layout.journal(header.journal));
    await syncFolder(path.dirname(journal));
  }
  Object.assign(header, { id: randomId(ID_BYTES), annex: undefined });
  node.inAnnex = undefined;
  // A link's target is sealed to its ID too, so the whole backing file is replaced.
  const separated = target ? files.create(layout.pending(header.id, 'upload'), header, target) : node;
  nodes.save(separated);
  await nodes.syncBacking(separated);
  if (target) moveFile(separated.path, file);
  // The log has this name as given up, and a file with no name there falls to the rules for deleted files.
  const own = header.placements.find((placement) => layout.entry(placement) === file);
  if (own) registrar.note(nameChange('link', header, own));
}
