import { existsSync, mkdirSync, rmSync, statSync } from 'node:fs';
import { z } from 'zod';
import { hasLayers } from '../format/layers.js';
import type { NodeStore } from '../node-store.js';
import type { Node } from '../node.js';
import { RecentMoves } from './recent-moves.js';
import { BackingPath } from './sealed-records.js';
import { peek, survey, trueEntries, type Sighting } from './survey.js';

/** A file with more names has no record, as each change of its names would rewrite them all. */
const MAX_CURRENT = 64;
const MAX_FORMER = 16;

const PlaceRecord = z.object({ current: z.array(BackingPath), former: z.array(BackingPath) });

const FolderMark = z.object({ folder: z.string() });

/** Whether two entries for it would lead to the same contents. Two for an ordinary file each have their own. */
const sharesContents = (node: Node) => node.header.isPointer || node.isDirectory || hasLayers(node.header);

/**
 * Tells a node's true entries from stale ones. A copy that is refreshed without deleting, as by `rsync -a`, keeps the entry
 * that a rename left. For a directory or a hard link, both entries then lead to the same contents, and removing one
 * would destroy those of the other. So each directory that has moved, and each hard-linked node, has a record of where its
 * entries are. A record hides an entry only while all the entries that it lists are really there, so an outdated one,
 * from a crash or from a version that keeps none, hides nothing.
 */
export class Places {
  readonly recentMoves: RecentMoves;

  constructor(private readonly store: NodeStore) {
    this.recentMoves = new RecentMoves(store);
  }

  isStale(entry: Node): boolean {
    const { id, isPointer } = entry.header;
    // An entry that is in use stays what it was taken for.
    if (entry.holders > 0 || !sharesContents(entry)) return false;
    const { current } = this.#read(id);
    if (current.length === 0 || current.includes(entry.path)) return false;
    const names = isPointer ? peek(this.store, this.store.layout.linked(id))?.header.links : 1;
    return current.length >= (names ?? Infinity) && current.every((file) => this.#leadsTo(file, id));
  }

  /** Call it when a backing file has been moved to `file`, while the node still has its old path. */
  moved(node: Node, file: string): void {
    const { id, isPointer } = node.header;
    this.#attempt(() => {
      if (file === this.store.layout.linked(id)) this.#write(id, [node.path], []);
      else if (isPointer) this.#replace(id, node.path, file);
      else if (sharesContents(node) || this.#hasRecord(node))
        this.#write(id, [file], [node.path, ...this.#read(id).former]);
      this.recentMoves.moved(node, file);
    });
  }

  /** Call it when a pointer has been made. */
  linked(pointer: Node): void {
    this.#attempt(() => this.#replace(pointer.header.id, undefined, pointer.path));
  }

