import { ServiceError, type Hint, type Seal } from '@keypad/protocol';
import type { Clock } from './clock.js';
import { isTransient, type Patience } from './patience.js';
import type { HandedIn, KeyOrder, ReleasedKeys, ServiceLink } from './service-link.js';

export const closedError = (): ServiceError =>
  new ServiceError('closed', 'The volume is being closed', 'Open it again.');

const tooOld = (lack: string) =>
  new ServiceError('not-found', `The service ${lack}`, 'Ask your administrator to upgrade it.');

type Request<Result> = (lease: number, sentAt: number, signal: AbortSignal) => Promise<Result>;

export interface RequestEvents {
  sending(): void;
  granted(lease: number, sentAt: number, released: ReleasedKeys, journeyId: string | undefined): void;
  handedIn(lease: number, sentAt: number, reply: HandedIn): void;
  /** The release may be in the log although no reply came. Nothing can open that reply any more. */
  lost(lease: number): void;
  /** The same for a hand-in, whose keys may be in memory without any reply. */
  handInLost(lease: number): void;
  /** Whether the service has heard of the request is not known. */
  failed(error: unknown): void;
}

/** The key requests under way. Each is one attempt, and one lease. */
export class KeyRequests {
  readonly #coming = new Map<string, Promise<unknown>>();
  readonly #attempts = new Map<AbortController, Promise<unknown>>();
  #lastLease = 0;
  #closed = false;

  constructor(
    private readonly link: ServiceLink,
    private readonly patience: Patience,
    private readonly clock: Clock,
    private readonly events: RequestEvents,
  ) {}

  /** The request that will bring this key, if there is one. It never rejects. */
  bringing(auditId: string): Promise<unknown> | undefined {
    return this.#coming.get(auditId);
  }

  /** Resolves with the audit IDs that were released. */
  send(order: KeyOrder, hint: Hint): Promise<string[]> {
    const auditIds = 'auditIds' in order ? [...order.auditIds, ...(order.prefetch ?? [])] : [];
    const lost = (lease: number) => this.events.lost(lease);
    return this.#attempt(auditIds, lost, async (lease, sentAt, signal) => {
      const released = await this.link.release(lease, order, hint, signal);
      this.events.granted(lease, sentAt, released, order.journey?.journeyId);
      if (order.journey && released.journeyMs === undefined) throw tooOld('takes no folders offline');
      return [...released.keys.keys()];
    });
  }

  handIn(seals: Seal[]): Promise<void> {
    const lost = (lease: number) => this.events.handInLost(lease);
    return this.#attempt([], lost, async (lease, sentAt, signal) => {
      if (!this.link.handIn) throw tooOld('takes no seals');
      this.events.handedIn(lease, sentAt, await this.link.handIn(lease, seals, signal));
    });
  }

  #attempt<Result>(
    auditIds: string[],
    lost: (lease: number) => void,
    request: Request<Result>,
  ): Promise<Result> {
    const controller = new AbortController();
    const outcome = this.patience.once((signal) => this.#lease(request, lost, signal), controller);
    const forget = () => {
      this.#attempts.delete(controller);
      for (const auditId of auditIds) if (this.#coming.get(auditId) === settled) this.#coming.delete(auditId);
    };
    const settled = outcome.then(forget, forget);
    this.#attempts.set(controller, settled);
    for (const auditId of auditIds) this.#coming.set(auditId, settled);
    return outcome;
  }

  async abortAll(): Promise<void> {
    for (const controller of this.#attempts.keys()) controller.abort();
    await Promise.all(this.#attempts.values());
  }

  close(): void {
    this.#closed = true;
  }

  async #lease<Result>(
    request: Request<Result>,
    lost: (lease: number) => void,
    signal: AbortSignal,
  ): Promise<Result> {
    if (this.#closed) throw closedError();
    await this.link.connect(signal);
    const lease = ++this.#lastLease;
    this.events.sending();
    try {
      return await request(lease, this.clock(), signal);
    } catch (error) {
      this.events.failed(error);
      // A refusal, too, may have come from a companion after the service had logged a release.
      if (isTransient(error) || this.link.mayHaveLeased?.(lease)) lost(lease);
      throw error;
    }
  }
}
