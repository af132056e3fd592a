import type { Secret } from '@keypad/crypto';
import type { Clock } from './clock.js';

/** Timers stand still during suspend, so the table also looks at the clock this often while it holds keys. */
const MAX_TICK_MS = 500;
const MAX_HEAD_START_MS = 1000;
const RETIRED_AT_ONCE = 8;
/** A lease whose keys have not been used for this long is ended, so that a closing lid finds little left to confirm. */
const IDLE_MS = 12_000;

const NONE: readonly Lease[] = [];

export interface Lease {
  number: number;
  lifetimeMs: number;
  /** When to consider renewing; Infinity once that is done. */
  renewAt: number;
  /** A little before the lease's end, which leaves time to drop the caches. */
  retireAt: number;
  /** When to look again whether it is idle. */
  idleAt: number;
  journeyId: string | undefined;
  keys: HeldKey[];
}

interface HeldKey {
  auditId: string;
  secret: Secret;
  /** Leases that have not begun to end. */
  running: readonly Lease[];
  lastUsedAt: number;
  /** The last of the cache drops under way. The key stays, for write-back, until it is done. */
  eviction: Promise<void> | undefined;
}

export interface LeaseEvents {
  /** Must drop every cached copy of the file's plaintext, writing changes back first. */
  evict(auditId: string): Promise<void>;
  /** These keys were used lately, and their last lease is about to end. */
  renewalDue(auditIds: string[]): void;
  /** Whether a lease on these keys, none of which was used lately, may end before its time. */
  mayEndEarly(auditIds: string[]): boolean;
  ending(lease: Lease): void;
  wiped(auditId: string): void;
  /** Nothing is left in memory under this lease. */
  erased(lease: number): void;
  tick(): void;
}

export const isJourney = (lease: Lease): boolean => lease.journeyId !== undefined;

/** The keys in memory and the leases that allow them to be there. */
export class LeaseTable {
  readonly #keys = new Map<string, HeldKey>();
  readonly #leases = new Set<Lease>();
  readonly #endings = new Set<Promise<void>>();
  #timer: NodeJS.Timeout | undefined;
  #wakeAt = Infinity;
  #stuck = 0;

  constructor(
    private readonly clock: Clock,
    private readonly events: LeaseEvents,
  ) {}

  /** Leases whose caches could not be dropped. They are never confirmed. */
  get stuckCount(): number {
    return this.#stuck;
  }

  get keyCount(): number {
    return this.#keys.size;
  }

  /** How many keys would be left if every journey had ended. */
  get keysOutsideJourneys(): number {
    let count = 0;
    for (const key of this.#keys.values()) if (!key.running.some(isJourney)) count++;
    return count;
  }

  /** Takes over the secrets. The lease counts from `sentAt`, which is before the service dated it. */
  add(
    number: number,
    sentAt: number,
    lifetimeMs: number,
    secrets: Map<string, Secret>,
    journeyId?: string,
  ): Lease {
    const retireAt = sentAt + lifetimeMs - Math.min(MAX_HEAD_START_MS, lifetimeMs / 20);
    const roundTrip = this.clock() - sentAt;
    const renewAt = Math.max(
      sentAt + lifetimeMs / 2,
      Math.min(sentAt + lifetimeMs * 0.75, retireAt - 2 * roundTrip),
    );
    const lease: Lease = {
      number,
      lifetimeMs,
      renewAt,
      retireAt,
      idleAt: this.clock() + IDLE_MS,
      journeyId,
      keys: [],
    };
    if (journeyId) lease.renewAt = lease.idleAt = Infinity;
    const alone = [lease];
    for (const [auditId, secret] of secrets) {
      const key = this.#keys.get(auditId) ?? {
        auditId,
        secret,
        running: NONE,
        lastUsedAt: -Infinity,
        eviction: undefined,
      };
      if (key.secret !== secret) secret.wipe();
      this.#keys.set(auditId, key);
      key.running = key.running.length === 0 ? alone : key.running.concat(lease);
      lease.keys.push(key);
    }
    this.#leases.add(lease);
    this.#wakeBy(renewAt);
    return lease;
  }

  /** By the clock, not by the timer, which may be late. */
  isLive(auditId: string): boolean {
    return this.#coveredAfter(this.#keys.get(auditId), this.clock());
  }

  isOnJourney(auditId: string): boolean {
    const running = this.#keys.get(auditId)?.running ?? NONE;
    return running.some((lease) => isJourney(lease) && lease.retireAt > this.clock());
  }

