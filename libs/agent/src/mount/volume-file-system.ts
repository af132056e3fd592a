import { statfsSync } from 'node:fs';
import {
  ErrnoError,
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
} from '@keypad/fuse';

import { BLOCK_BYTES, MAX_NAME_BYTES, type Node, type Volume } from '@keypad/volume';
import type { OpenVolume } from '../open-volume.js';
import { InodeTable, serialOf } from './inode-table.js';
import { OpenFiles, type MountEvents } from './open-files.js';
import type { PageCache } from './page-cache.js';
import { requesterOf } from './requests.js';

// The kernel asks for attributes that are not there all the time, and making an error is slow.
const NO_ATTRIBUTE = new ErrnoError('ENODATA');
const NO_NAMESPACE = new ErrnoError('ENOTSUP');

const DOTS = [Buffer.from('.'), Buffer.from('..')];

/** Nothing changes a volume that is not shared behind the kernel's back. */
const UNSHARED_CACHE_SECONDS = 3600;
/** Or every path would cost a round trip to the share for each of its parts. Files are looked up anew each time. */
const SHARED_DIRECTORY_CACHE_SECONDS = 1;

/** A volume as the kernel wants to see it. */
export class VolumeFileSystem implements FileSystem {
  readonly blockSize = BLOCK_BYTES;
  readonly truncatesOnOpen = true;
  readonly hasAcls = true;
  readonly #inodes: InodeTable;
  private readonly volume: Volume;
  readonly #files: OpenFiles;

  constructor(
    private readonly opened: OpenVolume,
    pageCache: PageCache,
    private readonly events: MountEvents,
  ) {
    this.volume = opened.volume;
    this.#inodes = new InodeTable(opened.volume);
    this.#files = new OpenFiles(opened.volume, opened.turns, this.#inodes, pageCache, events);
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

  rekeyOpenFiles(): Promise<void> {
    return this.#files.rekeyExposed();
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
    return this.#files.change(() => {
      const node = this.#inodes.current(inode);
      const finish = () => {
        if (dropsPrivileges) this.#files.dropPrivileges(node);
        this.volume.setAttributes(node, others);
        return this.#attributes(node);
      };
      return size === undefined ? finish() : this.#files.truncate(node, size, caller).then(finish);
    }, caller);
  }

  readLink(inode: number): Buffer {
    return this.volume.readLink(this.#inodes.node(inode));
  }

  async make(place: Place, { mode, umask, rdev, linkTarget }: NewNode, caller: Caller): Promise<Entry> {
    const attributes = { mode, umask, rdev, uid: caller.uid, gid: caller.gid };
    return this.#files.change(async () => {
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
      await this.#files.change(
        () => this.volume.unnamed.create(this.#inodes.current(directory), attributes, requesterOf(caller)),
        caller,
      ),
    );
  }

  async link(inode: number, place: Place, caller: Caller): Promise<Entry> {
    const { namespace, unnamed } = this.volume;
    await this.#files.change(() => {
      const node = this.#inodes.current(inode);
      return (unnamed.has(node) ? unnamed : namespace).link(node, this.#place(place), requesterOf(caller));
    }, caller);
    return this.#entry(this.#inodes.node(inode));
  }

  remove(place: Place, isDirectory: boolean, caller: Caller): Eventually<void> {
    const { directories, namespace } = this.volume;
    const remove = () => namespace.remove(this.#place(place), isDirectory, requesterOf(caller));
    return this.#files.change(() => {
      const checked = this.#files.checkReplaceable(directories.lookup(...this.#place(place)), false, caller);
      return checked ? checked.then(remove) : remove();
    }, caller);
  }

  async rename(from: Place, to: Place, caller: Caller, mayReplace: boolean): Promise<void> {
    await this.#files.change(async () => {
      const replaced = this.volume.directories.lookup(...this.#place(to));
      if (replaced && !mayReplace) throw new ErrnoError('EEXIST');
      await this.#files.checkReplaceable(replaced, true, caller);
      return this.volume.namespace.rename(this.#place(from), this.#place(to), requesterOf(caller));
    }, caller);
  }

  async exchange(first: Place, second: Place, caller: Caller): Promise<void> {
    await this.#files.change(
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

  readonly open: FileSystem['open'] = (...request) => this.#files.open(...request);
  readonly read: FileSystem['read'] = (...request) => this.#files.read(...request);
  readonly write: FileSystem['write'] = (...request) => this.#files.write(...request);
  readonly allocate: FileSystem['allocate'] = (...request) => this.#files.allocate(...request);
  readonly flush: FileSystem['flush'] = (...request) => this.#files.flush(...request);
  readonly release: FileSystem['release'] = (...request) => this.#files.release(...request);
  readonly sync: FileSystem['sync'] = (...request) => this.#files.sync(...request);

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
    return this.#files.change(() =>
      this.volume.xattrs.set(this.#inodes.current(inode), name, value, mustBe, dropsSetGroupId),
    );
  }

  removeXattr(inode: number, name: Buffer): Eventually<void> {
    return this.#files.change(() => this.volume.xattrs.remove(this.#inodes.current(inode), name));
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
