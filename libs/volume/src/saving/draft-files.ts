import { closeSync, existsSync, openSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { AuthenticationError, deriveKey, frame, open, randomId, seal, type Secret } from '@keypad/crypto';
import { parseBatchFile, type BatchFile } from '../batch-files.js';
import { inFolderOf, syncNow, WRITE, writeAll } from '../durable.js';
import { hasCode } from '../errors.js';
import type { Layout } from '../format/layout.js';
import type { NameBatch } from '../key-source.js';

const TAG_BYTES = 32;
const LENGTH_BYTES = 4;
const HEAD_BYTES = TAG_BYTES + LENGTH_BYTES;
const MAX_BYTES = 64 * 1024 * 1024;

/** A draft that has grown by this much, and to twice its first size, is begun anew without the batches that are safe by then. */
const RENEW_BYTES = 256 * 1024;

interface OpenDraft {
  name: string;
  descriptor: number;
  length: number;
  renewAt: number;
  /** How many records and carriers it has of each batch, and whether that is all. */
  batches: Map<string, { records: number; carriers: number; isWhole: boolean }>;
}

/** Where a draft's batches come from. */
export interface DraftSource {
  /** Those that are neither stored nor acknowledged, parents first, so that the open one is last. */
  batches(isWanted: (nonce: string) => boolean): NameBatch[];
  carriers(nonce: string, from: number): string[];
}

type Part = BatchFile & { isWhole: boolean };

/**
 * Keeps the batches that are neither stored nor acknowledged where they outlive this process, so that a file which was closed
 * survives a kill. A draft is never synced, as a power cut may cost what no program has synced.
 *
 * One file holds the open batch and all the unsafe ones before it, so whatever is whole in it can be sent. The open batch's tag
 * is overwritten in place with each record. An earlier tag would let a thief get the batch's key for only its first names.
 */
export class DraftFiles implements Disposable {
  readonly #key: Secret;
  readonly #folder: string;
  #open: OpenDraft | undefined;

  constructor(
    private readonly layout: Layout,
    volumeKey: Secret,
  ) {
    this.#key = deriveKey(volumeKey, 'batch-drafts');
    this.#folder = `${layout.folder}/drafts`;
  }

  /** Adds what is new. Gives the number of records in the open batch, or 0 if no draft can be made. */
  write(source: DraftSource): number {
    const before = this.#open;
    const kept = before && before.length < before.renewAt ? before : undefined;
    const batches = source.batches((nonce) => !kept?.batches.get(nonce)?.isWhole);
    if (batches.length === 0) return 0;
    const draft = kept ?? this.#begin();
    try {
      this.#append(draft, batches, source);
    } catch (error) {
      if (!kept) this.#end(draft);
      throw error;
    }
    if (!kept) draft.renewAt = 2 * draft.length + RENEW_BYTES;
    this.#open = draft;
    if (before && !kept) this.#end(before);
    return batches.at(-1)?.records.length ?? 0;
  }

  /** Call it when every header that was waiting for a batch has been written. */
  clear(): void {
    if (this.#open) this.#end(this.#open);
    this.#open = undefined;
  }

  /** The names of the drafts that other processes have left, or are writing. */
  names(): string[] {
    const names = existsSync(this.#folder) ? readdirSync(this.#folder) : [];
    return names.filter((name) => /^[0-9a-f]{32}$/.test(name) && name !== this.#open?.name);
  }

  /** Each batch once, with the most records that any of these drafts has of it. */
  read(names: string[] = this.names()): BatchFile[] {
    const batches = new Map<string, BatchFile>();
    for (const found of names.flatMap((name) => this.#read(name)))
      if (found.batch.records.length > (batches.get(found.batch.nonce)?.batch.records.length ?? 0))
        batches.set(found.batch.nonce, found);
    return [...batches.values()];
  }

  sync(name: string): void {
    syncNow(`${this.#folder}/${name}`, 'r+');
    for (const folder of [this.#folder, this.layout.folder]) syncNow(folder, 'r');
  }

  remove(name: string): void {
    rmSync(`${this.#folder}/${name}`, { force: true });
  }

  [Symbol.dispose](): void {
    if (this.#open) closeSync(this.#open.descriptor);
    this.#open = undefined;
    this.#key.wipe();
  }

  #begin(): OpenDraft {
    const name = randomId(16);
    const file = `${this.#folder}/${name}`;
    const descriptor = inFolderOf(file, () => openSync(file, WRITE.create, 0o600));
    return { name, descriptor, length: HEAD_BYTES, renewAt: Infinity, batches: new Map() };
  }

  #append(draft: OpenDraft, batches: NameBatch[], source: DraftSource): void {
    const last = batches.at(-1);
    const had = ({ nonce }: NameBatch) => draft.batches.get(nonce) ?? { records: 0, carriers: 0 };
    const parts = batches.map((batch): Part => ({
      batch: {
        ...batch,
        records: batch.records.slice(had(batch).records),
        draft: batch.draft && (batch === last ? { ...batch.draft, tag: '' } : batch.draft),
      },
      carriers: source.carriers(batch.nonce, had(batch).carriers),
      isWhole: batch !== last,
    }));
    const bytes = Buffer.concat(parts.flatMap((part) => this.#sealPart(draft.name, part)));
    writeAll(draft.descriptor, bytes, draft.length);
    const head = Buffer.alloc(HEAD_BYTES);
    head.write(last?.draft?.tag ?? '', 'base64');
    head.writeUInt32LE(draft.length + bytes.length, TAG_BYTES);
    writeAll(draft.descriptor, head, 0);
    draft.length += bytes.length;
    for (const { batch, carriers, isWhole } of parts) {
      const sum = {
        records: had(batch).records + batch.records.length,
        carriers: had(batch).carriers + carriers.length,
      };
      draft.batches.set(batch.nonce, { ...sum, isWhole });
    }
  }

  #end({ name, descriptor }: OpenDraft): void {
    closeSync(descriptor);
    this.remove(name);
  }

  #sealPart(name: string, part: Part): Buffer[] {
    const sealed = seal(this.#key, Buffer.from(JSON.stringify(part)), frame('draft', name));
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32LE(sealed.length);
    return [length, sealed];
  }

  /** A draft that a power cut has torn holds nothing. */
  #read(name: string): BatchFile[] {
    const batches = new Map<string, Part>();
    try {
      const file = `${this.#folder}/${name}`;
      const bytes = statSync(file).size > MAX_BYTES ? Buffer.alloc(0) : readFileSync(file);
      for (let at = HEAD_BYTES, end; at < bytes.readUInt32LE(TAG_BYTES); at = end) {
        end = at + LENGTH_BYTES + bytes.readUInt32LE(at);
        const text = open(this.#key, bytes.subarray(at + LENGTH_BYTES, end), frame('draft', name)).toString();
        const { batch, carriers, isWhole } = JSON.parse(text) as Part;
        const earlier = batches.get(batch.nonce);
        const isLast = end >= bytes.readUInt32LE(TAG_BYTES);
        if (isLast && batch.draft) batch.draft.tag = bytes.toString('base64', 0, TAG_BYTES);
        batches.set(batch.nonce, {
          batch: { ...batch, records: [...(earlier?.batch.records ?? []), ...batch.records] },
          carriers: [...(earlier?.carriers ?? []), ...carriers],
          isWhole: isWhole || isLast,
        });
      }
    } catch (error) {
      const isTorn = [AuthenticationError, RangeError, SyntaxError, TypeError].some(
        (kind) => error instanceof kind,
      );
      if (isTorn || hasCode(error, 'ENOENT')) return [];
      throw error;
    }
    // A batch that was left unfinished had been stored or acknowledged by the time the next began.
    const whole = [...batches.values()].filter(({ isWhole }) => isWhole);
    const checked = whole.flatMap((batch) => parseBatchFile(batch) ?? []);
    return checked.length === whole.length ? checked : [];
  }
}
