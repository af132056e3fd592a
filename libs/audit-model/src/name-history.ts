import { ROOT_DIRECTORY_ID, type NameEntry, type NameRecord } from './entries.js';
import { BEFORE_LOSS, FolderHistory, MAX_NAMES_SHOWN } from './folder-history.js';
import { nameOf, placementOf, type Placement } from './placement.js';

interface FileNames {
  /** The names at the loss, the newest last. */
  atLoss: Set<Placement>;
  /** The last name it had before the loss, or else the one that it came out of its first chain of batches with. */
  fallback: Placement;
  firstChain: string;
  attributes?: Set<string>;
  afterLoss?: { given: Set<Placement>; current: Set<Placement> };
}

export interface FileNaming {
  path: string | null;
  otherPaths: string[];
  laterPaths: string[];
  namesOmitted: number;
  attributeNames?: string[];
  deleted: 'before-loss' | 'after-loss' | null;
}

/** Replays a name log. Records at or after the loss add names, and never replace one from before it. */
export class NameHistory {
  readonly #files = new Map<string, FileNames>();
  /** For each batch since the loss, the first batch of its chain. Work done offline arrives as one chain. */
  readonly #chains = new Map<string, string>();
  readonly folders = new FolderHistory();

  /** Without `showsEveryLink`, hard links past the tenth are only counted, as the first rules have it. */
  constructor(
    private readonly lostAt: number,
    private readonly showsEveryLink: boolean,
  ) {}

  add({ at, hash, parents, records }: NameEntry): void {
    const chain =
      at < this.lostAt
        ? BEFORE_LOSS
        : (parents.map((parent) => this.#chains.get(parent)).find(Boolean) ?? hash);
    if (chain !== BEFORE_LOSS) this.#chains.set(hash, chain);
    for (const record of records) {
      if (record.op === 'attribute') this.#addAttribute(record);
      else if (record.type === 'file') this.#addFile(record, chain);
      else if (record.op === 'link') this.folders.add(record.id, placementOf(record), chain);
    }
  }

  auditIds(): Iterable<string> {
    return this.#files.keys();
  }

  pathOf(auditId: string): string | null {
    const file = this.#files.get(auditId);
    if (!file) return null;
    return this.folders.atLoss.pathOf([...file.atLoss].at(-1) ?? file.fallback);
  }

  /** The names at the loss, and all that were given since. */
  placementsOf(auditId: string): Placement[] {
    const file = this.#files.get(auditId);
    if (!file) return [];
    return [...(file.atLoss.size > 0 ? file.atLoss : [file.fallback]), ...(file.afterLoss?.given ?? [])];
  }

  wasDeletedBeforeLoss(auditId: string): boolean {
    const file = this.#files.get(auditId);
    return file !== undefined && file.firstChain === BEFORE_LOSS && file.atLoss.size === 0;
  }

  /**
   * A file that outlived its key offline went on under a new one, which has the same names. This gives the keys of each such
   * file under the first of them. A record since the loss keeps them apart, so a thief can only raise the number of files.
   */
  layers(bornOffline: Set<string>): Map<string, string[]> {
    const namesOf = (file?: FileNames) => [...(file?.atLoss ?? [])].sort().join(' ');
    const namesakes = new Map(
      [...bornOffline].map((auditId) => [namesOf(this.#files.get(auditId)), [] as string[]]),
    );
    namesakes.delete('');
    if (namesakes.size > 0)
      for (const [auditId, file] of this.#files) namesakes.get(namesOf(file))?.push(auditId);
    const layers = new Map<string, string[]>();
    for (const keys of namesakes.values()) {
      const [first, ...rest] = keys;
      const later = rest.filter((auditId) => bornOffline.has(auditId));
      if (first && later.length > 0 && !keys.some((auditId) => this.#files.get(auditId)?.afterLoss))
        layers.set(first, [first, ...later]);
    }
    return layers;
  }

  /** The path at the loss of a folder or a file. */
  placeOf(nodeId: string): string | null {
    if (nodeId === ROOT_DIRECTORY_ID) return '/';
    const placement = this.folders.atLoss.placementOf(nodeId);
    return this.pathOf(nodeId) ?? (placement === undefined ? null : this.folders.atLoss.pathOf(placement));
  }

  wasFirstNamedAfterLoss(auditId: string): boolean {
    return this.#files.get(auditId)?.firstChain !== BEFORE_LOSS;
  }

  /** Whether `describe` could give any path but the one at the loss. For most files it cannot, and this is far quicker. */
  mayHaveOtherPaths(auditId: string): boolean {
    const file = this.#files.get(auditId);
    return this.folders.anyHasTwoPlaces || (file?.atLoss.size ?? 0) > 1 || file?.afterLoss !== undefined;
  }

  describe(auditId: string): FileNaming {
    const path = this.pathOf(auditId);
    const file = this.#files.get(auditId);
    if (!file) return { path, otherPaths: [], laterPaths: [], namesOmitted: 0, deleted: null };

    const others = [...file.atLoss].slice(0, -1);
    const given = [...(file.afterLoss?.given ?? [])];
    const current = file.afterLoss?.current ?? file.atLoss;
    const otherPaths = others
      .slice(0, this.showsEveryLink ? undefined : MAX_NAMES_SHOWN)
      .map((placement, index) =>
        index < MAX_NAMES_SHOWN
          ? this.folders.atLoss.pathOf(placement)
          : this.folders.atLoss.briefPathOf(placement),
      );
    // A name that the file kept has a new path too, if a folder above it moved.
    const later = [...given.slice(0, MAX_NAMES_SHOWN), ...[...current].slice(-1)];
    // None is left out, or a thief could bury a name given offline under a heap of false ones.
    const brief = given.slice(MAX_NAMES_SHOWN).map((placement) => this.folders.latest.briefPathOf(placement));
    const laterPaths = new Set([
      ...later.map((placement) => this.folders.latest.pathOf(placement)),
      ...this.folders.aliasesOf([...file.atLoss].at(-1) ?? file.fallback),
      ...brief,
    ]);
    return {
      path,
      otherPaths,
      laterPaths: [...laterPaths].filter(
        (laterPath) => laterPath !== path && !otherPaths.includes(laterPath),
      ),
      namesOmitted: others.length - otherPaths.length,
      ...(file.attributes && { attributeNames: [...file.attributes] }),
      deleted: this.wasDeletedBeforeLoss(auditId) ? 'before-loss' : current.size === 0 ? 'after-loss' : null,
    };
  }

  #addAttribute(record: NameRecord): void {
    const file = record.type === 'file' ? this.#files.get(record.id) : undefined;
    if (file) (file.attributes ??= new Set()).add(nameOf(placementOf(record)));
  }

  #addFile(record: NameRecord, chain: string): void {
    const placement = placementOf(record);
    const file = this.#files.get(record.id) ?? {
      atLoss: new Set(),
      fallback: placement,
      firstChain: chain,
    };
    this.#files.set(record.id, file);
    if (chain === BEFORE_LOSS) {
      if (record.op === 'link') file.atLoss.add(placement);
      else if (file.atLoss.delete(placement)) file.fallback = placement;
      return;
    }
    file.afterLoss ??= { given: new Set(), current: new Set(file.atLoss) };
    if (record.op === 'unlink') file.afterLoss.current.delete(placement);
    else {
      if (chain === file.firstChain) file.fallback = placement;
      file.afterLoss.given.add(placement);
      file.afterLoss.current.add(placement);
    }
  }
}
