import { setTimeout as sleep } from 'node:timers/promises';
import type { Disk } from '../disk.js';
import { FileError, hasCode, VolumeError } from '../errors.js';
import { readConfig } from '../format/config.js';
import { Destination, finishCommit } from './destination.js';
import { readManifest } from './manifest.js';
import { checkUnused, damageInSource } from './refusals.js';
import { Staging, type Amount } from './staging.js';
import type { Writes } from './write-watch.js';

export { Destination, finishCommit, isBeingCommitted } from './destination.js';
export { forgetLastBackup, hasLastBackup } from './manifest.js';
export { checkFolders } from './refusals.js';
export { WriteWatch, type Writes } from './write-watch.js';

const ROUNDS = 6;
const [FREE_PASSES, HELD_PASSES] = [4, 6];
const [FIRST_HOLD_MS, FIRST_PAUSE_MS] = [3000, 250];

/** The processes on this machine that write to the volume. */
export interface Writers {
  /** What they have written since the last call, or undefined if that is not known for sure. */
  takeWrites(): Promise<Writes | undefined>;
  /** Has them put on the disk what they keep in memory, and begin no change until `release`, or for this long at most. */
  hold(limitMs: number): Promise<void>;
  release(): Promise<void>;
}

export interface BackupOrder {
  source: { folder: string; disk: Disk };
  destination: { folder: string; disk: Disk };
  writers: Writers;
  /** Overwrites a destination that was used, and copies a source that looks damaged or empty. */
  force?: boolean;
  onProgress?: (done: Amount, total: Amount) => void;
}

/** Files are backing files. */
export interface BackupResult {
  files: number;
  copiedFiles: number;
  copiedBytes: number;
  removedFiles: number;
  /** The longest time for which changes were held. */
  heldMs: number;
}

/** Makes the destination a copy of the volume as it was at one moment. It needs no key. Call `checkFolders` first, and hold the destination's lock. */
export async function backUp({
  source,
  destination: { folder, disk },
  writers,
  force,
  onProgress,
}: BackupOrder): Promise<BackupResult> {
  const { volumeId } = readConfig(source.folder);
  await finishCommit(folder, disk);
  const destination = new Destination(folder, disk);
  const sourceMadeAt = readManifest(source.folder, 'last')?.madeAt;
  if (!force) checkUnused(source.folder, destination, sourceMadeAt);
  destination.discardStaged();
  try {
    const staging = new Staging(
      { ...source, takeWrites: () => writers.takeWrites(), onProgress },
      destination,
    );
    const heldMs = await passUntilStill(staging, writers);
    const damage = force ? undefined : damageInSource(destination, staging.copies);
    if (damage)
      throw new VolumeError(
        'damaged',
        `${source.folder} was not backed up: ${damage}`,
        'The last backup is unchanged. Check the volume with keypad fsck. If it is as it should be, add --force.',
      );
    const removedFiles = await destination.commit(volumeId, sourceMadeAt ?? Date.now(), staging.copies);
    const { files: copiedFiles, bytes: copiedBytes } = staging.copied;
    return { files: staging.copies.size, copiedFiles, copiedBytes, removedFiles, heldMs };
  } catch (error) {
    destination.discardStaged();
    throw explained(error, folder);
  }
}

/**
 * Passes run beside the writers for as long as each is much shorter than the last. The hold then lets one pass find nothing
 * changed. That finding, and not the hold, is what makes the copy consistent, so a writer that cannot be held only delays it.
 */
async function passUntilStill(staging: Staging, writers: Writers): Promise<number> {
  let longestHoldMs = 0;
  for (let round = 0; round < ROUNDS; round++) {
    if (round > 0) await sleep(FIRST_PAUSE_MS * 2 ** round);
    let passMs = Infinity;
    for (let pass = 0; pass < FREE_PASSES; pass++) {
      const [startedAt, earlierMs] = [performance.now(), passMs];
      const hadChanged = await staging.pass();
      passMs = performance.now() - startedAt;
      if (!hadChanged || passMs > earlierMs / 2) break;
    }
    const limitMs = FIRST_HOLD_MS * 2 ** round + 3 * passMs;
    const heldAt = performance.now();
    let isStill = false;
    try {
      await writers.hold(limitMs);
      for (let pass = 0; !isStill && pass < HELD_PASSES && performance.now() - heldAt < limitMs; pass++)
        isStill = !(await staging.pass());
    } finally {
      await writers.release();
    }
    longestHoldMs = Math.max(longestHoldMs, Math.min(limitMs, performance.now() - heldAt));
    if (isStill) return Math.round(longestHoldMs);
  }
  throw Object.assign(
    new FileError('EBUSY', 'The volume kept changing, and whatever writes to it could not be held'),
    {
      hint: 'The last backup is unchanged. Run this as the user who has the volume mounted, at a time when no other device writes to it.',
    },
  );
}

function explained(error: unknown, destination: string): unknown {
  if (hasCode(error, 'ENOSPC', 'EDQUOT'))
    return Object.assign(new FileError('ENOSPC', `The disk of ${destination} is full`), {
      hint: 'The last backup is kept. A new one needs room for the changed files beside it.',
    });
  if (hasCode(error, 'EFBIG'))
    return Object.assign(new FileError('EFBIG', `A file is too large for the disk of ${destination}`), {
      hint: 'The last backup is kept. FAT32 holds no file of 4 GiB; exFAT does.',
    });
  return error;
}
