import { appendFileSync, renameSync, statSync } from 'node:fs';
import path from 'node:path';
import type { Home } from '../home.js';

const MAX_FILE_BYTES = 512 * 1024;
const MAX_LINE_LENGTH = 8192;
const MAX_UNWRITTEN_LINES = 100;
const RETRY_MS = 2000;

/** A file's name must not drive the terminal or forge a line. */
export const oneLine = (text: string): string =>
  text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

export const logNameOf = (volumeId: string): string => `logs/${volumeId}.log`;

/** A volume's log on this device. When the file is full, it takes the place of the one before it, which ends in `.1`. */
export class MountLog {
  readonly file: string;
  readonly #unwritten: string[] = [];
  #retry: NodeJS.Timeout | undefined;

  constructor(
    private readonly home: Home,
    private readonly name: string,
  ) {
    this.file = path.join(home.folder, name);
  }

  write(text: string): void {
    if (this.#unwritten.length < MAX_UNWRITTEN_LINES)
      this.#unwritten.push(`${new Date().toISOString()} ${oneLine(text).slice(0, MAX_LINE_LENGTH)}\n`);
    this.#flush();
  }

  /** A full disk must not end the mount, and is what the log has most reason to tell of. So lines wait for space. */
  #flush(): void {
    clearTimeout(this.#retry);
    try {
      const size = statSync(this.file, { throwIfNoEntry: false })?.size ?? 0;
      if (size >= MAX_FILE_BYTES) renameSync(this.file, `${this.file}.1`);
      appendFileSync(this.home.prepare(this.name), this.#unwritten.join(''), { mode: 0o600 });
      this.#unwritten.length = 0;
    } catch {
      this.#retry = setTimeout(() => this.#flush(), RETRY_MS).unref();
    }
  }
}
