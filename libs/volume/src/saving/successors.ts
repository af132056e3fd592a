import { existsSync, fsyncSync, rmSync } from 'node:fs';
import path from 'node:path';
import { shrink, trimBacking } from '../contents.js';
import { moveFile, syncFolder, syncNow } from '../durable.js';
import { hasCode } from '../errors.js';
import { keyOf } from '../file-access.js';
import type { Header } from '../format/header.js';
import { layerIdsOf, withoutLayers } from '../format/layers.js';
import { auditIdsOf } from '../name-changes.js';
import { Node, now } from '../node.js';
import { Reclaimer } from '../reclaimer.js';
import type { Volume } from '../volume.js';

/** The new contents of a file that a writer has emptied. */
export interface Successor {
  /**
   * `empty`: nothing has changed on the disk. `beside`: the node writes to a backing file in `pending/`. `placed`: that has
   * taken the old one's place, which lies in `pending/` in turn.
   */
  state: 'empty' | 'beside' | 'placed';
  /** The file as it was. It is a node of its own, so that its locks come off when their batches are acknowledged. */
  old: Node;
  /** None of the old contents was ever synced, so the new need not be before they replace them. */
  isUnsynced: boolean;
  /** How many had the file open for writing when it was emptied. With one fewer, whoever emptied it is taken to be done. */
  writers: number;
  /** What could not be written, until the program has written all of it after all. */
  failure: Failure | undefined;
}

interface Failure {
  error: unknown;
  span: Span | undefined;
  /**
   * A program has closed the file after the failure. The next command of its script inherits its place in the file, and
   * would seem to be trying again. So every write is refused until the file is emptied anew.
   */
  isAbandoned: boolean;
}

/** The bytes of a file that a write is for. */
export interface Span {
  start: number;
  end: number;
}

/**
 * Keeps the contents of a truncated file until their successor is closed, and brings them back if it fails. Whenever the
 * process dies, the entry holds the old contents or the new ones as they were closed.
 */
export class Successors {
  /** Told when the old contents are back, so that whatever is cached of the new ones can be dropped. */
  onRestored: (node: Node, error: unknown) => void = () => undefined;
  readonly #nodes = new Set<Node>();

  constructor(private readonly volume: Volume) {}

  /**
   * Empties the file in memory alone, which needs neither a key nor space. Resolves with false, and changes nothing, if the
   * file has no need of a successor. Call it `alone`.
   */
  async begin(node: Node): Promise<boolean> {
    const { nodes } = this.volume;
    if (this.#isNeeded(node)) await nodes.safety.checkpoint(node);
    // While these are awaited, the file may be closed, moved or replaced. A move has to save the header as it is now.
    while (this.#isNeeded(node) && (nodes.isPinned(node) || !nodes.isSaved(node))) {
      await nodes.unpinned(node);
      await nodes.publish(node);
    }
    if (!this.#isNeeded(node)) return false;
    this.#setAside(node);
    return true;
  }

  /** Whether emptying this file now would put a document at stake that a successor can save. */
  #isNeeded(node: Node): boolean {
    return (
      node.writers > 0 && node.size > 0 && !node.successor && !node.removed && this.volume.sharing.isAlone
    );
  }

  #setAside(node: Node): void {
    const { nodes, locks } = this.volume;
    const { header } = node;
    const old = new Node(node.path, { ...header, unsettled: header.unsettled && { ...header.unsettled } });
    Object.assign(old, { isShadow: true, inAnnex: node.inAnnex, staleCopyAt: node.staleCopyAt });
    locks.follow(old);
    node.successor = {
      state: 'empty',
      old,
      isUnsynced: nodes.safety.isAllUnsettled(node),
      writers: node.writers,
      failure: undefined,
    };
    this.#nodes.add(node);
    shrink(header, 0);
    Object.assign(header, { xattrs: withoutLayers(header.xattrs), mtime: now(), ctime: now() });
    Object.assign(header, { annex: undefined, unsettled: undefined, isPreallocated: false });
    Object.assign(node, {
      inAnnex: undefined,
      staleCopyAt: undefined,
      writing: undefined,
      layeredSize: undefined,
    });
  }

