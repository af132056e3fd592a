import { LIMITS } from '@keypad/protocol';
import { unreachable } from './patience.js';

const MAX_STOCK = 8192;
/** A short burst must not fill the pool, as every unused key would show in a report. */
const STOCK_PER_RECENT_USE = 32;
/** Long bursts get their keys in large orders, which cost the service far less than many small ones. */
const BULK_PER_RECENT_USE = 1 / 4;
const RECENT_MS = 2000;
const ROUND_TRIPS_OF_STOCK = 3;
const MIN_LEAD_MS = 50;

export interface PoolSupplier {
  /** Leases new keys. `patiently` means that someone waits for them. */
  lease(count: number, patiently: boolean): Promise<string[]>;
  /** Whether a key's lease has enough left to write a file under it. */
  isUsable(auditId: string): boolean;
}

/** Leased keys for files that do not exist yet. It refills only as keys are taken, so an idle volume holds none. */
export class FreshKeyPool {
  #stock: string[] = [];
  readonly #deliveries = new Map<Promise<void>, number>();
  #waiting = 0;
  #roundTripMs = 0;
  #lastTakenAt = -Infinity;
  #intervalMs = RECENT_MS;
  #recentUses = 0;

  /** Without `keepsStock`, each key is leased when it is asked for. */
  constructor(
    private readonly supplier: PoolSupplier,
    private readonly keepsStock: boolean,
    private readonly minStock: number,
  ) {}

  /** With `waits`, the caller can do without: it limits the wait, and a failed request is not repeated. */
  async take(waits?: 'never' | ((delivery: Promise<void>) => Promise<void>)): Promise<string> {
    this.#noteDemand();
    this.#waiting++;
    try {
      for (let mayJoin = true; ; mayJoin = false) {
        const auditId = this.#takeFromStock();
        if (auditId !== undefined) return auditId;
        if (waits === 'never') throw unreachable('The service is out of reach, and no spare key is left');
        const delivery =
          mayJoin && this.#deliveries.size > 0
            ? Promise.race(this.#deliveries.keys()).catch(() => undefined)
            : this.#order(Math.max(1, this.#shortfall()), !waits);
        await (waits?.(delivery) ?? delivery);
      }
    } finally {
      this.#waiting--;
      // Time spent waiting for keys says nothing of how fast they would be used.
      this.#lastTakenAt = performance.now();
    }
  }

  get hasKey(): boolean {
    return this.#stock.some((auditId) => this.supplier.isUsable(auditId));
  }

  /** Gets one key for a file that may be made next. */
  reserve(): Promise<void> {
    return this.#order(1, true);
  }

  #takeFromStock(): string | undefined {
    const first = this.#stock.findIndex((auditId) => this.supplier.isUsable(auditId));
    const auditId = this.#stock.splice(0, first < 0 ? Infinity : first + 1).at(first);
    if (first < 0) return undefined;
    if (this.#shortfall() > this.#target() / 2 && this.#target() > 0)
      this.#order(this.#shortfall(), false).catch(() => undefined);
    return auditId;
  }

  #noteDemand(): void {
    const pause = performance.now() - this.#lastTakenAt;
    this.#recentUses = this.#recentUses * Math.exp(-pause / RECENT_MS) + 1;
    const weight = 1 / Math.min(32, Math.max(1, this.#recentUses - 1));
    this.#intervalMs += (Math.min(pause, RECENT_MS) - this.#intervalMs) * weight;
  }

  #target(): number {
    if (!this.keepsStock) return 0;
    const needed = (ROUND_TRIPS_OF_STOCK * this.#roundTripMs + MIN_LEAD_MS) / this.#intervalMs;
    const wanted = Math.max(
      Math.min(needed, STOCK_PER_RECENT_USE * this.#recentUses),
      BULK_PER_RECENT_USE * this.#recentUses,
    );
    return Math.floor(Math.max(this.minStock, Math.min(wanted, MAX_STOCK)));
  }

  #shortfall(): number {
    const coming = [...this.#deliveries.values()].reduce((sum, count) => sum + count, 0);
    return Math.min(LIMITS.keysPerRelease, this.#target() + this.#waiting - this.#stock.length - coming);
  }

  #order(count: number, patiently: boolean): Promise<void> {
    const sentAt = performance.now();
    const delivery: Promise<void> = this.supplier
      .lease(count, patiently)
      .then((auditIds) => {
        this.#roundTripMs = Math.min(performance.now() - sentAt, RECENT_MS);
        this.#stock.push(...auditIds);
      })
      .finally(() => this.#deliveries.delete(delivery));
    this.#deliveries.set(delivery, count);
    return delivery;
  }
}
