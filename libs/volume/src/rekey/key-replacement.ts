import { rmSync } from 'node:fs';
import path from 'node:path';
import { randomId } from '@keypad/crypto';
import { moveFile, syncFolder } from '../durable.js';
import { keyOf } from '../file-access.js';
import type { Xattrs } from '../format/extras.js';
import { ID_BYTES, NO_LOCKS, type FileKey, type Header, type Placement } from '../format/header.js';
import { layerIdsOf, withoutLayers } from '../format/layers.js';
import type { NameChange, Requester } from '../key-source.js';
import { attributeChanges, nameChange } from '../name-changes.js';
import { newHeader } from '../new-header.js';
import type { Node } from '../node.js';
import { Reclaimer } from '../reclaimer.js';
import type { Volume } from '../volume.js';
import { copyContents } from './copy-contents.js';
import { isNameOf } from './find-names.js';

/** What a file keeps when its key changes. Programs can change these while its contents are being copied. */
const KEPT = ['mode', 'uid', 'gid', 'links', 'atime', 'mtime', 'ctime'] as const;

export interface ReplacementOptions {
  /** The rest of the file is about to be cut off, and is not copied. */
  keptBytes?: number;
  onBytes?: (bytes: number) => void;
  /** Called in the same turn in which the file takes its new key. */
  onReplaced?: () => void;
}

/**
 * Gives one file a new audit ID, remote key and data key. Its contents are copied under the new key to `pending/`, and the
 * copy takes the backing file's place in one step, once it is durable and its names are registered or locked. A failure
 * or a crash before that leaves the file as it was. The node stays the same object with the same ID, so its inode
 * number, its hard links and the programs that have it open are not affected.
 */
export class KeyReplacement {
  readonly #path: string;
  readonly #links: number;
  /** The file's extended attributes as the copy last took them. */
  #xattrs: Xattrs | undefined;

  constructor(
    private readonly volume: Volume,
    private readonly node: Node,
    private readonly names: Placement[],
    private readonly requester: Requester,
  ) {
    this.#path = node.path;
    this.#links = node.header.links;
  }

