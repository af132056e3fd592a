import type { Secret } from '@keypad/crypto';
import {
  DEFAULT_POLICY,
  LIMITS,
  ServiceError,
  type NameRecord,
  type Policy,
  type VolumeAccess,
} from '@keypad/protocol';
import type { BatchKeeper, StoredBatch } from './batch.js';
import type { Clock } from './clock.js';
import { Confirmations } from './confirmations.js';
import { FreshKeyPool } from './fresh-key-pool.js';
import { closedError, KeyRequests } from './key-requests.js';
import { LeaseTable } from './lease-table.js';
import { MissCounter } from './miss-counter.js';
import { NameBatches } from './name-batches.js';
import type { Optimisation } from './optimisations.js';
import { ownerAbsent, OwnerGate } from './owner-gate.js';
import { Patience, unreachable } from './patience.js';
import type { Directory, ServiceLink } from './service-link.js';
import { Waiters } from './waiters.js';

/** While keys are held, a revocation is noticed within this time. */
const CHECK_IN_MS = 10_000;
/** A waiting read holds a page locked, and so holds up the end of a lease. It gets this long. */
const READ_GRACE_MS = 2000;
/** When the owner leaves, programs get this long to run into their wait, so that the drop of pages can go around them. */
const SETTLE_MS = 30;

/** Whoever keeps plaintext under this keyring's leases. */
export interface KeyUser {
  isOpen(auditId: string): boolean;
  /** Writes back and drops whatever is cached of the file. */
  evict(auditId: string): Promise<void>;
  keeper(): BatchKeeper;
}

export interface KeyDemand {
  process?: string;
  directory?: Directory;
  /** It is for reading or writing a file that is open already. */
  isForIo?: boolean;
  /** The batches that lock the file's header. */
  locks?: readonly string[];
}

export interface KeyringOptions {
  without?: readonly Optimisation[];
  /** How many fresh keys to keep in stock, however slowly they are taken. */
  minFreshKeys?: number;
}

export interface KeyringStatus {
  keysInMemory: number;
  unconfirmedLeases: number;
  unacknowledgedBatches: number;
  offline: boolean;
  ownerIsAway: boolean;
  /** As last heard; null before the first contact. */
  access: VolumeAccess | null;
}

interface Gathering {
  auditIds: string[];
  prefetch: string[];
  released: Promise<string[]>;
}

const tooLate = () => unreachable('The key arrived after its lease had ended');

/** The device's side of leases and names for one volume. No key is in memory here without a lease in the service's log. */
export class Keyring {
  readonly #patience = new Patience();
  readonly #waiters = new Waiters();
  readonly #gate = new OwnerGate(() => this.#policy.absence);
  #usedAtDeparture: string[] = [];
  #settling: Promise<unknown> | undefined;
  readonly #misses = new MissCounter();
  readonly #table: LeaseTable;
  readonly #requests: KeyRequests;
  readonly #confirmations: Confirmations;
  readonly #pool: FreshKeyPool;
  readonly #names: NameBatches;
  /** The misses of this turn, by process. They share a request. */
  readonly #gatherings = new Map<string | undefined, Gathering>();
  /** Keys whose lease cannot finish ending while reads wait for them. */
  readonly #evicting = new Set<string>();
  readonly #without: readonly Optimisation[];
  #policy: Policy = DEFAULT_POLICY;
  #checkedInAt = -Infinity;
  #access: VolumeAccess | null = null;
  #closed = false;

