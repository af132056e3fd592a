import { ErrnoError } from './errors.js';
import { isFreezing, pendingSignal } from './processes.js';
import type { Request } from './wire.js';

const POLL_MS = 100;

interface Wait {
  request: Request;
  fail(error: unknown): void;
  /** Asked once: a thread that waits in a page fault stays in it. */
  mayBeFault?: Promise<boolean>;
}

/**
 * Ends the waits of programs that are killed, asked to quit, or frozen.
 *
 * The kernel's INTERRUPT is not enough to go by. It comes for the first signal of any kind and never again, and not at
 * all for read-ahead. Few programs expect EINTR from a file, so a timer or a child's exit must not cause one. Hence
 * the callers' pending signals are looked at, for as long as they wait.
 *
 * Only the wait fails. The request is answered when the file system has given up, so a change can never happen after
 * the kernel was told that it failed.
 */
export class Interrupts {
  readonly #waits = new Set<Wait>();
  readonly #interrupted = new WeakSet<Request>();
  #timer: NodeJS.Timeout | undefined;

  /** `mayBeFault` says whether a request may stem from a page fault, where any error becomes SIGBUS. */
  constructor(private readonly mayBeFault: (request: Request) => Promise<boolean>) {}

  /** Settles as `outcome` does, unless the caller has to leave first. */
  watch<Result>(request: Request, outcome: Promise<Result>): Promise<Result> {
    const wait: Wait = { request, fail: () => undefined };
    this.#waits.add(wait);
    this.#timer ??= setInterval(() => this.#poll(), POLL_MS).unref();
    return new Promise<Result>((resolve, reject) => {
      wait.fail = reject;
      outcome.then(resolve, reject);
    }).finally(() => this.#waits.delete(wait));
  }

  /** Call it when the kernel sends INTERRUPT for a request. */
  interrupt(request: Request): void {
    this.#interrupted.add(request);
    for (const wait of this.#waits) if (wait.request === request) this.#check(wait, stateOf(request.pid));
  }

  #poll(): void {
    const states = new Map<number, CallerState>();
    for (const wait of this.#waits) {
      const { pid } = wait.request;
      if (!states.has(pid)) states.set(pid, stateOf(pid));
      this.#check(wait, states.get(pid));
    }
    if (this.#waits.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #check(wait: Wait, state: CallerState): void {
    const fail = () => wait.fail(new ErrnoError('EINTR'));
    // Of a caller that cannot be seen, the kernel's word is all there is, and it must be possible to kill it.
    if (state === 'fatal' || (state === undefined && this.#interrupted.has(wait.request))) fail();
    // SIGBUS would kill a program that was only asked to quit, and that may have work to save.
    else if (state === 'quit' || state === 'freezing')
      void (wait.mayBeFault ??= this.mayBeFault(wait.request)).then((isFault) => isFault || fail());
  }
}

type CallerState = ReturnType<typeof stateOf>;

function stateOf(pid: number) {
  const signal = pendingSignal(pid);
  return signal === 'harmless' && isFreezing(pid) ? 'freezing' : signal;
}
