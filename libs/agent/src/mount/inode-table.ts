import { ErrnoError, ROOT_INODE } from '@keypad/fuse';
import type { Node, Volume } from '@keypad/volume';

/** What `stat` shows: 52 bits of the random ID, the same at every mount, and exact in programs that hold it in a double. */
export const serialOf = ({ header }: Node): bigint => BigInt(parseInt(header.id.slice(0, 13), 16) + 1);

/** The nodes that the kernel knows, by the numbers it was given. A number is never used twice. */
export class InodeTable {
  readonly #byInode = new Map<number, Node>();
  #lastInode = ROOT_INODE - 1;

  constructor(private readonly volume: Volume) {
    this.lookUp(volume.root);
  }

  node(inode: number): Node {
    const node = this.#byInode.get(inode);
    if (!node) throw new ErrnoError('ESTALE');
    return node;
  }

  /** With whatever other devices have done to it. ESTALE has the kernel look the path up again. */
  current(inode: number): Node {
    const node = this.node(inode);
    if (!this.volume.nodes.refresh(node) && node.isStale) throw new ErrnoError('ESTALE');
    return node;
  }

  all(): Iterable<number> {
    return this.#byInode.keys();
  }

  lookUp(node: Node): number {
    if (node.lookups++ === 0) {
      this.#byInode.set((node.inode = ++this.#lastInode), node);
      this.volume.nodes.hold(node);
    }
    return node.inode;
  }

  /** Gives the node if the kernel no longer knows it. */
  forget(inode: number, lookups: number): Node | undefined {
    const node = this.#byInode.get(inode);
    if (!node || inode === ROOT_INODE || (node.lookups = Math.max(0, node.lookups - lookups)) > 0)
      return undefined;
    this.#byInode.delete(inode);
    this.volume.nodes.release(node);
    return node;
  }
}
