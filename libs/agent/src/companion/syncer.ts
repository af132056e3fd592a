import { Channel, isTransient, type DeviceCredential } from '@keypad/keyring';
import {
  LIMITS,
  ServiceError,
  type ApiClient,
  type HoardAdvice,
  type NameBatch,
  type ServedLaptop,
} from '@keypad/protocol';
import { hasCode } from '@keypad/volume';
import { GapEnder } from '../gaps/gap-ender.js';
import { KeyHolder } from '../gaps/key-holders.js';
import type { Home } from '../home.js';
import { describeBoot } from '../system/machine.js';
import { AGENT_VERSION } from '../version.js';
import { rememberPairings } from './cut-off.js';
import type { Hoarder } from './hoarder.js';
import type { Store } from './store.js';

/** A revocation is heard of within this time. */
const INTERVAL_MS = 2000;
const REQUEST_LIMIT_MS = 5000;
/** An upload can be large, and its link slow. */
const UPLOAD_LIMIT_MS = 30_000;

/** Keeps a companion in touch with the service: hands in its log, learns whom to serve, and fills its hoard. */
export class Syncer {
  readonly #channels = new Map<string, Channel>();
  readonly #cursors: Record<string, number> = {};
  readonly #holder: KeyHolder;
  readonly #gaps: GapEnder;
  #request = new AbortController();
  #isStopped = false;
  #current: Promise<void> = Promise.resolve();
  #next: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #failures = 0;

