import { setTimeout as sleep } from 'node:timers/promises';
import { isTransient, Patience, type Clock } from '@keypad/keyring';
import { LIMITS, ServiceError, TURN_MS, type TurnReply, type TurnRequest } from '@keypad/protocol';
import { FileError, hasCode, type Eventually, type Requester, type Volume } from '@keypad/volume';

/** Counted from the request. The rest of the service's time is for a write that is already on its way to the disk. */
const USABLE_MS = (TURN_MS * 2) / 3;
const RENEW_CLAIMS_MS = TURN_MS / 5;
const POLL_MS = 100;
/** An idle holder keeps the turn this long, and a busy one makes way after this long if others wait. */
const HOLD_MS = 1000;
/** Long enough to outlast the turn of a device that has died. */
const WAIT_FOR_TURN_MS = 2 * TURN_MS;
const WAIT_FOR_FILE_MS = 10_000;
const WAIT_AT_CLOSE_MS = 3000;

/** Lets a program give up while it waits for the turn, before its work has begun. */
type Interruptible = NonNullable<Requester['interruptible']>;
const toTheEnd: Interruptible = (wait) => wait;

interface Waiter {
  since: number;
  resolve(): void;
  reject(error: unknown): void;
}

export interface TurnOptions {
  volume: Volume;
  clock: Clock;
  send(request: TurnRequest, signal: AbortSignal): Promise<TurnReply>;
  warn: (error: unknown) => void;
}

/** Runs changes to a volume when this process may write: at once while it is alone, and otherwise in its turns. */
export class Turns {
  /** Whether any change has been begun. */
  hasRun = false;
  readonly #patience = new Patience();
  /** How often each file is open for writing, by node ID. */
  readonly #claims = new Map<string, number>();
  #waiters: Waiter[] = [];
  #admits: boolean;
  #active = 0;
  #lastActiveAt = 0;
  #usableUntil = -Infinity;
  #sequence = 0;
  #claimsAreSent = true;
  #driver: Promise<void> | undefined;
  #sharing: Promise<void> | undefined;
  #wake: () => void = () => undefined;
  #closedAt: number | undefined;
  readonly #pauses = new Set<Promise<void>>();

  constructor(private readonly options: TurnOptions) {
    this.#admits = options.volume.sharing.isAlone;
  }

  /** Whether `run` would begin at once. */
  get isReady(): boolean {
    return this.#pauses.size === 0 && this.#admits && this.options.volume.sharing.mayWrite;
  }

  get isIdle(): boolean {
    return this.#active === 0;
  }

  /** Makes new changes wait until the returned function is called, or for `limitMs` at most. */
  pause(limitMs: number): () => void {
    let resume: () => void = () => undefined;
    const paused = new Promise<void>((resolve) => {
      const timer = setTimeout(() => resume(), limitMs);
      resume = () => {
        clearTimeout(timer);
        this.#pauses.delete(paused);
        resolve();
      };
    });
    this.#pauses.add(paused);
    return resume;
  }

