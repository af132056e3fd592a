import { existsSync } from 'node:fs';
import { namesIn } from '../copies/grace-folder.js';
import { idsIn, peek, survey, type Sighting } from '../copies/survey.js';
import { moveFile } from '../durable.js';
import type { Placement } from '../format/header.js';
import type { Volume } from '../volume.js';
import { setAsidePath, type Findings } from './findings.js';
import { pathOf } from './paths.js';
import { findTwins, separate, type Twins } from './twins.js';

/**
 * Finds what `cp` or rsync did to a copy: twins, missing journals and files that moved out of its way. It works on the headers
 * as they lie on the disk, before any is loaded, because loading a file copies its journal into place.
 */
export class CopyCheck {
  readonly #entries: Map<string, Sighting[]>;
  readonly #byFile = new Map<string, Sighting>();
  readonly #twins: Twins;
  readonly #moves: Map<string, Placement>;
  /** By backing file. */
  readonly #journals = new Map<string, { id: string; isMissing: boolean }>();

  constructor(
    private readonly volume: Volume,
    private readonly findings: Findings,
  ) {
    const { nodes } = volume;
    this.#entries = survey(nodes);
    this.#twins = findTwins(volume, this.#entries);
    this.#moves = nodes.places.recentMoves.copied();
    const note = (file: string, id: string | undefined) =>
      id && this.#journals.set(file, { id, isMissing: !existsSync(nodes.layout.journal(id)) });
    for (const entry of [...this.#entries.values()].flat()) {
      this.#byFile.set(entry.file, entry);
      note(entry.file, entry.journal);
    }
    for (const file of idsIn(nodes, 'linked').map((id) => nodes.layout.linked(id)))
      note(file, peek(nodes, file)?.header.journal);
  }

  isStale(file: string): boolean {
    return this.#twins.stale.has(file);
  }

  lacksJournal(file: string): boolean {
    return this.#journals.get(file)?.isMissing ?? false;
  }

  /** Where a node was moved to shortly before, or while, this copy was made. */
  lastPlaceOf(id: string): Placement | undefined {
    return this.#moves.get(id);
  }

  async run(mayRepair: boolean): Promise<void> {
    this.#reportSpareJournals();
    const { layout, places } = this.volume.nodes;
    for (const [file, current] of this.#twins.stale)
      await this.findings.repair(
        this.#pathAt(file),
        file,
        `It is an earlier name of ${this.#pathAt(current)}`,
        () => moveFile(file, setAsidePath(layout.folder, file)),
      );
    for (const [file, latest] of this.#twins.doubled)
      await this.findings.repair(
        this.#pathAt(file),
        file,
        `It is an earlier copy of ${this.#pathAt(latest)}, and needs an identity of its own`,
        () => separate(this.volume, file),
      );
    if (mayRepair) for (const [id, current] of this.#twins.current) places.record(id, current);
  }

  /** Call it last, with the directories that the check has reached. With `givesUp`, each is reported for the last time. */
  reportVanished(directories: ReadonlySet<string>, givesUp: boolean): void {
    const { layout, places } = this.volume.nodes;
    for (const [id, placement] of this.#moves) {
      const file = layout.entry(placement);
      if (this.#entries.has(id) || directories.has(id) || existsSync(layout.linked(id)) || existsSync(file))
        continue;
      const problem = 'This copy lacks it: it was moved here while the copy was being made';
      this.findings.add(pathOf(placement, this.#entries, this.#twins.stale), file, problem, 'damaged');
      if (givesUp) places.recentMoves.forget(id);
    }
  }

  #reportSpareJournals(): void {
    const { layout, files } = this.volume.nodes;
    const known = new Set([...files.retired.ids(), ...[...this.#journals.values()].map(({ id }) => id)]);
    for (const folder of [`${layout.folder}/layers`, layout.pendingFolder])
      for (const name of namesIn(folder))
        known.add(peek(this.volume.nodes, `${folder}/${name}`)?.header.journal ?? '');
    for (const id of namesIn(`${layout.folder}/journals`).filter((name) => !known.has(name)))
      this.findings.add(null, layout.journal(id), 'A journal is left over, and no file needs it', 'harmless');
  }

  #pathAt(file: string): string {
    const entry = this.#byFile.get(file);
    return entry ? pathOf(entry.placement, this.#entries, this.#twins.stale) : 'a hard-linked file';
  }
}
