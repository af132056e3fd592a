import { copyFileSync, renameSync, rmSync, utimesSync } from 'node:fs';
import { inFolderOf } from '../durable.js';
import { GraceFolder } from './grace-folder.js';

/**
 * A second file for each stored batch, from its storing until the grace period after its last header was unlocked. A copy
 * that took a header while it was locked may come to `batches/` too early or too late. The service cannot help there: it has
 * the batch's names, but not the lock.
 */
export class SpareBatches {
  readonly #spares: GraceFolder;
  #inUse: ReadonlySet<string> | undefined;

  /** `locksInUse` gives the locks of the headers that these batches name as their carriers. */
  constructor(volumeFolder: string, locksInUse: (ids: string[]) => ReadonlySet<string>) {
    this.#spares = new GraceFolder(`${volumeFolder}/grace/batches`, /^[0-9a-f]{32}$/, {
      isNeeded: (id) => (this.#inUse ??= locksInUse(this.#spares.names())).has(id),
    });
  }

  pathOf(id: string): string {
    return this.#spares.pathOf(id);
  }

  get folder(): string {
    return this.#spares.folder;
  }

  copy(id: string, file: string): void {
    this.#keep(id, (spare) => {
      rmSync(spare, { force: true });
      copyFileSync(file, spare);
    });
  }

  /** Takes a batch that is finished. If that fails, the file is left where it was. */
  take(id: string, file: string): void {
    this.#keep(id, (spare) => {
      renameSync(file, spare);
      utimesSync(spare, new Date(), new Date());
    });
  }

  sweep(): void {
    this.#spares.sweep();
  }

  #keep(id: string, put: (spare: string) => void): void {
    try {
      inFolderOf(this.pathOf(id), () => put(this.pathOf(id)));
      this.#spares.keep(id);
    } catch {
      // The volume itself does not need a spare, so a full disk must not fail a change for it.
    }
  }
}
