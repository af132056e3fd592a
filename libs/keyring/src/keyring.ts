import type { Secret } from '@keypad/crypto';
import {
  DEFAULT_POLICY,
  LIMITS,
  ServiceError,
  type NameRecord,
  type Policy,
  type VolumeAccess,
  type WriterState,
} from '@keypad/protocol';
import type { StoredBatch } from './batch.js';
import type { Clock } from './clock.js';
import { Confirmations } from './confirmations.js';
import { FreshKeyPool } from './fresh-key-pool.js';
import { Journeys, type JourneyOrder } from './journeys.js';
import { KeyFetcher, tooLate, type KeyDemand } from './key-fetcher.js';
import { closedError, KeyRequests } from './key-requests.js';
import { isAway, KeySupply, type NewKeyDemand } from './key-supply.js';
import type { KeyringOptions, KeyringStatus, KeyUser } from './keyring-types.js';
import { isJourney, LeaseTable } from './lease-table.js';
import { NameBatches } from './name-batches.js';
import { NewFileKeys } from './new-file-keys.js';
import type { Optimisation } from './optimisations.js';
import { OwnKeys, UNLOGGED } from './own-keys.js';
import { OwnerAbsence } from './owner-absence.js';
import { OwnerGate } from './owner-gate.js';
import { Patience } from './patience.js';
import type { KeyOrder, ServiceLink } from './service-link.js';

export type { KeyDemand } from './key-fetcher.js';
export type * from './keyring-types.js';

/** While keys are held, a revocation is noticed within this time. */
const CHECK_IN_MS = 10_000;

/**
 * The device's side of leases and names for one volume.
 * No key is in memory here without a lease in the service's log, but for those that it has made itself out of contact.
 */
export class Keyring {
  readonly #patience = new Patience(() => this.#contactChanged());
  readonly #gate = new OwnerGate(() => this.#policy.absence);
  readonly #absence: OwnerAbsence;
  readonly #table: LeaseTable;
  readonly #requests: KeyRequests;
  readonly #confirmations: Confirmations;
  readonly #names: NameBatches;
  readonly #ownKeys: OwnKeys;
  readonly #newFiles: NewFileKeys;
  readonly #journeys: Journeys;
  readonly #fetcher: KeyFetcher;
  readonly #supply: KeySupply;
  readonly #without: readonly Optimisation[];
  #policy: Policy;
  #checkedInAt = -Infinity;
  #access: VolumeAccess | null = null;
  #writerState: WriterState['state'] = 'active';
  #closed = false;

