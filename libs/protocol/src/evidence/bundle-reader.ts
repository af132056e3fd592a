import { createHash } from 'node:crypto';
import { BundleError } from './bundle-format.js';

const NEWLINE = 0x0a;
const MAX_LINE_BYTES = 256 * 1024 * 1024;

/** A bundle's lines, read once, with the digest of those so far. */
export class BundleReader {
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #hash = createHash('sha256');
  #rest: Buffer = Buffer.alloc(0);
  #unhashed: Buffer | undefined;

  constructor(source: AsyncIterable<Buffer>) {
    this.#chunks = source[Symbol.asyncIterator]();
  }

  /** Without its newline; undefined at the end. */
  async line(): Promise<Buffer | undefined> {
    const pieces: Buffer[] = [];
    let end;
    for (let length = 0; (end = this.#rest.indexOf(NEWLINE)) < 0;) {
      pieces.push(this.#rest);
      length += this.#rest.length;
      const next = await this.#chunks.next();
      if (next.done && length === 0) return undefined;
      if (next.done || length > MAX_LINE_BYTES)
        throw new BundleError('not-proven', 'The file is cut short, or is not a bundle: a line does not end');
      this.#rest = next.value;
    }
    if (this.#unhashed) this.#hash.update(this.#unhashed);
    this.#unhashed = Buffer.concat([...pieces, this.#rest.subarray(0, end + 1)]);
    this.#rest = this.#rest.subarray(end + 1);
    return this.#unhashed.subarray(0, -1);
  }

  digest(withLastLine: boolean): Buffer {
    const hash = this.#hash.copy();
    return (withLastLine && this.#unhashed ? hash.update(this.#unhashed) : hash).digest();
  }
}

/** Undefined for a line that is missing or is not JSON. */
export function parseLine(bytes: Buffer | undefined): unknown {
  try {
    return JSON.parse(bytes?.toString() ?? '');
  } catch {
    return undefined;
  }
}
