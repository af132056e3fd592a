import { ServiceError, type VolumeAccess } from '@keypad/protocol';
import type { FreshKeyPool } from './fresh-key-pool.js';
import type { Journeys } from './journeys.js';
import type { OwnKeys } from './own-keys.js';
import { isTransient, settledWithin, unreachable, type Patience } from './patience.js';

/** A writer waits this long for the service before it makes a key of its own. */
const WRITER_WAIT_MS = 2000;
/** What the service said this recently is taken to hold still. */
const FRESH_MS = 250;
/** On a link slower than this, a removal does not wait to hear whether the device is still served. */
const NEARBY_MS = 100;
const NEARBY_WAIT_MS = 250;

export interface NewKeyDemand {
  /** The IDs of the directory that the file goes in, and of those above it. */
  directoryIds?: () => string[];
  /** A document is lost unless this file is written, so not even a refusal by the service stops it. */
  mustSucceed?: boolean;
}

export interface SupplyContext {
  patience: Patience;
  pool: FreshKeyPool;
  journeys: Journeys;
  ownKeys: OwnKeys;
  makeOwnKey(): string;
  access(): VolumeAccess | null;
  roundTripMs(): number | undefined;
  /** Asks the service for the state of the device's access. It never rejects. */
  ask(): Promise<void>;
}

/** From a network that it may not use, the service is as far away as with none. */
export const isAway = (error: unknown): boolean =>
  isTransient(error) || (error instanceof ServiceError && error.code === 'network-not-allowed');

const NOWHERE = () => [];

/** Decides where the key of a new file comes from, and knows beforehand whether there would be one. */
export class KeySupply {
  #asked: { answer: Promise<void>; at: number } | undefined;
  #probedAt = -Infinity;

  constructor(private readonly context: SupplyContext) {}

  /** A journey's spare key, else the pool's or the service's, and only failing those one that the device makes itself. */
  async take({ directoryIds = NOWHERE, mustSucceed = false }: NewKeyDemand): Promise<string> {
    const { patience, pool, journeys, ownKeys } = this.context;
    const spare = journeys.takeSpare(directoryIds, !patience.isFailing);
    if (spare !== undefined) return spare;
    if (!this.mayMakeKeys(mustSucceed)) return pool.take();
    try {
      return await pool.take(patience.isFailing ? 'never' : this.inTime);
    } catch (error) {
      const isRefusal = error instanceof ServiceError && !['closed', 'owner-absent'].includes(error.code);
      if (!ownKeys.canMake || !(isAway(error) || (isRefusal && mustSucceed))) throw error;
      this.#probe();
      return this.context.makeOwnKey();
    }
  }

  /** Whether a writer who gets no answer from the service can go on under a key that the device makes itself. */
  mayMakeKeys(mustSucceed: boolean): boolean {
    return this.context.ownKeys.canMake && (mustSucceed || !this.#refusal());
  }

  /** Waits for the service as long as a writer should who can do without it. */
  readonly inTime = async <Result>(work: Promise<Result>): Promise<Result> => {
    const { patience } = this.context;
    const startedAt = performance.now();
    const state = { isSettled: false };
    const settled = work.finally(() => (state.isSettled = true));
    await settledWithin(settled, patience.isHurried ? NEARBY_WAIT_MS : WRITER_WAIT_MS);
    if (state.isSettled) return settled;
    patience.noteFailure(startedAt);
    throw unreachable('The service did not answer in time');
  };

  /**
   * Rejects while a file that is destroyed now could not be written anew. With `asks`, a device that has not heard from
   * the service lately finds out first. It returns no promise when the answer is yes and known.
   */
  checkReplaceable(
    directoryIds: () => string[],
    asks: boolean,
    needsKey: boolean,
  ): Promise<void> | undefined {
    const { journeys, ownKeys, pool } = this.context;
    const needsService = !ownKeys.canMake && !journeys.hasSpare(directoryIds);
    const checking = this.#checkServed(needsService, asks);
    if (!needsService || !needsKey) return checking;
    // A service that answers may still give no key, as to a device on the wrong network, and the link may go at any time.
    const reserve = () => (pool.hasKey ? undefined : pool.reserve());
    return checking ? checking.then(reserve) : reserve();
  }

  #checkServed(needsService: boolean, asks: boolean): Promise<void> | undefined {
    const { patience } = this.context;
    const obstacle = () =>
      this.#refusal() ??
      (needsService && patience.isFailing
        ? unreachable('The service is out of reach, and no file could be written in place of this one')
        : undefined);
    const age = performance.now() - patience.answeredAt;
    // Asking ahead keeps a long run of removals from ever waiting.
    const asked = (asks && age > FRESH_MS / 2) || obstacle() ? this.#ask() : undefined;
    const isNearby = !patience.isFailing && (this.context.roundTripMs() ?? 0) < NEARBY_MS;
    const isSure = !obstacle() && (!asks || age <= FRESH_MS || !(needsService || isNearby));
    if (!asked || isSure) return undefined;
    const limitMs = needsService || obstacle() ? WRITER_WAIT_MS : NEARBY_WAIT_MS;
    return settledWithin(asked.answer, asked.at + limitMs - performance.now()).then(() => {
      if (needsService && this.#asked === asked) patience.noteFailure(asked.at);
      const error = obstacle();
      if (error) throw error;
    });
  }

  #refusal(): ServiceError | undefined {
    const access = this.context.access() ?? 'granted';
    if (access === 'granted') return undefined;
    return new ServiceError(access, 'The service gives this device no keys, so no file can be replaced');
  }

  #ask(): { answer: Promise<void>; at: number } {
    return (this.#asked ??= {
      answer: this.context.ask().finally(() => (this.#asked = undefined)),
      at: performance.now(),
    });
  }

  /** Someone is at work, so the return of the service should be noticed soon. */
  #probe(): void {
    if (performance.now() - this.#probedAt < WRITER_WAIT_MS / 2) return;
    this.#probedAt = performance.now();
    this.#ask();
  }
}
