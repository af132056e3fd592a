import type { Boots } from './boots.js';
import type { GapEndEvent, KeyEntry } from './entries.js';
import type { LossScope } from './losses.js';

/** What one key log has told so far of who can get its keys. */
interface VolumeGaps {
  holders: Set<string>;
  revoked: Set<string>;
  /** A laptop has one companion at a time. */
  companionOf: Map<string, string>;
  /** For each device, and apart from those each companion, the last gap before the loss in which it could get keys. */
  devices: Map<string, number>;
  companions: Map<string, { at: number; laptopIds: string[] }>;
  /** The last gap before the loss, and the last at or after it. */
  before: number;
  since: number;
  /** The log holds the entry after which the lost device could get no more keys under this loss. */
  holdsEndOfLoss: boolean;
}

export interface GapFindings {
  /** For each volume whose log may lack a release that bears on the loss, the time of its last such gap. */
  volumes: Map<string, number>;
  /** There is a gap at or after the loss, which nothing can end. */
  isAfterLoss: boolean;
  /** Those that may still have held a forgotten key at the loss. */
  deviceIds: string[];
}

/**
 * Works out which gaps bear on one loss. A gap before the loss has forgotten leases whose keys may still be in some
 * sleeping laptop, so it ends for each device separately: when that device says that it has erased them, or boots again.
 */
export class Gaps {
  readonly #volumes = new Map<string, VolumeGaps>();
  readonly #ends: GapEndEvent[] = [];

  constructor(
    private readonly loss: LossScope,
    /** Otherwise the loss is history, and a gap that cannot have touched it is passed over. */
    private readonly countsEveryGap: boolean,
  ) {}

  add(volumeId: string, entry: KeyEntry): void {
    if (entry.kind === 'release' || entry.kind === 'confirmation') return;
    const volume = this.#volumeOf(volumeId);
    if (entry.at >= this.loss.lostAt) return this.#addSinceLoss(volume, entry);
    if (entry.kind === 'grant') volume.holders.add(entry.deviceId);
    else if (entry.kind === 'grant-end') volume.holders.delete(entry.deviceId);
    else if (entry.kind === 'revocation') volume.revoked.add(entry.deviceId);
    else if (entry.kind === 'restoration') volume.revoked.delete(entry.deviceId);
    else if (entry.kind === 'pairing') volume.companionOf.set(entry.laptopId, entry.deviceId);
    else if (entry.kind === 'gap-end') this.#ends.push(entry);
    else if (entry.kind === 'gap') this.#open(volume, entry.at);
  }

  /** The gaps at or after the loss, which are all that the first rules know. `restores` are those of the whole database. */
  afterLoss(restores: number[]): GapFindings {
    const volumes = [...this.#volumes].filter(([, { since }]) => since >= 0);
    return {
      volumes: new Map(volumes.map(([volumeId, { since }]) => [volumeId, since])),
      isAfterLoss: volumes.length > 0 || restores.some((at) => at >= this.loss.lostAt),
      deviceIds: [],
    };
  }

  /** Those, and the gaps before the loss that had not ended by then. */
  findings(boots: Boots, restores: number[]): GapFindings {
    const found = this.afterLoss(restores);
    const lastRestore = Math.max(-1, ...restores.filter((at) => at < this.loss.lostAt));
    for (const [volumeId, volume] of this.#volumes) {
      const lastGap = Math.max(volume.before, lastRestore);
      const open = lastGap < 0 ? [] : this.#stillOpenFor(volume, lastGap, boots);
      if (open.length > 0 && !found.volumes.has(volumeId)) found.volumes.set(volumeId, lastGap);
      found.deviceIds.push(...open);
    }
    return found;
  }

  #addSinceLoss(volume: VolumeGaps, entry: KeyEntry): void {
    const ending = this.loss.recoveredAt === Infinity ? 'revocation' : 'restoration';
    if (entry.kind === ending && 'deviceId' in entry && entry.deviceId === this.loss.deviceId)
      volume.holdsEndOfLoss = true;
    // A restore takes entries only from the end of a log, so an earlier loss whose end is still there is whole.
    if (entry.kind === 'gap' && (this.countsEveryGap || !volume.holdsEndOfLoss || entry.cause === 'altered'))
      volume.since = Math.max(volume.since, entry.at);
  }

  #open(volume: VolumeGaps, at: number): void {
    volume.before = Math.max(volume.before, at);
    for (const deviceId of volume.holders) {
      if (volume.revoked.has(deviceId)) continue;
      volume.devices.set(deviceId, volume.before);
      const companionId = volume.companionOf.get(deviceId);
      if (companionId === undefined || volume.revoked.has(companionId)) continue;
      const laptopIds = [...(volume.companions.get(companionId)?.laptopIds ?? []), deviceId];
      volume.companions.set(companionId, { at: volume.before, laptopIds });
    }
  }

  #stillOpenFor(volume: VolumeGaps, lastGap: number, boots: Boots): string[] {
    const { deviceId: lostId, lostAt, incidents } = this.loss;
    // A device that never opened a channel is a plain drive, or has never had a key.
    const devices = new Map(
      [...volume.devices].filter(
        ([id]) => boots.machinesOf(id).size > 0 && !this.loss.wasWithOwner(id, lostAt),
      ),
    );
    // The lost device answers for every gap, as the log may have forgotten its grant. A plain drive has no memory.
    if (!incidents.some(({ deviceKind }) => deviceKind === 'drive')) devices.set(lostId, lastGap);

    const companions = new Map(volume.companions);
    for (const { deviceId, companionId, through } of this.#ends) {
      const at = devices.get(deviceId);
      if (companionId === undefined || at === undefined || through < at) continue;
      // Only the first word after the gap tells of a forgotten pairing. A later one may name a new companion.
      if (this.#ends.some((end) => end.deviceId === deviceId && end.through >= at && end.through < through))
        continue;
      companions.set(companionId, {
        at,
        laptopIds: [...(companions.get(companionId)?.laptopIds ?? []), deviceId],
      });
    }
    // The lost device's own companion may have served it from a forgotten hoard, even if it stayed with its owner.
    const owing = [...companions].filter(
      ([id, { laptopIds }]) => laptopIds.includes(lostId) || !this.loss.trustsCompanion(id),
    );

    const hasErased = (id: string, at: number, machine?: string | null) =>
      this.#ends.some(
        (end) =>
          end.deviceId === id && end.through >= at && (machine === undefined || end.machine === machine),
      );
    const isOver = (id: string, at: number) => {
      const machines = [...boots.machinesOf(id)];
      if (machines.length === 0) return hasErased(id, at);
      return machines.every((machine) => hasErased(id, at, machine) || boots.hasRebooted(id, machine, at));
    };
    return [
      ...[...devices].filter(([id, at]) => !isOver(id, at)),
      // A hoard rests on a disk, so a new boot does not erase it.
      ...owing.filter(([id, { at }]) => !hasErased(id, at)),
    ].map(([id]) => id);
  }

  #volumeOf(volumeId: string): VolumeGaps {
    const volume = this.#volumes.get(volumeId) ?? {
      ...{ holders: new Set(), revoked: new Set(), companionOf: new Map() },
      ...{ devices: new Map(), companions: new Map(), before: -1, since: -1, holdsEndOfLoss: false },
    };
    this.#volumes.set(volumeId, volume);
    return volume;
  }
}