  /** Call it `alone`. Resolves with false, and changes nothing, if the file's names are no longer the given ones. */
  async run({ keptBytes = Infinity, onBytes, onReplaced }: ReplacementOptions): Promise<boolean> {
    const { volume, node, requester } = this;
    const { nodes, files } = volume;
    nodes.safety.prepare(node);
    await nodes.safety.checkpoint(node);
    const size = Math.min(node.size, keptBytes);
    // No new key is spent on a file whose own cannot be had.
    if (size > 0) await files.withReader(node, requester, () => undefined);

    const copy = await this.#createCopy();
    let old;
    try {
      await copyContents(volume, [node, copy], size, requester, onBytes);
      // Nothing may be awaited between the last of these checks and the move.
      let durable;
      do durable = await this.#catchUp(copy);
      while (!this.#isCaughtUp(copy, durable));
      if (!this.#hasSameNames()) return false;
      nodes.sharing.check(node);
      old = { ...node.header };
      this.#moveIntoPlace(copy);
    } finally {
      if (node.header.key?.auditId !== keyOf(copy).auditId) this.#discard(copy);
    }
    onReplaced?.();
    if (!node.removed) await syncFolder(path.dirname(this.#path));
    // Until the move was durable, a crash could have brought back the header that needs these.
    nodes.layers.remove(layerIdsOf(old));
    if (node.removed) return true;
    if (old.annex) rmSync(nodes.layout.annex(old.annex), { force: true });
    this.#note(this.#records('unlink', old));
    this.#note(attributeChanges(node.header));
    return true;
  }

  /** Its header is on the disk before its names are in the log, so that they can be taken back after a kill. That header holds no key yet. */
  async #createCopy(): Promise<Node> {
    const { nodes, files, registrar } = this.volume;
    const header = { ...newHeader(this.node.header, this.names.slice(0, 2)), id: this.node.header.id };
    nodes.safety.beginCreation();
    return files.withNewKey(
      this.requester,
      async (auditId, wrapped) => {
        header.key = { auditId, wrapped: '\0'.repeat(wrapped.length), locks: NO_LOCKS };
        const copy = nodes.files.create(nodes.layout.pending(randomId(ID_BYTES), 'upload'), header);
        this.volume.autoRekey.copies.add(copy);
        try {
          await registrar.nameCopy(copy, wrapped, this.#records('link', header), this.#path);
          return copy;
        } catch (error) {
          this.#discard(copy);
          throw error;
        }
      },
      files.demandFor(this.node),
    );
  }

  /** Makes the copy durable with the file's attributes of the moment. Gives the copy's key in the form that is durable. */
  async #catchUp(copy: Node): Promise<FileKey> {
    const { nodes } = this.volume;
    await nodes.publish(copy);
    const { header } = this.node;
    const key = keyOf(copy);
    nodes.update(copy, (to) =>
      Object.assign(to, Object.fromEntries(KEPT.map((name) => [name, header[name]])), {
        xattrs: withoutLayers((this.#xattrs = header.xattrs)),
      }),
    );
    await nodes.syncBacking(copy);
    await nodes.publish(this.node);
    await nodes.unpinned(this.node);
    return key;
  }

  #isCaughtUp({ header }: Node, durable: FileKey): boolean {
    const { node } = this;
    return (
      KEPT.every((name) => header[name] === node.header[name]) &&
      this.#xattrs === node.header.xattrs &&
      // If a lock has come off since, its batch may go at any time.
      header.key === durable &&
      !node.awaitedBatch &&
      !this.volume.nodes.isPinned(node)
    );
  }

  #hasSameNames(): boolean {
    const { volume, node, names } = this;
    return (
      node.path === this.#path &&
      node.header.links === this.#links &&
      (names.length === 0) === node.removed &&
      names.every((name) => isNameOf(volume, node, name))
    );
  }

  #moveIntoPlace(copy: Node): void {
    const { node } = this;
    const { nodes, files, locks } = this.volume;
    if (node.removed) {
      // It has no name, and lives only through its descriptor.
      node.reopenBacking(copy.path);
      rmSync(copy.path);
    } else this.#replaceBackingFile(copy);

    files.moveOpenCount(keyOf(node).auditId, keyOf(copy).auditId);
    if (node.writers > 0) files.freshKeys.replace(node, keyOf(copy).auditId);
    Object.assign(node.header, copy.header);
    const { version, inAnnex } = copy;
    Object.assign(node, {
      version,
      inAnnex,
      staleCopyAt: undefined,
      writing: undefined,
      layeredSize: undefined,
    });
    node.entryIsDurable = false;
    locks.follow(node);
    // The annex is the file's own now, and must not go with the copy.
    if (!node.removed) copy.header.annex = undefined;
    nodes.removed(copy);
    if (node.isOpen) node.withBacking(() => undefined);
  }

  /** Not every disk can replace an open file in one step, so the old one is closed first. */
  #replaceBackingFile(copy: Node): void {
    const { node } = this;
    const move = () => moveFile(copy.path, node.path);
    if (this.volume.nodes.disk.removesOpenFiles)
      void new Reclaimer().remove(node.path, node.header.size, () => {
        move();
        node.dropDescriptor();
      });
    else {
      node.dropDescriptor();
      move();
    }
  }

  #discard(copy: Node): void {
    rmSync(copy.path, { force: true });
    this.volume.nodes.removed(copy);
    this.#note(this.#records('unlink', copy.header));
  }

  #records(op: 'link' | 'unlink', header: Header): NameChange[] {
    return this.names.flatMap((name) => nameChange(op, header, name, this.requester()));
  }

  #note(records: NameChange[]): void {
    this.volume.registrar.note(records);
  }
}
