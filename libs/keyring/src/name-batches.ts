import type { Secret } from '@keypad/crypto';
import { LIMITS, type NameRecord, type Policy } from '@keypad/protocol';
import { BATCH_BYTES, BatchSender, recordBytes } from './batch-sender.js';
import { Batch, inChainOrder, type BatchKeeper, type StoredBatch } from './batch.js';
import type { Clock } from './clock.js';
import { closedError } from './key-requests.js';
import type { Patience } from './patience.js';
import type { AppendedNames, ServiceLink } from './service-link.js';

const BATCH_MS = 50;
/** On a link quicker than this, waiting for the acknowledgement is cheaper than a lock. */
const QUICK_LINK_MS = 20;
const STORE_RETRY_MS = 1000;
/** So many records always fit in one batch, however long their names are. */
const RECORDS_AT_ONCE = 256;

export interface BatchContext {
  link: ServiceLink;
  patience: Patience;
  clock: Clock;
  keeper(): BatchKeeper;
  policy(): Policy;
  /** Drops a file's key and caches, as at the end of a lease. */
  dropKey(auditId: string): Promise<void>;
  /** Whether a file stays usable although its name is overdue. */
  mayStay(auditId: string): boolean;
  /** Makes durable what the headers of new files depend on beside their batch. */
  syncSeals(): Promise<void>;
  heard(policy: Policy): void;
  failed(error: unknown): void;
}

/** Gathers name records into chained batches, and sees each one to the service or, locked, into the volume. */
export class NameBatches {
  /** Unfinished, parents first. */
  readonly #batches = new Map<string, Batch>();
  /** Hashes of the unfinished batches that no other follows. */
  readonly #tips = new Set<string>();
  /** Those that are neither in the volume nor at the service. */
  readonly #unsafe = new Set<Batch>();
  /** For each file that has outlasted the key of a batch, what takes that batch's lock off it. */
  readonly #masks = new Map<string, Map<string, Secret>>();
  readonly #sender: BatchSender;
  #open: { batch: Batch; bytes: number } | undefined;
  #lastStore: Promise<void> = Promise.resolve();
  #closed = false;

