import type { KeyEntry } from './entries.js';
import type { Release } from './exposure.js';
import type { LossScope } from './losses.js';

export interface KeyFacts {
  /** The time of its first release, which is the one that made it. */
  madeAt: number;
  madeBy: string;
  /** The lost device's last release of it before the loss, or -1. */
  openedAt: number;
  /** `hoarded` and `spare` mean that it was only ever handed out for a new file: to a companion, or to a laptop. */
  use: 'hoarded' | 'spare' | 'asked-for';
}

/** What one volume's key log says of each key, apart from whether it is exposed. */
export class KeyHistory {
  readonly keys = new Map<string, KeyFacts>();
  /** The keys that the lost machine was ever given for a WebDAV gateway, once `settleWebdav` has been called. */
  overWebdav = new Set<string>();
  readonly #gateways = new Set<string>();
  readonly #servedBy = new Map<string, Set<string>>();
  /** An entry was deleted, so the first release that is left of a key may not be the one that made it. */
  hasHoles = false;

  /** The keys that a device made itself, each with the time at which its seal was first handed in. */
  readonly #bornOffline = new Map<string, number>();

  constructor(
    private readonly loss: LossScope,
    private readonly knowsSeals: boolean,
  ) {}

  add(entry: KeyEntry & { gateway?: 'webdav' }): void {
    if (entry.gateway && 'channelId' in entry) this.#gateways.add(entry.deviceId + entry.channelId);
    if (entry.kind !== 'release') return;
    const isOpening = entry.deviceId === this.loss.deviceId && entry.at < this.loss.lostAt && !entry.isHoard;
    for (const auditId of entry.auditIds) {
      const known = this.keys.get(auditId);
      const key = known ?? { madeAt: entry.at, madeBy: entry.deviceId, openedAt: -1, use: 'spare' };
      key.use = this.#useAfter(entry, known?.use);
      if (isOpening) key.openedAt = Math.max(key.openedAt, entry.at);
      if (!known) this.keys.set(auditId, key);
      if (this.knowsSeals && entry.isBornOffline && !this.#bornOffline.has(auditId))
        this.#bornOffline.set(auditId, entry.at);
    }
    if (!this.#gateways.has(entry.deviceId + entry.channelId)) return;
    const served = this.#servedBy.get(entry.deviceId) ?? new Set();
    this.#servedBy.set(entry.deviceId, served);
    for (const auditId of entry.auditIds) served.add(auditId);
  }

  /** Which devices share the lost machine is known only after the last log. */
  settleWebdav(counts: (deviceId: string) => boolean): void {
    this.overWebdav = new Set(
      [...this.#servedBy].flatMap(([deviceId, keys]) => (counts(deviceId) ? [...keys] : [])),
    );
  }

  /** Whether nobody ever asked for the key by its audit ID, which only the header of a file would have told them. */
  wasNeverAskedFor(auditId: string): boolean {
    // A device makes a key only for a file, and the seal comes from that file's header.
    if (this.hasHoles || this.#bornOffline.has(auditId)) return false;
    return (this.keys.get(auditId)?.use ?? 'asked-for') !== 'asked-for';
  }

  handedInBeforeLoss(): Set<string> {
    return new Set([...this.#bornOffline].flatMap(([auditId, at]) => (at < this.loss.lostAt ? auditId : [])));
  }

  /** The log does not know when a key was born offline. A gap may have forgotten its release, and its seal have come again. */
  earliestUse(auditId: string): number | undefined {
    return this.#bornOffline.has(auditId) ? undefined : this.keys.get(auditId)?.madeAt;
  }

  /** It goes by the order of the releases, and not by their hints, which a thief chooses. */
  #useAfter({ isHoard, deviceId, at }: Release, before: KeyFacts['use'] | undefined): KeyFacts['use'] {
    if (before === undefined) return isHoard ? 'hoarded' : 'spare';
    // An honest companion hoards every key that its laptop was given lately, spare ones too.
    if (isHoard && (at < this.loss.lostAt || this.loss.trustsCompanion(deviceId))) return before;
    return before === 'hoarded' && !isHoard ? 'spare' : 'asked-for';
  }
}
