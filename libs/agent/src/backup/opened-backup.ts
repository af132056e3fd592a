import { Destination, finishCommit, forgetLastBackup, hasLastBackup, isBeingCommitted } from '@keypad/volume';
import { AgentError } from '../errors.js';
import { system } from '../system/system.js';
import { lockVolume, type VolumeLock } from '../volume-lock.js';

/** Keeps every other process from writing to a folder that holds a backup. */
export async function lockAlone(folder: string): Promise<VolumeLock> {
  const lock = await lockVolume(folder, { isShared: false, isOnShare: false });
  if (!lock.isShared) return lock;
  lock[Symbol.dispose]();
  throw new AgentError('volume-busy', `${folder} is mounted or in use`, 'Unmount it first.');
}

/** Call it before a volume is read. A backup that was interrupted in its last step is part old and part new until then. */
export async function finishInterruptedBackup(folder: string): Promise<void> {
  if (!isBeingCommitted(folder)) return;
  const lock = await lockAlone(folder);
  try {
    await finishCommit(folder, system.storageOf(folder).disk);
  } finally {
    lock[Symbol.dispose]();
  }
}

/**
 * A backup that is open for writing. Merely mounting or checking one changes its files, as journals are put in place and
 * headers unlocked. The next backup may overwrite that, but must not overwrite anyone's work, and has no key to tell
 * the two apart. So this process says which it was.
 */
export class OpenedBackup {
  /** Set by a command whose changes hold no one's work. */
  isOnlyRepaired = false;

  private constructor(
    private readonly folder: string,
    private readonly wasChanged: boolean,
    private readonly warn: (error: unknown) => void,
  ) {}

  /** Call it before the volume is opened. Undefined for a volume that is not a backup. */
  static of(folder: string, warn: (error: unknown) => void): OpenedBackup | undefined {
    return hasLastBackup(folder)
      ? new OpenedBackup(folder, new Destination(folder, {}).changes > 0, warn)
      : undefined;
  }

  /** Call it after the last write, while the lock is still held. */
  close(wasUsed: boolean): void {
    try {
      if (this.wasChanged || (wasUsed && !this.isOnlyRepaired)) forgetLastBackup(this.folder);
      else new Destination(this.folder, {}).acceptChanges();
    } catch (error) {
      // The next backup then finds the changes, and asks.
      this.warn(error);
    }
  }
}