  /** Call it when a pointer has been removed. Returns whether the node is known to have another name, whatever its count says. */
  unlinked({ header: { id, links } }: Node, pointer: Node): boolean {
    const others = this.#read(id).current.filter((file) => file !== pointer.path);
    const isNamed = links > 1 || others.some((file) => this.#leadsTo(file, id));
    if (isNamed) this.#attempt(() => this.#replace(id, pointer.path, undefined));
    return isNamed;
  }

  /** Takes a node's stale entries along with it. With the record gone, they would come back. */
  removed(node: Node): void {
    const { id } = node.header;
    this.#attempt(() => {
      this.recentMoves.removed(node);
      if (!sharesContents(node) && node.path !== this.store.layout.linked(id)) return;
      for (const file of this.#read(id).former) if (this.#leadsTo(file, id)) rmSync(file);
      rmSync(this.#recordOf(id), { force: true });
    });
  }

  /** Makes these the node's true entries. */
  record(id: string, current: string[]): void {
    const known = this.#read(id);
    if (known.current.length === current.length && current.every((file) => known.current.includes(file)))
      return;
    this.#attempt(() => this.#write(id, current, known.former));
  }

  /**
   * Writes the records of a volume that has never had any, and mends those of a copy, which may have been taken at another moment
   * than its entries. It reads every directory, once for each time that the folder is copied or refreshed.
   */
  recordAllOnce(): void {
    const { layout, files } = this.store;
    // It lies at the top, where rsync begins, so that even a run which is cut short brings the mark of the original.
    const markFile = `${layout.folder}/surveyed`;
    this.#attempt(() => {
      // FAT numbers its inodes anew at each mount, and some other disks keep no time of birth.
      const { birthtimeNs, ino } = statSync(layout.folder, { bigint: true });
      const folder = String(birthtimeNs || ino);
      const hasRecords = existsSync(`${layout.folder}/places`);
      if (hasRecords && files.records.read(markFile, FolderMark)?.folder === folder) return;
      this.#recordAll(hasRecords);
      mkdirSync(`${layout.folder}/places`, { recursive: true, mode: 0o700 });
      files.records.write(markFile, { folder });
    });
  }

  /** Puts the entries that a mount would show before those that a record hides. */
  shownFirst(entries: Sighting[]): Sighting[] {
    if (entries.length < 2) return entries;
    const hidden = entries.filter(({ file }) => this.hides(file));
    return [...entries.filter((entry) => !hidden.includes(entry)), ...hidden];
  }

  hides(file: string): boolean {
    const entry = peek(this.store, file);
    return entry !== undefined && this.isStale(entry);
  }

  #recordAll(twinFoldersOnly: boolean): void {
    const nodes = [...survey(this.store, true).values()];
    const directories = nodes.map((entries) =>
      this.shownFirst(entries.filter(({ kind }) => kind === 'directory')),
    );
    const chosen = trueEntries(directories);
    const wanted = twinFoldersOnly ? directories.filter((entries) => entries.length > 1) : nodes;
    // Twins go first, so that a crash here costs the records that matter least.
    for (const entries of wanted.sort((a, b) => b.length - a.length)) {
      const current = entries.filter((entry) => entry.kind === 'pointer' || chosen.has(entry));
      const [first] = current;
      if (!first || (first.kind === 'directory' && entries.length === 1 && !first.movedFrom)) continue;
      const stale = entries.filter((entry) => !current.includes(entry)).map(({ file }) => file);
      this.#write(
        first.id,
        current.map(({ file }) => file),
        [...stale, ...(first.movedFrom ? [first.movedFrom] : [])],
      );
    }
  }

  /** A file that once had layers may get others, and its record must not then point to an old twin. */
  #hasRecord(node: Node): boolean {
    return (
      node.backingFolder !== this.store.layout.pendingFolder && existsSync(this.#recordOf(node.header.id))
    );
  }

  /** A list that is not complete is of no use, so none is begun here. */
  #replace(id: string, from: string | undefined, to: string | undefined): void {
    const { current, former } = this.#read(id);
    if (current.length === 0) return;
    const kept = current.filter((file) => file !== from && file !== to);
    this.#write(id, to ? [...kept, to] : kept, from ? [from, ...former] : former);
  }

  #leadsTo(file: string, id: string): boolean {
    const node = peek(this.store, file);
    return (
      node?.header.id === id &&
      sharesContents(node) &&
      node.header.placements.some((placement) => this.store.layout.entry(placement) === file)
    );
  }

  #read(id: string): z.infer<typeof PlaceRecord> {
    const { current = [], former = [] } =
      this.store.files.records.read(this.#recordOf(id), PlaceRecord) ?? {};
    const absolute = (file: string) => `${this.store.layout.folder}/${file}`;
    return { current: current.map(absolute), former: former.map(absolute) };
  }

  #write(id: string, current: string[], former: string[]): void {
    if (current.length > MAX_CURRENT) return rmSync(this.#recordOf(id), { force: true });
    const relative = (file: string) => file.slice(this.store.layout.folder.length + 1);
    const left = [...new Set(former)].filter((file) => !current.includes(file)).slice(0, MAX_FORMER);
    this.store.files.records.write(this.#recordOf(id), {
      current: current.map(relative),
      former: left.map(relative),
    });
  }

  #recordOf(id: string): string {
    return `${this.store.layout.folder}/places/${id.slice(0, 2)}/${id.slice(2)}`;
  }

  /** The change itself is already made, and must not fail for a record that only copies need. */
  #attempt(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.store.warn(error);
    }
  }
}
