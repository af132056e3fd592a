import { randomUUID } from 'node:crypto';
import { ownerAbsent, type Directory, type Keyring } from '@keypad/keyring';
import { LIMITS } from '@keypad/protocol';
import { linkKeyOf } from '../device.js';
import type { Home } from '../home.js';
import { CompanionClient } from './companion-client.js';
import { CompanionLink, type ChannelName } from './companion-link.js';
import { readPairing } from './pairing-file.js';
import { PresenceWatch } from './presence-watch.js';
import type { Surroundings } from './routed-link.js';

const TELL_AFTER_MS = 1000;
const TELL_AGAIN_MS = 10 * 60_000;
const TELL_LIMIT_MS = 2000;
const MAX_UNTOLD_DIRECTORIES = 1024;

export interface CompanionshipOptions {
  home: Home | undefined;
  deviceId: string;
  volumeId: string;
  gateway: 'webdav' | undefined;
  keyring(): Keyring;
  pinned(): Promise<string[]>;
  warn(error: unknown): void;
}

/** One open volume's dealings with this device's companion: whether it is near, and what it should hoard. */
export class Companionship implements Surroundings {
  readonly channel: ChannelName;
  wasEverPaired = false;
  readonly #untold = new Map<string, Directory>();
  readonly #told = new Set<string>();
  #link: CompanionLink | undefined;
  #watch: PresenceWatch | undefined;
  #requiresPresence = false;

  #toldAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  #telling: Promise<void> = Promise.resolve();
  #isClosed = false;

  constructor(private readonly options: CompanionshipOptions) {
    this.channel = { volumeId: options.volumeId, channelId: randomUUID(), gateway: options.gateway };
  }

  get requiresPresence(): boolean {
    return this.#requiresPresence;
  }

  companion(): CompanionLink | undefined {
    return this.#link;
  }

  /** Takes up the pairing as it is now. */
  reload(): void {
    const { home, deviceId } = this.options;
    const paired = home && readPairing(home, deviceId);
    if (JSON.stringify(paired) === JSON.stringify(this.#link?.paired)) return;
    this.#link?.client[Symbol.dispose]();
    this.#link =
      home && paired && new CompanionLink(paired, new CompanionClient(paired, linkKeyOf(home)), this.channel);
    this.wasEverPaired ||= this.#link !== undefined;

    this.#toldAt = -Infinity;
    if (this.#requiresPresence) this.#startWatch();
  }

  requirePresence(): void {
    if (this.#requiresPresence) return;
    this.#requiresPresence = true;
    this.#startWatch();
  }

  async checkPresence(): Promise<void> {
    if (!this.#watch) return;
    await this.#watch.known;
    if (this.options.keyring().ownerIsAway) throw ownerAbsent();
  }

  async unwrap(sealedKeys: string, generation: number, signal: AbortSignal): Promise<string> {
    this.requirePresence();
    await this.checkPresence();
    if (!this.#link) throw ownerAbsent();
    return this.#link.unwrap(sealedKeys, generation, signal);
  }

  noteUse(directory?: Directory): void {
    if (!this.#link || this.#isClosed) return;
    if (directory && !this.#told.has(directory.id) && this.#untold.size < MAX_UNTOLD_DIRECTORIES)
      this.#untold.set(directory.id, directory);
    this.#timer ??= setTimeout(() => this.#tellSoon(false), TELL_AFTER_MS).unref();
  }

  /** A short command leaves the hoard ready for the next. */
  async close(): Promise<void> {
    if (this.#timer) this.#tellSoon(true);
    this.#isClosed = true;
    await this.#telling;
    this.#watch?.[Symbol.dispose]();
    this.#link?.client[Symbol.dispose]();
  }

  #tellSoon(waits: boolean): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    // Whatever was not told is told at the next use.
    this.#telling = this.#telling.then(() => this.#tell(waits)).catch(() => undefined);
  }

  /** The service tells the companion which keys were used. Only this side knows what lies beside them. */
  async #tell(waits: boolean): Promise<void> {
    const link = this.#link;
    if (!link) return;
    await link.client
      .call('challenge', {}, AbortSignal.timeout(TELL_LIMIT_MS / 2))
      .catch((error: unknown) => {
        link.client.reset();
        throw error;
      });
    const isDueAgain = performance.now() - this.#toldAt > TELL_AGAIN_MS;
    const directories = [...this.#untold.values()];
    if (isDueAgain)
      await link.want(
        await this.options.pinned(),
        { waits: false, arePinned: true },
        AbortSignal.timeout(TELL_LIMIT_MS),
      );
    const auditIds: string[] = [];
    for (const directory of directories) {
      auditIds.push(...directory.auditIds(LIMITS.keysPerRelease, true));
      await new Promise(setImmediate);
    }
    await link.want(auditIds, { waits }, AbortSignal.timeout(TELL_LIMIT_MS));
    if (isDueAgain) {
      this.#toldAt = performance.now();
      this.#told.clear();
    }
    for (const { id } of directories) if (this.#untold.delete(id)) this.#told.add(id);
  }

  #startWatch(): void {
    const { home } = this.options;
    const paired = this.#link?.paired;
    const clients =
      home && paired
        ? Array.from(
            { length: PresenceWatch.CONNECTIONS },
            () => new CompanionClient(paired, linkKeyOf(home)),
          )
        : [];
    this.#watch?.[Symbol.dispose]();
    this.#watch = new PresenceWatch(clients, {
      left: () => {
        this.#link?.client.reset();
        this.options
          .keyring()
          .ownerLeft()
          .catch((error: unknown) => this.options.warn(error));
      },
      returned: (policy) => this.options.keyring().ownerReturned(policy),
      failed: (error) => this.options.warn(error),
    });
  }
}
