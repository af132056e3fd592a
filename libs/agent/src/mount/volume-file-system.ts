import { statfsSync } from 'node:fs';
import { Secret } from '@keypad/crypto';
import {
  ErrnoError,
  type Allocation,
  type AttributeChanges,
  type Attributes,
  type Caller,
  type Capacity,
  type Entry,
  type Eventually,
  type FileSystem,
  type Listing,
  type NewNode,
  type Place,
  type Reader,
  type Truncation,
  type WriteKind,
} from '@keypad/fuse';

import { auditIdsOf, BLOCK_BYTES, MAX_NAME_BYTES, type Node, type Volume } from '@keypad/volume';
import { THIS_PROGRAM } from '../direct/volume-path.js';
import type { OpenVolume } from '../open-volume.js';
import type { Turns } from '../sharing/turns.js';
import { InodeTable, serialOf } from './inode-table.js';
import { pathOf } from './node-path.js';
import type { PageCache } from './page-cache.js';
import { requesterOf, withKeyErrors } from './requests.js';

// The kernel asks for attributes that are not there all the time, and making an error is slow.
const NO_ATTRIBUTE = new ErrnoError('ENODATA');
const NO_NAMESPACE = new ErrnoError('ENOTSUP');
const [SET_USER_ID, SET_GROUP_ID, GROUP_EXECUTE] = [0o4000, 0o2000, 0o010];

const DOTS = [Buffer.from('.'), Buffer.from('..')];

/** Nothing changes a volume that is not shared behind the kernel's back. */
const UNSHARED_CACHE_SECONDS = 3600;
/** Or every path would cost a round trip to the share for each of its parts. Files are looked up anew each time. */
const SHARED_DIRECTORY_CACHE_SECONDS = 1;

export interface MountEvents {
  /** Has the kernel ask for them again. */
  forgetAttributes(inode: number): void;
  /** A request failed because a key could not be had. */
  lackedKey(): void;
  /** Pages that a program had changed through a mapping could not be stored. The kernel drops them, and tells nobody. */
  lostWrite(path: string, error: unknown): void;
  /** A save has failed, and the file has its old contents again. Whatever the kernel has cached of it is wrong. */
  restored(inode: number, path: string, error: unknown): void;
}

/** A volume as the kernel wants to see it. */
export class VolumeFileSystem implements FileSystem {
  readonly blockSize = BLOCK_BYTES;
  readonly truncatesOnOpen = true;
  readonly hasAcls = true;
  readonly #inodes: InodeTable;
  private readonly volume: Volume;
  private readonly turns: Turns;

  constructor(
    private readonly opened: OpenVolume,
    private readonly pageCache: PageCache,
    private readonly events: MountEvents,
  ) {
    this.volume = opened.volume;
    this.turns = opened.turns;
    this.#inodes = new InodeTable(opened.volume);
    // Pages that were cached under the old key are written back under the new one, so they must not outlive its lease either.
    this.volume.autoRekey.onRekeyed = (node) => this.#markCached(node, node.inode);
    this.volume.successors.onRestored = (node, error) => events.restored(node.inode, pathOf(node), error);
  }

  get writesMayWait(): boolean {
    return this.opened.companionship.requiresPresence;
  }

  get isShared(): boolean {
    return this.volume.sharing.isShared;
  }

