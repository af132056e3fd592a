import type { Node, Volume } from '@keypad/volume';

/** The mount answers other requests after this many entries, which take about a millisecond to read. */
const ENTRIES_PER_TURN = 32;

export interface WalkedEntry {
  node: Node;
  parentId: string;
  name: Buffer;
  /** From the volume's root. */
  path: string;
}

/** Goes through folders of a volume that is in use, each of them once. It needs no key, and follows no symbolic link. */
export class FolderWalk {
  /** How many entries could not be read. */
  damaged = 0;
  readonly #entered = new Set<string>();
  #read = 0;

  constructor(
    private readonly volume: Volume,
    private readonly checkWanted: () => void,
  ) {}

  /** The caller keeps the folders above `folder` held. */
  async below(folder: Node, path: string, visit: (entry: WalkedEntry) => void): Promise<void> {
    const { nodes, directories } = this.volume;
    const parentId = folder.header.id;
    if (this.#entered.has(parentId)) return;
    this.#entered.add(parentId);
    // If it were not held, a program could load a second copy of it during a pause, and its entries would get this one as their parent.
    nodes.hold(folder);
    try {
      for (const backingName of directories.snapshot(folder)) {
        if (++this.#read % ENTRIES_PER_TURN === 0) await this.pause();
        const found = directories.entryAt(folder, backingName, () => this.damaged++);
        if (!found) continue;
        const entry = { ...found, parentId, path: `${path}/${found.name.toString()}` };
        visit(entry);
        if (entry.node.isDirectory) await this.below(entry.node, entry.path, visit);
      }
    } finally {
      nodes.release(folder);
    }
  }

  async pause(): Promise<void> {
    await new Promise(setImmediate);
    this.checkWanted();
  }
}
