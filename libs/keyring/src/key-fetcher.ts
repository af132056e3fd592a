import { LIMITS, ServiceError, type Policy } from '@keypad/protocol';
import type { Clock } from './clock.js';
import { closedError, type KeyRequests } from './key-requests.js';
import type { LeaseTable } from './lease-table.js';
import { MissCounter } from './miss-counter.js';
import type { NameBatches } from './name-batches.js';
import type { OwnKeys } from './own-keys.js';
import { isTransient, unreachable, type Patience } from './patience.js';
import type { Directory, ServiceLink } from './service-link.js';
import { Waiters } from './waiters.js';

/** A waiting read holds a page locked, and so holds up the end of a lease. It gets this long. */
export const READ_GRACE_MS = 2000;
/** A page of a mapped file that cannot be read kills its program, so such a read waits through an outage this long. */
const MAPPED_WAIT_MS = 60_000;
const MAPPED_RETRY_MS = 250;
/** The drop of a file's pages goes round waiting reads. Should that fail, a mapped file holds it up this long. */
const MAPPED_GRACE_MS = 10_000;

/** Programs run again before logind says that the machine has woken. That word gets this long to come. */
const WAKING_MS = 5000;
const MIN_SLEEP_MS = 500;

export interface KeyDemand {
  process?: string;
  directory?: Directory;
  /** It is for reading or writing a file that is open already. */
  isForIo?: boolean;
  /** The batches that lock the file's header. */
  locks?: readonly string[];
  /** Whether the program that waits has the file mapped. It is asked only once the service has failed to answer. */
  isMapped?: () => Promise<boolean>;
}

interface Gathering {
  auditIds: string[];
  prefetch: string[];
  released: Promise<string[]>;
}

export interface FetchContext {
  link: ServiceLink;
  clock: Clock;
  patience: Patience;
  table: LeaseTable;
  requests: KeyRequests;
  names: NameBatches;
  ownKeys: OwnKeys;
  policy(): Policy;
  coalesces: boolean;
}

export const tooLate = (): ServiceError => unreachable('The key arrived after its lease had ended');

/** Gets the keys that programs are waiting for. */
export class KeyFetcher {
  /** Keys whose lease cannot finish ending while reads wait for them. */
  readonly evicting = new Set<string>();
  /** Those of them whose end has taken so long that even a mapped file must stop waiting. */
  readonly #stuck = new Set<string>();
  readonly #waiters = new Waiters();
  readonly #misses = new MissCounter();
  /** The misses of this turn, by process. They share a request. */
  readonly #gatherings = new Map<string | undefined, Gathering>();
  #sleptBefore = 0;
  #closed = false;

  constructor(private readonly context: FetchContext) {}

  /** Resolves when a lease on the key runs, and the file's locks can be opened. */
  async fetch(auditId: string, demand: KeyDemand): Promise<void> {
    for (const startedAt = performance.now(); ;) {
      try {
        return await this.#fetchOnce(auditId, demand);
      } catch (error) {
        const mayGoOn = () =>
          performance.now() - startedAt < this.#mappedWaitMs() && !this.#stuck.has(auditId);
        if (!isTransient(error) || !demand.isForIo || !mayGoOn() || !(await demand.isMapped?.())) throw error;
        await new Promise((resolve) => setTimeout(resolve, MAPPED_RETRY_MS));
      }
    }
  }

  /** Call it when sleep is announced. */
  noteGoingDown(): void {
    this.#sleptBefore = this.#timeAsleep();
  }

  /** Runs the drop of a file's caches, and sees that no waiting read holds it up for long. */
  async whileEvicting(auditId: string, evict: () => Promise<void>): Promise<void> {
    this.evicting.add(auditId);
    if (this.#waiters.has(auditId)) this.#limitWait(auditId);
    const limit = setTimeout(() => this.#stuck.add(auditId), MAPPED_GRACE_MS);
    try {
      await evict();
    } finally {
      clearTimeout(limit);
      this.#stuck.delete(auditId);
      this.evicting.delete(auditId);
    }
  }

  failAll(error: unknown): void {
    this.#waiters.failAll(error);
  }

  close(): void {
    this.#closed = true;
    this.failAll(closedError());
  }

  /** On the way into sleep there is none, as a request that is left open would keep the kernel from suspending. */
  #mappedWaitMs(): number {
    if (!this.context.patience.isHurried) return MAPPED_WAIT_MS;
    return this.#timeAsleep() - this.#sleptBefore > MIN_SLEEP_MS ? WAKING_MS : 0;
  }

  /** Only its changes mean anything. One of the two clocks stands still during sleep. */
  #timeAsleep(): number {
    return this.context.clock() - performance.now();
  }