  /** `work` must look up what it changes itself, and must not call `run`. The turn lasts until it has finished. */
  run<Result>(work: () => Eventually<Result>, interruptible = toTheEnd): Eventually<Result> {
    if (!this.isReady)
      return interruptible([...this.#pauses][0] ?? this.#admitted()).then(() =>
        this.run(work, interruptible),
      );
    this.hasRun = true;
    this.#active++;
    let outcome;
    try {
      return (outcome = work());
    } finally {
      if (outcome instanceof Promise) outcome.then(this.#finished, this.#finished);
      else this.#finished();
    }
  }

  /** Like `run`, but waits a while for a file that another device is writing. Others can see the change when it resolves. */
  change<Result>(work: () => Eventually<Result>, interruptible = toTheEnd): Eventually<Result> {
    const { nodes, sharing } = this.options.volume;
    if (sharing.isAlone && this.#admits) return this.run(work);
    return this.#whenFree(async () => {
      const result = await work();
      await nodes.publish();
      return result;
    }, interruptible);
  }

  /** Call it within a turn. Until the matching `unclaim`, no other device can write to the file. */
  claim(id: string): void {
    if (
      this.#claims.size >= LIMITS.filesBeingWritten &&
      this.options.volume.sharing.isShared &&
      !this.#claims.has(id)
    )
      throw new FileError(
        'EMFILE',
        `At most ${LIMITS.filesBeingWritten} files of a shared volume can be open for writing`,
      );
    this.#claims.set(id, (this.#claims.get(id) ?? 0) + 1);
  }

  /** Whether this process has the file open for writing. */
  hasClaimed(id: string): boolean {
    return this.#claims.has(id);
  }

  unclaim(id: string): void {
    const left = (this.#claims.get(id) ?? 1) - 1;
    if (left > 0) return void this.#claims.set(id, left);
    this.#claims.delete(id);
    this.#claimsAreSent = false;
    if (!this.#admits) this.#wake();
  }

  /** Ends being alone, once the changes under way are done. */
  share(): Promise<void> {
    return (this.#sharing ??= this.#share());
  }

  async close(): Promise<void> {
    this.#closedAt = this.options.clock();
    this.#failWaiters(closed());
    this.#claims.clear();
    this.#claimsAreSent = false;
    this.#wake();
    await this.#sharing;
    await this.#driver;
  }

  readonly #finished = (): void => {
    this.#active--;
    this.#lastActiveAt = performance.now();
  };

  async #whenFree<Result>(work: () => Promise<Result>, interruptible: Interruptible): Promise<Result> {
    for (const startedAt = performance.now(); ; await interruptible(sleep(3 * POLL_MS))) {
      try {
        return await this.run(work, interruptible);
      } catch (error) {
        if (!hasCode(error, 'EBUSY') || performance.now() - startedAt > WAIT_FOR_FILE_MS) throw error;
      }
    }
  }

  async #share(): Promise<void> {
    this.#admits = false;
    await this.#leave();
    // The files that are open for writing can be claimed only in a turn.
    if (this.#claims.size > 0) await this.#admitted().catch(this.options.warn);
    else this.#drive();
  }

  #admitted(): Promise<void> {
    if (this.#closedAt !== undefined) return Promise.reject(closed());
    return new Promise((resolve, reject) => {
      this.#waiters.push({ since: this.options.clock(), resolve, reject });
      this.#drive();
    });
  }

  #drive(): void {
    if (this.options.volume.sharing.isAlone) return;
    this.#wake();
    this.#driver ??= this.#serveWaiters().catch((error: unknown) => this.#failWaiters(error));
  }

  async #serveWaiters(): Promise<void> {
    await Promise.resolve();
    try {
      for (let mayBeListed = false; this.#waiters.length > 0 || mayBeListed;) {
        if (this.#waiters.length > 0 && (await this.#acquire())) await this.#hold();
        await this.#ask(false).catch(() => undefined);
        mayBeListed = this.#claims.size > 0 || !this.#claimsAreSent;
        if (mayBeListed && this.#claimsAreSent && this.#waiters.length === 0)
          await this.#nap(RENEW_CLAIMS_MS);
      }
    } finally {
      this.#driver = undefined;
    }
  }

  async #acquire(): Promise<boolean> {
    const { clock } = this.options;
    while (this.#waiters.length > 0) {
      try {
        const { hasTurn, sentAt } = await this.#patience.persist(() => this.#ask(true));
        this.#usableUntil = hasTurn ? sentAt + USABLE_MS : -Infinity;
        if (hasTurn) return true;
        const busy = new FileError('EBUSY', 'Another device has been writing to the volume for too long');
        this.#failWaiters(busy, clock() - WAIT_FOR_TURN_MS);
        await sleep(POLL_MS);
      } catch (error) {
        this.#failWaiters(error);
      }
    }
    return false;
  }

  async #hold(): Promise<void> {
    const { volume, clock } = this.options;
    volume.beginTurn(() => clock() < this.#usableUntil);
    const startedAt = (this.#lastActiveAt = performance.now());
    this.#admits = true;
    for (const waiter of this.#waiters.splice(0)) waiter.resolve();
    for (let isOver = false; !isOver && this.#closedAt === undefined;) {
      await this.#nap(POLL_MS);
      const othersWait = await this.#renew();
      const idleMs = this.#active > 0 ? 0 : performance.now() - this.#lastActiveAt;
      isOver =
        !volume.sharing.mayWrite ||
        idleMs > HOLD_MS ||
        (othersWait && (idleMs > POLL_MS / 2 || performance.now() - startedAt > HOLD_MS));
    }
    this.#admits = false;
    const left = this.#leave().then(() => true);
    while (!(await Promise.race([left, sleep(HOLD_MS, false, { ref: false })]))) await this.#renew();
    this.#usableUntil = -Infinity;
  }

  /** A turn that has run out stays over, as another may have come between. Resolves with whether others wait. */
  async #renew(): Promise<boolean> {
    const { sharing } = this.options.volume;
    try {
      const reply = sharing.mayWrite ? await this.#ask(true) : undefined;
      this.#usableUntil = reply?.hasTurn && sharing.mayWrite ? reply.sentAt + USABLE_MS : -Infinity;
      return reply?.othersWait ?? false;
    } catch (error) {
      // After a refusal, what is left of the turn serves to finish cleanly.
      return !isTransient(error);
    }
  }

  async #leave(): Promise<void> {
    const isOverdue = () => this.options.clock() - (this.#closedAt ?? Infinity) > WAIT_AT_CLOSE_MS;
    while (this.#active > 0 && !isOverdue()) await sleep(5);
    await this.options.volume.endTurn();
  }

  async #ask(wantsTurn: boolean): Promise<TurnReply & { sentAt: number }> {
    const sentAt = this.options.clock();
    const request = {
      sequence: ++this.#sequence,
      wantsTurn,
      claims: [...this.#claims.keys()].slice(0, LIMITS.filesBeingWritten),
    };
    this.#claimsAreSent = true;
    const reply = await this.#patience.once((signal) => this.options.send(request, signal));
    this.options.volume.sharing.claimedByOthers = new Set(reply.claimedByOthers);
    return { ...reply, sentAt };
  }

  #failWaiters(error: unknown, since = Infinity): void {
    for (const waiter of this.#waiters) if (waiter.since <= since) waiter.reject(error);
    this.#waiters = this.#waiters.filter((waiter) => waiter.since > since);
  }

  #nap(milliseconds: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, milliseconds);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}

const closed = () => new ServiceError('closed', 'The volume is being closed');
