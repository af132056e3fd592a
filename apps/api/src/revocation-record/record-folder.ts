import { createHash, randomUUID } from 'node:crypto';
import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { open, rename, rm } from 'node:fs/promises';
import path from 'node:path';
import { Logger } from '@nestjs/common';
import { z } from 'zod';
import { DataDir, sync } from '../startup/data-dir.js';
import { Entry } from './entry.js';

const ENTRY = '.entry';
const SPARE = '.spare';
const IDENTITY = 'identity';
const STATE = 'state.json';
/** Files that are written ahead of time, for an entry to overwrite when the disk is full. */
const SPARES = 32;
const SPARE_BYTES = 4096;

export const FolderState = z.object({
  keeper: z.guid(),
  heardAt: z.iso.datetime(),
  /** How many incidents it held. Fewer means that a file was removed. */
  incidents: z.int(),
  /** The other folders. A backup lacks those that were added after it. */
  peers: z.array(z.object({ keeper: z.guid(), heardAt: z.iso.datetime() })),
});
export type FolderState = z.infer<typeof FolderState>;

const hasCode = (error: unknown, ...codes: string[]) =>
  codes.includes((error as NodeJS.ErrnoException).code ?? '');

/** A pending entry is as old as can be, so that the database's own copy of the incident replaces it. */
const timeOf = (entry: Entry) => (entry.isPending ? 0 : Date.parse(entry.changedAt));
const nameOf = (entry: Entry) => `${entry.tenantId}.${entry.incidentId}.${timeOf(entry)}${ENTRY}`;

/**
 * The files of the record. Each version of an incident has a file of its own, which is never changed, so processes that
 * share a data folder need no lock.
 */
export class RecordFolder {
  readonly #logger = new Logger(RecordFolder.name);
  readonly #root: string;
  #files = new Map<string, Entry>();

  constructor(dataDir: string) {
    this.#root = path.join(dataDir, 'revocations');
  }

  /** The latest version of each incident. */
  entries(): Entry[] {
    const files = new Map<string, Entry>();
    const latest = new Map<string, Entry>();
    for (const name of this.#list(ENTRY)) {
      const entry = this.#files.get(name) ?? this.#read(name, Entry);
      if (!entry) continue;
      files.set(name, entry);
      const other = latest.get(entry.incidentId);
      if (!other || timeOf(other) < timeOf(entry)) latest.set(entry.incidentId, entry);
    }
    this.#files = files;
    return [...latest.values()];
  }

  /** Durable before it resolves. A crash leaves the earlier version, or both. */
  async add(entry: Entry): Promise<void> {
    const text = JSON.stringify(entry);
    try {
      await this.#write(nameOf(entry), text).catch((error: unknown) => {
        const spare = hasCode(error, 'ENOSPC', 'EDQUOT') && this.#takeSpare();
        if (!spare) throw error;
        return this.#write(nameOf(entry), text, spare);
      });
    } catch (error) {
      this.beginAnew();
      throw error;
    }
    for (const other of this.#files.values())
      if (other.incidentId === entry.incidentId && timeOf(other) < timeOf(entry)) this.remove(other);
  }

  async flush(): Promise<void> {
    const folder = await open(this.#root, 'r');
    await folder.sync().finally(() => folder.close());
  }

  remove(entry: Entry): void {
    rmSync(this.#pathOf(nameOf(entry)), { force: true });
  }

  /** Returns whether any is left. */
  addSpares(): boolean {
    let count = this.#list(SPARE).length;
    for (; count < SPARES; count++) {
      const spare = this.#pathOf(`${randomUUID()}${SPARE}`);
      try {
        writeFileSync(spare, ' '.repeat(SPARE_BYTES), { mode: 0o600 });
      } catch {
        rmSync(spare, { force: true });
        break;
      }
    }
    return count > 0;
  }

  /**
   * The name by which the database knows this folder. A copy of the folder lacks whatever was recorded after it was made,
   * so it must get another name. No tool that copies files can keep a file's time of change.
   */
  keeper(): string {
    const file = this.#pathOf(IDENTITY);
    try {
      writeFileSync(file, '', { flag: 'wx', mode: 0o600 });
      sync(file);
    } catch (error) {
      if (!hasCode(error, 'EEXIST')) throw error;
    }
    const { ino, ctimeNs } = statSync(file, { bigint: true });
    const hash = createHash('sha256').update(`${ino} ${ctimeNs}`).digest('hex');
    return hash.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
  }

  /** For when the record may lack something. It keeps its entries under a new name, which no earlier backup knows. */
  beginAnew(): void {
    rmSync(this.#pathOf(IDENTITY), { force: true });
  }

  state(): FolderState | undefined {
    return this.#read(STATE, FolderState);
  }

  saveState(state: FolderState): Promise<void> {
    return this.#write(STATE, JSON.stringify(state));
  }

  #pathOf(name: string): string {
    return path.join(this.#root, name);
  }

  #list(suffix: string): string[] {
    return readdirSync(new DataDir(this.#root).root).filter((name) => name.endsWith(suffix));
  }

  #read<Value>(name: string, schema: z.ZodType<Value>): Value | undefined {
    const file = this.#pathOf(name);
    try {
      return schema.parse(JSON.parse(readFileSync(file, 'utf8')));
    } catch (error) {
      if (hasCode(error, 'ENOENT')) return undefined;
      if (!(error instanceof SyntaxError || error instanceof z.ZodError)) throw error;
      this.#logger.warn(`${file} is damaged, and is set aside`);
      this.beginAnew();
      renameSync(file, `${file}.damaged`);
      return undefined;
    }
  }

  #takeSpare(): string | undefined {
    const draft = this.#pathOf(`${randomUUID()}.draft`);
    for (const name of this.#list(SPARE)) {
      try {
        renameSync(this.#pathOf(name), draft);
        return draft;
      } catch (error) {
        // Another process took this one first.
        if (!hasCode(error, 'ENOENT')) throw error;
      }
    }
    return undefined;
  }

  async #write(name: string, text: string, spare?: string): Promise<void> {
    const draft = spare ?? this.#pathOf(`${randomUUID()}.draft`);
    try {
      const file = await open(draft, spare ? 'r+' : 'wx', 0o600);
      try {
        await file.writeFile(text);
        await file.truncate(Buffer.byteLength(text));
        await file.sync();
      } finally {
        await file.close();
      }
      await rename(draft, this.#pathOf(name));
    } catch (error) {
      await rm(draft, { force: true });
      throw error;
    }
    await this.flush();
  }
}
