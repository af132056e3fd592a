import type { Boots } from './boots.js';
import type { KeyEntry, Origin } from './entries.js';

interface Holder {
  volumeId: string;
  deviceId: string;
}

const keyOf = ({ volumeId, deviceId }: Holder) => `${volumeId}/${deviceId}`;

/** One agent process, as one volume's key log tells of it. */
interface Process extends Holder {
  /** Its latest channel. It opens another, under the same ID at a companion, if the reply to the first was lost. */
  channelId: string;
  /** The lock that it held alone, told apart from those of other volumes and boots. */
  lock: string | undefined;
  writesOffline: boolean;
  /** Whether the service heard from it itself. If not, only a companion's log tells of it. */
  isKnown: boolean;
  lastHeardAt: number;
  /**
   * Messages overtake each other, so they are ordered by their lease numbers. A word that it holds no key of its own making
   * stands only if its number reaches `quietFrom`.
   */
  quietFrom: number;
  pausedAfter: number;
  exitedAfter: number;
}

/**
 * Follows the processes that can make keys themselves while out of contact, from entries before a loss. The log cannot know
 * of such a key until its seal is handed in, so all that it can tell is whether a process said that it had none left.
 */
export class OfflineWriters {
  readonly #processes = new Map<string, Process>();
  readonly #aliases = new Map<string, string>();
  readonly #lastHolders = new Map<string, Process>();
  readonly #grants: Holder[] = [];

  add(volumeId: string, entry: KeyEntry): void {
    if (entry.kind === 'channel') {
      const { deviceId, channelId, companionChannelId, machine, boot, lockId } = entry;
      if (companionChannelId) this.#aliases.set(channelId, companionChannelId);
      const process = this.#processOf(volumeId, entry);
      process.channelId = channelId;
      process.isKnown = true;
      process.writesOffline ||= entry.writesOffline === true;
      process.lock =
        lockId && boot !== null ? JSON.stringify([volumeId, deviceId, machine, boot, lockId]) : undefined;
      if (process.lock) this.#lastHolders.set(process.lock, process);
    } else if (entry.kind === 'release') {
      const process = this.#processOf(volumeId, entry);
      process.quietFrom = Math.max(process.quietFrom, entry.lease);
    } else if (entry.kind === 'writer') {
      const process = this.#processOf(volumeId, entry);
      // No other process sends these, and a gap may have forgotten its channel.
      process.writesOffline = process.isKnown = true;
      if (entry.state === 'active') process.quietFrom = Math.max(process.quietFrom, entry.afterLease + 1);
      else {
        const word = entry.state === 'exit' ? 'exitedAfter' : 'pausedAfter';
        process[word] = Math.max(process[word], entry.afterLease);
      }
    } else if (entry.kind === 'grant') this.#grants.push({ volumeId, deviceId: entry.deviceId });
    else if (entry.kind === 'gap') {
      // The log may have forgotten that a process woke. None comes back from an exit.
      for (const process of this.#processes.values())
        if (process.volumeId === volumeId) process.pausedAfter = -1;
    }
  }

  /** The devices that could write offline at some time, and those that may have, as their first mount can have been offline. */
  able(): string[] {
    const heard = new Set([...this.#processes.values()].map(keyOf));
    const unheard = this.#grants.filter((grant) => !heard.has(keyOf(grant)));
    return [...this.#writers(), ...unheard].map(({ deviceId }) => deviceId);
  }

  /** The devices with a process that fell silent while it could, and that is not known to have ended. */
  silent(boots: Boots): string[] {
    const endedBoots = boots.ended();
    const lockHeldAt = new Map<string, number>();
    for (const process of this.#processes.values())
      if (process.lock)
        lockHeldAt.set(keyOf(process), Math.max(process.lastHeardAt, lockHeldAt.get(keyOf(process)) ?? 0));
    return this.#writers()
      .filter((process) => {
        // Nothing says that it has ended, unless another process has had the volume to itself since.
        if (!process.isKnown) return process.lastHeardAt >= (lockHeldAt.get(keyOf(process)) ?? 0);
        const boot = boots.of(process.channelId);
        const isQuiet = Math.max(process.pausedAfter, process.exitedAfter) >= process.quietFrom;
        // The kernel gives a lock to a second process only once the first has gone.
        const wasReplaced = process.lock !== undefined && this.#lastHolders.get(process.lock) !== process;
        return !isQuiet && !wasReplaced && !(boot && endedBoots.has(boot));
      })
      .map(({ deviceId }) => deviceId);
  }

  /** A process that only a companion knows is taken to be like the others of its device. */
  #writers(): Process[] {
    const processes = [...this.#processes.values()];
    const able = new Set(processes.filter(({ writesOffline }) => writesOffline).map(keyOf));
    return processes.filter((process) =>
      process.isKnown ? process.writesOffline : able.has(keyOf(process)),
    );
  }

  #processOf(volumeId: string, { deviceId, channelId, at }: Origin & { at: number }): Process {
    const key = `${volumeId}/${deviceId}/${this.#aliases.get(channelId) ?? channelId}`;
    const process = this.#processes.get(key) ?? {
      volumeId,
      deviceId,
      channelId,
      lock: undefined,
      writesOffline: false,
      isKnown: false,
      lastHeardAt: -Infinity,
      quietFrom: 0,
      pausedAfter: -1,
      exitedAfter: -1,
    };
    process.lastHeardAt = Math.max(process.lastHeardAt, at);
    this.#processes.set(key, process);
    return process;
  }
}
