import type { ChannelEvent, KeyEntry } from './entries.js';

export interface Boot {
  deviceId: string;
  machine: string | null;
  bootedAt: number;
  bootedAfter: number;
  lastHeardAt: number;
  /** The latest channel opened in this boot. */
  claim: ChannelEvent & { at: number };
}

/** Which boot of which machine each channel belongs to, from entries before a loss. */
export class Boots {
  readonly #boots = new Map<string, Boot>();
  readonly #byChannel = new Map<string, Boot>();

  add(entry: KeyEntry): void {
    if (entry.kind === 'channel') this.#open(entry);
    const boot = 'channelId' in entry ? this.#byChannel.get(entry.channelId) : undefined;
    if (boot) boot.lastHeardAt = Math.max(boot.lastHeardAt, entry.at);
  }

  of(channelId: string): Boot | undefined {
    return this.#byChannel.get(channelId);
  }

  latestOf(deviceId: string): Boot | undefined {
    let latest: Boot | undefined;
    for (const boot of this.#ofDevice(deviceId))
      if (!latest || boot.lastHeardAt > latest.lastHeardAt) latest = boot;
    return latest;
  }

  /** Every machine on which the device's credential was heard. */
  machinesOf(deviceId: string): Set<string | null> {
    return new Set(this.#ofDevice(deviceId).map(({ machine }) => machine));
  }

  /** Whether the machine started again after `at`, and none of its earlier boots is still running. */
  hasRebooted(deviceId: string, machine: string | null, at: number): boolean {
    const boots = this.#ofDevice(deviceId).filter((boot) => boot.machine === machine);
    const isNew = (boot: Boot) => Math.min(boot.bootedAt, boot.bootedAfter) > at && boot.claim.boot !== null;
    const ended = this.ended();
    return machine !== null && boots.some(isNew) && boots.every((boot) => isNew(boot) || ended.has(boot));
  }

  /**
   * Boots whose memory is gone, because the same machine started again. A boot that was heard after the
   * other began is a clone running beside it, and so proves nothing.
   */
  ended(): Set<Boot> {
    const machineOf = (boot: Boot) => JSON.stringify([boot.deviceId, boot.machine]);
    const known = [...this.#boots.values()].filter(
      (boot) => boot.machine !== null && boot.claim.boot !== null,
    );
    const lastStart = new Map<string, number>();
    for (const boot of known) {
      lastStart.set(machineOf(boot), Math.max(boot.bootedAt, lastStart.get(machineOf(boot)) ?? -Infinity));
    }
    return new Set(known.filter((boot) => boot.lastHeardAt < (lastStart.get(machineOf(boot)) ?? -Infinity)));
  }

  #ofDevice(deviceId: string): Boot[] {
    return [...this.#boots.values()].filter((boot) => boot.deviceId === deviceId);
  }

  #open(entry: ChannelEvent & { at: number }): void {
    const { deviceId, machine, at } = entry;
    const key = JSON.stringify([deviceId, machine, entry.boot]);
    const bootedAt = Math.max(0, at - entry.uptimeMs);
    const boot = this.#boots.get(key) ?? {
      deviceId,
      machine,
      bootedAt,
      bootedAfter: -1,
      lastHeardAt: at,
      claim: entry,
    };
    // A delayed request makes a boot look younger than it is, so the earliest estimate is the best.
    boot.bootedAt = Math.min(boot.bootedAt, bootedAt);
    boot.bootedAfter = Math.max(boot.bootedAfter, entry.bootedAfter ?? -1);
    if (at > boot.claim.at) boot.claim = entry;
    this.#boots.set(key, boot);
    this.#byChannel.set(entry.channelId, boot);
    if (entry.companionChannelId) this.#byChannel.set(entry.companionChannelId, boot);
  }
}
