import { closeSync, constants, openSync } from 'node:fs';
import { WRITE } from './durable.js';
import { FileError, hasCode } from './errors.js';
import type { Header, Placement, Unsettled } from './format/header.js';
import type { Extras } from './format/extras.js';
import type { Journal } from './journal.js';
import type { Successor } from './saving/successors.js';

const { S_IFMT, S_IFDIR, S_IFLNK } = constants;

export const now = (): bigint => BigInt(Date.now()) * 1_000_000n;

export interface Writing {
  /** Bytes below this may have been synced, so their blocks are never overwritten in place. */
  protectedSize: number;
  /** Its size when this earlier epoch ended, which is durable once that epoch is. */
  earlier: Unsettled | undefined;
}

export type HeaderLoader = (node: Node) => Header;

/** A file, directory, symbolic link or special file, and the backing file that holds it. */
export class Node {
  backingFolder = '';
  backingName = '';

  /** The directory in which the node was last seen. */
  parent: Node | undefined;
  /** Its last name is gone; it lives on while it is open. */
  removed = false;
  /** It was another process that removed, moved or replaced it. */
  isStale = false;
  /** The turn in which its header was last read, and which writing of the header that was. */
  turn = 0;
  version = 0;
  /** Its entry, and the backing folder around it, were synced since it was loaded or moved. */
  entryIsDurable = false;
  folderIsDurable = false;
  /** Its header has never been written. */
  isUnborn = false;
  /** Its header stays off the disk until this batch is stored or acknowledged. */
  awaitedBatch: string | undefined;
  staleCopyAt: number | undefined;
  /** What the annex on disk holds. */
  inAnnex: Extras | undefined;
  /** To be removed once the header no longer names them. */
  replacedAnnexes: string[] | undefined;
  /** Set while it is being written. */
  writing: Writing | undefined;
  journal: Journal | undefined;
  /** For a directory: the backing files made in it since it was last synced, or that there are too many to list. */
  newEntries: string[] | 'many' | undefined;
  /** How many times it is open for writing. */
  writers = 0;
  /** The audit ID of the key that was made for its present writers, if one was. */
  freshKey: string | undefined;
  /** How many of its batch's records a draft has, once its header may rest in the backing file as a draft too. */
  draftedRecords = 0;
  successor: Successor | undefined;
  /** The file's size, if it has layers. That in its header is then the size of its own blocks alone. */
  layeredSize: number | undefined;
  /** It stands for a file's earlier contents, so no look-up gives it. */
  isShadow = false;
  /** How many holders keep it in the cache. */
  holders = 0;
  /** For whoever mounts the volume: its number there, and how often that was given out. */
  inode = 0;
  lookups = 0;
  #header: Header | HeaderLoader;
  #placement: Placement | undefined;
  #descriptor: number | undefined;
  #users = 0;

  constructor(path: string, header: Header) {
    this.path = path;
    this.#header = header;
  }

  get path(): string {
    return `${this.backingFolder}/${this.backingName}`;
  }

  set path(file: string) {
    const cut = file.lastIndexOf('/');
    this.backingFolder = file.slice(0, cut);
    this.backingName = file.slice(cut + 1);
  }

  get header(): Header {
    return typeof this.#header === 'function' ? (this.#header = this.#header(this)) : this.#header;
  }

  /** Which of the header's placements is the real one. The root and hard-linked nodes have none. */
  get placement(): Placement | undefined {
    if (typeof this.#header === 'function') this.#header = this.#header(this);
    return this.#placement;
  }

  set placement(placement: Placement | undefined) {
    this.#placement = placement;
  }

  /** Frees the memory of a header that is the same on the disk. */
  unloadHeader(load: HeaderLoader): void {
    this.#header = load;
    this.#placement = this.inAnnex = undefined;
  }

  get size(): number {
    return this.layeredSize ?? this.header.size;
  }

  get isDirectory(): boolean {
    return (this.header.mode & S_IFMT) === S_IFDIR;
  }

  get isSymlink(): boolean {
    return (this.header.mode & S_IFMT) === S_IFLNK;
  }

  get isOpen(): boolean {
    return this.#users > 0;
  }

  get isFile(): boolean {
    return this.header.key !== undefined;
  }

  /** Opens the backing file, or shares the descriptor that is open. Pair with `closeBacking`. */
  openBacking(): number {
    if (this.#descriptor === undefined) {
      // Makes the kernel look the path up again, so a file replaced by rename never appears to be missing.
      if (this.removed) throw new FileError('ESTALE', 'The file was removed');
      this.#descriptor = openForUpdate(this.path);
    }
    this.#users++;
    return this.#descriptor;
  }

  /** The descriptor with which the backing file was made stays open until the header is written, which is soon. */
  beginUnborn(descriptor: number): void {
    this.#descriptor = descriptor;
    this.#users = 1;
    this.isUnborn = true;
  }

  endUnborn(): void {
    if (this.isUnborn) this.closeBacking();
    this.isUnborn = false;
  }

  /** A sync tool brings a change as a new file in the old one's place. */
  reopenBacking(file = this.path): void {
    const old = this.#descriptor;
    if (old === undefined) return;
    this.#descriptor = openForUpdate(file);
    closeSync(old);
  }

  /** For a backing file that is being replaced. Those who have it open get a new descriptor at their next use. */
  dropDescriptor(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor !== undefined) closeSync(descriptor);
  }

  closeBacking(): void {
    if (--this.#users <= 0) this.dropDescriptor();
  }

  withBacking<Result>(action: (descriptor: number) => Result): Result {
    const descriptor = this.openBacking();
    try {
      return action(descriptor);
    } finally {
      this.closeBacking();
    }
  }
}

/** The IDs of a directory and of those above it. */
export function directoryIdsOf(directory: Node | undefined): string[] {
  const ids = new Set<string>();
  for (let at = directory; at && !ids.has(at.header.id); at = at.parent) ids.add(at.header.id);
  return [...ids];
}

function openForUpdate(file: string): number {
  try {
    return openSync(file, WRITE.update);
  } catch (error) {
    if (hasCode(error, 'EROFS', 'EACCES', 'EPERM')) return openSync(file, 'r');
    throw error;
  }
}
