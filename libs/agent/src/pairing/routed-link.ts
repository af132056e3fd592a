import type { Secret } from '@keypad/crypto';
import {
  firstRequestOf,
  isTransient,
  Patience,
  unreachable,
  type AppendedNames,
  type Channel,
  type Directory,
  type HandedIn,
  type KeyOrder,
  type ReleasedKeys,
  type ServiceLink,
  type StoredBatch,
} from '@keypad/keyring';
import { LIMITS, type Hint, type Seal, type VolumeAccess, type WriterState } from '@keypad/protocol';
import type { RelayedBatches } from '@keypad/volume';
import type { CompanionLink } from './companion-link.js';
import { hedge, type Attempt } from './hedge.js';

const MIN_HEDGE_MS = 250;
const PROBE_MS = 5000;
/** The service is the better witness, so the companion must be clearly quicker. */
const HEAD_START_MS = 20;

export interface Surroundings {
  companion(): CompanionLink | undefined;
  /** Throws if the volume requires presence, and its owner is away. */
  checkPresence(): Promise<void>;
  requirePresence(): void;
  noteUse(directory?: Directory): void;
}

const wipeKeys = ({ keys }: { keys: Map<string, Secret> }) => keys.forEach((key) => key.wipe());

/** Sends each request to the service or to the companion, whichever is within reach and quicker. */
export class RoutedLink implements ServiceLink {
  /** Each attempt is a lease of its own, so one of the keyring's can be two in the logs. */
  readonly #attempts = new Map<number, number[]>();
  /** Confirmed to the companion only. The service is told too when it is back, in case the companion is lost. */
  #untold: number[] = [];
  #untoldState: WriterState['state'] | undefined;
  #lastAppended: StoredBatch[] = [];
  #serviceIsDown = false;
  #isRefused = false;
  #probedAt = -Infinity;

  constructor(
    private readonly service: Channel,
    private readonly around: Surroundings,
    private readonly relayed: () => RelayedBatches,
  ) {}

  get roundTripMs(): number | undefined {
    return this.#serviceIsDown
      ? (this.around.companion()?.client.roundTripMs ?? this.service.roundTripMs)
      : this.service.roundTripMs;
  }

  get isRelayed(): boolean {
    return this.#serviceIsDown && this.around.companion() !== undefined;
  }

  get isKnownAsWriter(): boolean {
    return this.service.isKnownAsWriter;
  }

  async connect(signal: AbortSignal): Promise<void> {
    if (!this.around.companion()) await this.service.connect(signal);
  }

