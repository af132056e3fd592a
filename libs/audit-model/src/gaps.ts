import type { Boots } from './boots.js';
import type { GapEndEvent, KeyEntry } from './entries.js';
import { isAttested, sharesMachine, type LossScope } from './losses.js';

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
  /** The devices, and the companions, that may still have held a forgotten key at the loss. */
  deviceIds: string[];
  companionIds: string[];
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
    if (entry.kind === 'grant') volume.holders.add(entry.deviceId);
    else if (entry.kind === 'grant-end') volume.holders.delete(entry.deviceId);
    else if (entry.kind === 'revocation') volume.revoked.add(entry.deviceId);
    else if (entry.kind === 'restoration') volume.revoked.delete(entry.deviceId);

    if (entry.at >= this.loss.lostAt) this.#addSinceLoss(volume, entry);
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
      companionIds: [],
    };
  }

  /** Those, and the gaps before the loss that had not ended by then. */
  findings(boots: Boots, restores: number[]): GapFindings {
    const found = this.afterLoss(restores);
    const lastRestore = Math.max(-1, ...restores.filter((at) => at < this.loss.lostAt));
    for (const [volumeId, volume] of this.#volumes) {
      const lastGap = Math.max(volume.before, lastRestore);
      if (lastGap < 0) continue;
      const owing = this.#owingDevices(volume, lastGap, boots);
      const deviceIds = [...owing].filter(([id, at]) => !this.#hasEnded(id, at, boots)).map(([id]) => id);
      const companionIds = this.#openCompanions(volume, owing);
      if (deviceIds.length + companionIds.length > 0 && !found.volumes.has(volumeId))
        found.volumes.set(volumeId, lastGap);
      found.deviceIds.push(...deviceIds);
      found.companionIds.push(...companionIds);
    }
    return found;
  }

  #addSinceLoss(volume: VolumeGaps, entry: KeyEntry): void {
    const ending = this.loss.recoveredAt === Infinity ? 'revocation' : 'restoration';
    if (entry.kind === ending && 'deviceId' in entry && entry.deviceId === this.loss.deviceId)
      volume.holdsEndOfLoss = true;
    if (entry.kind !== 'gap') return;
    // A restore takes entries only from the end of a log, so an earlier loss whose end is still there is whole.
    // Revoking one enrollment does not end a loss while another of the same machine can still get keys.
    const goesOn =
      ending === 'revocation' &&
      [...volume.holders].some((id) => !volume.revoked.has(id) && sharesMachine(this.loss.incidents, id));
    if (this.countsEveryGap || !volume.holdsEndOfLoss || goesOn || entry.cause === 'altered')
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

  /** Each device that has to end a gap of this volume, with that gap's time. */
  #owingDevices(volume: VolumeGaps, lastGap: number, boots: Boots): Map<string, number> {
    const { deviceId: lostId, lostAt, incidents } = this.loss;
    // A device that never opened a channel is a plain drive, or has never had a key. The gap may have forgotten its
    // channel, though, so that is not assumed of another enrollment of the lost machine.
    const owing = new Map(
      [...volume.devices].filter(
        ([id]) =>
          (boots.machinesOf(id).size > 0 || sharesMachine(incidents, id)) &&
          !this.loss.wasWithOwner(id, lostAt),
      ),
    );
    // The lost device answers for every gap, as the log may have forgotten its grant. A plain drive has no memory.
    if (!incidents.some(({ deviceKind }) => deviceKind === 'drive')) owing.set(lostId, lastGap);
    return owing;
  }

  /** A hoard rests on a disk, so only a companion's own word ends its gap, and no new boot does. */
  #openCompanions(volume: VolumeGaps, owingDevices: Map<string, number>): string[] {
    if (isAttested(this.loss, 'companion-gap-open')) return [];
    const companions = new Map(volume.companions);
    for (const [deviceId, at] of owingDevices) {
      const ends = this.#endsOf(deviceId, at);
      // Only the first word after the gap tells of a forgotten pairing. A later one may name a new companion.
      const first = Math.min(...ends.map(({ through }) => through));
      for (const { companionId, through } of ends)
        if (companionId !== undefined && through === first)
          companions.set(companionId, {
            // A companion can serve several laptops, and may owe a later gap for another of them.
            at: Math.max(at, companions.get(companionId)?.at ?? at),
            laptopIds: [...(companions.get(companionId)?.laptopIds ?? []), deviceId],
          });
    }
    // The lost device's own companion may have served it from a forgotten hoard, even if it stayed with its owner.
    return [...companions]
      .filter(
        ([id, { laptopIds }]) => laptopIds.includes(this.loss.deviceId) || !this.loss.trustsCompanion(id),
      )
      .filter(([id, { at }]) => this.#endsOf(id, at).length === 0)
      .map(([id]) => id);
  }

  #hasEnded(deviceId: string, at: number, boots: Boots): boolean {
    const [ends, machines] = [this.#endsOf(deviceId, at), [...boots.machinesOf(deviceId)]];
    if (machines.length === 0) return ends.length > 0;
    return machines.every(
      (machine) => ends.some((end) => end.machine === machine) || boots.hasRebooted(deviceId, machine, at),
    );
  }

  #endsOf(deviceId: string, gapAt: number): GapEndEvent[] {
    return this.#ends.filter((end) => end.deviceId === deviceId && end.through >= gapAt);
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
