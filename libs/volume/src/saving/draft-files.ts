import { closeSync, existsSync, openSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { AuthenticationError, deriveKey, frame, open, seal, type Secret } from '@keypad/crypto';
import { parseBatchFile, type BatchFile } from '../batch-files.js';
import { inFolderOf, syncNow, WRITE, writeAll } from '../durable.js';
import { hasCode } from '../errors.js';
import type { Layout } from '../format/layout.js';

const TAG_BYTES = 32;
const LENGTH_BYTES = 4;
const HEAD_BYTES = TAG_BYTES + LENGTH_BYTES;
const MAX_BYTES = 64 * 1024 * 1024;

interface OpenDraft {
  name: string;
  descriptor: number;
  length: number;
  /** How many of the open batch's records and carriers it has. */
  records: number;
  carriers: number;
}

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

  /** The last of `batches` is the open one. Its records and carriers only ever grow. */
  write(batches: BatchFile[]): void {
    const { batch, carriers } = batches.at(-1) as BatchFile;
    const before = this.#open;
    const draft = before?.name === batch.nonce ? before : this.#begin(batch.nonce);
    const news = {
      batch: {
        ...batch,
        records: batch.records.slice(draft.records),
        draft: batch.draft && { ...batch.draft, tag: '' },
      },
      carriers: carriers.slice(draft.carriers),
    };
    const parts = draft === before ? [news] : [...batches.slice(0, -1), news];
    try {
      const bytes = Buffer.concat(parts.flatMap((part) => this.#sealPart(draft.name, part)));
      writeAll(draft.descriptor, bytes, draft.length);
      const head = Buffer.alloc(HEAD_BYTES);
      head.write(batch.draft?.tag ?? '', 'base64');
      head.writeUInt32LE(draft.length + bytes.length, TAG_BYTES);
      writeAll(draft.descriptor, head, 0);
      Object.assign(draft, {
        length: draft.length + bytes.length,
        records: batch.records.length,
        carriers: carriers.length,
      });
    } catch (error) {
      if (draft !== before) this.#end(draft);
      throw error;
    }
    this.#open = draft;
    if (before && before !== draft) this.#end(before);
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

  #begin(name: string): OpenDraft {
    const file = `${this.#folder}/${name}`;
    const descriptor = inFolderOf(file, () => openSync(file, WRITE.replace, 0o600));
    return { name, descriptor, length: HEAD_BYTES, records: 0, carriers: 0 };
  }

  #end({ name, descriptor }: OpenDraft): void {
    closeSync(descriptor);
    this.remove(name);
  }

  #sealPart(name: string, part: BatchFile): Buffer[] {
    const sealed = seal(this.#key, Buffer.from(JSON.stringify(part)), frame('draft', name));
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32LE(sealed.length);
    return [length, sealed];
  }

  /** A draft that a power cut has torn holds nothing. */
  #read(name: string): BatchFile[] {
    const batches = new Map<string, BatchFile>();
    try {
      const file = `${this.#folder}/${name}`;
      const bytes = statSync(file).size > MAX_BYTES ? Buffer.alloc(0) : readFileSync(file);
      for (let at = HEAD_BYTES, end; at < bytes.readUInt32LE(TAG_BYTES); at = end) {
        end = at + LENGTH_BYTES + bytes.readUInt32LE(at);
        const text = open(this.#key, bytes.subarray(at + LENGTH_BYTES, end), frame('draft', name)).toString();
        const { batch, carriers } = JSON.parse(text) as BatchFile;
        const earlier = batches.get(batch.nonce);
        if (batch.nonce === name && batch.draft) batch.draft.tag = bytes.toString('base64', 0, TAG_BYTES);
        batches.set(batch.nonce, {
          batch: { ...batch, records: [...(earlier?.batch.records ?? []), ...batch.records] },
          carriers: [...(earlier?.carriers ?? []), ...carriers],
        });
      }
    } catch (error) {
      const isTorn = [AuthenticationError, RangeError, SyntaxError, TypeError].some(
        (kind) => error instanceof kind,
      );
      if (isTorn || hasCode(error, 'ENOENT')) return [];
      throw error;
    }
    const checked = [...batches.values()].flatMap((batch) => parseBatchFile(batch) ?? []);
    return checked.length === batches.size ? checked : [];
  }
}
