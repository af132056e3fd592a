import { closeSync, constants, fsyncSync, ftruncateSync, openSync, readFileSync } from 'node:fs';
import { AuthenticationError } from '@keypad/crypto';
import {
  CompanionRecord,
  Id,
  LIMITS,
  NameBatch,
  ServiceError,
  type ClockReading,
  type LogUpload,
} from '@keypad/protocol';
import { extendChain } from '@keypad/protocol/node';
import { syncDescriptor, writeAll } from '@keypad/volume';
import { z } from 'zod';
import type { SealedFiles } from './sealed-files.js';
import type { CompanionState } from './state.js';

export const LOG_FILE = 'log';
const LENGTH_BYTES = 4;
const MAX_BYTES = 256 * 1024 * 1024;
/** A request to the service has room for this much beside all else. */
const UPLOAD_BYTES = LIMITS.bodyBytes * 0.6;

/** Elsewhere than on Linux, sleep is counted in whole seconds. An early stamp makes every record look later. */
const CLOCK_ERROR_MS = process.platform === 'linux' ? 0 : 2000;

const Line = z.object({ volumeId: Id, index: z.int(), record: CompanionRecord, batch: NameBatch.optional() });
type Line = z.infer<typeof Line>;

export interface Handover {
  uploads: LogUpload[];
  batches: Map<string, NameBatch[]>;
  hasMore: boolean;
}

/** The records that the service does not have yet. Each volume's form one hash chain. */
export class Logbook implements Disposable {
  readonly #descriptor: number;
  readonly #sizes = new Map<string, number>();
  #lines: (Line & { bytes: number })[] = [];
  #bytes = 0;
  #hasFailed = false;

  constructor(
    private readonly files: SealedFiles,
    private readonly state: CompanionState,
    private readonly clock: () => ClockReading,
  ) {
    const present = files.list('');
    // The log is made first, so a store without one has lost records.
    if (!present.includes(LOG_FILE) && present.includes('state')) throw files.damaged(LOG_FILE);
    if (!present.includes(LOG_FILE)) files.create(LOG_FILE);
    this.#descriptor = openSync(files.pathOf(LOG_FILE), constants.O_RDWR);
    this.#load(readFileSync(this.#descriptor));
    // A kill may have left records that are not durable, and that must be before the service has them.
    ftruncateSync(this.#descriptor, this.#bytes);
    fsyncSync(this.#descriptor);
  }

  get pending(): readonly Line[] {
    return this.#lines;
  }

  /** The record has its place in the log at once, and is durable when this resolves. */
  async append(volumeId: string, event: CompanionRecord['event'], batch?: NameBatch): Promise<void> {
    if (this.#hasFailed || (this.#bytes > MAX_BYTES && event.type !== 'closed' && event.type !== 'erased'))
      throw new ServiceError(
        'unavailable',
        `The companion's log ${this.#hasFailed ? 'could not be written' : 'is full'}`,
        'Free some space on it, restart it, and let it reach the service.',
      );
    const line = { volumeId, index: this.#sizeOf(volumeId), record: { clock: this.clock(), event }, batch };
    const sealed = this.files.seal(LOG_FILE, Buffer.from(JSON.stringify(line)));
    const stored = Buffer.concat([Buffer.alloc(LENGTH_BYTES), sealed]);
    stored.writeUInt32BE(sealed.length);
    writeAll(this.#descriptor, stored, this.#bytes);
    this.#add(line, stored.length);
    await syncDescriptor(this.#descriptor).catch((error: unknown) => {
      // After a failed sync, a later one can succeed without these bytes.
      this.#hasFailed = true;
      throw error;
    });
  }

  /** The oldest records that fit in one request. Only what is durable may leave, or a crash could fork the chain. */
  async nextHandover(): Promise<Handover> {
    const all = [...this.#lines];
    if (all.length > 0) await syncDescriptor(this.#descriptor);
    let bytes = 0;
    const volumeIds = new Set<string>();
    const lines = all
      .filter((line, index) => index === 0 || (bytes += line.bytes) + (all[0]?.bytes ?? 0) < UPLOAD_BYTES)
      .filter(({ volumeId }) => volumeIds.add(volumeId).size <= LIMITS.volumesPerUpload)
      .slice(0, LIMITS.recordsPerUpload);
    const uploads = new Map<string, LogUpload>();
    const batches = new Map<string, NameBatch[]>();
    for (const { volumeId, index, record, batch } of lines) {
      const upload = uploads.get(volumeId) ?? {
        volumeId,
        first: index,
        previous: this.state.volume(volumeId).handedIn.hash,
        records: [],
      };
      uploads.set(volumeId, upload);
      upload.records.push(record);
      if (batch) batches.set(volumeId, [...(batches.get(volumeId) ?? []), batch]);
    }
    return { uploads: [...uploads.values()], batches, hasMore: lines.length < all.length };
  }

  /** Read at the last moment before a request, as any delay after it makes every record look later. */
  stamp({ uploads }: Handover): { clock: ClockReading; hasMore: boolean } {
    const { boot, ms } = this.clock();
    return {
      clock: { boot, ms: Math.max(0, ms - CLOCK_ERROR_MS) },
      hasMore: this.#lines.length > uploads.reduce((sum, { records }) => sum + records.length, 0),
    };
  }

  handedIn({ uploads }: Handover): void {
    for (const { volumeId, first, previous, records } of uploads)
      this.state.volume(volumeId).handedIn = {
        size: first + records.length,
        hash: records.reduce(extendChain, previous),
      };
    this.state.save();
    this.#lines = this.#lines.filter(
      ({ volumeId, index }) => index >= this.state.volume(volumeId).handedIn.size,
    );
    if (this.#lines.length > 0 || this.#bytes === 0) return;
    ftruncateSync(this.#descriptor, 0);
    fsyncSync(this.#descriptor);
    this.#bytes = 0;
  }

  [Symbol.dispose](): void {
    closeSync(this.#descriptor);
  }

  #sizeOf(volumeId: string): number {
    return this.#sizes.get(volumeId) ?? this.state.volume(volumeId).handedIn.size;
  }

  #add(line: Line, bytes: number): void {
    this.#bytes += bytes;
    if (line.index < this.#sizeOf(line.volumeId)) return;
    this.#sizes.set(line.volumeId, line.index + 1);
    this.#lines.push({ ...line, bytes });
  }

  #lineAt(contents: Buffer, at: number): [Line, number] | undefined {
    const end =
      at + LENGTH_BYTES + (at + LENGTH_BYTES <= contents.length ? contents.readUInt32BE(at) : Infinity);
    try {
      return end > contents.length
        ? undefined
        : [
            Line.parse(
              JSON.parse(this.files.open(LOG_FILE, contents.subarray(at + LENGTH_BYTES, end)).toString()),
            ),
            end - at,
          ];
    } catch (error) {
      if (error instanceof AuthenticationError) return undefined;
      throw error;
    }
  }

  /** A torn last record was never answered for. Damage with a whole record behind it must not pass for that. */
  #load(contents: Buffer): void {
    for (let found; (found = this.#lineAt(contents, this.#bytes));) {
      if (found[0].index > this.#sizeOf(found[0].volumeId)) throw this.files.damaged(LOG_FILE);
      this.#add(...found);
    }
    for (let at = this.#bytes + 1; at < contents.length; at++)
      if (contents[at] === 0 && this.#lineAt(contents, at)) throw this.files.damaged(LOG_FILE);
  }
}
