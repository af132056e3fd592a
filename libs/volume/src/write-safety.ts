import { randomId } from '@keypad/crypto';
import { shrink, type Destination } from './contents.js';
import type { Disk } from './disk.js';
import { syncFile, writeAll } from './durable.js';
import { Epochs } from './epochs.js';
import { blockCount, slotOffset } from './format/blocks.js';
import { BlankHeaderError, JOURNAL_ID_BYTES } from './format/header.js';
import { isHole, withoutRange } from './format/holes.js';
import { hasLayers } from './format/layers.js';
import { Journal } from './journal.js';
import type { NodeStore } from './node-store.js';
import type { Node } from './node.js';
import { brokenRanges } from './stored-blocks.js';

const MAX_JOURNAL_BYTES = 32 * 1024 * 1024;
const CHECKPOINT_DELAY_MS = 5000;
/** About as long as the system itself leaves writes unflushed. */
const EPOCH_MS = 30_000;
const REMOVABLE_EPOCH_MS = 1000;

/** Sees that a crash costs a file at most what was not synced, and leaves all the rest readable. */
export class WriteSafety {
  readonly #epochs: Epochs;
  readonly #journalled = new Set<Node>();
  /** Kept only where the disk cannot be flushed as a whole. */
  readonly #written = new Set<Node>();
  readonly #unrecovered = new WeakSet<Node>();
  readonly #cut = new WeakMap<Node, number>();
  /** Files that took their durable size over from an earlier epoch. Their header on the disk may still promise more. */
  #carriedOver = new Set<string>();
  readonly #busy = new Map<Node, Promise<void>>();
  #timer: NodeJS.Timeout | undefined;
  #background: Promise<void> = Promise.resolve();

