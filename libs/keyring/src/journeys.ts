import { randomUUID } from 'node:crypto';
import { LIMITS, ServiceError } from '@keypad/protocol';
import type { Clock } from './clock.js';
import type { LeaseTable } from './lease-table.js';
import type { KeyOrder } from './service-link.js';

const MIN_LENGTH_MS = 1000;

export interface JourneyOrder {
  /** The IDs of the folders, and the audit IDs of files that were named alone. */
  nodeIds: string[];
  /** Every key of every file that goes along. */
  auditIds: string[];
  lengthMs: number;
  spareKeys: number;
  /** Throws if the journey is no longer wanted. */
  checkWanted?: () => void;
}

export interface JourneyStatus {
  journeyId: string;
  nodeIds: string[];
  /** In milliseconds since the epoch, by this machine's date. */
  endsAt: number;
  keys: number;
  spareKeys: number;
}

interface Journey {
  journeyId: string;
  nodeIds: string[];
  /** On the clock that counts sleep. */
  endsAt: number;
  keys: number;
  spares: string[];
  wantedSpares: number;
  isRefilling: boolean;
}

/** The folders that were taken offline under long leases, and the spare keys for new files in them. */
export class Journeys {
  readonly #journeys = new Map<string, Journey>();

  constructor(
    private readonly table: LeaseTable,
    private readonly clock: Clock,
    private readonly lease: (order: KeyOrder, patiently: boolean) => Promise<string[]>,
  ) {}

  /** If it fails, the leases that it had got so far are ended. */
  async begin({ nodeIds, auditIds, lengthMs, spareKeys, checkWanted }: JourneyOrder) {
    const journeyId = randomUUID();
    const journey: Journey = {
      ...{ journeyId, nodeIds, endsAt: this.clock() + lengthMs, keys: 0 },
      ...{ spares: [], wantedSpares: spareKeys, isRefilling: false },
    };
    const missing = new Set(auditIds);
    try {
      for (const rest = [...missing]; rest.length > 0;) {
        for (const auditId of await this.#leaseStored(journey, rest.splice(0, LIMITS.keysPerRelease)))
          journey.keys += Number(missing.delete(auditId));
        checkWanted?.();
      }
      await this.#refill(journey, true);
      checkWanted?.();
      // With no lease, nothing would ever end it.
      if (journey.keys + journey.spares.length === 0)
        throw new ServiceError(
          'unknown-key',
          'The service gives no key for these files',
          'Check that they still open.',
        );
      // A lock that came meanwhile has ended the first leases.
      if (auditIds.some((auditId) => !missing.has(auditId) && !this.table.isOnJourney(auditId)))
        throw new ServiceError('closed', 'The keys were erased while they were being fetched', 'Try again.');
    } catch (error) {
      await this.table.endAll((lease) => lease.journeyId === journeyId);
      throw error;
    }
    this.#journeys.set(journeyId, journey);
    return { journeyId, endsAt: this.#dateOf(journey), missing: [...missing] };
  }

  /** Whether any of these directories was taken along. */
  covers(directoryIds: () => string[]): boolean {
    return this.#around(directoryIds).length > 0;
  }

  hasSpare(directoryIds: () => string[]): boolean {
    return this.#around(directoryIds).some(({ spares }) => spares.length > 0);
  }

  /** A key for a new file below these directories, from the journey that lasts longest. */
  takeSpare(directoryIds: () => string[], isOnline: boolean): string | undefined {
    for (const journey of this.#around(directoryIds)) {
      let auditId;
      do auditId = journey.spares.pop();
      while (auditId !== undefined && !this.table.isLive(auditId));
      if (isOnline && journey.spares.length < journey.wantedSpares / 2)
        this.#refill(journey, false).catch(() => undefined);
      if (auditId === undefined) continue;
      journey.keys++;
      return auditId;
    }
    return undefined;
  }

  /** Call it as one of its leases begins to end. They all end together. */
  ended(journeyId: string): boolean {
    return this.#journeys.delete(journeyId);
  }

  status(): JourneyStatus[] {
    return [...this.#journeys.values()].map((journey) => ({
      journeyId: journey.journeyId,
      nodeIds: journey.nodeIds,
      endsAt: this.#dateOf(journey),
      keys: journey.keys,
      spareKeys: journey.spares.length,
    }));
  }

  #around(directoryIds: () => string[]): Journey[] {
    if (this.#journeys.size === 0) return [];
    const above = directoryIds();
    return [...this.#journeys.values()]
      .filter(({ nodeIds }) => nodeIds.some((id) => above.includes(id)))
      .sort((a, b) => b.endsAt - a.endsAt);
  }

  /** The service refuses a request in which it has no key to give, and that must not stop the rest. */
  #leaseStored(journey: Journey, auditIds: string[]): Promise<string[]> {
    return this.lease({ auditIds, journey: this.#claimOf(journey) }, true).catch((error: unknown) => {
      const code = error instanceof ServiceError ? error.code : '';
      if (['unknown-key', 'key-deleted', 'class-suspended'].includes(code)) return [];
      throw error;
    });
  }

  async #refill(journey: Journey, patiently: boolean): Promise<void> {
    if (journey.isRefilling) return;
    journey.isRefilling = true;
    try {
      for (let lacking = journey.wantedSpares - journey.spares.length; lacking > 0;) {
        const fresh = Math.min(lacking, LIMITS.keysPerRelease);
        journey.spares.push(...(await this.lease({ fresh, journey: this.#claimOf(journey) }, patiently)));
        lacking -= fresh;
        // A journey that has ended in the meantime must not be kept alive by its refill.
        if (!patiently && !this.#journeys.has(journey.journeyId))
          return await this.table.endAll((lease) => lease.journeyId === journey.journeyId);
      }
    } finally {
      journey.isRefilling = false;
    }
  }

  /** Each lease asks only for the time that is left, so that all end together. */
  #claimOf({ journeyId, nodeIds, endsAt }: Journey) {
    return { journeyId, nodeIds, lengthMs: Math.max(MIN_LENGTH_MS, Math.floor(endsAt - this.clock())) };
  }

  #dateOf({ endsAt }: Journey): number {
    return Math.round(Date.now() + endsAt - this.clock());
  }
}
