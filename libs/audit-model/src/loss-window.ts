import { Boots, type Boot } from './boots.js';
import type { GapEndEvent, KeyEntry, Origin } from './entries.js';
import { Exposure, ExposureLists, type Release } from './exposure.js';
import type { Rules } from './input.js';
import { Journeys } from './journeys.js';
import type { LossScope } from './losses.js';
import { OfflineWriters } from './offline-writers.js';
import type { Status } from './report.js';

interface Lease {
  volumeId: string;
  release: Release;
}

/** Works out which keys one loss exposed. Entries at or after the loss only ever add to the result. */
export class LossWindow {
  readonly boots = new Boots();
  readonly writers = new OfflineWriters();
  readonly journeys: Journeys;
  readonly #unconfirmed = new Map<string, Lease>();
  /** Confirmations that overtook their release: the device had given up on the reply. */
  readonly #confirmedEarly = new Set<string>();
  /** For a channel that a companion may have served too, the ID that it has there. */
  readonly #aliases = new Map<string, string>();
  readonly #gapEnds: GapEndEvent[] = [];
  readonly #exposed = new Map<string, Map<string, Exposure>>();
  readonly #lists = new ExposureLists();
  /** For each volume with a gap, the time up to which a key must have been made to be in doubt. */
  readonly #unknownUntil = new Map<string, number>();

  constructor(
    readonly loss: LossScope,
    /** A release that uses earlier rules can run on a log that has later kinds of entry, and passes over them. */
    private readonly rules: Rules,
  ) {
    this.journeys = new Journeys(loss.lostAt);
  }

  /** An entry from a companion may be as early as `earliest`. */
  add(volumeId: string, entry: KeyEntry & { earliest?: number }): void {
    if (entry.at < this.loss.lostAt) this.#addBeforeLoss(volumeId, entry);
    else if (entry.kind === 'release' && (entry.earliest ?? entry.at) <= this.loss.recoveredAt)
      this.expose(volumeId, 'accessed', entry);
  }

  /** Call once, after the last entry. */
  close(): void {
    const endedBoots = this.boots.ended();
    for (const { volumeId, release } of this.#unconfirmed.values()) {
      const boot = this.boots.of(release.channelId);
      if (!boot || !(endedBoots.has(boot) || this.#wasErasedAfterGap(release, boot))) {
        // A journey's keys are kept through sleep on purpose, so its recorded end says little.
        const stillRan = this.#journeyOf(release) || release.at + release.lifetimeMs >= this.loss.lostAt;
        this.expose(volumeId, stillRan ? 'in-memory' : 'unconfirmed', release);
      }
    }
    this.#unconfirmed.clear();
  }

  markUnknown(volumeId: string, madeUntil = Infinity): void {
    this.#unknownUntil.set(volumeId, madeUntil);
  }

  exposureOf(volumeId: string, auditId: string, madeAt = 0): Exposure | undefined {
    const isUnknown = madeAt <= (this.#unknownUntil.get(volumeId) ?? -1);
    return (
      this.#exposed.get(volumeId)?.get(auditId) ??
      (isUnknown ? new Exposure('unknown', this.#lists) : undefined)
    );
  }

  /** A restore forgets confirmations too, and a device does not repeat them. Its word that ends the gap stands in for them. */
  #wasErasedAfterGap({ deviceId, at }: Release, { machine }: Boot): boolean {
    return this.#gapEnds.some(
      (end) => end.deviceId === deviceId && end.machine === machine && end.through > at,
    );
  }

  #addBeforeLoss(volumeId: string, entry: KeyEntry): void {
    this.boots.add(entry);
    if (this.rules >= 3) this.writers.add(volumeId, entry);
    if (entry.kind === 'gap-end' && this.rules >= 2) this.#gapEnds.push(entry);
    if (entry.kind === 'channel' && entry.companionChannelId)
      this.#aliases.set(entry.channelId, entry.companionChannelId);
    else if (entry.kind === 'release') {
      const key = this.#leaseKey(volumeId, entry, entry.lease);
      if (this.#confirmedEarly.delete(key)) return;
      // The service never logs a lease number twice. If a log does, no confirmation covers the second.
      const slot = this.#unconfirmed.has(key) ? `${key}#${this.#unconfirmed.size}#${entry.seq}` : key;
      this.#unconfirmed.set(slot, { volumeId, release: entry });
    } else if (entry.kind === 'confirmation') {
      for (const lease of entry.leases) {
        const key = this.#leaseKey(volumeId, entry, lease);
        if (!this.#unconfirmed.delete(key)) this.#confirmedEarly.add(key);
      }
    }
  }

  #journeyOf({ journey }: Release): Release['journey'] {
    return this.rules >= 3 ? journey : undefined;
  }

  #leaseKey(volumeId: string, { deviceId, channelId }: Origin, lease: number): string {
    return `${volumeId}/${deviceId}/${this.#aliases.get(channelId) ?? channelId}/${lease}`;
  }

  expose(volumeId: string, status: Status, release: Release): void {
    // Whether a hoard counts is for the companion's log to decide.
    if (!release.isHoard && this.loss.wasWithOwner(release.deviceId, Math.max(release.at, this.loss.lostAt)))
      return;
    const files = this.#exposed.get(volumeId) ?? new Map<string, Exposure>();
    this.#exposed.set(volumeId, files);
    const journey = this.#journeyOf(release);
    if (journey) this.journeys.add(volumeId, release, journey);
    const asked = release.auditIds.length - (release.prefetched ?? 0);
    for (const [index, auditId] of release.auditIds.entries()) {
      const exposure = files.get(auditId) ?? new Exposure(status, this.#lists);
      files.set(auditId, exposure);
      exposure.add(status, release, index < asked ? release.hint : { reason: 'prefetch' });
      if (journey) exposure.onJourney = true;
    }
  }
}