  constructor(
    private readonly link: ServiceLink,
    private readonly clock: Clock,
    private readonly user: KeyUser,
    { without = [], minFreshKeys = 0 }: KeyringOptions = {},
  ) {
    this.#without = without;
    const patience = this.#patience;
    this.#confirmations = new Confirmations(link, patience, this.#checkedIn);
    this.#table = new LeaseTable(clock, {
      evict: (auditId) => this.#evict(auditId),
      renewalDue: (auditIds) => this.#renew(auditIds),
      erased: (lease) => this.#confirmations.add(lease),
      tick: () => this.#checkInIfDue(),
    });
    this.#requests = new KeyRequests(link, patience, clock, {
      granted: (lease, sentAt, { keys, policy }) => {
        this.#table.add(lease, sentAt, policy.keyLifetimeMs, keys);
        this.#heard(policy);
      },
      lost: (lease) => this.#confirmations.add(lease),
      refused: this.#learnFromRefusal,
    });
    const supplier = { lease: this.#leaseFresh, isUsable: (auditId: string) => this.#table.isLive(auditId) };
    this.#pool = new FreshKeyPool(supplier, !without.includes('key-pool'), minFreshKeys);
    this.#names = new NameBatches({
      link,
      patience,
      clock,
      keeper: () => user.keeper(),
      policy: () => this.#policy,
      dropKey: (auditId) => this.#table.drop(auditId),
      heard: this.#heard,
      failed: this.#learnFromRefusal,
    });
  }

  /** As last heard. */
  get policy(): Policy {
    return this.#policy;
  }

  /** The key, if a lease runs. Use it before the next `await`. */
  held(auditId: string): Secret | undefined {
    return this.#table.use(auditId);
  }

  heldForWriteBack(auditId: string): Secret | undefined {
    return this.#table.forWriteBack(auditId);
  }

  /** Resolves when a lease on the key runs, and the file's locks can be opened. */
  fetch(auditId: string, demand: KeyDemand = {}): Promise<void> {
    return this.#gate.whenPresent(() => this.#fetch(auditId, demand), demand.isForIo ? auditId : undefined);
  }

  #fetch(auditId: string, demand: KeyDemand): Promise<void> {
    if (this.#table.isLive(auditId) && !this.#hasOverdueLock(demand)) return Promise.resolve();
    if (this.#closed) return Promise.reject(closedError());
    const first = !this.#waiters.has(auditId);
    const arrival = this.#waiters.wait(auditId);
    if (first) void this.#demand(auditId, demand);
    if (first && this.#evicting.has(auditId)) this.#limitWait(auditId);
    return arrival;
  }

  /** Gives the audit ID of a new, leased key. */
  create(): Promise<string> {
    return this.#gate.whenPresent(() => this.#pool.take());
  }

  get ownerIsAway(): boolean {
    return this.#gate.isAway;
  }

  /** Ends every lease, and holds back all that needs a key. */
  async ownerLeft(): Promise<void> {
    if (this.#gate.isAway) return;
    this.#gate.close();
    this.#usedAtDeparture = this.#table.lastUsed(LIMITS.keysPerRelease);
    this.#settling = new Promise((resolve) => setTimeout(resolve, SETTLE_MS)).then(
      () => (this.#settling = undefined),
    );
    this.#waiters.failAll(ownerAbsent());
    // A read at the gate may hold a page that is to be dropped, also for a lease that was ending already.
    const grace = setInterval(() => {
      for (const auditId of this.#gate.isAway ? this.#evicting : []) this.#gate.fail(auditId);
    }, READ_GRACE_MS / 2);
    await this.lock().finally(() => clearInterval(grace));
  }

  /** The keys that were in use come back in one request, which those who waited share. */
  ownerReturned(policy: Policy): void {
    this.#policy = policy;
    const auditIds = this.#usedAtDeparture.splice(0);
    if (auditIds.length > 0 && !this.#closed) void this.#requests.send({ auditIds }, { reason: 'renew' });
    this.#gate.open();
  }

  /** A request that is left open would keep the system from sleeping, and its program from being killed. */
  stopWaitingForOwner(): void {
    this.#gate.fail();
  }

  /** False when a change should wait for the service: if it refuses this device, a locked file would stay locked. */
  get mayLockNames(): boolean {
    return (this.#access ?? 'granted') === 'granted' && !this.#without.includes('name-locks');
  }

  addNames(records: NameRecord[], locksFiles: boolean): string {
    return this.#names.add(records, locksFiles);
  }

  lockKey(batchId: string, forWriteBack: boolean): Secret | undefined {
    return this.#names.lockKey(batchId, forWriteBack);
  }

  settleNames(): Promise<void> {
    return this.#names.settle();
  }

  acknowledgeNames(): Promise<void> {
    return this.#names.acknowledge();
  }

  adoptBatches(batches: StoredBatch[]): void {
    this.#names.adopt(batches);
  }

  /** Opens the channel, and asks whether this device may have keys. */
  async checkAccess(): Promise<VolumeAccess> {
    const access = await this.#patience.once((signal) => this.link.confirm([], signal));
    this.#checkedIn(access);
    return access;
  }

  status(): KeyringStatus {
    return {
      keysInMemory: this.#table.keyCount,
      unconfirmedLeases: this.#confirmations.owed + this.#table.stuckCount,
      unacknowledgedBatches: this.#names.unacknowledged,
      offline: this.#patience.offline,
      ownerIsAway: this.#gate.isAway,
      access: this.#access,
    };
  }

  /** Ends every lease. Resolves with whether the service has the confirmation. */
  async lock(): Promise<boolean> {
    // Dropping many files from the cache takes memory, and the pairing thread has more than that to give back.
    this.link.rest?.();
    await this.#requests.abortAll();
    await this.#table.endAll();
    const [confirmed] = await Promise.all([
      this.#confirmations.flush(),
      this.#closed ? this.#names.close() : this.#names.dropKeys(),
    ]);
    return confirmed && this.#table.stuckCount === 0;
  }

  /** Whether the end of a lease could not drop its file's caches, which may then hold plaintext for good. */
  get hasStuckLeases(): boolean {
    return this.#table.stuckCount > 0;
  }

  /** Like `lock`, and no lease begins afterwards. */
  async close(): Promise<boolean> {
    this.#closed = true;
    this.#requests.close();
    this.#waiters.failAll(closedError());
    this.#gate.fail();
    const confirmed = await this.lock();
    this.#confirmations.close();
    return confirmed;
  }

  #hasOverdueLock({ locks }: KeyDemand): boolean {
    return locks?.some((batchId) => !this.#names.lockKey(batchId, false)) ?? false;
  }

  async #demand(auditId: string, demand: KeyDemand): Promise<void> {
    try {
      if (this.#hasOverdueLock(demand)) await this.#names.acknowledge(demand.locks);
      await this.#patience.persist(async () => {
        const coming = this.#requests.bringing(auditId);
        if (coming) await coming;
        if (this.#table.isLive(auditId) || !this.#waiters.has(auditId)) return;
        let released = await this.#gather(auditId, demand);
        // A companion answers a shared request with what it has. Asked alone, it leaves the key to the service.
        if (released.length > 0 && !released.includes(auditId))
          released = await this.#requests.send(
            { auditIds: [auditId] },
            { reason: 'open', process: demand.process },
          );
        if (!released.includes(auditId)) {
          throw new ServiceError(
            'unknown-key',
            'The service holds no key for this file',
            'Check that the file belongs to this volume.',
          );
        }
        if (!this.#table.isLive(auditId)) throw tooLate();
      });
      this.#waiters.wake(auditId);
    } catch (error) {
      this.#waiters.fail(auditId, error);
    }
  }

  #gather(auditId: string, { process, directory }: KeyDemand): Promise<string[]> {
    if (directory) this.link.noteUse?.(directory);
    const prefetch = directory ? this.#prefetchFor(directory, auditId) : [];
    const joined = this.#without.includes('coalescing') ? undefined : this.#gatherings.get(process);
    if (joined && joined.auditIds.length + joined.prefetch.length + prefetch.length < LIMITS.keysPerRelease) {
      joined.auditIds.push(auditId);
      joined.prefetch.push(...prefetch);
      return joined.released;
    }
    const order = { auditIds: [auditId], prefetch };
    const released = Promise.resolve().then(() => {
      this.#gatherings.delete(process);
      return this.#requests.send(order, { reason: 'open', process });
    });
    this.#gatherings.set(process, { ...order, released });
    return released;
  }

  /** The service applies the policy too, in case it has changed. */
  #prefetchFor(directory: Directory, missed: string): string[] {
    const { prefetch, keyLifetimeMs } = this.#policy;
    if (prefetch === 'off' || !this.#misses.isThird(directory.id, missed, this.clock(), keyLifetimeMs))
      return [];
    const isAbsent = (auditId: string) =>
      auditId !== missed && !this.#table.isLive(auditId) && !this.#requests.bringing(auditId);
    return directory.auditIds(LIMITS.keysPerRelease - 1).filter(isAbsent);
  }

  readonly #leaseFresh = (fresh: number, patiently: boolean): Promise<string[]> => {
    const attempt = async () => {
      const auditIds = await this.#requests.send({ fresh }, { reason: 'create' });
      if (!auditIds.some((auditId) => this.#table.isLive(auditId))) throw tooLate();
      return auditIds;
    };
    return patiently ? this.#patience.persist(attempt) : attempt();
  };

  /** One attempt; if it fails, whoever needs a key asks for it. */
  #renew(due: string[]): void {
    if (this.#without.includes('renewal')) return;
    const auditIds = due.filter((auditId) => this.user.isOpen(auditId) && !this.#requests.bringing(auditId));
    while (auditIds.length > 0)
      void this.#requests.send({ auditIds: auditIds.splice(0, LIMITS.keysPerRelease) }, { reason: 'renew' });
  }

  #checkInIfDue(): void {
    if (this.clock() - this.#checkedInAt < CHECK_IN_MS) return;
    this.#checkedInAt = this.clock();
    this.#confirmations.checkIn();
  }

  async #evict(auditId: string): Promise<void> {
    this.#evicting.add(auditId);
    if (this.#waiters.has(auditId)) this.#limitWait(auditId);

    try {
      if (this.#settling) await this.#settling;
      await this.user.evict(auditId);
    } finally {
      this.#evicting.delete(auditId);
    }
  }

  #limitWait(auditId: string): void {
    const grace = setTimeout(() => {
      if (this.#evicting.has(auditId))
        this.#waiters.fail(auditId, unreachable("The file's lease ended, and no new one came in time"));
    }, READ_GRACE_MS);
    const stop = () => clearTimeout(grace);
    this.#waiters.wait(auditId).then(stop, stop);
  }

  readonly #heard = (policy: Policy): void => {
    this.#policy = policy;
    this.#learn('granted');
  };

  /** A release does not count as a check-in, as its reply does not say whether the volume has become shared. */
  readonly #checkedIn = (access: VolumeAccess): void => {
    this.#checkedInAt = this.clock();
    this.#learn(access);
  };

  readonly #learn = (access: VolumeAccess): void => {
    this.#access = access;
    if (access !== 'granted') void this.#table.endAll();
  };

  readonly #learnFromRefusal = (error: unknown): void => {
    const code = error instanceof ServiceError ? error.code : undefined;
    if (code === 'revoked' || code === 'suspended' || code === 'volume-closed' || code === 'no-grant')
      this.#learn(code);
  };
}
