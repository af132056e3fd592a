import { randomId, sealTo, Secret } from '@keypad/crypto';
import type { NameBatch, NameRecord } from '@keypad/protocol';
import { batchHash, beginDraft, draftTag, extendDraft } from '@keypad/protocol/node';

/** A batch as it rests in a volume. `lock` is its key, encrypted to its identity, if any file depends on that key. */
export interface StoredBatch extends NameBatch {
  lock?: string;
  /** In place of a lock, for a batch whose process died before it had one: its key, which only the name service can open. */
  draft?: DraftLock;
}

export interface DraftLock {
  box: string;
  /** The name service gives the key back only for the records that this was made over. */
  tag: string;
}

/** The volume, as its batches see it. */
export interface BatchKeeper {
  /** Makes a batch durable, and then writes the headers that waited for it, locked. */
  store(batch: StoredBatch): Promise<void>;
  /** The service has the batch. Takes its lock off the headers; `key` is wiped afterwards. */
  unlock(batchId: string, key: Secret | undefined): void;
  filesLockedBy(batchId: string): string[];
  /** What takes a batch's lock off this one file, and off no other. */
  maskOf?(auditId: string, key: Secret): Secret;
}

export class Deferred {
  resolve: () => void = () => undefined;
  reject: (error: unknown) => void = () => undefined;
  readonly promise = new Promise<void>((resolve, reject) => Object.assign(this, { resolve, reject }));

  constructor() {
    // A failure matters only to those who wait.
    this.promise.catch(() => undefined);
  }
}

/** The name records of a moment, and the key that locks their files until the service has them. */
export class Batch {
  /** Set when it takes no more records. */
  hash: string | undefined;
  /** Made when the first file needs it, and dropped if the acknowledgement is overdue. */
  key: Secret | undefined;
  /** From then on the key serves only write-back. */
  overdueAt = Infinity;
  /** In the volume, or at the service. */
  isSafe = false;
  isFinished = false;
  storing: Promise<void> | undefined;
  readonly finished = new Deferred();
  readonly timers: NodeJS.Timeout[] = [];
  #draft: { box: string; hash: Buffer; records: number } | undefined;

  constructor(readonly stored: StoredBatch) {}

  static open(parents: string[]): Batch {
    return new Batch({ nonce: randomId(16), parents, records: [] });
  }

  /** One that an earlier process left in the volume. */
  static adopt(stored: StoredBatch): Batch {
    return Object.assign(new Batch(stored), { hash: batchHash(stored), isSafe: true });
  }

  get id(): string {
    return this.stored.nonce;
  }

  get needsExtraction(): boolean {
    return (this.stored.lock ?? this.stored.draft) !== undefined && !this.key;
  }

  add(records: NameRecord[], locksFiles: boolean): void {
    this.stored.records.push(...records);
    if (locksFiles) this.key ??= Secret.random();
  }

  /** The batch as it stands, in a form that another process could finish. It costs far less than a lock. */
  asDraft(volumeId: string, draftKey: string): StoredBatch {
    const { key, stored } = this;
    if (!key) return stored;
    const draft = (this.#draft ??= {
      box: sealTo(Buffer.from(draftKey, 'base64'), key).toString('base64'),
      hash: beginDraft(volumeId, stored),
      records: 0,
    });
    draft.hash = stored.records.slice(draft.records).reduce(extendDraft, draft.hash);
    draft.records = stored.records.length;
    return { ...stored, draft: { box: draft.box, tag: draftTag(key, draft.hash).toString('base64') } };
  }

  seal(): string {
    return (this.hash ??= batchHash(this.stored));
  }

  after(delayMs: number, action: () => void): void {
    if (!this.isFinished) this.timers.push(setTimeout(action, delayMs));
  }

  dropKey(): void {
    this.key?.wipe();
    this.key = undefined;
  }
}

/** Parents before their children. */
export function inChainOrder(batches: Batch[]): Batch[] {
  const unplaced = new Map(batches.map((batch) => [batch.seal(), batch]));
  const ordered: Batch[] = [];
  for (const start of batches) {
    for (const trail = unplaced.delete(start.seal()) ? [start] : []; trail.length > 0;) {
      const parent = trail
        .at(-1)
        ?.stored.parents.map((hash) => unplaced.get(hash))
        .find(Boolean);
      if (parent && unplaced.delete(parent.seal())) trail.push(parent);
      else ordered.push(...trail.splice(-1));
    }
  }
  return ordered;
}