  constructor(
    private readonly store: NodeStore,
    private readonly disk: Disk,
  ) {
    this.#epochs = new Epochs(
      store.layout.folder,
      disk.isRemovable ? REMOVABLE_EPOCH_MS : EPOCH_MS,
      () => void this.#inBackground(() => this.#endEpoch()),
    );
  }

  /** For a header just read from the disk. In a shared volume its writer may be at work, so listing it checks nothing yet. */
  loaded(node: Node): void {
    if (node.layeredSize !== undefined || hasLayers(node.header)) this.store.layers.measure(node);
    if (!this.store.sharing.isShared) return this.#recover(node);
    node.journal = node.writing = undefined;
    if (this.#journalled.delete(node)) this.store.release(node);
    this.#unrecovered.add(node);
  }

  /** Call before a file's contents are used. */
  prepare(node: Node): void {
    if (!this.#unrecovered.has(node)) return;
    this.#recover(node);
    this.#unrecovered.delete(node);
  }

  /** Takes up a file's journal, and cuts off a tail that a crash left incomplete. */
  #recover(node: Node): void {
    const { header } = node;
    if (!header.key) return;
    if (header.journal)
      node.journal = Journal.recover(this.store.layout.journal(header.journal), header.key.auditId);
    this.#cutTornTail(node);
    node.journal?.forgetFrom(blockCount(header.size));
    if (this.store.sharing.isAlone) this.#adoptJournal(node);
  }

  #adoptJournal(node: Node): void {
    if (!node.journal || this.#journalled.has(node)) return;
    this.#checkpointSoon(node);
    this.alone(node, () => this.checkpoint(node)).catch(this.store.warn);
  }

  /** The size that a file claimed, if it was cut on being loaded. */
  sizeBeforeCut(node: Node): number | undefined {
    return this.#cut.get(node);
  }

  #cutTornTail(node: Node): void {
    const { header } = node;
    const { unsettled } = header;
    if (!unsettled || !this.#epochs.wasCutShort(unsettled.epoch)) return;
    const [broken] = node.withBacking((descriptor) => {
      for (const range of brokenRanges(node, descriptor, unsettled.size))
        if (range[1] > unsettled.size) return range;
      return [];
    });
    if (broken !== undefined) {
      this.#cut.set(node, header.size);
      // In a shared volume the rest may be on its way, so the header is taken from the disk again next time.
      node.version = -1;
      shrink(header, Math.max(broken, unsettled.size));
      if (this.store.sharing.isAlone)
        this.store.warn(
          new Error(`A crash left ${node.path} incomplete, and it was cut to ${header.size} bytes`),
        );
    }
    if (!this.store.sharing.isAlone) return;
    try {
      // After a mere kill, the rest is still not durable.
      unsettled.epoch = this.#epochs.current();
      this.#carriedOver.add(header.id);
      this.store.saveSoon(node);
    } catch (error) {
      this.store.warn(error);
    }
  }

  /** Call before a node is made. */
  beginCreation(): void {
    this.store.sharing.check();
    this.#epochs.current();
  }

  /** A power cut can leave a new backing file with its length and none of its bytes. */
  isStillborn(error: unknown): boolean {
    return error instanceof BlankHeaderError && this.#epochs.anyWasCutShort;
  }

  /** Call before each change of a file's contents. */
  beginWrite(node: Node): Destination {
    this.store.sharing.check(node);
    const { header } = node;
    const epoch = this.#epochs.current();
    const { unsettled } = header;
    const writing = (node.writing ??= { protectedSize: header.size, earlier: undefined });
    if (unsettled?.epoch !== epoch) {
      const isSettled =
        !unsettled ||
        !(this.#epochs.isUnflushed(unsettled.epoch) || this.#epochs.wasCutShort(unsettled.epoch));
      header.unsettled = { epoch, size: isSettled ? header.size : unsettled.size };
      if (!isSettled) this.#carriedOver.add(header.id);
      writing.protectedSize = header.size;
      writing.earlier = isSettled ? undefined : { epoch: unsettled.epoch, size: header.size };
    } else if (writing.earlier && !this.#epochs.isUnflushed(writing.earlier.epoch)) {
      unsettled.size = Math.max(unsettled.size, writing.earlier.size);
      writing.earlier = undefined;
    }
    this.noteWritten(node);
    return {
      firstUnprotected: node.removed && !node.journal ? 0 : blockCount(writing.protectedSize),
      journal: () => this.#journalOf(node),
    };
  }

  noteWritten(node: Node): void {
    if (!this.disk.flush) this.#written.add(node);
  }

  /** Whether none of a file's bytes can have been synced, so that it may be cut without a barrier. */
  isAllUnsettled({ header: { id, unsettled } }: Node): boolean {
    return unsettled?.size === 0 && this.#epochs.isCurrent(unsettled.epoch) && !this.#carriedOver.has(id);
  }

  /** What a change of this file must wait for, if anything. It never rejects. */
  obstacle(node: Node): Promise<void> | undefined {
    if (this.store.sharing.isShared) {
      this.prepare(node);
      this.#adoptJournal(node);
    }
    if (
      node.journal &&
      node.journal.bytes > node.journal.lastTriedAt + MAX_JOURNAL_BYTES &&
      !this.#busy.has(node)
    ) {
      // If it fails, the next try is a whole journal later.
      node.journal.lastTriedAt = node.journal.bytes;
      this.alone(node, () => this.checkpoint(node)).catch(this.store.warn);
    }
    return this.#busy.get(node);
  }

  /** Runs `work` while every write to the file waits. */
  alone(node: Node, work: () => Promise<void>): Promise<void> {
    this.store.hold(node);
    const outcome = (this.#busy.get(node) ?? Promise.resolve()).then(work).finally(() => {
      if (this.#busy.get(node) === done) this.#busy.delete(node);
      this.store.release(node);
    });
    const done: Promise<void> = outcome.catch(() => undefined);
    this.#busy.set(node, done);
    return outcome;
  }

  /** Copies the journal into place. Until that is durable, the journal stands in for any block that a crash tears. Call it `alone`. */
  async checkpoint(node: Node): Promise<void> {
    const { journal } = node;
    if (!journal) return;
    if (node.isStale || !(node.removed || this.store.sharing.isCurrent(node))) {
      // Whoever writes to the file next finds the journal.
      if (this.#journalled.delete(node)) this.store.release(node);
      return this.store.sharing.check(node);
    }
    await this.store.syncBacking(node);
    if (node.removed && !node.isOpen) return this.dropJournal(node);
    this.store.sharing.check(node);
    node.withBacking((descriptor) => {
      for (const block of journal.blocks)
        writeAll(descriptor, journal.read(block) ?? Buffer.alloc(0), slotOffset(block));
    });
    await this.store.syncBacking(node);
    const { header } = node;
    for (const block of journal.blocks)
      if (isHole(header.holes, block)) header.holes = withoutRange(header.holes, block, block + 1);
    await this.dropJournal(node);
  }

  /** Makes the header durable without its journal, and then removes that. Call it `alone`. */
  async dropJournal(node: Node): Promise<void> {
    this.store.sharing.check(node);
    const { journal } = node;
    const id = node.header.journal;
    node.header.journal = node.journal = undefined;
    this.store.saveSoon(node);
    if (this.#journalled.delete(node)) this.store.release(node);
    await this.store.syncBacking(node);
    if (journal && id) this.store.files.retired.retire(node, id);
  }

  /** For contents that are given up whole. */
  forgetJournal(node: Node): void {
    node.journal?.remove();
    node.header.journal = node.journal = undefined;
    if (this.#journalled.delete(node)) this.store.release(node);
  }

  /** Resolves when every write so far is durable and in place. */
  settle(): Promise<void> {
    return this.#inBackground(async () => {
      await this.checkpointAll();
      await this.#endEpoch();
    });
  }

  #journalOf(node: Node): Journal {
    if (node.journal) return node.journal;
    node.header.journal = randomId(JOURNAL_ID_BYTES);
    node.journal = new Journal(this.store.layout.journal(node.header.journal));
    this.#checkpointSoon(node);
    this.store.saveSoon(node);
    return node.journal;
  }

  #checkpointSoon(node: Node): void {
    this.#journalled.add(node);
    this.store.hold(node);
    this.#timer ??= setTimeout(
      () => void this.#inBackground(() => this.checkpointAll()),
      CHECKPOINT_DELAY_MS,
    ).unref();
  }

  async checkpointAll(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    await Promise.all(this.#busy.values());
    for (const node of [...this.#journalled])
      await this.alone(node, () => this.checkpoint(node)).catch(this.store.warn);
  }

  #endEpoch(): Promise<void> {
    return this.#epochs.end(async () => {
      this.#carriedOver = new Set();
      this.store.saveAll();
      if (this.disk.flush) return this.disk.flush();
      for (const node of [...this.#written]) {
        this.#written.delete(node);
        await syncFile(node.path)
          .then(() => node.journal?.sync())
          .catch((error: unknown) => {
            this.#written.add(node);
            throw error;
          });
      }
    });
  }

  #inBackground(work: () => Promise<void>): Promise<void> {
    return (this.#background = this.#background.then(work).catch(this.store.warn));
  }
}
