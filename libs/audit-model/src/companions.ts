import type { CompanionLogEvent, KeyEntry } from './entries.js';
import type { Release } from './exposure.js';
import type { Losses, LossScope } from './losses.js';
import type { CompanionState } from './report.js';

type Upload = CompanionLogEvent & { at: number; seq: number };

/** What stands in a served entry's address: the service never saw the laptop's. */
const VIA_COMPANION = 'companion';

/** One companion's store, as one volume's key log tells of it. */
interface Store {
  deviceId: string;
  hoards: Release[];
  uploads: Upload[];
  size: number;
  hasGap: boolean;
  /** When it was first paired with each laptop. */
  pairedAt: Map<string, number>;
}

export type ServedEntry = KeyEntry & { earliest: number; gateway?: 'webdav' };

/** Gathers all that concerns companions, as what their logs are worth is known only at the end of the key log. */
export class Companions {
  readonly #stores = new Map<string, Store>();

  readonly #firstRevokedAt = new Map<string, number>();
  /** Revocations by their numbers, and for each device the one that is in force. */
  readonly #revocations = new Map<number, { deviceId: string; at: number }>();
  readonly #inForce = new Map<string, number>();

  constructor(private readonly losses: Losses) {}

  /** Returns whether the entry is this class's alone to judge. */
  take(entry: KeyEntry): boolean {
    if (entry.kind === 'revocation' && !this.#firstRevokedAt.has(entry.deviceId))
      this.#firstRevokedAt.set(entry.deviceId, entry.at);
    if (entry.kind === 'restoration') this.#inForce.delete(entry.deviceId);
    if (entry.kind === 'revocation') {
      this.#inForce.set(entry.deviceId, entry.seq);
      this.#revocations.set(entry.seq, entry);
    }
    if (entry.kind === 'pairing') {
      const { pairedAt } = this.#storeOf(entry);
      pairedAt.set(entry.laptopId, Math.min(entry.pairedAt, pairedAt.get(entry.laptopId) ?? Infinity));
    }
    if (entry.kind === 'release' && entry.isHoard) this.#storeOf(entry).hoards.push(entry);
    else if (entry.kind === 'companion') {
      const store = this.#storeOf(entry);
      store.hasGap ||= entry.isGap === true || entry.first !== store.size;
      store.size = entry.first + entry.records.length;
      store.uploads.push(entry);
    } else return false;
    return true;
  }

  /** What the companions did for laptops, as entries like the service's, each at the latest time at which it can have happened. */
  *served(loss: LossScope): Generator<ServedEntry> {
    for (const store of this.#stores.values())
      for (const upload of store.uploads)
        for (const record of upload.records) {
          const common = { seq: upload.seq, at: record.latest, address: VIA_COMPANION };
          // Anyone's word can add to a report. Only a confirmation takes from it.
          if (record.type === 'release') yield { ...record, ...common, kind: 'release' };
          if (record.type === 'refusal') yield { ...record, ...common, kind: 'refusal' };
          if (record.type === 'confirmation' && this.#believes(store, upload, loss))
            yield { ...record, ...common, kind: 'confirmation' };
        }
  }

  /** When each name batch reached a companion, by its hash. */
  namesLoggedAt(loss: LossScope): Map<string, number> {
    const times = new Map<string, number>();
    for (const store of this.#stores.values())
      for (const upload of store.uploads.filter((upload) => this.#believes(store, upload, loss)))
        for (const record of upload.records)
          if (record.type === 'names' && !times.has(record.hash)) times.set(record.hash, record.latest);
    return times;
  }

  /** The leases whose keys a companion held at or after a loss, unless it is trusted and its log accounts for them. */
  hoarded(loss: LossScope): Release[] {
    return [...this.#stores.values()].flatMap((store) =>
      this.#stateOf(store, loss) === 'accounted' && loss.trustsCompanion(store.deviceId)
        ? []
        : this.#heldSince(store, loss),
    );
  }

  /** Those that held a key at or after the loss. */
  states(loss: LossScope): { deviceId: string; state: CompanionState }[] {
    return [...this.#stores.values()]
      .filter((store) => this.#heldSince(store, loss).length > 0)
      .map((store) => ({ deviceId: store.deviceId, state: this.#stateOf(store, loss) }));
  }

  #heldSince(store: Store, loss: LossScope): Release[] {
    const erased = new Set<number>();
    // By the service's own time, and with every earlier record in, so nothing that it served under them is unknown.
    // A hoard rests on a disk, where the thief of that disk may find what was erased.
    for (const { at, records } of store.hasGap || this.#isLost(store, loss) ? [] : store.uploads)
      for (const record of at < loss.lostAt ? records : [])
        if (record.type === 'erased') for (const lease of record.leases) erased.add(lease);
    return store.hoards.filter(({ lease, at }) => !erased.has(lease) && at <= loss.recoveredAt);
  }

  #stateOf(store: Store, loss: LossScope): CompanionState {
    if (this.#isStranger(store, loss)) return 'accounted';
    const doubt = this.#doubtOf(store, loss) ?? (store.hasGap ? 'gap' : undefined);
    if (doubt) return doubt;
    // It may have gone on serving another laptop that the thief has, as a second user of the same machine.
    const alsoLost = [...store.pairedAt.keys()].filter(
      (id) =>
        loss.incidents.length > 0 &&
        this.#isRevokedSince(this.#inForce.get(id), loss) &&
        !loss.wasWithOwner(id, loss.lostAt),
    );
    return [loss.deviceId, ...alsoLost].every((id) => this.#isClosedFor(store, id, loss))
      ? 'accounted'
      : 'outstanding';
  }

  #isRevokedSince(number: number | undefined, { lostAt }: LossScope): boolean {
    return (this.#revocations.get(number ?? -1)?.at ?? -1) >= lostAt;
  }

  #isClosedFor(store: Store, deviceId: string, loss: LossScope): boolean {
    const closes = (number: number) =>
      this.#revocations.get(number)?.deviceId === deviceId &&
      this.#isRevokedSince(number, loss) &&
      (loss.lostAt !== this.losses.present.lostAt || number === this.#inForce.get(deviceId));
    return store.uploads.some(({ records }) =>
      records.some((record) => record.type === 'closed' && closes(record.revocation)),
    );
  }

  /** It is vouched for, and so is every laptop that it was paired with. So it gave the thief nothing, and owes no log. */
  #isStranger(store: Store, loss: LossScope): boolean {
    return (
      !this.#isLost(store, loss) &&
      loss.wasWithOwner(store.deviceId, Infinity) &&
      [...store.pairedAt.keys()].every((laptopId) => loss.wasWithOwner(laptopId, loss.lostAt))
    );
  }

  #isLost({ deviceId }: Store, loss: LossScope): boolean {
    return (
      deviceId === this.losses.present.deviceId ||
      (this.#firstRevokedAt.has(deviceId) && !loss.wasRecovered(deviceId))
    );
  }

  #doubtOf(store: Store, loss: LossScope): 'lost' | 'paired-after-loss' | undefined {
    if (this.#isLost(store, loss)) return 'lost';
    const pairedAt = store.pairedAt.get(loss.deviceId) ?? Math.min(...store.pairedAt.values());
    const wasAway = loss.absences.some(
      ({ lostAt, recoveredAt }) => lostAt <= pairedAt && pairedAt <= recoveredAt,
    );
    return wasAway || pairedAt >= loss.lostAt ? 'paired-after-loss' : undefined;
  }

  /** What reached the service before either of the two was lost is no thief's word. */
  #trustedUntil({ deviceId }: Store, loss: LossScope): number {
    const revokedAt = this.#firstRevokedAt.get(deviceId);
    if (revokedAt === undefined) return loss.lostAt;
    const stated = this.losses.companionLosses.find((lost) => lost.deviceId === deviceId)?.lostAt;
    const own = deviceId === this.losses.present.deviceId ? this.losses.present.lostAt : -Infinity;
    return Math.min(loss.lostAt, revokedAt, stated ?? own);
  }

  #believes(store: Store, upload: Upload, loss: LossScope): boolean {
    const isTrusted = loss.trustsCompanion(store.deviceId) && !this.#doubtOf(store, loss);
    return isTrusted || upload.at < this.#trustedUntil(store, loss);
  }

  #storeOf({ deviceId, channelId }: { deviceId: string; channelId: string }): Store {
    const key = `${deviceId}/${channelId}`;
    const store = this.#stores.get(key) ?? {
      deviceId,
      hoards: [],
      uploads: [],
      size: 0,
      hasGap: false,
      pairedAt: new Map(),
    };
    this.#stores.set(key, store);
    return store;
  }
}
