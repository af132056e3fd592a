import { sealTo, Secret } from '@keypad/crypto';
import { LIMITS, type Seal, type SealingKey } from '@keypad/protocol';
import { auditIdOfSeal } from '@keypad/protocol/node';
import type { Lease, LeaseTable } from './lease-table.js';
import { isTransient, retryDelay } from './patience.js';
import type { HandedIn } from './service-link.js';

/** Stands for the number of a lease that no log has. */
export const UNLOGGED = 0;

const MAX_RETRY_MS = 5000;
/** Each refusal is an entry in the log, and one for the network that the device is on may last for days. */
const AFTER_REFUSAL_MS = 10 * 60_000;

/** Where seals rest until the service has them. */
export interface SealStore {
  /** All that are in the volume, whichever process made them. */
  all(): Seal[];
  /** It survives this process from now on, and a power cut after `sync`. */
  add(seal: Seal): void;
  sync(): Promise<void>;
  /** Removes all the others. */
  keepOnly(seals: Seal[]): void;
}

/** What lets a device write while the service is out of reach. */
export interface OfflineWriting {
  volumeId: string;
  /** Undefined while this process may make no key of its own. */
  sealingKey(): SealingKey | undefined;
  draftKey(): string | undefined;
  seals(): SealStore;
  /** A process that only reads hands in just the seals that it needs, and removes none. */
  isWriter: boolean;
  /** Told before the first seal is made, and when the last has been handed in. */
  onUnsentSeals(hasAny: boolean): void;
}

export interface SealRoute {
  /** One attempt to hand them in. */
  send(seals: Seal[]): Promise<unknown>;
  /** Only the service takes seals, and only from a device that it serves. */
  isOpen(): boolean;
  /** Asks for a check-in, whose answer leads to `handInSoon`. */
  checkIn(): void;
  confirm(lease: number): void;
  onUnopened(): void;
}

/** The keys that this device makes itself while it is out of contact, and their seals on the way to the service. */
export class OwnKeys {
  /** In memory with no lease in any log. */
  readonly #unlogged = new Map<string, Lease>();
  readonly #unsent = new Map<string, Seal>();
  /** The service could not open these. They stay in the volume, as a restored or later service may. */
  readonly #unopened = new Map<string, Seal>();
  /** Wiped with no lease in any log, but what the kernel has cached of their files could not be dropped. */
  readonly #stuck = new Set<string>();
  /** Hand-ins that the log may have, and that no lease in the table stands for. */
  readonly #heldBack: number[] = [];
  #retry: { timer: NodeJS.Timeout; isRefused: boolean } | undefined;
  #failures = 0;
  #hasLoaded = false;
  #sending: Promise<void> | undefined;

  constructor(
    private readonly terms: OfflineWriting | undefined,
    private readonly table: LeaseTable,
    private readonly route: SealRoute,
  ) {}

  get canMake(): boolean {
    return this.terms?.sealingKey() !== undefined;
  }

  /** Whether anything is in memory that no log knows of. */
  get holdsAny(): boolean {
    return this.#unlogged.size > 0 || this.#stuck.size > 0;
  }

  get heldBack(): number {
    return this.#heldBack.length;
  }

  get unopened(): number {
    return this.#unopened.size;
  }

  get unsent(): number {
    return this.#unsent.size;
  }

  isUnlogged(auditId: string): boolean {
    return this.#unlogged.has(auditId);
  }

