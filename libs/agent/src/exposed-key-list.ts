import { deviceClient, untilAborted, type DeviceCredential } from '@keypad/keyring';
import { EXPOSED_PREFIX_BYTES } from '@keypad/protocol';
import type { ExposedKeys } from '@keypad/volume';
import { z } from 'zod';
import type { Home } from './home.js';

/** A write waits this long for the list. The request goes on, so that a long list arrives in the end. */
const WAIT_MS = 8000;

const Stored = z.object({ version: z.string().nullable(), prefixes: z.string() });

export interface ExposedKeyListOptions {
  /** Where the list is kept, for a mount that begins out of contact. */
  home: Home | undefined;
  device: DeviceCredential;
  volumeId: string;
  onChanged(): void;
  warn(error: unknown): void;
}

/** This device's copy of the list of a volume's exposed keys. Replies say which version is current, and it is fetched only when that changes. */
export class ExposedKeyList implements ExposedKeys, Disposable {
  readonly #file: string;
  readonly #closing = new AbortController();
  /** Keys that came with news of a version that is not here yet, by the number of that news. */
  readonly #unchecked = new Map<string, number>();
  #news = 0;
  #version: string | null = null;
  #prefixes = Buffer.alloc(0);
  #isWanted = false;
  #heard: string | undefined;
  #fetching: Promise<void> | undefined;

  constructor(private readonly options: ExposedKeyListOptions) {
    this.#file = `exposed-keys/${options.volumeId}.json`;
    try {
      const stored = options.home?.readJson(this.#file, Stored, 'It will be fetched again.');
      if (stored) this.#take(stored);
    } catch (error) {
      options.warn(error);
    }
  }

  has(auditId: string): boolean {
    if (this.#prefixes.length === 0) return false;
    const wanted = Buffer.from(auditId.slice(0, 2 * EXPOSED_PREFIX_BYTES), 'hex');
    for (let low = 0, high = this.#prefixes.length / EXPOSED_PREFIX_BYTES; low < high;) {
      const middle = (low + high) >>> 1;
      const at = middle * EXPOSED_PREFIX_BYTES;
      const order = wanted.compare(this.#prefixes, at, at + EXPOSED_PREFIX_BYTES);
      if (order === 0) return true;
      if (order < 0) high = middle;
      else low = middle + 1;
    }
    return false;
  }

  update(auditId: string): Promise<void> | undefined {
    if (this.#unchecked.size === 0 || !this.#unchecked.has(auditId)) return undefined;
    return untilAborted(this.#fetch(), AbortSignal.timeout(WAIT_MS));
  }

  /**
   * Takes the version from a reply. A write under one of the keys that came with it waits for the new list, as it has
   * just needed the network anyway. Writes under keys that were here already go on meanwhile.
   */
  heard(version: string, auditIds: string[]): void {
    this.#heard = version;
    if (version === this.#version) return;
    this.#news++;
    for (const auditId of auditIds) this.#unchecked.set(auditId, this.#news);
    if (this.#isWanted) void this.keepCurrent();
  }

  /** From now on, fetches each new version at once. Resolves when the latest is here, or has failed to come in time. */
  async keepCurrent(): Promise<void> {
    this.#isWanted = true;
    if (this.#heard === undefined || this.#heard === this.#version) return;
    // After a failure, the next reply brings the version again.
    await untilAborted(this.#fetch(), AbortSignal.timeout(WAIT_MS)).catch(() => undefined);
  }

  [Symbol.dispose](): void {
    this.#closing.abort();
  }

  #fetch(): Promise<void> {
    return (this.#fetching ??= this.#download().finally(() => (this.#fetching = undefined)));
  }

  async #download(): Promise<void> {
    const { home, device, volumeId } = this.options;
    const news = this.#news;
    const list = await deviceClient(device).listExposedKeys({ body: { volumeId } }, this.#closing.signal);
    this.#take(list);
    // News that came after the request was sent may be of a later list.
    for (const [auditId, number] of this.#unchecked)
      if (number <= news || this.#heard === list.version) this.#unchecked.delete(auditId);
    try {
      home?.writeJson(this.#file, list);
    } catch (error) {
      this.options.warn(error);
    }
    this.options.onChanged();
  }

  #take({ version, prefixes }: z.infer<typeof Stored>): void {
    this.#version = version;
    this.#prefixes = Buffer.from(prefixes, 'base64');
  }
}
