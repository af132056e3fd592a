import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Places } from './copies/places.js';
import type { Disk } from './disk.js';
import { syncDescriptor, syncFile, syncFolder } from './durable.js';
import { FileError } from './errors.js';
import type { Header, Placement } from './format/header.js';
import type { Layout } from './format/layout.js';
import { layerIdsOf } from './format/layers.js';
import { Layers } from './layers.js';
import { NodeCache } from './node-cache.js';
import type { NodeFiles } from './node-files.js';
import type { HeaderLoader, Node } from './node.js';
import type { Sharing } from './sharing.js';
import { WriteSafety } from './write-safety.js';

const LAZY_WRITE_MS = 1000;
/** Past this, flushing the whole disk is quicker than syncing each. */
const MAX_NEW_ENTRIES = 32;
/** The kernel may know of millions of files. Only this many of those that are idle keep their headers in memory. */
const IDLE_HEADERS = 4000;

export interface StoreOptions {
  /** Set when the caller has made sure that no other process writes to the volume. */
  exclusive: boolean;
  /** Others write to it too, and this process may do so in its turns. */
  shared?: boolean;
  disk: Disk;
}

/** Keeps one object for each node in use, and writes changed headers. */
export class NodeStore {
  readonly safety: WriteSafety;
  readonly layers = new Layers(this);
  readonly places: Places;
  readonly #cache = new NodeCache();
  readonly #changed = new Set<Node>();
  readonly #recent = new Set<Node>();
  /** Written through a descriptor that is still open, so a share's client may be holding the bytes back. */
  readonly #unpushed = new Set<Node>();
  readonly #failedPushes = new WeakMap<Node, unknown>();
  readonly #pins = new Map<Node, number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly layout: Layout,
    readonly files: NodeFiles,
    readonly sharing: Sharing,
    readonly warn: (error: unknown) => void,
    private readonly settleNames: () => Promise<void>,
    readonly disk: Disk,
  ) {
    this.safety = new WriteSafety(this, disk);
    this.places = new Places(this);
  }

  load(file: string, isListed = false): Node | undefined {
    const cached = this.#cache.get(file);
    if (cached && this.refresh(cached)) return cached;
    const node = this.#read(file, isListed);
    if (node) this.safety.loaded(node);
    return node;
  }

  /** Takes up what other writers have done to a node. False if it is no longer there. */
  refresh(node: Node): boolean {
    if (node.removed || !this.sharing.isShared || this.sharing.isCurrent(node)) return !node.removed;
    const stored = this.#read(node.path, true);
    const isSame =
      stored?.header.id === node.header.id &&
      stored.header.isPointer === node.header.isPointer &&
      stored.header.key?.auditId === node.header.key?.auditId;
    if (!isSame) {
      this.#cache.remove(node);
      node.removed = node.isStale = true;
      node.endUnborn();
      return false;
    }
    if (stored.version !== node.version) {
      node.reopenBacking();
      Object.assign(node.header, stored.header);
      const { version, staleCopyAt, inAnnex } = stored;
      Object.assign(node, { version, staleCopyAt, inAnnex, replacedAnnexes: undefined });
      this.safety.loaded(node);
    }
    node.turn = stored.turn;
    return true;
  }

  #read(file: string, isListed: boolean): Node | undefined {
    try {
      return this.files.read(file, isListed);
    } catch (error) {
      if (this.safety.isStillborn(error)) return undefined;
      throw error;
    }
  }

  /** A header that does not name the place where it lies was moved or swapped there. */
  loadEntry(file: string, parent: Node, isListed = false): Node | undefined {
    const node = this.load(file, isListed);
    if (!node) return undefined;
    node.placement ??= this.#placementOf(node);
    if (!node.placement)
      throw new FileError('EIO', `The entry ${path.relative(this.layout.folder, file)} belongs elsewhere`);
    node.parent = parent;
    // Shares one string among all of a directory's entries.
    if (node.placement.parent === parent.header.id) node.placement.parent = parent.header.id;
    return node;
  }

  /** Follows an entry to the node that it names. */
  resolve(entry: Node): Node {
    if (!entry.header.isPointer) return entry;
    const node = this.load(this.layout.linked(entry.header.id));
    if (node?.header.id !== entry.header.id) throw new FileError('EIO', 'A hard link has lost its file');
    node.parent = entry.parent;
    return node;
  }

  /** Until the matching `release`, every look-up gives this same object. */
  hold(node: Node): void {
    if (node.holders++ > 0 || node.removed || node.isShadow) return;
    this.#cache.add(node);
    this.#touch(node);
  }

  release(node: Node): void {
    if (--node.holders === 1) this.#touch(node);
    if (node.holders > 0) return;
    this.#cache.remove(node);
    this.#recent.delete(node);
  }

  /**
   * Runs work that relies on the audit IDs or the descriptors of these nodes. A re-key and a truncation change both, so they
   * wait for it, and it must never wait to be `alone` with one of the nodes.
   */
  async pinning<Result>(nodes: Node[], work: () => Promise<Result>): Promise<Result> {
    for (const node of nodes) this.#pins.set(node, (this.#pins.get(node) ?? 0) + 1);
    try {
      return await work();
    } finally {
      for (const node of nodes) {
        const left = (this.#pins.get(node) ?? 1) - 1;
        if (left > 0) this.#pins.set(node, left);
        else this.#pins.delete(node);
      }
    }
  }

  isPinned(node: Node): boolean {
    return this.#pins.has(node);
  }

  /** Another pin may follow before the caller goes on, so look at `isPinned` again. */
  async unpinned(node: Node): Promise<void> {
    while (this.isPinned(node)) await sleep(1);
  }

  moved(node: Node, file: string): void {
    this.places.moved(node, file);
    this.#cache.remove(node);
    node.path = file;
    node.entryIsDurable = false;
    if (node.holders > 0) this.#cache.add(node);
  }

  removed(node: Node): void {
    this.#cache.remove(node);
    node.removed = true;
    node.endUnborn();
    node.header.links = 0;
    this.places.removed(node);
    this.files.removeAnnex(node);
    if (node.isOpen) return;
    node.journal?.remove();
    this.layers.remove(layerIdsOf(node.header));
  }

  /** A header that waits for its batch is saved when the wait ends, and one that was emptied in memory when it is written to. */
  save(node: Node): void {
    try {
      if (node.awaitedBatch) this.files.writeDraft(node);
      else if (node.successor?.state !== 'empty') this.files.write(node);
    } catch (error) {
      // With its turn gone, trying again cannot help.
      if (!this.sharing.isCurrent(node) && this.#changed.delete(node)) this.release(node);
      throw error;
    }
    if (this.disk.push && node.isOpen) this.#unpushed.add(node);
    if (this.#changed.delete(node)) this.release(node);
  }

  /** Resolves when other devices can see the node as it is here. */
  async publish(node?: Node): Promise<void> {
    if (node) await this.#named(node);
    if (node) this.saveIfChanged(node);
    for (const written of this.#unpushed) {
      this.#unpushed.delete(written);
      try {
        if (written.isOpen) written.withBacking((descriptor) => this.disk.push?.(descriptor));
      } catch (error) {
        this.#failedPushes.set(written, error);
      }
    }
    if (node) this.#reportFailedPush(node);
  }

  /** A share reports a failed write once, and it is the file's own writer who must hear of it. */
  #reportFailedPush(node: Node): void {
    const error = this.#failedPushes.get(node);
    if (this.#failedPushes.delete(node)) throw error;
  }

  isPublished(node: Node): boolean {
    return this.isSaved(node) && !this.#unpushed.has(node) && !this.#failedPushes.has(node);
  }

  /** Changes a header and saves it, or leaves it as it was. */
  update(node: Node, change: (header: Header) => void): void {
    const { header } = node;
    const { size, holes, xattrs, unsettled, mtime, ctime } = header;
    header.unsettled = unsettled && { ...unsettled };
    change(header);
    try {
      this.save(node);
    } catch (error) {
      Object.assign(header, { size, holes, xattrs, unsettled, mtime, ctime });
      throw error;
    }
  }

  /** For changes that a crash may lose without harm, such as a time. */
  saveSoon(node: Node): void {
    if (node.awaitedBatch !== undefined || this.#changed.has(node)) return;
    this.#changed.add(node);
    this.hold(node);
    this.#timer ??= setTimeout(() => {
      this.saveAll();
    }, LAZY_WRITE_MS).unref();
  }

  isSaved(node: Node): boolean {
    return !node.awaitedBatch && !this.#changed.has(node);
  }

  saveIfChanged(node: Node): void {
    if (this.#changed.has(node)) this.save(node);
  }

  saveAll(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const node of [...this.#changed]) {
      try {
        this.save(node);
      } catch (error) {
        this.warn(error);
      }
    }
  }

  /** Makes a node durable, with the entries that lead to it: a directory whose entry is lost hides all below it. */
  async sync(node: Node): Promise<void> {
    this.#reportFailedPush(node);
    await this.syncBacking(node);
    if (node.isDirectory) await this.#syncEntriesOf(node);
    await this.#syncEntry(node);
    if (node.parent) await this.syncPathTo(node.parent);
  }

  async syncPathTo(directory: Node): Promise<void> {
    for (let step: Node | undefined = directory; step; step = step.parent) {
      if (step.entryIsDurable) continue;
      await this.syncBacking(step);
      await this.#syncEntry(step);
    }
  }

  /** Call when a directory gains an entry whose header was never synced. */
  noteNewEntry(directory: Node, entry: Node): void {
    this.safety.noteWritten(entry);
    const { newEntries = [] } = directory;
    const areMany = newEntries === 'many' || (newEntries.length >= MAX_NEW_ENTRIES && this.disk.flush);
    directory.newEntries = areMany ? 'many' : newEntries;
    if (!areMany) newEntries.push(entry.path);
  }

  /** A name is in its header, so a directory is durable only with the headers of its new entries. */
  async #syncEntriesOf(directory: Node): Promise<void> {
    const { newEntries = [] } = directory;
    const { length } = newEntries;
    await this.settleNames();
    if (newEntries === 'many') {
      // The flush that is about to begin covers all so far. Should it fail, they are many again.
      directory.newEntries = undefined;
      await this.disk.flush?.().catch((error: unknown) => {
        directory.newEntries = 'many';
        throw error;
      });
    } else {
      for (const file of newEntries.slice(0, length)) await syncFile(file);
      if (directory.newEntries === newEntries)
        directory.newEntries = newEntries.length > length ? newEntries.slice(length) : undefined;
    }
    await syncFolder(this.layout.directory(directory.header.id));
  }

  async #syncEntry(node: Node): Promise<void> {
    if (node.entryIsDurable || node.removed) return;
    const file = node.path;
    // The folders above a directory's own change only when that is made.
    const directory = node.placement && node.parent;
    const top = directory?.folderIsDurable ? path.dirname(file) : this.layout.folder;
    for (let folder = file; folder.length > top.length;) await syncFolder((folder = path.dirname(folder)));
    if (directory) directory.folderIsDurable = true;
    node.entryIsDurable = node.path === file;
  }

  async #named(node: Node): Promise<void> {
    for (let awaited; (awaited = node.awaitedBatch) !== undefined;) {
      await this.settleNames();
      if (node.awaitedBatch === awaited)
        throw new FileError('EIO', "A file's name could be neither registered nor locked");
    }
  }

  syncBacking(node: Node): Promise<void> {
    return this.pinning([node], () => this.#syncBacking(node));
  }

  async #syncBacking(node: Node): Promise<void> {
    if (node.awaitedBatch) await this.#named(node);
    if (node.removed) return;
    const layer = this.layers.last(node);
    if (layer) await this.syncBacking(layer);
    this.saveIfChanged(node);
    const { size, blockWrites } = node.header;
    node.writing = undefined;
    const descriptor = node.openBacking();
    try {
      await node.journal?.sync();
      await syncDescriptor(descriptor);
    } finally {
      node.closeBacking();
    }
    const { header } = node;
    if (!this.sharing.isCurrent(node)) return;
    if (!header.unsettled || header.unsettled.size >= Math.min(size, header.size)) return;
    header.unsettled =
      header.blockWrites === blockWrites && header.size === size
        ? undefined
        : { ...header.unsettled, size: Math.min(size, header.size) };
    this.save(node);
  }

  #placementOf({ header, path: file }: Node): Placement | undefined {
    return header.placements.find((placement) => this.layout.entry(placement) === file);
  }

  #touch(node: Node): void {
    // A header read later could be another file's.
    if (this.sharing.isShared) return;
    if (this.#recent.add(node).size < IDLE_HEADERS * 1.25) return;
    for (const oldest of this.#recent) {
      this.#recent.delete(oldest);
      // Whatever changes a header, or waits to write it, is a second holder.
      if (oldest.holders === 1 && oldest.lookups > 0 && oldest !== node && !oldest.removed)
        oldest.unloadHeader(this.#reload);
      if (this.#recent.size <= IDLE_HEADERS) return;
    }
  }

  readonly #reload: HeaderLoader = (node) => {
    const stored = this.files.read(node.path, true);
    if (!stored) throw new FileError(this.sharing.isShared ? 'ESTALE' : 'EIO', 'A backing file has gone');
    node.version = stored.version;
    node.staleCopyAt = stored.staleCopyAt;
    node.inAnnex = stored.inAnnex;
    node.placement = this.#placementOf(stored);
    this.#touch(node);
    return stored.header;
  };
}