  /** Its seal is in the volume before any file can depend on it. */
  make(now: number, lifetimeMs: number): string {
    const { terms } = this;
    this.load();
    if (this.#unsent.size === 0) terms?.onUnsentSeals(true);
    const sealingKey = terms?.sealingKey();
    if (!terms || !sealingKey) throw new Error('A key was to be made with nothing to seal it to');
    using key = Secret.random();
    const box = sealTo(Buffer.from(sealingKey.publicKey, 'base64'), key).toString('base64');
    const seal = { keyId: sealingKey.keyId, box };
    const auditId = auditIdOfSeal(terms.volumeId, seal);
    terms.seals().add(seal);
    this.#unsent.set(auditId, seal);
    this.#unlogged.set(auditId, this.table.add(UNLOGGED, now, lifetimeMs, new Map([[auditId, key.slice()]])));
    return auditId;
  }

  /** Ends the time for which a key could stay without a lease. A lease that now covers it runs on. */
  forget(auditId: string): void {
    const lease = this.#unlogged.get(auditId);
    this.#unlogged.delete(auditId);
    if (lease) this.table.end([lease]);
    this.#confirmHeldBack();
  }

  noteEviction(auditId: string, hasFailed: boolean): void {
    if (hasFailed && this.isUnlogged(auditId)) this.#stuck.add(auditId);
    else if (!hasFailed && this.#stuck.delete(auditId)) this.#confirmHeldBack();
  }

  /** To confirm this hand-in would be to say that its keys are gone, so that waits until each is, or has a lease in the log. */
  holdBack(lease: number): void {
    this.#heldBack.push(lease);
    this.#confirmHeldBack();
  }

  /** Takes up the seals that other processes have left in the volume. */
  load(again = false): void {
    const { terms } = this;
    if (!terms || (this.#hasLoaded && !again)) return;
    for (const seal of terms.seals().all()) {
      const auditId = auditIdOfSeal(terms.volumeId, seal);
      if (!this.#unopened.has(auditId)) this.#unsent.set(auditId, seal);
    }
    if (this.#hasLoaded) return;
    this.#hasLoaded = true;
    if (this.#unsent.size === 0) this.#tidy();
    else if (terms.isWriter) terms.onUnsentSeals(true);
  }

  /** Resolves when the seals that were made so far would survive a power cut. */
  async sync(): Promise<void> {
    if (this.#unsent.size > 0) await this.terms?.seals().sync();
  }

  isUnsent(auditId: string): boolean {
    this.load();
    return this.#unsent.has(auditId);
  }

  /** For a reader, who should not wait for thousands of other seals. */
  async handInOne(auditId: string): Promise<void> {
    const seal = this.#unsent.get(auditId);
    if (seal) await this.#handIn([[auditId, seal]]);
  }

  handInAll(): Promise<void> {
    if (!this.terms?.isWriter || this.#unsent.size === 0) return Promise.resolve();
    return (this.#sending ??= this.#drain().finally(() => (this.#sending = undefined)));
  }

  /** In the background, and again after a delay until the service has them all. */
  handInSoon(): void {
    if (this.#retry || this.#sending || !this.terms?.isWriter || this.#unsent.size === 0) return;
    const tryLater = (isRefused: boolean) => {
      const retry = () => {
        this.#retry = undefined;
        this.route.checkIn();
      };
      const delayMs = isRefused ? AFTER_REFUSAL_MS : retryDelay(this.#failures++, MAX_RETRY_MS);
      this.#retry = { timer: setTimeout(retry, delayMs).unref(), isRefused };
    };
    if (!this.route.isOpen()) return tryLater(false);
    this.handInAll().then(
      () => (this.#failures = 0),
      // If it is the device that is refused, check-ins find out when that ends, and they log nothing.
      (error: unknown) => tryLater(!isTransient(error) && this.route.isOpen()),
    );
  }

  /** Contact was lost, so the device may come back on another network. */
  forgetRefusal(): void {
    if (!this.#retry?.isRefused) return;
    clearTimeout(this.#retry.timer);
    this.#retry = undefined;
  }

  /** Call it with the service's answer, and before `send` resolves. The lease covers the keys that are still here. */
  accepted(number: number, sentAt: number, { auditIds, destroyed, policy }: HandedIn): void {
    const { table } = this;
    const held = auditIds.flatMap((auditId) => {
      const key = table.forWriteBack(auditId);
      return key ? [[auditId, key] as const] : [];
    });
    // A key that is being erased, as for a lock, must not gain a new term by this.
    const runsOn = held.length > 0 && held.every(([auditId]) => table.isLive(auditId));
    if (auditIds.some((auditId) => this.#stuck.has(auditId))) this.holdBack(number);
    else {
      const lease = table.add(number, sentAt, policy.keyLifetimeMs, new Map(held));
      if (!runsOn) table.end([lease]);
    }
    for (const auditId of [...auditIds, ...destroyed]) {
      this.#unsent.delete(auditId);
      this.forget(auditId);
    }
  }

  #confirmHeldBack(): void {
    if (!this.holdsAny) for (const lease of this.#heldBack.splice(0)) this.route.confirm(lease);
  }

  async #drain(): Promise<void> {
    while (this.#unsent.size > 0) {
      // Keys that are still in memory go first and apart, so that the lease on all the others can be confirmed at once.
      const held = [...this.#unsent].filter(([auditId]) => this.#unlogged.has(auditId));
      await this.#handIn((held.length > 0 ? held : [...this.#unsent]).slice(0, LIMITS.keysPerRelease));
    }
  }

  async #handIn(seals: [auditId: string, seal: Seal][]): Promise<void> {
    await this.route.send(seals.map(([, seal]) => seal));
    for (const [auditId, seal] of seals) if (this.#unsent.delete(auditId)) this.#unopened.set(auditId, seal);
    if (this.#unsent.size === 0) this.#tidy();
    if (this.#unopened.size > 0) this.route.onUnopened();
  }

  #tidy(): void {
    if (!this.terms?.isWriter) return;
    this.terms.seals().keepOnly([...this.#unopened.values()]);
    if (this.#unopened.size === 0) this.terms.onUnsentSeals(false);
  }
}
