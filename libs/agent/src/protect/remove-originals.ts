import {
  chmodSync,
  closeSync,
  constants,
  fstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmdirSync,
  unlinkSync,
  type BigIntStats,
} from 'node:fs';
import path from 'node:path';
import { hasCode, syncNow } from '@keypad/volume';
import { inParallel } from '../direct/progress.js';
import { AgentError } from '../errors.js';
import { holdsWriteLease } from '../system/file-leases.js';
import { claimOriginal, type Claim } from './claim-original.js';
import type { Remnant } from '../originals-record.js';
import { overwrite } from './overwrite.js';
import { inodeOf, isUnchanged, statsOf, type SourceEntry } from './source-tree.js';

/** So many share the syncs of their folders. Each holds a descriptor meanwhile. */
const FILES_AT_ONCE = 128;

/** One regular file, with all its names in the folder. */
type Original = [SourceEntry, ...SourceEntry[]];

interface Staged {
  /** Its name in the staging folder. */
  file: Buffer;
  /** The name that it came from, unless an earlier run moved it. */
  source?: SourceEntry;
  stats: BigIntStats;
  descriptor: number;
}

const remnantOf = (file: Buffer, { ino, birthtimeNs }: BigIntStats, reason: Remnant['reason']): Remnant => ({
  path: file.toString(),
  reason,
  inode: String(ino),
  birthtime: String(birthtimeNs),
});

const exists = (file: Buffer) => unlessGone(() => statsOf(file)) !== undefined;

function unlessGone<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return undefined;
    throw error;
  }
}

/**
 * Overwrites and removes the files of a folder, once their copies are durable and verified.
 *
 * A file is first moved into a staging folder, and that move is durable before any of its bytes changes. So after a crash,
 * whatever still has its own name is whole, and a half-overwritten file can only be in the staging folder, which is never copied.
 */
export class OriginalRemover {
  /** The entries that had to stay, because they changed after they were verified. */
  readonly #left: SourceEntry[] = [];

  constructor(
    private readonly staging: string,
    /** Must store them durably. It is called before they are removed. */
    private readonly noteRemnants: (remnants: Remnant[]) => void,
  ) {}

  /** Removes all but the folder itself, which is the first entry. Gives the entries that it had to leave. */
  async remove(entries: SourceEntry[]): Promise<SourceEntry[]> {
    for (const { file, stats } of entries)
      if (stats.isDirectory() && !(Number(stats.mode) & constants.S_IWUSR))
        chmodSync(file, Number(stats.mode) | constants.S_IWUSR);
    mkdirSync(this.staging, { recursive: true, mode: 0o700 });
    await this.#finishEarlierRun();

    const byInode = new Map<string, Original>();
    for (const entry of entries.filter(({ stats }) => stats.isFile()))
      if (!byInode.get(inodeOf(entry))?.push(entry)) byInode.set(inodeOf(entry), [entry]);
    const originals = [...byInode.values()];
    for (let at = 0; at < originals.length; at += FILES_AT_ONCE)
      await this.#removeFiles(originals.slice(at, at + FILES_AT_ONCE));
    // Removing it also fails if something was left in it, which the next run then names.
    rmdirSync(this.staging);

    for (const entry of entries.slice(1).reverse())
      if (!entry.stats.isFile()) unlessGone(() => this.#removeOther(entry));
    return this.#left;
  }

  async #finishEarlierRun(): Promise<void> {
    for (const name of readdirSync(this.staging)) {
      const file = Buffer.from(path.join(this.staging, name));
      const stats = statsOf(file);
      const claim = name === String(stats.ino) ? claimOriginal(file, stats, 1) : undefined;
      if (!claim)
        throw new AgentError(
          'volume-busy',
          `${file.toString()} is in use, or is not the original that was moved there to be overwritten`,
          'Move it out of that folder if you need it, or else remove it. Then run this again.',
        );
      if ('reason' in claim) {
        this.noteRemnants([remnantOf(file, stats, claim.reason)]);
        unlinkSync(file);
        continue;
      }
      try {
        // The earlier run may have ended before the move was durable.
        syncNow(this.staging, 'r');
        await this.#destroy({ file, stats, descriptor: claim.descriptor });
      } finally {
        closeSync(claim.descriptor);
      }
    }
  }

