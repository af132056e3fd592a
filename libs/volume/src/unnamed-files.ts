import { rmSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { placementIn, type Directories } from './directories.js';
import { moveFile, writeAll } from './durable.js';
import { FileError } from './errors.js';
import { keyOf, type FileAccess } from './file-access.js';
import { HEADER_BYTES, NO_LOCKS, UNBORN, type Placement } from './format/header.js';
import type { Requester } from './key-source.js';
import { nameChange } from './name-changes.js';
import type { Place } from './namespace.js';
import { newHeaderIn, type NewAttributes } from './new-header.js';
import type { NodeStore } from './node-store.js';
import { directoryIdsOf, now, type Node } from './node.js';
import type { Registrar } from './registrar.js';

const NO_HEADER = Buffer.concat([UNBORN], HEADER_BYTES);

/**
 * Files that are written first and named later, if at all, as with `O_TMPFILE`.
 *
 * Until it has a name, such a file counts as removed, so its header, and with it the only copy of its data key, stays in
 * memory. Its blocks lie in `pending/`, where nobody can open them and the next mount clears them away after a kill.
 */
export class UnnamedFiles implements Disposable {
  /** With the audit ID under which the blocks in `pending/` were written. */
  readonly #auditIds = new Map<Node, string>();

  constructor(
    private readonly store: NodeStore,
    private readonly directories: Directories,
    private readonly files: FileAccess,
    private readonly registrar: Registrar,
  ) {}

  has(node: Node): boolean {
    return this.#auditIds.has(node);
  }

  /** The directory gives it its group and default access control list. Follow it with `link` or `discard`. */
  create(directory: Node, attributes: NewAttributes, requester: Requester): Promise<Node> {
    const { store } = this;
    store.safety.beginCreation();
    const header = { ...newHeaderIn(directory.header, attributes, []), links: 0 };
    return this.files.withNewKey(
      requester,
      (auditId, wrapped) => {
        header.key = { auditId, wrapped: wrapped.toString('latin1'), locks: NO_LOCKS };
        const node = store.files.createUnborn(store.layout.pending(header.id, 'upload'), header);
        node.removed = true;
        this.#auditIds.set(node, auditId);
        return node;
      },
      { directoryIds: () => directoryIdsOf(directory) },
    );
  }

  /** The header first reaches the disk once the name is registered or locked. After a failure the file is still unnamed. */
  link(node: Node, place: Place, requester: Requester): Promise<void> {
    const { store } = this;
    return store.safety.alone(node, async () => {
      const placement = this.#vacancy(place);
      const changes = nameChange('link', node.header, placement, requester());
      await this.registrar.change(
        [node],
        changes,
        [store.layout.entry(placement)],
        async () => {
          await this.#gatherBlocks(node);
          try {
            await this.#writeHeader(node, placement);
            this.#moveInto(node, place[0], this.#vacancy(place));
          } catch (error) {
            node.withBacking((descriptor) => writeAll(descriptor, NO_HEADER, 0));
            node.header.placements = [];
            store.removed(node);
            throw error;
          }
        },
        requester,
      );
    });
  }

  /** Does nothing to a file that has got a name. */
  discard(node: Node): void {
    if (!this.#auditIds.delete(node)) return;
    node.endUnborn();
    rmSync(node.path, { force: true });
  }

  [Symbol.dispose](): void {
    for (const node of this.#auditIds.keys()) this.discard(node);
  }

  #vacancy([directory, name]: Place): Placement {
    if (directory.removed) throw new FileError('ENOENT', 'The directory was removed');
    const placement = placementIn(directory, name);
    if (this.directories.entry(directory, placement)) throw new FileError('EEXIST', 'The name is taken');
    return placement;
  }

  /** A removed file that takes a new key is left with a backing file that has no path, only a descriptor. */
  async #gatherBlocks(node: Node): Promise<void> {
    const { auditId } = keyOf(node);
    if (this.#auditIds.get(node) === auditId) return;
    const descriptor = node.openBacking();
    try {
      writeAll(descriptor, NO_HEADER, 0);
      await copyFile(`/proc/self/fd/${descriptor}`, node.path);
      node.reopenBacking();
      this.#auditIds.set(node, auditId);
    } finally {
      node.closeBacking();
    }
  }

  /** Its blocks were overwritten in place, with no journal, so they must be durable before the file can be found. */
  async #writeHeader(node: Node, placement: Placement): Promise<void> {
    Object.assign(node.header, { placements: [placement], links: 1, ctime: now(), annex: undefined });
    Object.assign(node, { removed: false, turn: this.store.sharing.turn, inAnnex: undefined });
    this.store.save(node);
    await this.store.syncBacking(node);
  }

  #moveInto(node: Node, directory: Node, placement: Placement): void {
    const { store } = this;
    const destination = store.layout.entry(placement);
    store.sharing.check(node);
    moveFile(node.path, destination);
    this.#auditIds.delete(node);
    store.moved(node, destination);
    node.placement = placement;
    node.parent = directory;
    directory.header.mtime = directory.header.ctime = now();
    store.saveSoon(directory);
  }
}
