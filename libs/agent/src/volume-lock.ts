import { closeSync, fstatSync, ftruncateSync, readFileSync, writeSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '@keypad/volume';
import { findSockets, sendCommand } from './control.js';
import { AgentError } from './errors.js';
import { system } from './system/system.js';

const WAIT_FOR_COMMAND_MS = 30_000;
const WAIT_FOR_UNMOUNT_MS = 1000;

function quietly(action: () => void): void {
  try {
    action();
  } catch {
    // A disk that is full, or has gone, must not keep the user from mounting, deleting and unmounting.
  }
}

/** The right to write to a volume: alone, or in turns with others. */
export class VolumeLock implements Disposable {
  constructor(
    private readonly file: string,
    private descriptor: number | undefined,
    public isShared: boolean,
  ) {}

  /**
   * The same for each process that holds the lock of this copy of the volume alone, within one boot. It lets a report tell
   * that the one before has gone, even if that was killed.
   */
  get id(): string | undefined {
    if (this.isShared || this.descriptor === undefined) return undefined;
    const { dev, ino } = fstatSync(this.descriptor, { bigint: true });
    return `${dev}:${ino}`;
  }

  /** Lets in others who take turns. */
  share(): void {
    this[Symbol.dispose]();
    this.isShared = true;
    this.descriptor = system.lock(this.file, 'shared');
  }

  /** Says in the lock file where a process that is alone has the volume mounted. */
  note(mountPoint: string): void {
    const { descriptor } = this;
    if (descriptor === undefined) return;
    quietly(() => {
      ftruncateSync(descriptor);
      writeSync(descriptor, mountPoint, 0);
    });
  }

  [Symbol.dispose](): void {
    const { descriptor } = this;
    if (!this.isShared) this.note('');
    this.descriptor = undefined;
    if (descriptor !== undefined) quietly(() => closeSync(descriptor));
  }
}

function tryToLock(file: string, isShared: boolean): VolumeLock | undefined {
  try {
    const alone = isShared ? undefined : system.lock(file, 'alone');
    // If those who have it take turns, so does this process.
    const descriptor = alone ?? system.lock(file, 'shared');
    return descriptor === undefined ? undefined : new VolumeLock(file, descriptor, alone === undefined);
  } catch (error) {
    if (!hasCode(error, 'EROFS', 'EACCES')) throw error;
    throw new AgentError(
      'bad-path',
      `${path.dirname(file)} is read-only`,
      'Read it with keypad ls, cat and get, or work on a copy.',
    );
  }
}

function noteIn(file: string): string {
  let note = '';
  quietly(() => (note = readFileSync(file, 'utf8').slice(0, 4096)));
  return note;
}

export interface LockOrder {
  isShared: boolean;
  /** The system's lock may not reach a process on the share's server, so its note counts instead. */
  isOnShare: boolean;
  mountPoint?: string;
}

/** A short command is waited for. A mount that is alone is asked to learn whether the volume is now shared. */
export async function lockVolume(
  folder: string,
  { isShared, isOnShare, mountPoint = '' }: LockOrder,
): Promise<VolumeLock> {
  const file = path.join(folder, 'lock');
  for (let startedAt = performance.now(), hasAsked = false; ; await sleep(50)) {
    const lock = isOnShare && noteIn(file) ? undefined : tryToLock(file, isShared);
    if (lock && !isOnShare) lock.note(lock.isShared ? '' : mountPoint);
    if (lock) return lock;
    const mountedAt = noteIn(file);
    if (mountedAt && isShared && !hasAsked) {
      await Promise.allSettled(
        findSockets({ mountPoint: mountedAt }).map((socket) => sendCommand(socket, 'check-in')),
      );
      [hasAsked, startedAt] = [true, performance.now()];
    }
    if (performance.now() - startedAt > (mountedAt ? WAIT_FOR_UNMOUNT_MS : WAIT_FOR_COMMAND_MS))
      throw busy(folder, mountedAt, isOnShare);
  }
}

function busy(folder: string, mountedAt: string, isOnShare: boolean): AgentError {
  if (!mountedAt)
    return new AgentError(
      'volume-busy',
      `Another keypad command is changing ${folder}`,
      'Try again when it has finished.',
    );
  return new AgentError(
    'volume-busy',
    `${folder} is mounted at ${mountedAt}${isOnShare ? ', by a device that does not share it' : ''}`,
    isOnShare
      ? `Unmount it there first. If this is a copy, or that device has crashed, remove ${path.join(folder, 'lock')}`
      : 'Work on the files there, or unmount it first.',
  );
}
