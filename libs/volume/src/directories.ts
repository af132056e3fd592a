import { readdirSync, rmdirSync, rmSync } from 'node:fs';
import { FileError, hasCode, isDamage } from './errors.js';
import { isFileName, MAX_NAME_BYTES, type Placement } from './format/header.js';
import { isEntryName } from './format/layout.js';

import type { NodeStore } from './node-store.js';
import type { Node } from './node.js';

export interface DirectoryEntry {
  name: Buffer;
  node: Node;
}

export function placementIn(directory: Node, name: Buffer): Placement {
  if (!directory.isDirectory) throw new FileError('ENOTDIR', 'It is not a directory');
  if (name.length > MAX_NAME_BYTES)
    throw new FileError('ENAMETOOLONG', `A name holds at most ${MAX_NAME_BYTES} bytes`);
  const text = name.toString('latin1');
  if (!isFileName(text)) throw new FileError('EINVAL', 'That cannot be the name of a file');
  return { parent: directory.header.id, name: text };
}

/** Finding and listing names. None of it needs a remote key. */
export class Directories {
  /** For each directory that is too large for one prefetch, the entries that none has reached yet. */
  readonly #unfetched = new WeakMap<Node, string[] | undefined>();

  constructor(private readonly store: NodeStore) {}

  /** The entry itself, which for a hard link is a pointer. */
  entry(directory: Node, placement: Placement): Node | undefined {
    return this.#unlessStale(this.store.loadEntry(this.store.layout.entry(placement), directory));
  }

  lookup(directory: Node, name: Buffer): Node | undefined {
    const entry = this.entry(directory, placementIn(directory, name));
    return entry && this.store.resolve(entry);
  }

  /** The backing files of a directory as of now, to be given to `entryAt`. Stray files are left out. */
  snapshot(directory: Node): string[] {
    const folder = this.store.layout.directory(directory.header.id);
    this.store.disk.refreshFolder?.(folder, 'list');
    try {
      return readdirSync(folder).filter(isEntryName);
    } catch (error) {
      if (hasCode(error, 'ENOENT')) return [];
      throw error;
    }
  }

  /** Undefined if the entry has gone or is damaged: one bad file must not hide the others. */
  entryAt(
    directory: Node,
    backingName: string,
    onDamage: (error: Error) => void = this.store.warn,
  ): DirectoryEntry | undefined {
    try {
      const entry = this.#unlessStale(
        this.store.loadEntry(this.#pathOf(directory, backingName), directory, true),
      );
      return (
        entry?.placement && {
          name: Buffer.from(entry.placement.name, 'latin1'),
          node: this.store.resolve(entry),
        }
      );
    } catch (error) {
      if (!isDamage(error)) throw error;
      onDamage(error as Error);
      return undefined;
    }
  }

  list(directory: Node, onDamage?: (error: Error) => void): DirectoryEntry[] {
    if (!directory.isDirectory) throw new FileError('ENOTDIR', 'It is not a directory');
    return this.snapshot(directory).flatMap(
      (backingName) => this.entryAt(directory, backingName, onDamage) ?? [],
    );
  }

  /** In a large directory, each call goes on from the last, in the order of a listing. */
  auditIds(directory: Node, limit: number, fromStart = false): string[] {
    const rest = (fromStart ? undefined : this.#unfetched.get(directory)) ?? this.snapshot(directory);
    const backingNames = rest.splice(0, limit);
    if (!fromStart) this.#unfetched.set(directory, rest.length > 0 ? rest : undefined);
    return backingNames.flatMap(
      (backingName) => this.entryAt(directory, backingName)?.node.header.key?.auditId ?? [],
    );
  }

  /** A damaged entry counts, as it may yet be repaired. */
  isEmpty(directory: Node): boolean {
    try {
      return this.snapshot(directory).every(
        (backingName) => !this.#unlessStale(this.store.load(this.#pathOf(directory, backingName), true)),
      );
    } catch (error) {
      if (isDamage(error)) return false;
      throw error;
    }
  }

  /** Clears away an empty directory's backing folder, unless something else has put files there. */
  removeFolder(directory: Node): void {
    for (const backingName of this.snapshot(directory)) rmSync(this.#pathOf(directory, backingName));
    try {
      rmdirSync(this.store.layout.directory(directory.header.id));
    } catch (error) {
      if (!hasCode(error, 'ENOENT', 'ENOTEMPTY')) throw error;
    }
  }

  /** What a rename left behind in a copy counts as absent. */
  #unlessStale(entry: Node | undefined): Node | undefined {
    return entry && this.store.places.isStale(entry) ? undefined : entry;
  }

  #pathOf(directory: Node, backingName: string): string {
    return `${this.store.layout.directory(directory.header.id)}/${backingName}`;
  }
}
