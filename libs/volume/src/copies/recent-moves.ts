import { statSync } from 'node:fs';
import { z } from 'zod';
import { isFileName, type Placement } from '../format/header.js';
import type { NodeStore } from '../node-store.js';
import type { Node } from '../node.js';
import { GraceFolder } from './grace-folder.js';

const Move = z.object({
  parent: z.string().regex(/^[0-9a-f]{48}$/),
  name: z.string().refine(isFileName),
  /** The inode number of the volume's folder, which is another in a copy. */
  madeIn: z.number(),
});

/**
 * Where nodes went that lately moved to another directory. A copy that takes the new directory before the move and the
 * old one after it has the node in neither, and no other trace of it.
 */
export class RecentMoves {
  readonly #moves: GraceFolder;

  constructor(private readonly store: NodeStore) {
    this.#moves = new GraceFolder(`${store.layout.folder}/grace/moves`, /^[0-9a-f]{48}$/);
  }

  /** The node still has its old path. */
  moved(node: Node, file: string): void {
    const { layout, files } = this.store;
    const { id, isPointer, placements } = node.header;
    const placement = placements.find((other) => layout.entry(other) === file);
    if (isPointer || this.#isPending(node)) return;
    if (!placement || !node.placement || node.isUnborn) return this.removed(node);
    if (placement.parent === node.placement.parent && !node.isDirectory && !this.#moves.has(id)) return;
    files.records.write(this.#moves.pathOf(id), { ...placement, madeIn: this.#folderNumber() });
    this.#moves.keep(id);
  }

  removed(node: Node): void {
    if (this.#moves.has(node.header.id) && !this.#isPending(node)) this.#moves.remove(node.header.id);
  }

  /** The moves that this folder got by being copied. One of its own may be of a node whose removal a crash cut short. */
  copied(): Map<string, Placement> {
    const here = this.#folderNumber();
    return new Map(
      this.#moves.names().flatMap((id) => {
        const move = this.store.files.records.read(this.#moves.pathOf(id), Move);
        return move && move.madeIn !== here ? [[id, { parent: move.parent, name: move.name }] as const] : [];
      }),
    );
  }

  forget(id: string): void {
    this.#moves.remove(id);
  }

  sweep(): void {
    this.#moves.sweep();
  }

  /** A file that is being prepared in `pending/` may have the ID of the one that it will replace. */
  #isPending(node: Node): boolean {
    return node.backingFolder === this.store.layout.pendingFolder;
  }

  #folderNumber(): number {
    return statSync(this.store.layout.folder).ino;
  }
}
