import { renameSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { hasCode } from '@keypad/volume';
import type { Home } from '../home.js';

/** The mount that showed a notice may be gone before its cause is. */
const FORGOTTEN_AFTER_MS = 12 * 3_600_000;

function ageOf(file: string): number {
  const stats = statSync(file, { throwIfNoEntry: false });
  return stats ? Math.abs(Date.now() - stats.mtimeMs) : Infinity;
}

/**
 * What the desktop has been told, as empty files that all of a user's mounts share. Making one and renaming one each
 * succeed for a single process, and that one shows the notice.
 */
export class ShownNotices {
  constructor(private readonly home: Home) {}

  /** `too-soon` means that the subject was closed, but had been shown less than `quietMs` ago. */
  claim(subject: string, quietMs: number): 'claimed' | 'shown' | 'too-soon' {
    try {
      const file = this.home.prepare(`notices/${subject}`);
      if (ageOf(`${file}.closed`) < quietMs) return 'too-soon';
      const age = ageOf(file);
      if (age > FORGOTTEN_AFTER_MS && age < Infinity) rmSync(file);
      writeFileSync(file, '', { flag: 'wx', mode: 0o600 });
      // A file system stamps files by a clock of its own, which on a share need not agree with this machine's.
      utimesSync(file, new Date(), new Date());
      return 'claimed';
    } catch (error) {
      // On a full disk, twice is better than never.
      return hasCode(error, 'EEXIST') ? 'shown' : 'claimed';
    }
  }

  /** Gives up a claim whose notice could not be shown. */
  withdraw(subject: string): void {
    this.#attempt(subject, rmSync);
  }

  /** Returns true to the one caller who closes a subject that was shown. */
  close(subject: string): boolean {
    return this.#attempt(subject, (file) => renameSync(file, `${file}.closed`));
  }

  #attempt(subject: string, change: (file: string) => void): boolean {
    try {
      change(path.join(this.home.folder, 'notices', subject));
      return true;
    } catch {
      return false;
    }
  }
}
