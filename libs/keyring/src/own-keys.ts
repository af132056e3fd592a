import { sealTo, Secret } from '@keypad/crypto';
import { LIMITS, type Seal, type SealingKey } from '@keypad/protocol';
import { auditIdOfSeal } from '@keypad/protocol/node';
import type { Lease, LeaseTable } from './lease-table.js';
import type { HandedIn } from './service-link.js';

/** Stands for the number of a lease that no log has. */
export const UNLOGGED = 0;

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

/** The keys that this device makes itself while it is out of contact, and their seals on the way to the service. */
export class OwnKeys {
  /** In memory with no lease in any log. */
  readonly #unlogged = new Map<string, Lease>();
  readonly #unsent = new Map<string, Seal>();
  /** The service could not open these. They stay in the volume, as a restored or later service may. */
  readonly #unopened = new Map<string, Seal>();
  #hasLoaded = false;
  #sending: Promise<void> | undefined;

  constructor(
    private readonly terms: OfflineWriting | undefined,
    private readonly table: LeaseTable,
    private readonly send: (seals: Seal[]) => Promise<unknown>,
  ) {}

  get canMake(): boolean {
    return this.terms?.sealingKey() !== undefined;
  }

  get inMemory(): number {
    return this.#unlogged.size;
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

  /** Call it with the service's answer, and before `send` resolves. */
  accepted({ auditIds, destroyed }: HandedIn): void {
    for (const auditId of [...auditIds, ...destroyed]) {
      this.#unsent.delete(auditId);
      this.forget(auditId);
    }
  }

  async #drain(): Promise<void> {
    while (this.#unsent.size > 0) {
      // Keys that are still in memory go first and apart, so that the lease on all the others can be confirmed at once.
      const held = [...this.#unsent].filter(([auditId]) => this.#unlogged.has(auditId));
      await this.#handIn((held.length > 0 ? held : [...this.#unsent]).slice(0, LIMITS.keysPerRelease));
    }
  }

  async #handIn(seals: [auditId: string, seal: Seal][]): Promise<void> {
    await this.send(seals.map(([, seal]) => seal));
    for (const [auditId, seal] of seals) if (this.#unsent.delete(auditId)) this.#unopened.set(auditId, seal);
    if (this.#unsent.size === 0) this.#tidy();
  }

  #tidy(): void {
    if (!this.terms?.isWriter) return;
    this.terms.seals().keepOnly([...this.#unopened.values()]);
    if (this.#unopened.size === 0) this.terms.onUnsentSeals(false);
  }
}
