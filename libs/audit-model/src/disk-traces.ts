import type { Boots } from './boots.js';
import type { KeyEntry, OriginalsEvent } from './entries.js';
import type { LossScope } from './losses.js';

/** Follows the plaintext that Keypad knows a disk may keep: originals that were moved into a volume, and a WebDAV cache. */
export class DiskTraces {
  readonly #entries: (OriginalsEvent & { at: number })[] = [];
  /** The devices that said, after a gap, that they have served files over WebDAV. */
  readonly #servedWebdav = new Set<string>();

  constructor(
    private readonly loss: LossScope,
    private readonly boots: Boots,
  ) {}

  add(entry: KeyEntry): void {
    if (entry.kind === 'originals' || entry.kind === 'free-space-cleared') this.#entries.push(entry);
    if (entry.kind === 'gap-end' && entry.hasServedWebdav) this.#servedWebdav.add(entry.deviceId);
  }

  /** The disk outlives an enrollment, so every device of the lost machine counts. */
  isOnLostMachine(deviceId: string): boolean {
    const machines = this.boots.machinesOf(this.loss.deviceId);
    return (
      deviceId === this.loss.deviceId ||
      [...this.boots.machinesOf(deviceId)].some((machine) => machine !== null && machines.has(machine))
    );
  }

  hasOriginals(): boolean {
    // On a drive, any computer may have left them.
    const isDrive = this.loss.incidents.some(({ deviceKind }) => deviceKind !== 'computer');
    const entries = this.#entries.filter(({ deviceId }) => isDrive || this.isOnLostMachine(deviceId));
    const isCleared = (left: OriginalsEvent & { at: number }) =>
      entries.some(
        ({ kind, fileSystem, at }) =>
          kind === 'free-space-cleared' &&
          fileSystem === left.fileSystem &&
          left.at < at &&
          at < this.loss.lostAt,
      );
    return entries.some((entry) => entry.kind === 'originals' && !isCleared(entry));
  }

  mayHaveForgottenWebdav(): boolean {
    return [...this.#servedWebdav].some((deviceId) => this.isOnLostMachine(deviceId));
  }
}