  async release(lease: number, order: KeyOrder, hint: Hint, signal: AbortSignal): Promise<ReleasedKeys> {
    await this.around.checkPresence();
    const next = () => this.#nextNumber(lease);
    const isNearer =
      'auditIds' in order &&
      (this.service.roundTripMs ?? 0) >
        (this.around.companion()?.client.roundTripMs ?? Infinity) + HEAD_START_MS;
    const fromCompanion = async (companion: CompanionLink, stop: AbortSignal) => {
      const released = await companion.release(next(), order, hint, this.#serviceIsDown, stop);
      if (released.requiresPresence) this.around.requirePresence();
      return released;
    };
    const fromService = async (stop: AbortSignal) => {
      await this.service.connect(stop);
      return this.service.release(next(), order, hint, stop);
    };
    try {
      // Only the service can give a long lease.
      const released = await (order.journey
        ? fromService(signal)
        : this.#route(fromService, fromCompanion, isNearer, signal, wipeKeys));
      this.around.noteUse();
      return released;
    } catch (error) {
      if (isTransient(error)) await this.around.checkPresence();

      throw error;
    }
  }

  async handIn(lease: number, seals: Seal[], signal: AbortSignal): Promise<HandedIn> {
    await this.service.connect(signal);
    return this.service.handIn(this.#nextNumber(lease), seals, signal);
  }

  async confirm(leases: number[], signal: AbortSignal, state?: WriterState['state']): Promise<VolumeAccess> {
    this.#untoldState = state ?? this.#untoldState;
    const numbers = leases.flatMap((lease) => this.#attempts.get(lease) ?? []);
    const toService = (stop: AbortSignal) => this.#confirmAtService(numbers, stop);
    const toCompanion = async (companion: CompanionLink, stop: AbortSignal) => {
      const access = await inParts(numbers, (part) => companion.confirm(part, stop));
      this.#untold.push(...numbers);
      return access;
    };
    // Nobody waits for a check-in, and it is how the distance to the service is measured.
    const isCheckIn = numbers.length === 0 && !this.#serviceIsDown;
    const checkIn = () =>
      toService(signal).catch((error: unknown) => {
        // The next one goes to the companion, so that a device which it serves does not take itself to be offline.
        this.#serviceIsDown = isTransient(error) && this.around.companion() !== undefined;
        throw error;
      });
    const access = await (isCheckIn ? checkIn() : this.#route(toService, toCompanion, false, signal));
    for (const lease of leases) this.#attempts.delete(lease);
    return access;
  }

  async appendNames(batches: StoredBatch[], signal: AbortSignal): Promise<AppendedNames> {
    const toService = async (stop: AbortSignal) => {
      await this.#passOnRelayed(stop);
      const appended = await this.service.appendNames(batches, stop);
      this.#lastAppended = [
        ...this.#lastAppended,
        ...batches.map(({ lock, draft, ...batch }) => batch),
      ].slice(-LIMITS.batchesPerRequest);
      return appended;
    };
    const toCompanion = async (companion: CompanionLink, stop: AbortSignal) => {
      // It opens a lock only if it has the whole chain, whose start may have gone to the service.
      for (const earlier of batches.some(({ lock }) => lock) ? this.#lastAppended : [])
        await companion.appendNames([earlier], stop);
      const appended = await companion.appendNames(batches, stop);
      await this.relayed().keep(batches);
      return appended;
    };
    // Only the name service can open a draft.
    if (batches.some(({ draft }) => draft)) return toService(signal);
    return this.#route(toService, toCompanion, false, signal, wipeKeys);
  }

  async lock(hash: string, key: Secret): Promise<string> {
    using copy = key.slice();
    const lock = await this.service.lock(hash, copy);
    return this.around.companion()?.extendLock(lock, hash, copy) ?? lock;
  }

  mayHaveLeased(lease: number): boolean {
    if (!this.around.companion()) this.#attempts.delete(lease);
    return this.#attempts.has(lease);
  }

  prepareToLock(): void {
    this.service.prepareToLock();
  }

  rest(): void {
    this.service.rest();
  }

  noteUse(directory: Directory): void {
    this.around.noteUse(directory);
  }

  #nextNumber(lease: number): number {
    this.#attempts.set(lease, [...(this.#attempts.get(lease) ?? []), ++this.service.lastLease]);
    // A word that the process has paused no longer holds. That it is active does, and this request may not reach the service.
    if (this.#untoldState !== 'active') this.#untoldState = undefined;
    return this.service.lastLease;
  }

  async #confirmAtService(numbers: number[], signal: AbortSignal): Promise<VolumeAccess> {
    const untold = [...this.#untold];
    const state = this.#untoldState;
    const access = await inParts([...new Set([...untold, ...numbers])], (part) =>
      this.service.confirm(part, signal, state),
    );
    if (this.#untoldState === state) this.#untoldState = undefined;
    const told = new Set(untold);
    this.#untold = this.#untold.filter((number) => !told.has(number));
    this.#isRefused = access !== 'granted';
    // Whatever does not get through now goes with the next request.
    if (!this.#isRefused) await this.#passOnRelayed(signal).catch(() => undefined);
    return access;
  }

  /** Later names must follow these in the log. The service takes each once, whether this side or the companion is first. */
  async #passOnRelayed(signal: AbortSignal): Promise<void> {
    for (
      let batches;
      (batches = firstRequestOf(this.relayed().all(), ({ records }) => records)).length > 0;
    ) {
      await this.service.appendNames(batches, signal);
      this.relayed().forget(batches);
    }
  }

  async #route<Result>(
    atService: Attempt<Result>,
    atCompanion: (companion: CompanionLink, signal: AbortSignal) => Promise<Result>,
    prefersCompanion: boolean,
    signal: AbortSignal,
    discard?: (result: Result) => void,
  ): Promise<Result> {
    const companion = this.around.companion();
    // What the service has refused, the companion is not asked for.
    if (!companion || this.#isRefused) return atService(signal);
    const service: Attempt<Result> = async (stop) => {
      try {
        const result = await atService(stop);
        this.#serviceIsDown = false;
        return result;
      } catch (error) {
        if (isTransient(error) && !signal.aborted) this.#serviceIsDown = true;
        throw error;
      }
    };
    // The companion may not have heard of a restoration, so its refusal stands only if the service is out of reach.
    let refusal: Error | undefined;
    const near: Attempt<Result> = (stop) =>
      atCompanion(companion, stop).catch((error: unknown) => {
        if (isTransient(error)) throw error;
        refusal = error as Error;
        throw unreachable(refusal.message);
      });
    const startsNear = prefersCompanion || this.#serviceIsDown;
    if (startsNear) this.#probe();
    const delayMs = MIN_HEDGE_MS + 2 * ((startsNear ? companion.client : this.service).roundTripMs ?? 0);
    return hedge(
      { first: startsNear ? near : service, second: startsNear ? service : near, delayMs, discard },
      signal,
    ).catch((error: unknown) => {
      throw isTransient(error) ? (refusal ?? error) : error;
    });
  }

  /** Learns whether the service is back, how far it is, and whether it still serves this device. */
  #probe(): void {
    if (performance.now() - this.#probedAt < PROBE_MS) return;
    this.#probedAt = performance.now();
    new Patience()
      .once((signal) => this.#confirmAtService([], signal))
      .then(
        () => (this.#serviceIsDown = false),
        () => (this.#serviceIsDown = true),
      );
  }
}

async function inParts(
  leases: number[],
  send: (part: number[]) => Promise<VolumeAccess>,
): Promise<VolumeAccess> {
  const access = await send(leases.slice(0, LIMITS.leasesPerConfirmation));
  return leases.length > LIMITS.leasesPerConfirmation
    ? inParts(leases.slice(LIMITS.leasesPerConfirmation), send)
    : access;
}
