import { LIMITS, type NameRecord } from '@keypad/protocol';
import type { Batch } from './batch.js';
import { closedError } from './key-requests.js';
import { retryDelay, type Patience } from './patience.js';
import type { AppendedNames, ServiceLink } from './service-link.js';

/** Leaves room in the body for all that is not records. */
const MAX_RECORD_BYTES = LIMITS.bodyBytes * 0.9;

/** An upper bound on a record's JSON. */
export const recordBytes = ({ name, process = '' }: { name: string; process?: string }): number =>
  180 + name.length + 6 * process.length;
export const BATCH_BYTES = MAX_RECORD_BYTES / 2;

/** As many of the first batches as one request can carry. */
export function firstRequestOf<Item>(pending: Item[], recordsOf: (batch: Item) => NameRecord[]): Item[] {
  const batches = pending.slice(0, LIMITS.batchesPerRequest);
  let bytes = 0;
  const overflow = batches.findIndex(
    (batch) =>
      (bytes += recordsOf(batch).reduce((sum, record) => sum + recordBytes(record), 0)) > MAX_RECORD_BYTES,
  );
  return overflow < 0 ? batches : batches.slice(0, Math.max(1, overflow));
}

export interface SenderEvents {
  /** The sealed batches that are not finished, in order. */
  pending(): Batch[];
  /** What must be durable before an acknowledgement lets any header reach the disk. */
  prepare(): Promise<void>;
  acknowledged(batches: Batch[], reply: AppendedNames): void;
  failed(error: unknown): void;
}

/** Sends batches until the service has them: one request at a time, each with all that is waiting. */
export class BatchSender {
  /** Of the last request that asked for no keys. */
  roundTripMs: number | undefined;
  #sending: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #failures = 0;
  #stopped = false;

  constructor(
    private readonly link: ServiceLink,
    private readonly patience: Patience,
    private readonly events: SenderEvents,
  ) {}

  get isFailing(): boolean {
    return this.#failures > 0;
  }

  sendSoon(): void {
    if (!this.#retry) this.sendNow().catch(() => undefined);
  }

  /** Resolves when nothing is waiting, and rejects if an attempt fails first. */
  sendNow(): Promise<void> {
    if (this.#stopped) return Promise.reject(closedError());
    clearTimeout(this.#retry);
    this.#retry = undefined;
    return (this.#sending ??= this.#drain());
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#retry);
  }

  async #drain(): Promise<void> {
    await Promise.resolve();
    try {
      for (let batches; !this.#stopped && (batches = this.#nextRequest()).length > 0;)
        await this.#send(batches);
    } catch (error) {
      this.#retry = setTimeout(
        () => void this.sendNow().catch(() => undefined),
        retryDelay(this.#failures++),
      ).unref();
      this.events.failed(error);
      throw error;
    } finally {
      this.#sending = undefined;
    }
  }

  #nextRequest(): Batch[] {
    return firstRequestOf(this.events.pending(), ({ stored }) => stored.records);
  }

  async #send(batches: Batch[]): Promise<void> {
    const orders = batches.map(({ stored, needsExtraction }) => ({
      ...stored,
      lock: needsExtraction ? stored.lock : undefined,
    }));
    await this.events.prepare();
    const reply = await this.patience.once(async (signal) => {
      await this.link.connect(signal);
      const sentAt = performance.now();
      const appended = await this.link.appendNames(orders, signal);
      if (appended.keys.size === 0) this.roundTripMs = performance.now() - sentAt;
      return appended;
    });
    this.#failures = 0;
    this.events.acknowledged(batches, reply);
  }
}
