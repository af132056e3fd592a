import { DirectoryTree } from './directory-tree.js';
import { nameOf, parentOf, type Placement } from './placement.js';

export const MAX_NAMES_SHOWN = 10;
export const BEFORE_LOSS = 'before the loss';

interface Folder {
  firstChain: string;
  /** Every place given since the loss. The owner's offline work and a thief's lies look alike, so none is dropped. */
  given?: Set<Placement>;
}

/** Where a volume's directories were at the loss, and where they have been said to be since. */
export class FolderHistory {
  readonly atLoss = new DirectoryTree();
  readonly latest = new DirectoryTree();
  readonly #folders = new Map<string, Folder>();
  readonly #aliases = new Map<string, string[]>();
  #anyHasTwoPlaces = false;

  get anyHasTwoPlaces(): boolean {
    return this.#anyHasTwoPlaces;
  }

  add(id: string, placement: Placement, chain: string): void {
    const folder = this.#folders.get(id) ?? { firstChain: chain };
    if (chain !== BEFORE_LOSS) {
      (folder.given ??= new Set()).add(placement);
      this.#anyHasTwoPlaces ||= this.#folders.has(id);
    }
    this.#folders.set(id, folder);
    if (chain === folder.firstChain) this.atLoss.place(id, placement);
    else this.#anyHasTwoPlaces = true;
    this.latest.place(id, placement);
  }

  *places(): Generator<[id: string, placement: Placement]> {
    for (const id of this.#folders.keys()) {
      const placement = this.atLoss.placementOf(id);
      for (const place of [...(placement ? [placement] : []), ...this.#otherPlaces(id)]) yield [id, place];
    }
  }

  /** The first few paths that the other places of the folders above it give a name. */
  aliasesOf(placement: Placement): string[] {
    if (!this.#anyHasTwoPlaces) return [];
    const parent = parentOf(placement);
    const aliases = this.#aliases.get(parent) ?? this.#findAliases(parent);
    this.#aliases.set(parent, aliases);
    return aliases.map((alias) => `${alias}/${nameOf(placement)}`);
  }

  /** All of those other places, each once. */
  *moves(): Generator<{ path: string; laterPaths: string[] }> {
    for (const id of this.#folders.keys()) {
      const laterPaths = [...this.#otherPlaces(id)].map((place) => this.atLoss.briefPathOf(place));
      const placement = this.atLoss.placementOf(id);
      if (placement && laterPaths.length > 0) yield { path: this.atLoss.briefPathOf(placement), laterPaths };
    }
  }

  #findAliases(directory: string): string[] {
    const aliases: string[] = [];
    for (const [id, below] of this.atLoss.lineage(directory))
      for (const place of this.#otherPlaces(id))
        if (aliases.push(this.atLoss.pathOf(place) + below) === MAX_NAMES_SHOWN) return aliases;
    return aliases;
  }

  *#otherPlaces(id: string): Generator<Placement> {
    for (const place of this.#folders.get(id)?.given ?? [])
      if (place !== this.atLoss.placementOf(id)) yield place;
  }
}
