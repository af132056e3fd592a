import { PROBLEMS, ServiceError } from '@keypad/protocol';

export const ATTEMPT_LIMIT_MS = 5000;
/** No attempt starts later than this, so a caller waits at most this plus one attempt. */
const RETRY_WINDOW_MS = 7000;
const MAX_BACKGROUND_DELAY_MS = 15_000;
/** How long a caller's one attempt may take while the service is known to be away. It is enough to notice its return. */
const BRIEF_WAIT_MS = 500;
/** After even that has gone unanswered, the callers that follow do not try at all for this long. */
const NO_WAIT_MS = 1000;

export const isTransient = (error: unknown): boolean =>
  error instanceof ServiceError &&
  ['unreachable', 'unavailable', 'throttled', 'internal', 'bad-reply', 'lease-reused'].includes(error.code);

export const unreachable = (cause: string): ServiceError =>
  new ServiceError('unreachable', cause, 'Check the network, and that the service is running.');

const noAnswer = () => unreachable('The service did not answer in time');

/** Doubles with each failure, with jitter so that a fleet does not return in step. */
export function retryDelay(failures: number, limitMs = MAX_BACKGROUND_DELAY_MS): number {
  return Math.min(limitMs, 25 * 2 ** failures) * (0.5 + Math.random() / 2);
}

export function untilAborted<Result>(work: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const giveUp = () => {
      reject(noAnswer());
    };
    if (signal.aborted) giveUp();
    signal.addEventListener('abort', giveUp, { once: true });
    work.then(resolve, reject).finally(() => {
      signal.removeEventListener('abort', giveUp);
    });
  });
}

/** Resolves when `work` has settled either way, or after `limitMs`. */
export function settledWithin(work: Promise<unknown>, limitMs: number): Promise<void> {
  return new Promise((resolve) => {
    const done = () => {
      clearTimeout(timer);
      resolve();
    };
    const timer = setTimeout(done, limitMs);
    work.then(done, done);
  });
}

/** Knows how the last attempts to reach the service went, and decides from that how long to keep a program waiting. */
export class Patience {
  /** When the service last answered anything, a refusal too. */
  answeredAt = -Infinity;
  #failingSince: number | undefined;
  #offline = false;
  #isHurried = false;
  #unansweredAt = -Infinity;
  /** For each caller that waits, what cuts its wait short. */
  readonly #waits = new Set<() => void>();

  /** `onChange` is told whenever `isFailing` or `offline` changes. */
  constructor(private readonly onChange: () => void = () => undefined) {}

  /** The last attempt got no answer. That is enough for a writer, who loses nothing by not waiting. */
  get isFailing(): boolean {
    return this.#failingSince !== undefined;
  }

  /** Attempts have failed for longer than a restart of the service takes. */
  get offline(): boolean {
    return this.#offline;
  }

  get isHurried(): boolean {
    return this.#isHurried;
  }

  /** While it is hurried, nobody waits more than briefly. */
  set isHurried(isHurried: boolean) {
    this.#isHurried = isHurried;
    if (isHurried) for (const shorten of this.#waits) shorten();
  }

  /** One attempt, which the time limit or `controller` ends. */
  async once<Result>(
    attempt: (signal: AbortSignal) => Promise<Result>,
    controller = new AbortController(),
  ): Promise<Result> {
    const startedAt = performance.now();
    const limit = { isReached: false };
    const timer = setTimeout(() => {
      limit.isReached = true;
      controller.abort();
    }, ATTEMPT_LIMIT_MS);
    try {
      const result = await attempt(controller.signal);
      this.#answered();
      return result;
    } catch (error) {
      const wasCancelled = controller.signal.aborted && !limit.isReached;
      if (isTransient(error) && !wasCancelled) this.noteFailure(startedAt);
      else if (error instanceof ServiceError && !isTransient(error) && error.code in PROBLEMS)
        this.#answered();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  /** For an attempt that has not been answered. It says nothing if a later one has. */
  noteFailure(startedAt: number): void {
    if (startedAt < this.answeredAt) return;
    const since = this.#failingSince ?? startedAt;
    this.#set(since, this.#offline || performance.now() - since > RETRY_WINDOW_MS);
  }

  /** Rides out a restart of the service. Once it is known to be away, each caller tries just once, and briefly. */
  async persist<Result>(attempt: () => Promise<Result>): Promise<Result> {
    const lastStart = performance.now() + RETRY_WINDOW_MS;
    if (this.#offline && performance.now() - this.#unansweredAt < NO_WAIT_MS) throw noAnswer();
    for (let failures = 0; ; failures++) {
      const isLast = this.#isHurried;
      try {
        return await this.#waitFor(attempt());
      } catch (error) {
        if (!isTransient(error)) throw error;
        const delay = retryDelay(failures, 1000);
        if (performance.now() + delay > lastStart) this.#set(this.#failingSince ?? performance.now(), true);
        if (this.#offline || isLast) throw error;
        if (!this.#isHurried)
          await this.#waitFor(new Promise((resolve) => setTimeout(resolve, delay))).catch(() => undefined);
      }
    }
  }

  /** Resolves when nobody waits. Call it while hurried. */
  async drained(): Promise<void> {
    const until = performance.now() + 3 * BRIEF_WAIT_MS;
    while (this.#waits.size > 0 && performance.now() < until)
      await new Promise((resolve) => setTimeout(resolve, 10));
  }

  #waitFor<Result>(work: Promise<Result>): Promise<Result> {
    let timer: NodeJS.Timeout | undefined;
    return new Promise((resolve, reject) => {
      const end = () => {
        clearTimeout(timer);
        this.#waits.delete(shorten);
      };
      const giveUp = () => {
        timer = undefined;
        // The service may have answered something else meanwhile, and then this is worth waiting for.
        if (!this.#offline && !this.#isHurried) return;
        this.#unansweredAt = performance.now();
        end();
        reject(noAnswer());
      };
      const shorten = () => void (timer ??= setTimeout(giveUp, BRIEF_WAIT_MS));
      this.#waits.add(shorten);
      if (this.#offline || this.#isHurried) shorten();
      work.finally(end).then(resolve, reject);
    });
  }

  #answered(): void {
    this.answeredAt = performance.now();
    this.#set(undefined, false);
  }

  #set(failingSince: number | undefined, offline: boolean): void {
    const isChange = offline !== this.#offline || (failingSince !== undefined) !== this.isFailing;
    this.#failingSince = failingSince;
    this.#offline = offline;
    if (isChange) this.onChange();
  }
}
