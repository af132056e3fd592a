import { KEY_BYTES, Secret } from '@keypad/crypto';
import { Id, NodeId } from '@keypad/protocol';
import { z } from 'zod';
import type { SealedFiles } from './sealed-files.js';

const Terms = z.object({
  volumeId: Id,
  auditIds: z.array(NodeId),
  startedAt: z.number(),
  lifetimeMs: z.int(),
});
type Terms = z.infer<typeof Terms>;

export interface HoardLease extends Terms {
  number: number;
  /** End to end, in the order of their IDs. */
  keys: Secret;
  /** By the clock that cannot be set, so that turning the other back lengthens nothing while this process runs. */
  endsBy: number;
}

const LENGTH_BYTES = 4;
export const LEASES_FOLDER = 'leases';
const fileOf = (lease: number | string) => `${LEASES_FOLDER}/${lease}`;

/** The keys that a companion keeps, a file for each lease. */
export class Hoard implements Disposable {
  readonly #leases = new Map<number, HoardLease>();
  /** The latest lease of each key, by volume and audit ID. */
  readonly #index = new Map<string, { lease: HoardLease; position: number }>();

  constructor(
    private readonly files: SealedFiles,
    private readonly clock: () => number,
  ) {
    const names = files.list(LEASES_FOLDER);
    for (const draft of names.filter((name) => !/^\d+$/.test(name))) files.remove(fileOf(draft));
    for (const number of names
      .map(Number)
      .filter(Number.isInteger)
      .sort((a, b) => a - b)) {
      using stored = files.readSecret(fileOf(number));
      if (!stored) continue;
      const end = LENGTH_BYTES + stored.bytes.readUInt32BE();
      this.#hold(
        number,
        Terms.parse(JSON.parse(stored.bytes.toString('utf8', LENGTH_BYTES, end))),
        stored.slice(end),
      );
    }
  }

  get leases(): HoardLease[] {
    return [...this.#leases.values()];
  }

  /** Takes over the keys. */
  add(number: number, terms: Terms, keys: Secret): void {
    const text = Buffer.from(JSON.stringify(terms));
    using stored = new Secret(LENGTH_BYTES + text.length + keys.bytes.length);
    stored.bytes.set(text, stored.bytes.writeUInt32BE(text.length));
    stored.bytes.set(keys.bytes, LENGTH_BYTES + text.length);
    this.files.write(fileOf(number), stored.bytes);
    this.#hold(number, terms, keys);
  }

  /** How much of its lease is left, from 1 down to 0. */
  shareLeft({ startedAt, lifetimeMs, endsBy }: HoardLease): number {
    return Math.max(0, Math.min(startedAt + lifetimeMs - Date.now(), endsBy - this.clock()) / lifetimeMs);
  }

  shareLeftOf(volumeId: string, auditId: string): number {
    const found = this.#index.get(volumeId + auditId);
    return found ? this.shareLeft(found.lease) : 0;
  }

  /** End to end. Every one must be in the hoard. */
  keysOf(volumeId: string, auditIds: string[]): Secret {
    const joined = new Secret(auditIds.length * KEY_BYTES);
    for (const [index, auditId] of auditIds.entries()) {
      const found = this.#index.get(volumeId + auditId);
      if (!found) throw new Error('A key that is not hoarded was asked for');
      found.lease.keys.bytes.copy(
        joined.bytes,
        index * KEY_BYTES,
        found.position * KEY_BYTES,
        (found.position + 1) * KEY_BYTES,
      );
    }
    return joined;
  }

  erase(lease: HoardLease): void {
    this.files.remove(fileOf(lease.number));
    for (const auditId of lease.auditIds)
      if (this.#index.get(lease.volumeId + auditId)?.lease === lease)
        this.#index.delete(lease.volumeId + auditId);
    lease.keys.wipe();
    this.#leases.delete(lease.number);
  }

  [Symbol.dispose](): void {
    for (const { keys } of this.#leases.values()) keys.wipe();
  }

  #hold(number: number, terms: Terms, keys: Secret): void {
    const leftMs = Math.min(terms.lifetimeMs, terms.startedAt + terms.lifetimeMs - Date.now());
    const lease = { ...terms, number, keys, endsBy: this.clock() + leftMs };
    this.#leases.set(number, lease);
    for (const [position, auditId] of terms.auditIds.entries())
      this.#index.set(terms.volumeId + auditId, { lease, position });
  }
}
