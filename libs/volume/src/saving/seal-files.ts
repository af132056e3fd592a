import { closeSync, existsSync, openSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { randomId } from '@keypad/crypto';
import { inFolderOf, syncDescriptor, syncFolder, WRITE, writeAll } from '../durable.js';
import { hasCode } from '../errors.js';
import type { Layout } from '../format/layout.js';

const KEY_ID_BYTES = 36;
const BOX_BYTES = 80;
const RECORD_BYTES = KEY_ID_BYTES + BOX_BYTES + 4;

/** The key of a file that was born offline, sealed to the service. */
export interface Seal {
  keyId: string;
  /** Base64. */
  box: string;
}

function encode({ keyId, box }: Seal): Buffer {
  const record = Buffer.alloc(RECORD_BYTES);
  record.write(keyId, 'latin1');
  record.write(box, KEY_ID_BYTES, 'base64');
  record.writeUInt32LE(crc32(record.subarray(0, -4)), RECORD_BYTES - 4);
  return record;
}

/** A record that a crash tore is left out. No header that was durable can depend on it. */
function* decode(records: Buffer): Generator<Seal> {
  for (let at = 0; at + RECORD_BYTES <= records.length; at += RECORD_BYTES) {
    const record = records.subarray(at, at + RECORD_BYTES);
    if (record.readUInt32LE(RECORD_BYTES - 4) !== crc32(record.subarray(0, -4))) continue;
    yield {
      keyId: record.toString('latin1', 0, KEY_ID_BYTES),
      box: record.toString('base64', KEY_ID_BYTES, KEY_ID_BYTES + BOX_BYTES),
    };
  }
}

const namesIn = (folder: string) =>
  (existsSync(folder) ? readdirSync(folder) : []).filter((name) => /^[0-9a-f]{16}$/.test(name));

export const hasUnsentSeals = (volumeFolder: string): boolean => namesIn(`${volumeFolder}/seals`).length > 0;

/** The seals that the service does not have yet. Each is the only copy of a file's key, so they rest in the volume itself. */
export class SealFiles {
  readonly #folder: string;
  /** The files whose seals the caller has been given. */
  readonly #known = new Set<string>();
  #own: { file: string; length: number; syncedLength: number } | undefined;

  constructor(private readonly layout: Layout) {
    this.#folder = `${layout.folder}/seals`;
  }

  all(): Seal[] {
    return namesIn(this.#folder).flatMap((name) => {
      try {
        const seals = [...decode(readFileSync(`${this.#folder}/${name}`))];
        this.#known.add(`${this.#folder}/${name}`);
        return seals;
      } catch (error) {
        if (hasCode(error, 'ENOENT')) return [];
        throw error;
      }
    });
  }

  add(seal: Seal): void {
    const own = (this.#own ??= { file: `${this.#folder}/${randomId(8)}`, length: 0, syncedLength: 0 });
    const flags = own.length === 0 ? WRITE.replace : WRITE.update;
    const descriptor = inFolderOf(own.file, () => openSync(own.file, flags, 0o600));
    try {
      this.#known.add(own.file);
      writeAll(descriptor, encode(seal), own.length);
      own.length += RECORD_BYTES;
    } finally {
      closeSync(descriptor);
    }
  }

  async sync(): Promise<void> {
    const own = this.#own;
    if (!own || own.syncedLength === own.length) return;
    const { length } = own;
    const descriptor = openSync(own.file, WRITE.update);
    await syncDescriptor(descriptor).finally(() => closeSync(descriptor));
    if (own.syncedLength === 0)
      for (const folder of [this.#folder, this.layout.folder]) await syncFolder(folder);
    own.syncedLength = Math.max(own.syncedLength, length);
  }

  /** Removes every file that holds none of these seals. */
  keepOnly(seals: Seal[]): void {
    const kept = new Set(seals.map(({ box }) => box));
    this.#own = undefined;
    for (const file of this.#known) {
      if (
        kept.size > 0 &&
        existsSync(file) &&
        [...decode(readFileSync(file))].some(({ box }) => kept.has(box))
      )
        continue;
      rmSync(file, { force: true });
      this.#known.delete(file);
    }
  }
}
