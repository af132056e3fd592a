import type { KeyEntry } from './entries.js';
import { isoTime, type Timeline } from './report.js';

const MAX_EVENTS = 2000;

interface Tally {
  at: number;
  kind: 'release' | 'refusal';
  requests: number;
  keys: number;
}

/** The releases and refusals around a loss, merged ever more coarsely so that there are never too many to draw. */
export class TimelineBuilder {
  #resolutionMs = 1;
  #tallies = new Map<string, Tally>();
  #nearestLease: { at: number; lifetimeMs: number } | undefined;

  constructor(
    private readonly deviceId: string,
    private readonly lostAt: number,
    private readonly knowsJourneys: boolean,
  ) {}

  add(entry: KeyEntry): void {
    if (entry.kind !== 'release' && entry.kind !== 'refusal') return;
    // Its lease runs for days, and nobody is reading.
    if (entry.kind === 'release' && entry.isHoard) return;
    if (entry.kind === 'release' && entry.deviceId === this.deviceId && this.#isNearer(entry.at)) {
      // The length of a journey is not the key lifetime.
      if (!(this.knowsJourneys && entry.journey)) this.#nearestLease = entry;
    }
    if (entry.at + (entry.kind === 'release' ? entry.lifetimeMs : 0) < this.lostAt) return;
    this.#merge({ at: entry.at, kind: entry.kind, requests: 1, keys: entry.auditIds.length });
    while (this.#tallies.size > MAX_EVENTS) {
      const finer = this.#tallies;
      this.#tallies = new Map();
      this.#resolutionMs *= 2;
      for (const tally of finer.values()) this.#merge(tally);
    }
  }

  finish(): Timeline {
    const events = [...this.#tallies.values()]
      .sort((a, b) => a.at - b.at)
      .map((tally) => ({ ...tally, at: isoTime(tally.at) }));
    return {
      keyLifetimeMs: this.#nearestLease?.lifetimeMs ?? null,
      resolutionMs: this.#resolutionMs,
      events,
    };
  }

  #isNearer(at: number): boolean {
    const best = this.#nearestLease?.at ?? Infinity;
    return at < this.lostAt ? best >= this.lostAt || at >= best : at < best;
  }

  /** Steps count from the loss, so nothing is merged across it. */
  #merge(added: Tally): void {
    const key = `${added.kind} ${Math.floor((added.at - this.lostAt) / this.#resolutionMs)}`;
    const known = this.#tallies.get(key) ?? { ...added, requests: 0, keys: 0 };
    this.#tallies.set(key, {
      kind: added.kind,
      at: Math.min(known.at, added.at),
      requests: known.requests + added.requests,
      keys: known.keys + added.keys,
    });
  }
}
