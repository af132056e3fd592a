import { Recipient } from '@keypad/crypto';
import { LIMITS, type ApiClient, type HoardAdvice } from '@keypad/protocol';
import type { Store } from './store.js';

const FRESH_STOCK = 512;
export const MAX_KEYS_IN_VOLUME = 50_000;
const REQUEST_LIMIT_MS = 15_000;
/** A key that the service would not give, such as a decoy's, is not asked for again so soon. */
const DECLINED_MS = 10 * 60_000;

/** Keeps in the hoard the keys that are wanted, and no others. */
export class Hoarder {
  /** When each key was last wanted, by volume, the oldest first. */
  readonly #wanted = new Map<string, Map<string, number>>();
  readonly #declinedAt = new Map<string, number>();
  /** Under way, and so not yet to be taken for erased. */
  #asking: number | undefined;

  constructor(
    private readonly store: Store,
    private readonly service: ApiClient,
    private readonly deviceId: string,
  ) {}

  want(volumeId: string, auditIds: string[]): void {
    const wanted = this.#wanted.get(volumeId) ?? new Map<string, number>();
    this.#wanted.set(volumeId, wanted);
    for (const auditId of auditIds) {
      wanted.delete(auditId);
      wanted.set(auditId, Date.now());
    }
    for (const auditId of wanted.keys()) {
      if (wanted.size <= MAX_KEYS_IN_VOLUME) break;
      wanted.delete(auditId);
    }
  }

  /** Leases what is missing, and renews what has less than half its time left. */
  async fill({ volumeId, hoardMs, recent }: HoardAdvice): Promise<void> {
    if (hoardMs === 0) return;
    const { hoard, state, pins } = this.store;
    this.want(volumeId, recent.toReversed());
    const wanted = this.#wanted.get(volumeId) ?? new Map<string, number>();
    for (const [auditId, at] of wanted) if (Date.now() - at > hoardMs) wanted.delete(auditId);
    for (const [auditId, at] of this.#declinedAt)
      if (Date.now() - at > DECLINED_MS) this.#declinedAt.delete(auditId);
    const volume = state.volume(volumeId);
    const pinned = state.laptops.flatMap(({ deviceId, access }) =>
      access[volumeId] === 'granted' ? pins.of(volumeId, deviceId) : [],
    );
    const due = [...new Set([...volume.fresh, ...pinned, ...[...wanted.keys()].reverse()])].filter(
      (auditId) => hoard.shareLeftOf(volumeId, auditId) < 0.5 && !this.#declinedAt.has(auditId),
    );
    while (due.length > 0) {
      const asked = due.splice(0, LIMITS.keysPerRelease);
      const given = new Set(await this.#lease(volumeId, asked, 0));
      for (const auditId of asked) if (!given.has(auditId)) this.#declinedAt.set(auditId, Date.now());
    }
    if (volume.fresh.length >= FRESH_STOCK / 2) return;
    const fresh = await this.#lease(volumeId, [], FRESH_STOCK - volume.fresh.length);
    volume.fresh = [...volume.fresh, ...fresh];
    state.save();
  }

  /** Some of its keys were destroyed or suspended. Those that remain are leased again. */
  startAnew(volumeId: string): void {
    const { hoard, state } = this.store;
    for (const lease of hoard.leases) if (lease.volumeId === volumeId) hoard.erase(lease);
    state.volume(volumeId).fresh = [];
    this.#declinedAt.clear();
  }

  /** Erases every key, and logs that. Those that are still wanted are leased again. */
  async eraseAll(): Promise<void> {
    const { hoard, state } = this.store;
    for (const lease of hoard.leases) hoard.erase(lease);
    for (const volume of Object.values(state.data.volumes)) volume.fresh = [];
    this.#declinedAt.clear();
    await this.tidy();
  }

  /** Erases the leases that have run out or serve nobody, and then logs that. It needs no service. */
  async tidy(): Promise<void> {
    const { hoard, state, log } = this.store;
    const isServed = (volumeId: string) =>
      state.laptops.some(
        ({ access, policy }) =>
          policy.hoardMs > 0 && ['granted', 'suspended'].includes(access[volumeId] ?? ''),
      );
    for (const lease of hoard.leases)
      if (hoard.shareLeft(lease) === 0 || !isServed(lease.volumeId)) hoard.erase(lease);
    const kept = new Set([this.#asking, ...hoard.leases.map(({ number }) => number)]);
    for (const [lease, volumeId] of Object.entries(state.data.leases).filter(
      ([number]) => !kept.has(Number(number)),
    )) {
      await log.append(volumeId, { type: 'erased', leases: [Number(lease)] });
      Reflect.deleteProperty(state.data.leases, lease);
    }
    state.save();
  }

  async #lease(volumeId: string, auditIds: string[], fresh: number): Promise<string[]> {
    const { store } = this;
    const lease = (this.#asking = ++store.state.data.lastLease);
    store.state.data.leases[lease] = volumeId;
    try {
      store.state.save();
      using recipient = new Recipient();
      const startedAt = Date.now();
      const body = {
        storeId: store.storeId,
        volumeId,
        lease,
        auditIds,
        fresh,
        position: store.state.volume(volumeId).position,
        recipient: recipient.publicKey.toString('base64'),
      };
      const { sealedKeys, presenceGeneration, position, ...terms } = await this.service.hoardKeys(
        { body },
        AbortSignal.timeout(REQUEST_LIMIT_MS),
      );
      if (sealedKeys === undefined) return [];
      store.state.volume(volumeId).position = position;
      store.state.save();
      const sealed =
        presenceGeneration === undefined
          ? sealedKeys
          : store.unwrap(volumeId, this.deviceId, presenceGeneration, sealedKeys);
      if (sealed === undefined) throw new Error("The volume's presence key has just been replaced");
      store.hoard.add(
        lease,
        { ...terms, volumeId, startedAt },
        recipient.open(Buffer.from(sealed, 'base64')),
      );
      return terms.auditIds;
    } finally {
      this.#asking = undefined;
    }
  }
}