  forgetAllAttributes(): void {
    for (const inode of this.#inodes.all()) this.events.forgetAttributes(inode);
  }

  /**
   * Re-keys the exposed files that are open for writing, without waiting for their next write. If one is mapped, that write
   * may come as its lease ends, when a new key is hard to get and no program would hear of a failure.
   */
  async rekeyOpenFiles(): Promise<void> {
    const { autoRekey, nodes } = this.volume;
    const open = [...this.#inodes.all()]
      .map((inode) => this.#inodes.node(inode))
      .filter((node) => node.isOpen);
    for (const node of open) {
      const { id, key } = node.header;
      if (!key || !this.turns.hasClaimed(id) || !autoRekey.isExposed(key.auditId)) continue;
      try {
        await this.turns.change(() => autoRekey.beforeWrite(this.#inodes.current(node.inode), THIS_PROGRAM));
      } catch (error) {
        // Its next write tries again.
        nodes.warn(error);
      }
    }
  }

  lookup(place: Place): Entry | undefined {
    const node = this.volume.directories.lookup(...this.#place(place));
    return node && this.#entry(node);
  }

  forget(inode: number, lookups: number): void {
    const forgotten = this.#inodes.forget(inode, lookups);
    if (forgotten) this.volume.unnamed.discard(forgotten);
  }

  getAttributes(inode: number): Attributes {
    const node = this.#inodes.node(inode);
    // A file that is open can still be read when its name has gone.
    if (node.isOpen) this.volume.nodes.refresh(node);
    return this.#attributes(node.isOpen ? node : this.#inodes.current(inode));
  }

  setAttributes(
    inode: number,
    { size, dropsPrivileges, ...others }: AttributeChanges,
    caller: Caller,
  ): Eventually<Attributes> {
    return this.#change(() => {
      const node = this.#inodes.current(inode);
      const finish = () => {
        if (dropsPrivileges) this.#dropPrivileges(node);
        this.volume.setAttributes(node, others);
        return this.#attributes(node);
      };
      return size === undefined ? finish() : this.#truncate(node, size, caller).then(finish);
    }, caller);
  }

  readLink(inode: number): Buffer {
    return this.volume.readLink(this.#inodes.node(inode));
  }

  async make(place: Place, { mode, umask, rdev, linkTarget }: NewNode, caller: Caller): Promise<Entry> {
    const attributes = { mode, umask, rdev, uid: caller.uid, gid: caller.gid };
    return this.#change(async () => {
      const node = await this.volume.namespace.create(
        this.#place(place),
        attributes,
        requesterOf(caller),
        linkTarget,
      );
      // A file is published when it is closed.
      if (this.isShared && !node.isFile) await this.volume.nodes.publish(node);
      return this.#entry(node);
    }, caller);
  }

  async makeUnnamed(directory: number, { mode, umask }: NewNode, caller: Caller): Promise<Entry> {
    const attributes = { mode, umask, uid: caller.uid, gid: caller.gid };
    return this.#entry(
      await this.#change(
        () => this.volume.unnamed.create(this.#inodes.current(directory), attributes, requesterOf(caller)),
        caller,
      ),
    );
  }

  async link(inode: number, place: Place, caller: Caller): Promise<Entry> {
    const { namespace, unnamed } = this.volume;
    await this.#change(() => {
      const node = this.#inodes.current(inode);
      return (unnamed.has(node) ? unnamed : namespace).link(node, this.#place(place), requesterOf(caller));
    }, caller);
    return this.#entry(this.#inodes.node(inode));
  }

  remove(place: Place, isDirectory: boolean, caller: Caller): Eventually<void> {
    const { directories, namespace } = this.volume;
    const remove = () => namespace.remove(this.#place(place), isDirectory, requesterOf(caller));
    return this.#change(() => {
      const checked = this.#checkReplaceable(directories.lookup(...this.#place(place)), false, caller);
      return checked ? checked.then(remove) : remove();
    }, caller);
  }

  async rename(from: Place, to: Place, caller: Caller, mayReplace: boolean): Promise<void> {
    await this.#change(async () => {
      const replaced = this.volume.directories.lookup(...this.#place(to));
      if (replaced && !mayReplace) throw new ErrnoError('EEXIST');
      await this.#checkReplaceable(replaced, true, caller);
      return this.volume.namespace.rename(this.#place(from), this.#place(to), requesterOf(caller));
    }, caller);
  }

  async exchange(first: Place, second: Place, caller: Caller): Promise<void> {
    await this.#change(
      () => this.volume.namespace.exchange(this.#place(first), this.#place(second), requesterOf(caller)),
      caller,
    );
  }

  list(inode: number): Listing {
    const directory = this.#inodes.current(inode);
    const backingNames = this.volume.directories.snapshot(directory);
    return {
      length: DOTS.length + backingNames.length,
      at: (position) => {
        const dots = DOTS[position];
        if (dots)
          return {
            name: dots,
            attributes: this.#attributes(position === 0 ? directory : (directory.parent ?? directory)),
          };
        const found = this.volume.directories.entryAt(directory, backingNames[position - DOTS.length] ?? '');
        return (
          found && {
            name: found.name,
            attributes: this.#attributes(found.node),
            lookUp: () => this.#inodes.lookUp(found.node),
          }
        );
      },
    };
  }