  /** Call it before anything is written to the file's backing. */
  beforeWrite(node: Node): void {
    const { successor } = node;
    if (successor?.failure?.isAbandoned) throw successor.failure.error;
    if (successor?.state !== 'empty') return;
    const { nodes } = this.volume;
    nodes.safety.beginCreation();
    nodes.files.createBeside(node, this.#pendingPath(node));
    successor.state = 'beside';
    nodes.saveSoon(node);
  }

  /** A failure that has no `span` is made up for by any later write. */
  failed({ successor }: Node, error: unknown, span?: Span): void {
    if (!successor) return;
    const { span: earlier, isAbandoned = false } = successor.failure ?? {};
    const both = span &&
      earlier && { start: Math.min(span.start, earlier.start), end: Math.max(span.end, earlier.end) };
    successor.failure = { error, span: both ?? span ?? earlier, isAbandoned };
  }

  /** A write elsewhere mends nothing: a program that gives up may still go back to patch its file's header. */
  wrote({ successor }: Node, span?: Span): void {
    if (!successor?.failure || successor.failure.isAbandoned) return;
    const missing = successor.failure.span;
    if (missing && span && span.start <= missing.start) missing.start = Math.max(missing.start, span.end);
    if (!missing || missing.start >= missing.end) successor.failure = undefined;
  }

  /** A program that empties the file again has no use for the bytes that it failed to write. */
  startOver({ successor }: Node): void {
    if (successor) successor.failure = undefined;
  }

  /**
   * For each `close`, which need not be the last: a shell closes one descriptor before it writes through another. So what
   * has been written takes the file's place, and the old contents are still kept.
   */
  flush(node: Node): Promise<void> | undefined {
    const { successor } = node;
    if (!successor || (successor.state !== 'beside' && !successor.failure)) return undefined;
    if (successor.failure) successor.failure.isAbandoned = true;
    return this.volume.nodes.safety.alone(node, () => this.#place(node));
  }

  /** Gives the old contents up for good, as the file is about to be synced or given another name. */
  commit(node: Node): Promise<void> | undefined {
    return node.successor && this.volume.nodes.safety.alone(node, () => this.#commit(node));
  }

  /** For a volume that is about to be shared. */
  async commitAll(): Promise<void> {
    for (const node of [...this.#nodes]) await this.#commitOrRestore(node);
  }

  /** For a volume that was closed under its writers. The next mount clears up what is left, as after a kill. */
  restoreFailed(): void {
    for (const node of [...this.#nodes]) if (node.successor?.failure) this.#restore(node);
  }

  /** When a writer has closed the file for good. As a rule it does not wait, so the next request finds the outcome. */
  release(node: Node): void {
    const { successor } = node;
    if (!successor || node.writers >= successor.writers) return;
    const { nodes } = this.volume;
    // Either a mapping was written back after the last close, or another writer is in the middle of changing the header.
    if ((successor.state === 'beside' && !successor.failure) || nodes.safety.obstacle(node)) {
      node.openBacking();
      this.#commitOrRestore(node)
        .finally(() => node.closeBacking())
        .catch(nodes.warn);
    } else if (successor.failure) this.#restore(node);
    else if (successor.state === 'placed') this.#finish(node);
    else {
      try {
        this.#finish(node);
      } catch (error) {
        this.failed(node, error);
        this.#restore(node);
      }
    }
  }

  /** For a file whose last name has gone, and the backing file at its entry with it. */
  removed(node: Node): void {
    const { successor } = node;
    if (!successor) return;
    rmSync(this.#pendingPath(node), { force: true });
    this.#end(node, successor.old.header, node.header);
  }

  async #commit(node: Node): Promise<void> {
    await this.#place(node);
    if (node.successor?.state === 'placed' && this.#hasDependants(node))
      await syncFolder(path.dirname(node.path));
    this.#finish(node);
  }

  #commitOrRestore(node: Node): Promise<void> {
    const { successor } = node;
    return this.volume.nodes.safety.alone(node, async () => {
      if (node.successor !== successor) return;
      await this.#commit(node).catch((error: unknown) => {
        this.failed(node, error);
        this.#restore(node);
      });
    });
  }

  async #place(node: Node): Promise<void> {
    const { nodes } = this.volume;
    const { successor } = node;
    if (successor?.failure) throw successor.failure.error;
    if (successor?.state !== 'beside') return;
    try {
      await nodes.publish(node);
      if (!successor.isUnsynced || node.layeredSize !== undefined) await nodes.syncBacking(node);
      if (node.successor !== successor) return;
      const isKept = this.#exchange(node);
      if (isKept) successor.old.path = this.#pendingPath(node);
      else moveFile(this.#pendingPath(node), node.path);
      successor.old.removed = !isKept;
      successor.state = 'placed';
      node.entryIsDurable = false;
    } catch (error) {
      this.failed(node, error);
      throw error;
    }
  }

  /** Returns false on a disk that cannot swap two files. */
  #exchange(node: Node): boolean {
    const { exchange } = this.volume.nodes.disk;
    try {
      exchange?.(this.#pendingPath(node), node.path);
      return exchange !== undefined;
    } catch (error) {
      if (hasCode(error, 'EINVAL', 'ENOSYS', 'ENOTSUP')) return false;
      throw error;
    }
  }

  #finish(node: Node): void {
    const { successor } = node;
    if (!successor) return;
    const { nodes } = this.volume;
    const { old } = successor;
    if (successor.state === 'empty') this.#emptyInPlace(node, successor);
    else {
      // Until the move is durable, a crash could bring back the header that needs them.
      if (this.#hasDependants(node)) syncNow(path.dirname(node.path), 'r');
      const file = this.#pendingPath(node);
      if (nodes.disk.removesOpenFiles && existsSync(file))
        void new Reclaimer().remove(file, old.header.size, () => rmSync(file));
      else rmSync(file, { force: true });
    }
    this.#end(node, old.header, node.header);
  }

  /** Nothing was written. Cutting the old backing file needs no space, so a full disk can be freed this way. */
  #emptyInPlace(node: Node, successor: Successor): void {
    const { nodes } = this.volume;
    const { old } = successor;
    Object.assign(node, { successor: undefined, inAnnex: old.inAnnex, staleCopyAt: old.staleCopyAt });
    node.header.annex = old.header.annex;
    try {
      nodes.save(node);
    } finally {
      node.successor = successor;
    }
    // From here on there is no way back, and the annex is the node's own.
    old.header.annex = undefined;
    old.removed = true;
    node.withBacking((descriptor) => {
      // The old header must be gone for good before its blocks are.
      if (!successor.isUnsynced) fsyncSync(descriptor);
      trimBacking(node.header, descriptor);
    });
  }

  #restore(node: Node): void {
    const { successor } = node;
    if (!successor) return;
    const { old, state, failure } = successor;
    // A disk that cannot swap two files loses the old contents when the new ones are first closed.
    if (old.removed) return this.#end(node, old.header, node.header);
    if (state === 'placed') moveFile(old.path, node.path);
    else rmSync(this.#pendingPath(node), { force: true });
    node.reopenBacking();
    const lost = { ...node.header };
    this.volume.nodes.safety.forgetJournal(node);
    Object.assign(node.header, old.header, { links: lost.links });
    const { inAnnex, staleCopyAt } = old;
    Object.assign(node, {
      inAnnex,
      staleCopyAt,
      writing: undefined,
      awaitedBatch: undefined,
      entryIsDurable: false,
    });
    this.#end(node, lost, node.header);
    this.volume.files.freshKeys.replace(node, undefined);
    this.volume.locks.follow(node);
    this.volume.nodes.layers.measure(node);
    this.volume.files.moveOpenCount(auditIdsOf(lost)[0] ?? '', keyOf(node).auditId);
    this.onRestored(node, failure?.error);
  }

  /** Clears away what only the version that has gone needed. */
  #end(node: Node, gone: Header, kept: Header): void {
    const { nodes, writeKeys } = this.volume;
    if (node.successor) node.successor.old.removed = true;
    node.successor = undefined;
    this.#nodes.delete(node);
    if (gone.annex && gone.annex !== kept.annex) nodes.files.retired.retire(node, gone.annex);
    nodes.layers.remove(layerIdsOf(gone));
    const keptIds = auditIdsOf(kept);
    writeKeys.noteUnused(
      node,
      auditIdsOf(gone).filter((auditId) => !keptIds.includes(auditId)),
    );
  }

  #hasDependants({ successor }: Node): boolean {
    return (
      successor !== undefined &&
      (successor.old.header.annex !== undefined || layerIdsOf(successor.old.header).length > 0)
    );
  }

  #pendingPath({ header }: Node): string {
    return this.volume.nodes.layout.pending(header.id, 'successor');
  }
}
