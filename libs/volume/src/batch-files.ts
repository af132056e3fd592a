import { closeSync, existsSync, openSync, readFileSync, rmSync, statSync } from 'node:fs';
import path from 'node:path';
import { AuthenticationError, deriveKey, frame, open, seal, type Secret } from '@keypad/crypto';
import { z } from 'zod';
import { namesIn } from './copies/grace-folder.js';
import { SpareBatches } from './copies/spare-batches.js';
import { inFolderOf, syncDescriptor, syncFolder, WRITE, writeAll } from './durable.js';
import { FileError, hasCode, isDamage } from './errors.js';
import type { Layout } from './format/layout.js';
import type { NameBatch } from './key-source.js';

const hex = (bytes: number) => z.string().regex(new RegExp(`^[0-9a-f]{${2 * bytes}}$`));

/** The service's own limits, so that one bad file cannot hold up every batch that is sent with it. */
const Stored = z.object({
  batch: z.object({
    nonce: hex(16),
    parents: z.array(hex(32)).max(64),
    records: z
      .array(
        z.object({
          op: z.enum(['link', 'unlink', 'attribute']),
          type: z.enum(['file', 'directory']),
          id: hex(24),
          parent: hex(24),
          name: z.base64().min(4).max(340),
          process: z.string().max(64).optional(),
        }),
      )
      .min(1)
      .max(1024),
    lock: z.base64().optional(),
    draft: z.object({ box: z.base64().length(108), tag: z.base64().length(44) }).optional(),
  }),
  carriers: z.array(z.string().regex(/^(directories|linked|pending|layers)(\/[0-9a-f]+)+(\.upload)?$/)),
  position: z.int().optional(),
});
const MAX_BYTES = 8 * 1024 * 1024;

export interface BatchFile {
  batch: NameBatch;
  /** Backing files, relative to the volume, at which a header with this batch's lock may be. */
  carriers: string[];
  /** Its place among the batches that a companion took. */
  position?: number;
}

export const parseBatchFile = (value: unknown): BatchFile | undefined => Stored.safeParse(value).data;

/** The batches that rest in a volume, sealed like the names that they hold. */
export class BatchFiles implements Disposable {
  readonly #key: Secret;
  readonly #folder: string;
  readonly #spares: SpareBatches | undefined;
  /** Batches that are missing from the folder, and whose spares stand in for them. */
  readonly #recalled = new Set<string>();
  #folderIsDurable = false;

  /** With `locksAt`, which gives the locks of the header in a backing file, each batch also gets a spare. */
  constructor(
    private readonly layout: Layout,
    volumeKey: Secret,
    folder: 'batches' | 'relayed' = 'batches',
    locksAt?: (file: string) => readonly string[],
  ) {
    this.#key = deriveKey(volumeKey, 'name-batches');
    this.#folder = `${layout.folder}/${folder}`;
    const locksInUse = (ids: string[]) => {
      const carriers = new Set(ids.flatMap((id) => this.#readSpare(id)?.carriers ?? []));
      return new Set([...carriers].flatMap((file) => locksAt?.(`${layout.folder}/${file}`) ?? []));
    };
    this.#spares = locksAt && new SpareBatches(layout.folder, locksInUse);
  }

  ids(): string[] {
    return [...new Set([...namesIn(this.#folder), ...this.#recalled])].filter((name) =>
      /^[0-9a-f]{32}$/.test(name),
    );
  }

  /** Call it for a batch that a header needs. If only a spare is left, all spares count again, as it may be chained to any. */
  recall(id: string): void {
    if (!this.#spares || existsSync(path.join(this.#folder, id)) || !this.#readSpare(id)) return;
    for (const spare of namesIn(this.#spares.folder)) this.#recalled.add(spare);
  }

  sweepSpares(): void {
    this.#spares?.sweep();
  }

  /** Undefined if it has gone, or if a crash left it empty. */
  read(id: string): BatchFile | undefined {
    return (
      this.#read(id, path.join(this.#folder, id)) ??
      (this.#recalled.has(id) ? this.#readSpare(id) : undefined)
    );
  }

  /** A spare is not synced, so a crash may have left it torn. */
  #readSpare(id: string): BatchFile | undefined {
    try {
      return this.#spares && this.#read(id, this.#spares.pathOf(id));
    } catch (error) {
      if (isDamage(error)) return undefined;
      throw error;
    }
  }

  #read(id: string, file: string): BatchFile | undefined {
    try {
      const { size } = statSync(file);
      if (size === 0) return undefined;
      const text = size > MAX_BYTES ? '' : open(this.#key, readFileSync(file), frame('batch', id)).toString();
      const data = parseBatchFile(JSON.parse(text));
      if (data?.batch.nonce === id) return data;
    } catch (error) {
      if (hasCode(error, 'ENOENT')) return undefined;
      if (!(error instanceof AuthenticationError || error instanceof SyntaxError)) throw error;
    }
    throw new FileError('EIO', `The batch ${id} is damaged`);
  }

  /** No draft is needed: nothing depends on the file until this has resolved. */
  async write(contents: BatchFile): Promise<void> {
    const id = contents.batch.nonce;
    const file = path.join(this.#folder, id);
    const descriptor = inFolderOf(file, () => openSync(file, WRITE.replace, 0o600));
    try {
      writeAll(descriptor, seal(this.#key, Buffer.from(JSON.stringify(contents)), frame('batch', id)), 0);
      await syncDescriptor(descriptor);
      await syncFolder(this.#folder);
      if (!this.#folderIsDurable) await syncFolder(this.layout.folder);
      this.#folderIsDurable = true;
    } catch (error) {
      rmSync(file, { force: true });
      throw error;
    } finally {
      closeSync(descriptor);
    }
    this.#spares?.copy(id, file);
  }

  remove(id: string): void {
    const file = path.join(this.#folder, id);
    this.#recalled.delete(id);
    this.#spares?.take(id, file);
    rmSync(file, { force: true });
  }

  [Symbol.dispose](): void {
    this.#key.wipe();
  }
}