  open(
    inode: number,
    caller: Caller,
    writes: boolean,
    reads = true,
    truncation?: Truncation,
  ): Eventually<void> {
    if (truncation) return this.#openEmptied(inode, caller, writes, reads, truncation);
    const open = () => {
      const node = this.#inodes.current(inode);
      if (writes) this.volume.sharing.checkUnclaimed(node);
      if (writes) this.turns.claim(node.header.id);
      const failed = (error: unknown) => {
        if (writes) this.turns.unclaim(node.header.id);
        throw error;
      };
      try {
        const opening = this.volume.files.open(
          node,
          requesterOf(caller),
          writes ? (reads ? 'update' : 'write') : 'read',
        );
        if (!writes || !reads) return opening?.catch(failed);
        const rekey = () => this.#rekeyMappable(node, caller);
        return (opening ? opening.then(rekey) : rekey())?.catch(failed);
      } catch (error) {
        return failed(error);
      }
    };
    return writes ? this.#change(open, caller) : this.#withKeyErrors(open());
  }

  read(inode: number, caller: Caller, deliver: (reader: Reader) => void): Eventually<void> {
    const node = this.#inodes.node(inode);
    return this.#withKeyErrors(
      this.volume.files.withReader(node, requesterOf(caller), (reader) => {
        this.#markCached(node, inode);
        deliver(reader);
      }),
    );
  }

  write(inode: number, offset: number, data: Buffer, kind: WriteKind, caller: Caller): Eventually<void> {
    if (!kind.fromCache) return this.#write(inode, offset, data, kind, caller);
    const lost = (error: unknown) => {
      this.events.lostWrite(pathOf(this.#inodes.node(inode)), error);
      throw error;
    };
    try {
      return this.#write(inode, offset, data, kind, caller)?.catch(lost);
    } catch (error) {
      return lost(error);
    }
  }

  #write(
    inode: number,
    offset: number,
    data: Buffer,
    kind: WriteKind,
    caller: Caller,
  ): Promise<void> | undefined {
    // The kernel has the pages before it asks, and keeps them if the write succeeds, however much later that is.
    const markCached = () => this.#markCached(this.#inodes.node(inode), inode);
    const write = (bytes: Buffer) => () => {
      const node = this.#inodes.current(inode);
      this.volume.sharing.checkUnclaimed(node);
      if (kind.dropsPrivileges) this.#dropPrivileges(node);
      const at = kind.appends && this.isShared ? node.size : offset;
      return this.volume.files.write(node, at, bytes, requesterOf(caller), kind.fromCache);
    };
    markCached();
    if (this.turns.isReady) return this.#withKeyErrors(this.turns.run(write(data)))?.then(markCached);
    const copy = Secret.take(data);
    return this.#withKeyErrors(Promise.resolve(this.turns.run(write(copy.bytes), caller.interruptible)))
      .then(markCached)
      .finally(() => copy.wipe());
  }

  async allocate(
    inode: number,
    { action, offset, length, keepsSize }: Allocation,
    caller: Caller,
  ): Promise<void> {
    const { space, sharing } = this.volume;
    await this.#change(async () => {
      const node = this.#inodes.current(inode);
      sharing.checkUnclaimed(node);
      // The kernel does not say whether the caller may keep them.
      if (caller.uid !== 0) this.#dropPrivileges(node);
      if (action !== 'reserve') await space.punch(node, offset, length, requesterOf(caller));
      if (action !== 'punch') await space.reserve(node, offset, length, requesterOf(caller), keepsSize);
    }, caller);
  }

  seek(inode: number, offset: number, wanted: 'data' | 'hole'): number {
    return this.volume.space.seek(this.#inodes.node(inode), offset, wanted);
  }

  getXattr(inode: number, name: Buffer): Buffer {
    if (!this.volume.xattrs.supports(name)) throw NO_NAMESPACE;
    const value = this.volume.xattrs.get(this.#inodes.node(inode), name);
    if (!value) throw NO_ATTRIBUTE;
    return value;
  }

  listXattrs(inode: number, { uid }: Caller): Buffer[] {
    return this.volume.xattrs
      .names(this.#inodes.node(inode))
      .filter((name) => uid === 0 || !name.toString().startsWith('trusted.'));
  }

  setXattr(
    inode: number,
    name: Buffer,
    value: Buffer,
    mustBe: 'new' | 'there' | undefined,
    dropsSetGroupId?: boolean,
  ): Eventually<void> {
    return this.#change(() =>
      this.volume.xattrs.set(this.#inodes.current(inode), name, value, mustBe, dropsSetGroupId),
    );
  }

  removeXattr(inode: number, name: Buffer): Eventually<void> {
    return this.#change(() => this.volume.xattrs.remove(this.#inodes.current(inode), name));
  }

  flush(inode: number): Eventually<void> {
    const { nodes, successors } = this.volume;
    const node = this.#inodes.node(inode);
    // The old contents may come back with the last close, and then the size that the kernel remembers is wrong.
    if (node.successor?.failure) this.events.forgetAttributes(inode);
    if (node.successor) return this.#change(() => successors.flush(node));
    if (!this.isShared || nodes.isPublished(node)) return undefined;
    return this.#change(() => nodes.publish(this.#inodes.current(inode)));
  }

  release(inode: number, writes: boolean): void {
    const node = this.#inodes.node(inode);
    if (writes) this.turns.unclaim(node.header.id);
    this.volume.files.close(node, writes);
  }

  async sync(inode: number): Promise<void> {
    await this.#change(async () => {
      const node = this.#inodes.current(inode);
      await this.volume.successors.commit(node);
      await this.volume.nodes.sync(node);
    });
  }

  capacity(): Capacity {
    const { bsize, blocks, bfree, bavail, files, ffree } = statfsSync(this.volume.nodes.layout.folder);
    return {
      blockSize: bsize,
      blocks,
      freeBlocks: bfree,
      availableBlocks: bavail,
      files,
      freeFiles: ffree,
      maxNameBytes: MAX_NAME_BYTES,
    };
  }

  #withKeyErrors<Outcome>(outcome: Outcome): Outcome {
    return withKeyErrors(outcome, this.#lackedKey);
  }

  readonly #lackedKey = () => this.events.lackedKey();

  #change<Result>(work: () => Eventually<Result>, caller?: Caller): Eventually<Result> {
    return this.#withKeyErrors(this.turns.change(work, caller?.interruptible));
  }

  #checkReplaceable(node: Node | undefined, isReplaced: boolean, caller: Caller): Promise<void> | undefined {
    const checking = this.volume.replaceGuard.check(node, isReplaced);
    return checking && (caller.interruptible?.(checking) ?? checking);
  }

  async #truncate(node: Node, size: number, caller: Caller): Promise<void> {
    // What a program has only just written itself is no document yet.
    const destroys = size < node.size && !node.successor && node.freshKey !== node.header.key?.auditId;
    if (destroys) await this.#checkReplaceable(node, size === 0 && node.writers > 0, caller);
    await this.volume.space.truncate(node, size, requesterOf(caller));
  }

  async #openEmptied(
    inode: number,
    caller: Caller,
    writes: boolean,
    reads: boolean,
    truncation: Truncation,
  ): Promise<void> {
    // What is emptied first needs no key to be read back.
    await this.open(inode, caller, writes, reads && !writes);
    try {
      await this.setAttributes(inode, { size: 0, ...truncation }, caller);
    } catch (error) {
      this.release(inode, writes);
      throw error;
    }
  }

  /** A store to a mapped page cannot be refused. So a file that was just opened in a way that allows one is re-keyed at once. */
  #rekeyMappable(node: Node, caller: Caller): Promise<void> | undefined {
    return this.volume.autoRekey.beforeWrite(node, requesterOf(caller))?.catch((error: unknown) => {
      this.volume.files.close(node, true);
      throw error;
    });
  }

  #dropPrivileges(node: Node): void {
    const { mode } = node.header;
    // Without the group's execute bit, set-group-ID gives no privilege.
    const dropped = mode & (SET_USER_ID | (mode & GROUP_EXECUTE ? SET_GROUP_ID : 0));
    if (!dropped) return;
    this.volume.setAttributes(node, { mode: mode & ~dropped });
    this.events.forgetAttributes(node.inode);
  }

  #markCached({ header }: Node, inode: number): void {
    for (const auditId of auditIdsOf(header)) this.pageCache.mayHold(auditId, inode);
  }

  #place([directory, name]: Place): [Node, Buffer] {
    return [this.#inodes.current(directory), name];
  }

  #entry(node: Node): Entry {
    return { inode: this.#inodes.lookUp(node), attributes: this.#attributes(node) };
  }

  #attributes(node: Node): Attributes {
    const { atime, mtime, ctime, mode, links, uid, gid, rdev } = node.header;
    return {
      serial: serialOf(node),
      size: node.size,
      allocatedBytes: this.volume.space.allocatedBytes(node),
      atime,
      mtime,
      ctime,
      mode,
      links,
      uid,
      gid,
      rdev,
      cacheSeconds: this.isShared
        ? node.isDirectory
          ? SHARED_DIRECTORY_CACHE_SECONDS
          : 0
        : UNSHARED_CACHE_SECONDS,
    };
  }
}
