import type { Boots } from './boots.js';
import type { KeyEntry, Origin } from './entries.js';

/** One agent process, as one volume's key log tells of it. */
interface Process {
  volumeId: string;
  deviceId: string;
  /** Its latest channel. It opens another, under the same ID at a companion, if the reply to the first was lost. */
  channelId: string;
  /** The lock that it held alone, told apart from those of other volumes and boots. */
  lock: string | undefined;
  writesOffline: boolean;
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

  add(volumeId: string, entry: KeyEntry): void {
    if (entry.kind === 'channel') {
      const { deviceId, channelId, companionChannelId, machine, boot, lockId } = entry;
      if (companionChannelId) this.#aliases.set(channelId, companionChannelId);
      const process = this.#processOf(volumeId, entry);
      process.channelId = channelId;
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
      process.writesOffline = true;
      if (entry.state === 'active') process.quietFrom = Math.max(process.quietFrom, entry.afterLease + 1);
      else {
        const word = entry.state === 'exit' ? 'exitedAfter' : 'pausedAfter';
        process[word] = Math.max(process[word], entry.afterLease);
      }
    } else if (entry.kind === 'gap') {
      // The log may have forgotten that a process woke. None comes back from an exit.
      for (const process of this.#processes.values())
        if (process.volumeId === volumeId) process.pausedAfter = -1;
    }
  }

  /** The devices that could write offline at some time. */
  able(): string[] {
    return this.#writers().map(({ deviceId }) => deviceId);
  }

  /** The devices with a process that fell silent while it could, and that is not known to have ended. */
  silent(boots: Boots): string[] {
    const endedBoots = boots.ended();
    return this.#writers()
      .filter((process) => {
        const boot = boots.of(process.channelId);
        const isQuiet = Math.max(process.pausedAfter, process.exitedAfter) >= process.quietFrom;
        // The kernel gives a lock to a second process only once the first has gone.
        const wasReplaced = process.lock !== undefined && this.#lastHolders.get(process.lock) !== process;
        return !isQuiet && !wasReplaced && !(boot && endedBoots.has(boot));
      })
      .map(({ deviceId }) => deviceId);
  }

  #writers(): Process[] {
    return [...this.#processes.values()].filter(({ writesOffline }) => writesOffline);
  }

  #processOf(volumeId: string, { deviceId, channelId }: Origin): Process {
    const key = `${volumeId}/${deviceId}/${this.#aliases.get(channelId) ?? channelId}`;
    const process = this.#processes.get(key) ?? {
      volumeId,
      deviceId,
      channelId,
      lock: undefined,
      writesOffline: false,
      quietFrom: 0,
      pausedAfter: -1,
      exitedAfter: -1,
    };
    this.#processes.set(key, process);
    return process;
  }
}