  async #removeFiles(originals: Original[]): Promise<void> {
    const claims = new Map<Original, Claim>();
    try {
      for (const original of originals) {
        const [{ file, stats }] = original;
        const claim = unlessGone(
          () => original.every(isUnchanged) && claimOriginal(file, stats, original.length),
        );
        if (claim) claims.set(original, claim);
        else this.#left.push(...original.filter((entry) => exists(entry.file)));
      }
      this.noteRemnants(
        [...claims].flatMap(([[{ file, stats }], claim]) =>
          'reason' in claim && stats.size > 0 ? remnantOf(file, stats, claim.reason) : [],
        ),
      );
      const staged = [...claims].flatMap(([original, claim]) => this.#takeNames(original, claim) ?? []);

      const folders = [...claims.keys()].flat().map(({ file }) => path.dirname(file.toString('latin1')));
      for (const folder of new Set(folders)) syncNow(Buffer.from(folder, 'latin1'), 'r');
      for (const folder of [this.staging, path.dirname(this.staging)]) syncNow(folder, 'r');
      await inParallel(
        staged.filter((file) => !this.#putBackIfWanted(file)),
        (file) => this.#destroy(file),
      );
    } finally {
      for (const claim of claims.values()) if ('descriptor' in claim) closeSync(claim.descriptor);
    }
  }

  /** Removes a file's names. One that may be overwritten keeps its last, in the staging folder. */
  #takeNames(original: Original, claim: Claim): Staged | undefined {
    const [source, ...others] = original;
    for (const entry of 'reason' in claim ? original : others) unlessGone(() => this.#removeOther(entry));
    if ('reason' in claim) return undefined;
    const file = Buffer.from(path.join(this.staging, String(source.stats.ino)));
    try {
      renameSync(source.file, file);
    } catch (error) {
      // It lies in a subvolume of its own. Under its own name, it is never overwritten.
      if (!hasCode(error, 'EXDEV')) throw error;
      this.noteRemnants([remnantOf(source.file, source.stats, 'unwritable')]);
      this.#removeOther(source);
      return undefined;
    }
    return { file, source, stats: source.stats, descriptor: claim.descriptor };
  }

  /** Just before the move, a program may have begun to open the file, or have saved another under its name. */
  #putBackIfWanted({ file, source, stats, descriptor }: Staged): boolean {
    if (!source || (holdsWriteLease(descriptor) && statsOf(file).ino === stats.ino)) return false;
    if (!exists(source.file)) renameSync(file, source.file);
    this.#left.push(source);
    return true;
  }

  async #destroy({ file, source, stats, descriptor }: Staged): Promise<void> {
    const reason =
      fstatSync(descriptor).nlink > 1
        ? 'linked'
        : await overwrite(descriptor).then(
            (isDone) => (isDone ? undefined : 'open'),
            // A file system that never writes in place needs room even for this.
            (error: unknown) => {
              if (hasCode(error, 'ENOSPC', 'EDQUOT', 'EIO')) return 'unwritable' as const;
              throw error;
            },
          );
    if (reason) this.noteRemnants([remnantOf(source?.file ?? file, stats, reason)]);
    unlinkSync(file);
  }

  #removeOther(entry: SourceEntry): void {
    try {
      if (entry.stats.isDirectory()) rmdirSync(entry.file);
      else if (isUnchanged(entry)) unlinkSync(entry.file);
      else this.#left.push(entry);
    } catch (error) {
      if (!hasCode(error, 'ENOTEMPTY')) throw error;
      this.#left.push(entry);
    }
  }
}
