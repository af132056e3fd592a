import { readdirSync, rmSync, statfsSync, statSync } from 'node:fs';
import { hasCode } from '../errors.js';

/** Longer than a copy of a laptop's volume takes. */
export const GRACE_MS = 6 * 3_600_000;
const MAX_FILES = 2048;
const MAX_BYTES = 64 * 1024 * 1024;
/** What is kept takes at most this share of the free space, so that it never causes a full disk. */
const SHARE_OF_FREE_SPACE = 1 / 64;

export function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).sort();
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) return [];
    throw error;
  }
}

export interface GraceRules {
  /** The space that a file in the folder stands for, if that is not its own size. */
  bytesOf?(name: string): number;
  /** Asked before a file that an earlier process left is removed. This folder may be a copy, in which a header still needs it. */
  isNeeded?(name: string): boolean;
  /** Removes what the file stands for. */
  onRemoved?(name: string): void;
}

/**
 * A folder of files that the volume no longer needs, but a plain copy that is under way may. `cp` and rsync read a header
 * at one moment and what it refers to at another. Each file stays for the grace period, within a bound on space.
 */
export class GraceFolder {
  /** Oldest first. */
  #kept: Map<string, { since: number; bytes: number; isInherited: boolean }> | undefined;
  #bytes = 0;

  constructor(
    readonly folder: string,
    private readonly pattern: RegExp,
    private readonly rules: GraceRules = {},
  ) {}

  pathOf(name: string): string {
    return `${this.folder}/${name}`;
  }

  has(name: string): boolean {
    return this.#load().has(name);
  }

  names(): string[] {
    return [...this.#load().keys()];
  }

  /** Starts the grace period of a file that has just been written. */
  keep(name: string): void {
    this.#forget(name);
    this.#add(name, Date.now(), false);
    this.sweep();
  }

  remove(name: string): void {
    this.rules.onRemoved?.(name);
    rmSync(this.pathOf(name), { force: true });
    this.#forget(name);
  }

  sweep(): void {
    const kept = this.#load();
    if (kept.size === 0) return;
    const { bavail, bsize } = statfsSync(this.folder);
    const room = Math.min(MAX_BYTES, bavail * bsize * SHARE_OF_FREE_SPACE);
    for (const [name, { since, isInherited }] of kept) {
      if (Date.now() - since < GRACE_MS && kept.size <= MAX_FILES && this.#bytes <= room) return;
      if (isInherited && this.rules.isNeeded?.(name)) this.#forget(name);
      else this.remove(name);
    }
  }

  #load() {
    if (this.#kept) return this.#kept;
    const found = namesIn(this.folder)
      .filter((name) => this.pattern.test(name))
      .map((name) => ({ name, since: statSync(this.pathOf(name), { throwIfNoEntry: false })?.mtimeMs ?? 0 }));
    this.#kept = new Map();
    for (const { name, since } of found.sort((a, b) => a.since - b.since)) this.#add(name, since, true);
    return this.#kept;
  }

  #add(name: string, since: number, isInherited: boolean): void {
    const size = this.rules.bytesOf?.(name) ?? statSync(this.pathOf(name), { throwIfNoEntry: false })?.size;
    // Even the smallest file takes a block.
    const bytes = (size ?? 0) + 4096;
    this.#load().set(name, { since, bytes, isInherited });
    this.#bytes += bytes;
  }

  #forget(name: string): void {
    const kept = this.#load();
    this.#bytes -= kept.get(name)?.bytes ?? 0;
    kept.delete(name);
  }
}
