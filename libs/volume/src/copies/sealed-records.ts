import { closeSync, openSync, readFileSync, statSync } from 'node:fs';
import path from 'node:path';
import { AuthenticationError, frame, open, seal, SEAL_OVERHEAD, type Secret } from '@keypad/crypto';
import { z } from 'zod';
import { inFolderOf, WRITE, writeAll } from '../durable.js';
import { hasCode, isDamage } from '../errors.js';

const MAX_BYTES = 64 * 1024;
const MAX_PADDING = 256;

/** A backing file, relative to the volume. */
export const BackingPath = z
  .string()
  .regex(/^(root|(directories|linked|pending|layers)(\/[0-9a-f]+)+(\.[a-z]+)?)$/);

/**
 * Small JSON files that help to make sense of a copy of the volume. They are never synced, so a reader checks what one
 * says against the headers, and one that cannot be read counts as absent.
 */
export class SealedRecords {
  constructor(
    private readonly volumeFolder: string,
    private readonly key: Secret,
  ) {}

  read<Value>(file: string, schema: z.ZodType<Value>): Value | undefined {
    try {
      const size = sizeOf(file);
      if (size === 0 || size > MAX_BYTES) return undefined;
      const text = open(this.key, readFileSync(file), this.#contextOf(file)).toString();
      return schema.safeParse(JSON.parse(text)).data;
    } catch (error) {
      if (error instanceof AuthenticationError || error instanceof SyntaxError) return undefined;
      if (isDamage(error) || hasCode(error, 'ENOENT', 'ENOTDIR', 'EISDIR')) return undefined;
      throw error;
    }
  }

  write(file: string, value: object): void {
    const text = JSON.stringify(value);
    // rsync skips a file whose size and time, in seconds, are unchanged. So each version is a little longer than the last.
    const longer = sizeOf(file) - SEAL_OVERHEAD + 1 - Buffer.byteLength(text);
    const padded = text + ' '.repeat(longer > 0 && longer < MAX_PADDING ? longer : 0);
    const descriptor = inFolderOf(file, () => openSync(file, WRITE.replace, 0o600));
    try {
      writeAll(descriptor, seal(this.key, Buffer.from(padded), this.#contextOf(file)), 0);
    } finally {
      closeSync(descriptor);
    }
  }

  #contextOf(file: string): Buffer {
    return frame('record', path.relative(this.volumeFolder, file).replaceAll(path.sep, '/'));
  }
}

const sizeOf = (file: string) => statSync(file, { throwIfNoEntry: false })?.size ?? 0;
