import { LIMITS, type VolumeAccess, type WriterState } from '@keypad/protocol';
import { ATTEMPT_LIMIT_MS, retryDelay, settledWithin, type Patience } from './patience.js';
import type { ServiceLink } from './service-link.js';

/** While the service is away, it is tried at least this often, so that its return is noticed. */
const MAX_RETRY_MS = 5000;
const GATHER_MS = 200;
const PROBE_MS = 1000;
/** A last word with no lease to confirm is not worth a long wait on a link that is failing. */
const LAST_WORD_MS = 500;

/** Tells the service which leases have ended, and whether this process is writing: at once, and again until it has heard. */
export class Confirmations {
  readonly #owed: number[] = [];
  #sending: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #failures = 0;
  #told: WriterState['state'] | 'unknown' = 'active';
  #gathering: Promise<void> | undefined;
  #attempt = new AbortController();
  #closed = false;

  constructor(
    private readonly link: ServiceLink,
    private readonly patience: Patience,
    private readonly onAccess: (access: VolumeAccess) => void,
    /** Undefined while the service has no need to know. */
    private readonly writerState: () => WriterState['state'] | undefined,
  ) {}

  get owed(): number {
    return this.#owed.length;
  }

  add(lease: number): void {
    this.#owed.push(lease);
    if (!this.#retry) void this.#send();
  }

  /** Asks for the state of the device's access, even with nothing to confirm. */
  checkIn(): void {
    if (!this.#retry) void this.#send();
  }

  /** For when another request has failed. The delay keeps a service that fails only that kind from being flooded. */
  checkInLater(): void {
    if (!this.#sending) this.#retry ??= setTimeout(() => void this.#send(), PROBE_MS).unref();
  }

  /** Like `checkIn`, whatever the delay after the last failure. It never rejects. */
  askNow(): Promise<void> {
    return this.#send();
  }

  /** Holds confirmations back for a moment, so that the leases which `ending` ends need one round trip and not two. */
  gather(ending: Promise<void>): void {
    this.#gathering = settledWithin(ending, GATHER_MS);
  }

  forgetTold(): void {
    this.#told = 'unknown';
  }

  /** A request for keys says by itself that this process is active. */
  noteRequest(): void {
    this.#told = 'active';
  }

  /** Resolves with whether the service has heard of every lease's end. */
  async flush(): Promise<boolean> {
    if (this.#owed.length > 0) await this.#send();
    else if (this.#untold())
      await settledWithin(this.#send(), this.patience.isFailing ? LAST_WORD_MS : ATTEMPT_LIMIT_MS);
    return this.#owed.length === 0;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#retry);
    this.#attempt.abort();
  }

  get #hasMoreToTell(): boolean {
    return this.#owed.length > 0 || (this.#untold() !== undefined && this.link.isKnownAsWriter === true);
  }

  #untold(): WriterState['state'] | undefined {
    const state = this.writerState();
    const known = this.link.isKnownAsWriter ? this.#told : undefined;
    // A process that the service does not know as a writer has nothing to take back.
    return state === known || (known === undefined && state !== 'active') ? undefined : state;
  }

  #send(): Promise<void> {
    if (this.#closed) return Promise.resolve();
    clearTimeout(this.#retry);
    this.#retry = undefined;
    return (this.#sending ??= this.#drain());
  }

  async #drain(): Promise<void> {
    // Leases that end in the same turn share a request.
    await this.#gathering;
    try {
      do {
        const leases = this.#owed.slice(0, LIMITS.leasesPerConfirmation);
        const access = await this.patience.once(
          (signal) => this.#confirm(leases, signal),
          (this.#attempt = new AbortController()),
        );
        this.#owed.splice(0, leases.length);
        this.#failures = 0;
        this.onAccess(access);
      } while (this.#hasMoreToTell);
    } catch {
      if (this.#hasMoreToTell || this.patience.isFailing)
        this.#retry = setTimeout(() => void this.#send(), retryDelay(this.#failures++, MAX_RETRY_MS)).unref();
    } finally {
      this.#sending = undefined;
    }
  }

  async #confirm(leases: number[], signal: AbortSignal): Promise<VolumeAccess> {
    await this.link.connect(signal);
    const state = this.#untold();
    if (state) this.#told = state;
    return this.link.confirm(leases, signal, state).catch((error: unknown) => {
      // It may have arrived or not, so whatever holds next time is said again.
      if (state) this.forgetTold();
      throw error;
    });
  }
}