  constructor(
    home: Home,
    private readonly store: Store,
    private readonly device: DeviceCredential,
    private readonly service: ApiClient,
    private readonly hoarder: Hoarder,
    private readonly warn: (error: unknown) => void,
  ) {
    this.#holder = new KeyHolder({
      deviceId: device.deviceId,
      isCompanion: true,
      erase: () => this.#eraseHoard(),
      onErasedLate: () => void this.#gaps.check(),
    });
    const servedVolumes = () => Object.keys(store.state.data.volumes).slice(-LIMITS.pageSize);
    this.#gaps = new GapEnder({ home, device, holder: this.#holder, servedVolumes });
  }

  get isOnline(): boolean {
    return this.#failures === 0;
  }

  /** Resolves when a round that began after this call has ended, however it went. */
  sync(): Promise<void> {
    return (this.#next ??= this.#current =
      this.#current.then(async () => {
        this.#next = undefined;
        clearTimeout(this.#timer);
        if (this.#isStopped) return;
        try {
          await this.#round();
          this.#failures = 0;
        } catch (error) {
          this.#failures++;
          if (!isTransient(error)) this.warn(error);
          // The service was restored to a time before this device enrolled, so no log knows of its hoard.
          if (hasCode(error, 'unknown-device')) await this.hoarder.eraseAll().catch(this.warn);
        }
        this.#timer = setTimeout(() => void this.sync(), INTERVAL_MS * (1 - Math.random() / 4)).unref();
      }));
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#request.abort();
    await this.#current;
    await this.#gaps.settled();
    this.#holder[Symbol.dispose]();
    clearTimeout(this.#timer);
    for (const channel of this.#channels.values()) channel[Symbol.dispose]();
  }

  /** It waits for the round under way, whose keys may be from before the gap. What it released is handed in too. */
  #eraseHoard(): Promise<boolean> {
    const erased = this.#current.then(async () => {
      if (this.#isStopped) return false;
      await this.hoarder.eraseAll();
      for (let hasMore = true; hasMore;) ({ hasMore } = await this.#handIn());
      return true;
    });
    this.#current = erased.then(
      () => void this.sync(),
      () => undefined,
    );
    return erased;
  }

  async #round(): Promise<void> {
    const { state } = this.store;
    await this.hoarder.tidy();
    const left = [...state.data.cutOff];
    for (const pairingId of left)
      await this.service
        .leavePairing({ params: { pairingId } }, this.#signal(REQUEST_LIMIT_MS))
        .catch((error: unknown) => {
          if (!(error instanceof ServiceError && error.code === 'not-found')) throw error;
        });
    for (let isDone = false; !isDone;) {
      const { laptops, volumes, hasMore, openGap } = await this.#handIn();
      if (openGap) this.#gaps.notice(openGap);
      // The service has ended these, so no later list holds them.
      state.data.cutOff = state.data.cutOff.filter((pairingId) => !left.includes(pairingId));
      for (const pairingId of left) Reflect.deleteProperty(state.data.paired, pairingId);
      const hasClosed = await this.#learn(laptops, volumes);
      for (const advice of volumes) {
        // A volume whose keys the service cannot open must not hold up the others.
        await this.hoarder.fill(advice).catch((error: unknown) => {
          if (!hasCode(error, 'key-deleted', 'class-suspended')) throw error;
        });
        this.#cursors[advice.volumeId] = advice.cursor;
      }
      isDone = !hasMore && !hasClosed;
    }
  }

  /** Names go first, as the log's own records date them. */
  async #handIn() {
    const { storeId, log } = this.store;
    const handover = await log.nextHandover();
    const { uploads, hasMore } = handover;
    const limit = uploads.length > 0 && this.#failures % 4 === 3 ? UPLOAD_LIMIT_MS : REQUEST_LIMIT_MS;
    for (const [volumeId, batches] of handover.batches) await this.#relay(volumeId, batches, limit);
    const reply = await this.service.syncCompanion(
      {
        body: {
          storeId,
          ...log.stamp(handover),
          uploads,
          cursors: this.#cursors,
          gapQuery: this.#gaps.query,
        },
      },
      this.#signal(limit),
    );
    log.handedIn(handover);
    return { ...reply, hasMore };
  }

  async #relay(volumeId: string, batches: NameBatch[], limitMs: number): Promise<void> {
    const channel =
      this.#channels.get(volumeId) ??
      new Channel({ device: this.device, volumeId, agentVersion: AGENT_VERSION, describeBoot });
    this.#channels.set(volumeId, channel);
    try {
      while (batches.length > 0)
        await channel.relayNames(
          this.store.storeId,
          batches.splice(0, LIMITS.batchesPerRequest),
          this.#signal(limitMs),
        );
    } catch (error) {
      // A restored database may have forgotten the volume, and that must not hold up the others.
      if (!hasCode(error, 'not-found')) throw error;
    }
  }

  /** Resolves with whether it has closed a log. It does so only once it has durably stopped serving that device. */
  async #learn(laptops: ServedLaptop[], volumes: HoardAdvice[]): Promise<boolean> {
    const { state, log } = this.store;
    state.data.laptops = laptops;
    rememberPairings(this.store, laptops);
    for (const { volumeId, presence, withdrawals } of volumes) {
      const volume = state.volume(volumeId);
      if (withdrawals !== volume.withdrawals) this.hoarder.startAnew(volumeId);
      volume.withdrawals = withdrawals;
      // Each reply seals the same key anew.
      if (
        presence?.generation !== volume.presence?.generation ||
        presence?.sealedKey === null ||
        !volume.presence?.sealedKey
      )
        volume.presence = presence;
    }
    state.save();
    await this.hoarder.tidy();
    let hasClosed = false;
    for (const { volumeId, revocations } of volumes) {
      const volume = state.volume(volumeId);
      for (const revocation of revocations.filter((number) => !volume.closedFor.includes(number))) {
        await log.append(volumeId, { type: 'closed', revocation });
        hasClosed = true;
      }
      volume.closedFor = revocations;
    }
    return hasClosed;
  }

  #signal(limitMs: number): AbortSignal {
    const controller = (this.#request = new AbortController());
    setTimeout(() => controller.abort(), this.#isStopped ? 0 : limitMs).unref();
    return controller.signal;
  }
}
