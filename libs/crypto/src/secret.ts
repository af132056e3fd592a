import sodium from 'sodium-native';
import { MAX_CELL_BYTES, returnCell, takeCell, viewOfCell } from './locked-memory.js';

export const KEY_BYTES = 32;

/** Bytes in locked memory, outside the JavaScript heap and outside core dumps. */
export class Secret implements Disposable {
  /** A cell's address, or an allocation of its own. */
  #memory: number | Buffer | undefined;
  readonly #length: number;

  /** Allocates zeroed memory. */
  constructor(length: number = KEY_BYTES) {
    this.#length = length;
    this.#memory = length > MAX_CELL_BYTES ? sodium.sodium_malloc(length).fill(0) : takeCell(length);
  }

  static random(length: number = KEY_BYTES): Secret {
    const secret = new Secret(length);
    sodium.randombytes_buf(secret.bytes);
    return secret;
  }

  /** Moves bytes into locked memory, zeroing the source. */
  static take(source: Uint8Array): Secret {
    const secret = new Secret(source.length);
    secret.bytes.set(source);
    wipe(source);
    return secret;
  }

  /** A view that must not be kept: after `wipe`, its memory may hold another secret. */
  get bytes(): Buffer {
    if (this.#memory === undefined) throw new Error('A secret was used after it was wiped');
    return typeof this.#memory === 'number' ? viewOfCell(this.#memory, this.#length) : this.#memory;
  }

  get wiped(): boolean {
    return this.#memory === undefined;
  }

  /** Copies a range into a secret of its own. */
  slice(start = 0, end: number = this.bytes.length): Secret {
    const copy = new Secret(end - start);
    this.bytes.copy(copy.bytes, 0, start, end);
    return copy;
  }

  wipe(): void {
    const memory = this.#memory;
    if (memory === undefined) return;
    wipe(this.bytes);
    this.#memory = undefined;
    if (typeof memory === 'number') returnCell(memory, this.#length);
    else sodium.sodium_free(memory);
  }

  [Symbol.dispose](): void {
    this.wipe();
  }
}

export function wipe(bytes: Uint8Array): void {
  sodium.sodium_memzero(bytes);
}