  constructor(
    private readonly link: ServiceLink,
    private readonly clock: Clock,
    private readonly user: KeyUser,
    private readonly options: KeyringOptions = {},
  ) {
    const { without = [], minFreshKeys = 0, offline } = options;
    this.#without = without;
    this.#policy = options.policy ?? DEFAULT_POLICY;
    const patience = this.#patience;
    const policy = () => this.#policy;
    this.#confirmations = new Confirmations(link, patience, this.#checkedIn, this.#stateToTell);
    const table = (this.#table = new LeaseTable(clock, {
      evict: (auditId) => this.#evict(auditId),
      renewalDue: (auditIds) => this.#renew(auditIds),
      // Out of contact, an early end could be neither confirmed nor made good.
      mayEndEarly: (auditIds) => !patience.isFailing && !auditIds.some((auditId) => user.isOpen(auditId)),
      ending: ({ journeyId }) => {
        if (journeyId && this.#journeys.ended(journeyId)) options.onChange?.();
      },
      wiped: (auditId) => this.#wiped(auditId),
      erased: (lease) => {
        if (lease !== UNLOGGED) this.#confirmations.add(lease);
      },
      tick: () => this.#checkInIfDue(),
    }));
    const requests = (this.#requests = new KeyRequests(link, patience, clock, {
      sending: () => this.#noteActivity(true),
      granted: (lease, sentAt, released, journeyId) => {
        const { keys, journeyMs } = released;
        const lifetimeMs = journeyMs ?? released.policy.keyLifetimeMs;
        table.add(lease, sentAt, lifetimeMs, keys, journeyMs === undefined ? undefined : journeyId);
        this.#heard(released.policy);
      },
      handedIn: (lease, sentAt, reply) => {
        this.#ownKeys.accepted(lease, sentAt, reply);
        this.#heard(reply.policy);
      },
      lost: (lease) => this.#confirmations.add(lease),
      handInLost: (lease) => this.#ownKeys.holdBack(lease),
      failed: (error) => {
        this.#confirmations.forgetTold();
        this.#learnFromRefusal(error);
      },
    }));
    const ownKeys = (this.#ownKeys = new OwnKeys(offline, table, {
      send: (seals) => requests.handIn(seals),
      // A hand-in counts as activity, and would take back the word that the machine is going to sleep.
      isOpen: () => !patience.isHurried && !link.isRelayed && !this.#isRefused && !this.#closed,
      checkIn: () => this.#confirmations.checkIn(),
      confirm: (lease) => this.#confirmations.add(lease),
      onUnopened: () => options.onChange?.(),
    }));
    this.#newFiles = new NewFileKeys(clock, {
      isBeingWritten: (auditId) => user.isBeingWritten?.(auditId) ?? false,
      graceMs: () => this.#policy.unnamedKeyMs,
      due: (auditId) => this.#graceEnded(auditId),
    });
    const names = (this.#names = new NameBatches({
      ...{ link, patience, clock, policy },
      keeper: () => user.keeper(),
      dropKey: (auditId) => table.drop(auditId),
      mayStay: (auditId) =>
        table.isOnJourney(auditId) || (table.isLive(auditId) && this.#newFiles.mayStay(auditId)),
      syncSeals: () => ownKeys.sync(),
      heard: this.#heard,
      failed: this.#learnFromRefusal,
    }));
    const coalesces = !without.includes('coalescing');
    this.#fetcher = new KeyFetcher({
      link,
      clock,
      patience,
      table,
      requests,
      names,
      ownKeys,
      policy,
      coalesces,
    });
    this.#absence = new OwnerAbsence(this.#gate, table, this.#fetcher);
    this.#journeys = new Journeys(table, clock, this.#lease);
    const supplier = {
      lease: (fresh: number, patiently: boolean) => this.#lease({ fresh }, patiently),
      isUsable: (auditId: string) => table.isLive(auditId),
    };
    this.#supply = new KeySupply({
      ...{ patience, ownKeys, journeys: this.#journeys },
      pool: new FreshKeyPool(supplier, !without.includes('key-pool'), minFreshKeys),
      makeOwnKey: () => this.#makeOwnKey(),
      access: () => this.#access,
      roundTripMs: () => link.roundTripMs,
      ask: () => this.#confirmations.askNow(),
    });
  }

  /** As last heard. */
  get policy(): Policy {
    return this.#policy;
  }

  /** The key, if a lease runs. Use it before the next `await`. */
  held(auditId: string): Secret | undefined {
    return this.#table.use(auditId);
  }

  heldForWriteBack(auditId: string): Secret | undefined {
    return this.#table.forWriteBack(auditId);
  }

  /** Resolves when a lease on the key runs, and the file's locks can be opened. */
  fetch(auditId: string, demand: KeyDemand = {}): Promise<void> {
    return this.#gate.whenPresent(
      () => this.#fetcher.fetch(auditId, demand),
      demand.isForIo ? auditId : undefined,
    );
  }

  /**
   * Waits for `work`, which needs the service, on behalf of a writer. Resolves with false if the writer should go on under a
   * new key instead. `mustSucceed` is as for `create`.
   */
  async inTimeToWrite(work: () => Promise<void>, mustSucceed: boolean): Promise<boolean> {
    const canDoWithout = () => this.#supply.mayMakeKeys(mustSucceed) && !this.#gate.isAway && !this.#closed;
    if (canDoWithout() && this.#patience.isFailing) return false;
    const working = work();
    try {
      await (canDoWithout() ? this.#supply.inTime(working) : working);
      return true;
    } catch (error) {
      if (!(error instanceof ServiceError)) throw error;
      if (canDoWithout() && (mustSucceed || isAway(error))) return false;
      // Only the wait was given up. With no other way, the writer waits on.
      return working.then(() => true);
    }
  }

  /** Gives the audit ID of a new key. */
  create(demand: NewKeyDemand = {}): Promise<string> {
    return this.#gate.whenPresent(() => this.#supply.take(demand));
  }

  checkReplaceable(directoryIds: () => string[], asks: boolean, needsKey = asks): Promise<void> | undefined {
    const check = () => this.#supply.checkReplaceable(directoryIds, asks, needsKey);
    // No file can be made while the owner is away.
    return this.#gate.isAway ? this.#gate.whenPresent(async () => check()) : check();
  }

  /** Resolves when the keys are here. `missing` are those that the service did not give. */
  async beginJourney(order: JourneyOrder): Promise<{ journeyId: string; endsAt: number; missing: string[] }> {
    // Files that were saved offline can be taken along only once the service has their keys and names.
    await this.#patience.persist(() => this.#ownKeys.handInAll());
    await this.#names.acknowledge();
    return this.#journeys.begin(order).finally(this.options.onChange);
  }

  /** Resolves with whether the service has the confirmation. */
  async endJourneys(): Promise<boolean> {
    await this.#table.endAll(isJourney);
    return (await this.#confirmations.flush()) && this.#table.stuckCount === 0;
  }

  isOnJourney(directoryIds: () => string[]): boolean {
    return this.#journeys.covers(directoryIds);
  }

  /** While the machine is about to sleep, nobody waits long for the service: an open request would keep it awake. */
  setAsleep(isAsleep: boolean): void {
    this.#patience.isHurried = isAsleep;
    if (isAsleep) this.#fetcher.noteGoingDown();
    else this.noteInUse();
  }

  /** Takes back the word that the machine is asleep or locked, after which a report would not expect a file to be written. */
  noteInUse(): void {
    if (this.#closed || this.#patience.isHurried) return;
    this.#noteActivity(false);
    this.#confirmations.checkIn();
  }

  get ownerIsAway(): boolean {
    return this.#gate.isAway;
  }

  /** Ends every lease, and holds back all that needs a key. */
  ownerLeft(): Promise<void> {
    return this.#absence.begin(() => this.lock());
  }

  ownerReturned(policy: Policy): void {
    this.#policy = policy;
    this.#absence.end((auditIds) => {
      if (!this.#closed) void this.#requests.send({ auditIds }, { reason: 'renew' });
    });
  }

  /** A request that is left open would keep the system from sleeping, and its program from being killed. */
  stopWaitingForOwner(): void {
    this.#gate.fail();
  }

  /**
   * False when a change should wait for the service: if it refuses this device, a locked file would stay locked. A save that
   * goes on under a key of the device's own has no other way.
   */
  get mayLockNames(): boolean {
    if (this.#ownKeys.holdsAny) return true;
    return !this.#isRefused && !this.#without.includes('name-locks');
  }

  addNames(records: NameRecord[], locksFiles: boolean): string {
    return this.#names.add(records, locksFiles);
  }

  lockKey(batchId: string, forWriteBack: boolean, auditId?: string): Secret | undefined {
    return this.#names.lockKey(batchId, forWriteBack, auditId);
  }

  lockMask(batchId: string, auditId: string): Secret | undefined {
    return this.#names.lockMask(batchId, auditId);
  }

  /** None if the device has never been told what to seal a draft to. */
  draftBatches(isWanted: (nonce: string) => boolean): StoredBatch[] {
    const { offline } = this.options;
    const draftKey = offline?.draftKey();
    return offline && draftKey !== undefined ? this.#names.drafts(offline.volumeId, draftKey, isWanted) : [];
  }

  /** Sends what an earlier process left of its work offline. Call it once the volume is open. */
  resume(): void {
    this.#ownKeys.load();
    this.#ownKeys.handInSoon();
  }

  settleNames(): Promise<void> {
    return this.#names.settle();
  }

  acknowledgeNames(): Promise<void> {
    return this.#names.acknowledge();
  }

  adoptBatches(batches: StoredBatch[]): void {
    this.#names.adopt(batches);
  }

  /** Opens the channel, and asks whether this device may have keys. */
  async checkAccess(): Promise<VolumeAccess> {
    const access = await this.#patience.once((signal) => this.link.confirm([], signal));
    this.#checkedIn(access);
    return access;
  }

  status(): KeyringStatus {
    return {
      keysInMemory: this.#table.keyCount,
      keysOutsideJourneys: this.#table.keysOutsideJourneys,
      journeys: this.#journeys.status(),
      writesOffline: this.#ownKeys.canMake,
      unsentSeals: this.#ownKeys.unsent,
      unopenedSeals: this.#ownKeys.unopened,
      unconfirmedLeases: this.#confirmations.owed + this.#ownKeys.heldBack + this.#table.stuckCount,
      unacknowledgedBatches: this.#names.unacknowledged,
      offline: this.#patience.offline,
      ownerIsAway: this.#gate.isAway,
      access: this.#access,
    };
  }

  /**
   * Ends every lease, but for sleep and the screen lock not a journey's. Resolves with whether the service has the confirmation.
   * The end of a gap in the log is no sign that the user has paused, so the service is not told that.
   */
  async lock(cause: 'lock' | 'sleep' | 'screen' | 'gap' = 'lock'): Promise<boolean> {
    // Dropping many files from the cache takes memory, and the pairing thread has more than that to give back.
    this.link.rest?.();
    await this.#requests.abortAll();
    // Set first, so that it travels with the confirmations and needs no round trip of its own.
    if (cause !== 'gap') this.#writerState = this.#closed ? 'exit' : cause === 'sleep' ? 'sleep' : 'lock';
    const ending = this.#table.endAll((lease) => cause === 'lock' || cause === 'gap' || !isJourney(lease));
    this.#confirmations.gather(ending);
    await ending;
    const [confirmed] = await Promise.all([
      this.#confirmations.flush(),
      this.#closed ? this.#names.close() : this.#names.dropKeys(),
      this.#patience.isHurried && this.#patience.drained(),
    ]);
    return confirmed && this.#table.stuckCount === 0;
  }

  /** The log may have forgotten whether this process is writing, so the next confirmation says it again. */
  noteGap(): void {
    this.#confirmations.forgetTold();
  }

  /** Whether the end of a lease could not drop its file's caches, which may then hold plaintext for good. */
  get hasStuckLeases(): boolean {
    return this.#table.stuckCount > 0;
  }

  /** Like `lock`, and no lease begins afterwards. */
  async close(): Promise<boolean> {
    this.#closed = true;
    this.#fetcher.close();
    this.#gate.fail();
    // If the service has come back, it should have the keys of what was saved offline before this process ends.
    if (this.#ownKeys.unsent > 0) await this.#supply.inTime(this.#ownKeys.handInAll()).catch(() => undefined);
    this.#requests.close();
    const confirmed = await this.lock();
    this.#confirmations.close();
    return confirmed;
  }

  /** `patiently` means that someone waits for the keys. */
  readonly #lease = (order: KeyOrder, patiently: boolean): Promise<string[]> => {
    const attempt = async () => {
      const auditIds = await this.#requests.send(order, { reason: 'fresh' in order ? 'create' : 'prefetch' });
      if (auditIds.length > 0 && !auditIds.some((auditId) => this.#table.isLive(auditId))) throw tooLate();
      return auditIds;
    };
    return patiently ? this.#patience.persist(attempt) : attempt();
  };

  get #isRefused(): boolean {
    return (this.#access ?? 'granted') !== 'granted';
  }

  #makeOwnKey(): string {
    if (this.#closed) throw closedError();
    const auditId = this.#ownKeys.make(this.clock(), this.#policy.keyLifetimeMs);
    this.#newFiles.keep(auditId);
    this.#noteActivity(false);
    return auditId;
  }

  #graceEnded(auditId: string): void {
    if (this.#table.isOnJourney(auditId)) return;
    // A failure to drop its caches is met again when its lease ends.
    if (this.#ownKeys.isUnlogged(auditId) || this.#names.hasMasks(auditId))
      this.#table.drop(auditId).catch(() => undefined);
  }

  #wiped(auditId: string): void {
    this.#names.dropMasks(auditId);
    this.#newFiles.forget(auditId);
    this.#ownKeys.forget(auditId);
  }

  #noteActivity(isRequest: boolean): void {
    this.#writerState = 'active';
    if (isRequest) this.#confirmations.noteRequest();
  }

  readonly #stateToTell = (): WriterState['state'] | undefined => {
    if (this.#ownKeys.holdsAny) return 'active';
    return this.#ownKeys.canMake || this.#writerState !== 'active' ? this.#writerState : undefined;
  };

  #contactChanged(): void {
    // While it fails, check-ins go on until one is answered. Then all that has waited goes at once.
    if (this.#patience.isFailing) {
      this.#confirmations.checkInLater();
      this.#ownKeys.forgetRefusal();
    } else {
      void this.#confirmations.askNow();
      this.#names.retry();
    }
    this.options.onChange?.();
  }

  /** One attempt; if it fails, whoever needs a key asks for it. */
  #renew(due: string[]): void {
    if (this.#without.includes('renewal')) return;
    const auditIds = due.filter(
      (auditId) =>
        this.user.isOpen(auditId) && !this.#requests.bringing(auditId) && !this.#ownKeys.isUnlogged(auditId),
    );
    while (auditIds.length > 0)
      void this.#requests.send({ auditIds: auditIds.splice(0, LIMITS.keysPerRelease) }, { reason: 'renew' });
  }

  #checkInIfDue(): void {
    if (this.clock() - this.#checkedInAt < CHECK_IN_MS) return;
    this.#checkedInAt = this.clock();
    this.#confirmations.checkIn();
  }

  #evict(auditId: string): Promise<void> {
    return this.#fetcher.whileEvicting(auditId, async () => {
      if (this.#absence.settling) await this.#absence.settling;
      try {
        await this.user.evict(auditId);
      } catch (error) {
        this.#ownKeys.noteEviction(auditId, true);
        throw error;
      }
      this.#ownKeys.noteEviction(auditId, false);
    });
  }

  readonly #heard = (policy: Policy): void => {
    this.#policy = policy;
    this.options.onPolicy?.(policy);
    this.#learn('granted');
  };

  /** A release does not count as a check-in, as its reply does not say whether the volume has become shared. */
  readonly #checkedIn = (access: VolumeAccess): void => {
    this.#checkedInAt = this.clock();
    this.#learn(access);
  };

  readonly #learn = (access: VolumeAccess): void => {
    const isChange = access !== this.#access;
    this.#access = access;
    // Once it is known, the only keys left are those with which a save is being finished. Each answer would end them anew.
    if (access !== 'granted') void this.#table.endAll((lease) => isChange || lease.number !== UNLOGGED);
    if (isChange) this.options.onChange?.();
    this.#ownKeys.handInSoon();
  };

  readonly #learnFromRefusal = (error: unknown): void => {
    const code = error instanceof ServiceError ? error.code : undefined;
    if (code === 'revoked' || code === 'suspended' || code === 'volume-closed' || code === 'no-grant')
      this.#learn(code);
  };
}