  #fetchOnce(auditId: string, demand: KeyDemand): Promise<void> {
    if (this.context.table.isLive(auditId) && !this.#hasOverdueLock(auditId, demand))
      return Promise.resolve();
    if (this.#closed) return Promise.reject(closedError());
    const first = !this.#waiters.has(auditId);
    const arrival = this.#waiters.wait(auditId);
    if (first) void this.#demand(auditId, demand);
    if (first && this.evicting.has(auditId)) this.#limitWait(auditId);
    return arrival;
  }

  #hasOverdueLock(auditId: string, { locks = [] }: KeyDemand): boolean {
    const { names } = this.context;
    return locks.some(
      (batchId) => !names.lockKey(batchId, false, auditId) && !names.lockMask(batchId, auditId),
    );
  }

  async #demand(auditId: string, demand: KeyDemand): Promise<void> {
    const { names, patience, ownKeys } = this.context;
    try {
      if (this.#hasOverdueLock(auditId, demand)) await names.acknowledge(demand.locks);
      await patience.persist(() =>
        this.#lease(auditId, demand).catch((error: unknown) => {
          if (!(error instanceof ServiceError && error.code === 'unknown-key')) throw error;
          // Another process may have made the file offline since this one looked.
          ownKeys.load(true);
          if (!ownKeys.isUnsent(auditId)) throw error;
          return this.#lease(auditId, demand);
        }),
      );
      this.#waiters.wake(auditId);
    } catch (error) {
      this.#waiters.fail(auditId, error);
    }
  }

  async #lease(auditId: string, demand: KeyDemand): Promise<void> {
    const { requests, table, ownKeys } = this.context;
    const coming = requests.bringing(auditId);
    if (coming) await coming;
    if (!table.isLive(auditId) && ownKeys.isUnsent(auditId)) await ownKeys.handInOne(auditId);
    if (table.isLive(auditId) || !this.#waiters.has(auditId)) return;
    let released = await this.#gather(auditId, demand);
    // A companion answers a shared request with what it has. Asked alone, it leaves the key to the service.
    if (released.length > 0 && !released.includes(auditId))
      released = await requests.send({ auditIds: [auditId] }, { reason: 'open', process: demand.process });
    if (!released.includes(auditId)) {
      throw new ServiceError(
        'unknown-key',
        'The service holds no key for this file',
        'Check that the file belongs to this volume.',
      );
    }
    if (!table.isLive(auditId)) throw tooLate();
  }

  #gather(auditId: string, { process, directory }: KeyDemand): Promise<string[]> {
    if (directory) this.context.link.noteUse?.(directory);
    const prefetch = directory ? this.#prefetchFor(directory, auditId) : [];
    const joined = this.context.coalesces ? this.#gatherings.get(process) : undefined;
    if (joined && joined.auditIds.length + joined.prefetch.length + prefetch.length < LIMITS.keysPerRelease) {
      joined.auditIds.push(auditId);
      joined.prefetch.push(...prefetch);
      return joined.released;
    }
    const order = { auditIds: [auditId], prefetch };
    const released = Promise.resolve().then(() => {
      this.#gatherings.delete(process);
      return this.context.requests.send(order, { reason: 'open', process });
    });
    this.#gatherings.set(process, { ...order, released });
    return released;
  }

  /** The service applies the policy too, in case it has changed. */
  #prefetchFor(directory: Directory, missed: string): string[] {
    const { table, requests, clock, ownKeys } = this.context;
    const { prefetch, keyLifetimeMs } = this.context.policy();
    if (prefetch === 'off' || !this.#misses.isThird(directory.id, missed, clock(), keyLifetimeMs)) return [];
    const isAbsent = (auditId: string) =>
      auditId !== missed &&
      !table.isLive(auditId) &&
      !requests.bringing(auditId) &&
      !ownKeys.isUnsent(auditId);
    return directory.auditIds(LIMITS.keysPerRelease - 1).filter(isAbsent);
  }

  #limitWait(auditId: string): void {
    const grace = setTimeout(() => {
      if (this.evicting.has(auditId))
        this.#waiters.fail(auditId, unreachable("The file's lease ended, and no new one came in time"));
    }, READ_GRACE_MS);
    const stop = () => clearTimeout(grace);
    this.#waiters.wait(auditId).then(stop, stop);
  }
}
