import type { Boots } from './boots.js';
import type { KeyEntry, OriginalsEvent } from './entries.js';
import type { LossScope } from './losses.js';

/** Follows the plain files that were moved into a volume, of which a disk may keep traces. */
export class Originals {
  readonly #entries: (OriginalsEvent & { at: number })[] = [];

  add(entry: KeyEntry): void {
    if (entry.kind === 'originals' || entry.kind === 'free-space-cleared') this.#entries.push(entry);
  }

  /** The disk outlives an enrollment, so every device of the lost machine counts. On a drive, any device may have left them. */
  mayBeOnDisk({ deviceId, lostAt, incidents }: LossScope, boots: Boots): boolean {
    const isDrive = incidents.some(({ deviceKind }) => deviceKind !== 'computer');
    const machines = boots.machinesOf(deviceId);
    const sharesDisk = (other: string) =>
      isDrive ||
      other === deviceId ||
      [...boots.machinesOf(other)].some((machine) => machine !== null && machines.has(machine));
    const entries = this.#entries.filter((entry) => sharesDisk(entry.deviceId));
    const isCleared = (left: OriginalsEvent & { at: number }) =>
      entries.some(
        ({ kind, fileSystem, at }) =>
          kind === 'free-space-cleared' && fileSystem === left.fileSystem && left.at < at && at < lostAt,
      );
    return entries.some((entry) => entry.kind === 'originals' && !isCleared(entry));
  }
}