  use(auditId: string): Secret | undefined {
    const key = this.#keys.get(auditId);
    const now = this.clock();
    if (!key || !this.#coveredAfter(key, now)) return undefined;
    key.lastUsedAt = now;
    return key.secret;
  }

  /** The keys that were really used, the latest first. */
  lastUsed(limit: number): string[] {
    const used = [...this.#keys.values()].filter(({ lastUsedAt }) => lastUsedAt > -Infinity);
    return used
      .sort((a, b) => b.lastUsedAt - a.lastUsedAt)
      .slice(0, limit)
      .map(({ auditId }) => auditId);
  }

  /** Also gives a key whose lease is ending, or overdue to end. */
  forWriteBack(auditId: string): Secret | undefined {
    return this.#keys.get(auditId)?.secret;
  }

  /** Ends one key's part in its leases. They run on for their other keys. */
  async drop(auditId: string): Promise<void> {
    const key = this.#keys.get(auditId);
    if (!key) return;
    key.running = NONE;
    await this.#retire(key);
  }

  /** Resolves when every lease that exists now, or each that is `chosen`, has ended. */
  async endAll(chosen: (lease: Lease) => boolean = () => true): Promise<void> {
    this.end([...this.#leases].filter(chosen));
    await Promise.all(this.#endings);
  }

  #coveredAfter(key: HeldKey | undefined, time: number): boolean {
    for (const lease of key?.running ?? []) if (lease.retireAt > time) return true;
    return false;
  }

  #wakeBy(time: number): void {
    const now = this.clock();
    const wakeAt = Math.min(time, now + MAX_TICK_MS);
    if (wakeAt >= this.#wakeAt) return;
    this.#wakeAt = wakeAt;
    clearTimeout(this.#timer);
    // The floor gathers leases that end close together into one pass over the table.
    this.#timer = setTimeout(this.#tick, Math.max(10, wakeAt - now)).unref();
  }

  readonly #tick = (): void => {
    const now = this.clock();
    const ended: Lease[] = [];
    const due = new Set<string>();
    let next = Infinity;
    for (const lease of this.#leases) {
      if (lease.retireAt <= now || this.#isIdle(lease, now)) {
        ended.push(lease);
        continue;
      }
      if (lease.renewAt <= now) {
        for (const key of lease.keys) {
          const usedLately = key.lastUsedAt > lease.renewAt - lease.lifetimeMs * 0.4;
          if (usedLately && !this.#coveredAfter(key, lease.retireAt)) due.add(key.auditId);
        }
        lease.renewAt = Infinity;
      }
      next = Math.min(next, lease.renewAt, lease.retireAt);
    }
    this.#wakeAt = Infinity;
    this.end(ended);
    if (due.size > 0) this.events.renewalDue([...due]);
    if (this.#leases.size === 0) return;
    this.#wakeBy(next);
    this.events.tick();
  };

  #isIdle(lease: Lease, now: number): boolean {
    if (lease.idleAt > now) return false;
    lease.idleAt = lease.keys.reduce((last, key) => Math.max(last, key.lastUsedAt), -Infinity) + IDLE_MS;
    if (lease.idleAt > now) return false;
    lease.idleAt = now + IDLE_MS;
    return this.events.mayEndEarly(lease.keys.map(({ auditId }) => auditId));
  }

  /** Begins to end them. A lease that is ending already is left alone. */
  end(given: Lease[]): void {
    const leases = given.filter((lease) => this.#leases.delete(lease));
    for (const lease of leases) {
      this.events.ending(lease);
      for (const key of lease.keys)
        key.running =
          key.running.length === 1 && key.running[0] === lease
            ? NONE
            : key.running.filter((other) => other !== lease);
    }
    for (const lease of leases) {
      const ending = this.#retireAll(lease.keys.filter((key) => key.running.length === 0)).then(
        (allAreGone) => {
          this.#endings.delete(ending);
          if (allAreGone) this.events.erased(lease.number);
          else this.#stuck++;
        },
      );
      this.#endings.add(ending);
    }
  }

  /** A few at a time: the promises of 100,000 keys at once would take more memory than all else. */
  async #retireAll(keys: HeldKey[]): Promise<boolean> {
    const queue = keys.values();
    const work = async () => {
      let allAreGone = true;
      for (const key of queue) await this.#retire(key).catch(() => (allAreGone = false));
      return allAreGone;
    };
    const outcomes = await Promise.all(Array.from({ length: Math.min(RETIRED_AT_ONCE, keys.length) }, work));
    return outcomes.every(Boolean);
  }

  /** Each call drops the caches afresh, as a newer lease may have refilled them behind an earlier drop. */
  #retire(key: HeldKey): Promise<void> {
    const evict = () => this.events.evict(key.auditId);
    const eviction = (key.eviction ?? Promise.resolve()).then(evict).finally(() => {
      if (key.eviction !== eviction) return;
      key.eviction = undefined;
      if (key.running.length > 0) return;
      key.secret.wipe();
      if (this.#keys.get(key.auditId) !== key) return;
      this.#keys.delete(key.auditId);
      this.events.wiped(key.auditId);
    });
    key.eviction = eviction;
    return eviction;
  }
}