  constructor(private readonly context: BatchContext) {
    this.#sender = new BatchSender(context.link, context.patience, {
      pending: () => [...this.#batches.values()].filter((batch) => batch.hash !== undefined),
      // On a full disk the names still go, so that the service hears of what is removed.
      prepare: () => context.syncSeals().catch(() => undefined),
      acknowledged: (batches, reply) => this.#acknowledged(batches, reply),
      failed: (error) => context.failed(error),
    });
  }

  get unacknowledged(): number {
    return this.#batches.size;
  }

  /** Returns the batch's ID. With `locksFiles`, `lockKey` then gives its key. */
  add(records: NameRecord[], locksFiles: boolean): string {
    if (this.#closed) throw closedError();
    if (records.length > RECORDS_AT_ONCE) {
      this.add(records.slice(0, RECORDS_AT_ONCE), false);
      return this.add(records.slice(RECORDS_AT_ONCE), locksFiles);
    }
    const bytes = records.reduce((sum, record) => sum + recordBytes(record), 0);
    const isFull = (open: { batch: Batch; bytes: number }) =>
      open.batch.stored.records.length + records.length > LIMITS.recordsPerBatch ||
      open.bytes + bytes > BATCH_BYTES;
    if (this.#open && (isFull(this.#open) || this.#open.batch.overdueAt <= this.context.clock()))
      this.#seal();
    this.#open ??= { batch: this.#begin(), bytes: 0 };
    this.#open.batch.add(records, locksFiles);
    this.#open.bytes += bytes;
    return this.#open.batch.id;
  }

  adopt(stored: StoredBatch[]): void {
    this.#seal();
    const adopted = inChainOrder(
      stored.filter(({ nonce }) => !this.#batches.has(nonce)).map((batch) => Batch.adopt(batch)),
    );
    for (const batch of adopted) {
      this.#batches.set(batch.id, batch);
      this.#becomeTip(batch);
    }
    if (adopted.length > 0) this.#sender.sendSoon();
  }

  lockKey(batchId: string, forWriteBack: boolean, auditId?: string): Secret | undefined {
    const batch = this.#batches.get(batchId);
    if (!batch?.key) return undefined;
    const isInTime = forWriteBack || this.context.clock() < batch.overdueAt;
    return isInTime || (auditId !== undefined && this.context.mayStay(auditId)) ? batch.key : undefined;
  }

  lockMask(batchId: string, auditId: string): Secret | undefined {
    return this.#masks.get(auditId)?.get(batchId);
  }

  /** Whether a file is usable only by leave of `mayStay`. */
  hasMasks(auditId: string): boolean {
    return this.#masks.has(auditId);
  }

  dropMasks(auditId: string): void {
    for (const mask of this.#masks.get(auditId)?.values() ?? []) mask.wipe();
    this.#masks.delete(auditId);
  }

  /** The batches that would be lost if this process died now, parents first. */
  drafts(volumeId: string, draftKey: string, isWanted: (nonce: string) => boolean): StoredBatch[] {
    return [...this.#unsafe]
      .filter(({ id }) => isWanted(id))
      .map((batch) => batch.asDraft(volumeId, draftKey));
  }

  /** Tries the service now, whatever the delay after its last failure. */
  retry(): void {
    if (this.#sender.isFailing) this.#sender.sendNow().catch(() => undefined);
  }

  /** Closes the open batch. Resolves when every batch so far is at the service or in the volume. */
  async settle(): Promise<void> {
    this.#seal();
    const last = [...this.#unsafe].at(-1);
    if (!last) return;
    if (this.#linkIsQuick)
      await Promise.race([
        last.finished.promise,
        new Promise((resolve) => last.after(QUICK_LINK_MS, () => resolve(undefined))),
      ]);
    await Promise.race([last.finished.promise, this.#storeUpTo(last)]);
  }

  /** Resolves when the service has these batches, or else all so far, and their headers are unlocked. */
  async acknowledge(batchIds?: readonly string[]): Promise<void> {
    if (this.#closed) throw closedError();
    this.#seal();
    const batches = batchIds?.flatMap((id) => this.#batches.get(id) ?? []) ?? [...this.#batches.values()];
    const finished = Promise.all(batches.map((batch) => batch.finished.promise));
    finished.catch(() => undefined);
    if (batches.length > 0)
      await this.context.patience.persist(() => Promise.race([finished, this.#sender.sendNow()]));
  }

  /** Leaves no lock's key in memory. Call it once the files' caches are gone. */
  async dropKeys(): Promise<void> {
    const batches = [...this.#batches.values()];
    await this.settle();
    for (const batch of batches) await this.#expire(batch);
  }

  /** Tries the service once more, and leaves in the volume what it does not take. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#seal();
    await Promise.allSettled([this.#sender.sendNow(), this.dropKeys()]);
    this.#sender.stop();
    for (const batch of this.#batches.values()) {
      batch.finished.reject(closedError());
      this.#forget(batch);
    }
  }

  get #linkIsQuick(): boolean {
    return (
      !this.#sender.isFailing &&
      (this.#sender.roundTripMs ?? this.context.link.roundTripMs ?? 0) < QUICK_LINK_MS
    );
  }

  #begin(): Batch {
    const batch = Batch.open([...this.#tips].slice(-LIMITS.parentsPerBatch));
    this.#unsafe.add(batch);
    const { unnamedKeyMs } = this.context.policy();
    batch.overdueAt = this.context.clock() + unnamedKeyMs;
    this.#batches.set(batch.id, batch);
    const seal = () => {
      if (this.#open?.batch === batch) this.#seal();
    };
    const store = () => {
      seal();
      this.#storeUpTo(batch).catch(() => batch.after(STORE_RETRY_MS, store));
    };
    const isQuick = this.#linkIsQuick;
    if (!isQuick) this.context.link.prepareToLock();
    batch.after(BATCH_MS, seal);
    batch.after(isQuick ? 2 * BATCH_MS : BATCH_MS, store);
    const expire = () => void this.#expire(batch).catch(() => batch.after(STORE_RETRY_MS, expire));
    batch.after(unnamedKeyMs, expire);
    return batch;
  }

  #seal(): void {
    if (!this.#open) return;
    const { batch } = this.#open;
    this.#open = undefined;
    this.#becomeTip(batch);
    this.#sender.sendSoon();
  }

  #becomeTip(batch: Batch): void {
    for (const parent of batch.stored.parents) this.#tips.delete(parent);
    this.#tips.add(batch.seal());
  }

  /** One at a time and in order, so that a stored batch's parents are always at hand. */
  #storeUpTo(last: Batch): Promise<void> {
    return (last.storing ??= this.#lastStore =
      this.#lastStore
        .catch(() => undefined)
        .then(async () => {
          for (const batch of this.#unsafe) {
            if (last.isSafe) return;
            await this.#store(batch);
          }
        })
        .finally(() => (last.storing = undefined)));
  }

  async #store(batch: Batch): Promise<void> {
    const [lock] = await Promise.all([
      batch.key && this.context.link.lock(batch.seal(), batch.key),
      this.context.syncSeals(),
    ]);
    if (batch.isFinished) return;
    await this.context.keeper().store({ ...batch.stored, lock });
    batch.stored.lock = lock;
    batch.isSafe = true;
    this.#unsafe.delete(batch);
  }

  /** The key outlives its files' caches, which it may have to write back, and the storing of its lock, which is its only copy. */
  async #expire(batch: Batch): Promise<void> {
    batch.overdueAt = -Infinity;
    if (!batch.key) return;
    if (this.#open?.batch === batch) this.#seal();
    const files = this.context
      .keeper()
      .filesLockedBy(batch.id)
      .filter((auditId) => !this.#spare(batch, auditId));
    await Promise.allSettled(files.map((auditId) => this.context.dropKey(auditId)));
    await this.#storeUpTo(batch);
    batch.dropKey();
  }

  /** A file that may stay gets a mask of its own, because the batch's key would open the others too. */
  #spare({ id, key }: Batch, auditId: string): boolean {
    const mask = key && this.context.mayStay(auditId) && this.context.keeper().maskOf?.(auditId, key);
    if (!mask) return false;
    const masks = this.#masks.get(auditId) ?? new Map<string, Secret>();
    masks.get(id)?.wipe();
    this.#masks.set(auditId, masks.set(id, mask));
    return true;
  }

  #dropMasksOf({ id }: Batch): void {
    for (const auditId of this.#masks.size > 0 ? this.context.keeper().filesLockedBy(id) : []) {
      const masks = this.#masks.get(auditId);
      masks?.get(id)?.wipe();
      if (masks?.delete(id) && masks.size === 0) this.#masks.delete(auditId);
    }
  }

  #acknowledged(batches: Batch[], { keys, policy }: AppendedNames): void {
    this.context.heard(policy);
    try {
      for (const batch of batches) {
        // Its key was dropped while the request was under way, so the next one asks for it. Later batches wait too,
        // as they may be the only record of where its files have moved.
        if (batch.needsExtraction && !keys.has(batch.id)) return;
        this.#tips.delete(batch.seal());
        this.#dropMasksOf(batch);
        // Zeros say that a draft did not match its records. Taking the lock off with those would ruin the header.
        const key = batch.key ?? [keys.get(batch.id)].find((given) => given?.bytes.some(Boolean));
        if (!batch.isFinished) this.context.keeper().unlock(batch.id, key);
        this.#forget(batch);
      }
    } finally {
      for (const key of keys.values()) key.wipe();
    }
  }

  #forget(batch: Batch): void {
    batch.isSafe = batch.isFinished = true;
    batch.dropKey();
    for (const timer of batch.timers) clearTimeout(timer);
    this.#batches.delete(batch.id);
    this.#unsafe.delete(batch);
    batch.finished.resolve();
  }
}
