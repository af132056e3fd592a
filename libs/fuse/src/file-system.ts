export const ROOT_INODE = 1;

/** A promise parks the request, and the session goes on serving others. */
export type Eventually<Result> = Result | Promise<Result>;

export interface Caller {
  uid: number;
  gid: number;
  pid: number;
  /**
   * Settles as `wait` does, or fails with EINTR once the program is killed or asked to quit. A file system passes its
   * long waits through this, at points where it can still fail the request and leave everything as it was.
   */
  interruptible?: <Result>(wait: Promise<Result>) => Promise<Result>;
}

export interface Attributes {
  /** What `stat` shows, which need not be the number that requests use. */
  serial: bigint;
  size: number;
  allocatedBytes: number;
  /** Nanoseconds since the epoch. */
  atime: bigint;
  mtime: bigint;
  ctime: bigint;
  mode: number;
  links: number;
  uid: number;
  gid: number;
  rdev: number;
  /** How long the kernel may rely on these, and on the name that led to them. */
  cacheSeconds: number;
}

export type AttributeChanges = Partial<
  Pick<Attributes, 'size' | 'mode' | 'uid' | 'gid' | 'atime' | 'mtime'>
> & { dropsPrivileges?: boolean };

export interface WriteKind {
  /** The write-back of a mapped page. */
  fromCache: boolean;
  /** It belongs at the end of the file, which the kernel may know wrongly if the file system is shared. */
  appends: boolean;
  /** The file loses its set-user-ID and set-group-ID bits. */
  dropsPrivileges: boolean;
}

/** An open with `O_TRUNC`, which empties the file and sets its times even if it is empty or is opened only to read. */
export interface Truncation {
  /** The file loses its set-user-ID and set-group-ID bits. */
  dropsPrivileges: boolean;
}

export interface Allocation {
  action: 'reserve' | 'punch' | 'zero';
  offset: number;
  length: number;
  keepsSize: boolean;
}

/** Each entry given to the kernel counts as one look-up of its inode, until `forget`. */
export interface Entry {
  inode: number;
  attributes: Attributes;
}

export type Place = readonly [directory: number, name: Buffer];

export interface NewNode {
  mode: number;
  /** Only for a file system with `hasAcls`, which takes it off the mode unless the directory has a default list. */
  umask?: number;
  rdev?: number;
  linkTarget?: Buffer;
}

export interface Listing {
  /** Positions run from 0 up to this. */
  length: number;
  /** Undefined skips the position. `lookUp` is called only if the entry fits in the reply. */
  at(position: number): { name: Buffer; attributes: Attributes; lookUp?: () => number } | undefined;
}

export interface Capacity {
  blockSize: number;
  blocks: number;
  freeBlocks: number;
  availableBlocks: number;
  files: number;
  freeFiles: number;
  maxNameBytes: number;
}

export type ByteRange = readonly [start: number, end: number];

export type Reader = (offset: number, into: Buffer) => number;

/** What a file system gives the kernel. An error's `code` names its errno; any other error is EIO. */
export interface FileSystem {
  /** What `stat` tells programs is the best size for a write. */
  blockSize: number;
  /** Others change it behind the kernel's back, so each open drops a file's pages and each close is passed on. */
  readonly isShared: boolean;
  /** A write may wait for a long time, and must not keep a page locked meanwhile. */
  readonly writesMayWait: boolean;
  /**
   * `open` carries out `O_TRUNC` itself, and no `setAttributes` follows. Also, each close of an existing file that
   * was opened for writing is passed on to `flush`, so that the file system learns when the new contents are complete.
   */
  readonly truncatesOnOpen?: boolean;
  /** It stores POSIX ACLs as extended attributes, keeps them in step with modes and inherits them. The kernel enforces them. */
  readonly hasAcls?: boolean;
  lookup(place: Place): Entry | undefined;
  forget(inode: number, lookups: number): void;
  getAttributes(inode: number): Attributes;
  setAttributes(inode: number, changes: AttributeChanges, caller: Caller): Eventually<Attributes>;
  readLink(inode: number): Buffer;
  make(place: Place, node: NewNode, caller: Caller): Promise<Entry>;
  /** For `O_TMPFILE`: makes a file with no links, to which `link` may give a name. */
  makeUnnamed?(directory: number, node: NewNode, caller: Caller): Promise<Entry>;
  link(inode: number, place: Place, caller: Caller): Promise<Entry>;
  remove(place: Place, isDirectory: boolean, caller: Caller): Eventually<void>;
  rename(from: Place, to: Place, caller: Caller, mayReplace: boolean): Promise<void>;
  exchange(first: Place, second: Place, caller: Caller): Promise<void>;
  list(inode: number): Listing;
  open(
    inode: number,
    caller: Caller,
    writes: boolean,
    reads?: boolean,
    truncation?: Truncation,
  ): Eventually<void>;
  /** Calls `deliver` once, when it can read. The reply is sent before `deliver` returns. */
  read(inode: number, caller: Caller, deliver: (reader: Reader) => void): Eventually<void>;
  /** `data` is valid only until this returns.  */
  write(inode: number, offset: number, data: Buffer, kind: WriteKind, caller: Caller): Eventually<void>;
  allocate(inode: number, allocation: Allocation, caller: Caller): Promise<void>;
  seek(inode: number, offset: number, wanted: 'data' | 'hole'): number;
  getXattr(inode: number, name: Buffer): Buffer;
  listXattrs(inode: number, caller: Caller): Buffer[];
  /** `dropsSetGroupId` comes with an access ACL from a caller outside the file's group. */
  setXattr(
    inode: number,
    name: Buffer,
    value: Buffer,
    mustBe: 'new' | 'there' | undefined,
    dropsSetGroupId?: boolean,
  ): Eventually<void>;
  removeXattr(inode: number, name: Buffer): Eventually<void>;
  flush(inode: number): Eventually<void>;
  release(inode: number, writes: boolean): void;
  sync(inode: number): Promise<void>;
  capacity(): Capacity;
}
