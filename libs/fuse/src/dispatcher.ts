import { constants } from 'node:fs';
import { ErrnoError } from './errors.js';
import type { Allocation, ByteRange, Entry, Eventually, FileSystem, NewNode, Place } from './file-system.js';
import { libc } from './libc.js';
import { OpenDirectories } from './open-directories.js';
import {
  agreedFeatures,
  checkBody,
  Feature,
  MAX_TRANSFER_BYTES,
  Opcode,
  readAttributeChanges,
  readName,
  readU64,
  writeAttributeReply,
  writeCapacity,
  writeEntry,
  writeInit,
  writeOpened,
  writeSized,
  writeU64,
  type Request,
} from './wire.js';

const FOPEN_DIRECT_IO = 1;
const FOPEN_KEEP_CACHE = 1 << 1;
const FOPEN_NOFLUSH = 1 << 5;
const OPEN_KILL_SUIDGID = 1;
const WRITE_CACHE = 1;
const WRITE_KILL_SUIDGID = 4;
const RENAME_NOREPLACE = 1;
const RENAME_EXCHANGE = 2;
const FALLOC_KEEP_SIZE = 1;
const ALLOCATIONS: Record<number, Allocation['action']> = { 0: 'reserve', 2: 'punch', 16: 'zero' };
const SEEK_DATA = 3;
const XATTR_CONDITIONS = [undefined, 'new', 'there'] as const;
const SETXATTR_KILL_SGID = 1;
const PATH_MAX = 4096;
/** The handle of a file whose reads go past the page cache. Other files have 0. */
const DIRECT_HANDLE = 1;
const NUL = Buffer.of(0);
const WRITE_IN_BYTES = 40;

/** Sends the reply that `fill` writes into zeroed memory of `capacity` bytes; `fill` returns its length. */
export type Reply = (fill?: (out: Buffer) => number, capacity?: number) => void;

function andThen<Value>(value: Eventually<Value>, next: (value: Value) => void): Eventually<void> {
  if (value instanceof Promise) return value.then(next);
  next(value);
  return undefined;
}

/** The file system drops cached pages when it must, so an open need not; and it buffers nothing that a close could flush. */
const UNSHARED_OPEN_FLAGS = FOPEN_KEEP_CACHE | FOPEN_NOFLUSH;
/** Short, as nothing can take it back when the file system becomes shared. */
const ABSENT_SECONDS = 1;

const handleFor = (openFlags: number) => (openFlags & FOPEN_DIRECT_IO ? DIRECT_HANDLE : 0);

const opensToWrite = (body: Buffer, at: number) =>
  (body.readUInt32LE(at) & (constants.O_WRONLY | constants.O_RDWR)) !== 0;

/** Turns the kernel's requests into calls on a file system. */
export class Dispatcher {
  readonly #directories: OpenDirectories;
  readonly #waitingReads = new Set<{ inode: number; range: ByteRange }>();
  /** Before version 7.39 of the protocol, a write past the cache could leave stale pages in it. */
  #hasCoherentDirectWrites = false;
  #features = 0;

  constructor(
    private readonly fs: FileSystem,
    private readonly pageBytes = libc().getpagesize(),
  ) {
    this.#directories = new OpenDirectories(fs);
  }

  waitingReads(inode: number): ByteRange[] {
    return [...this.#waitingReads].flatMap((read) => (read.inode === inode ? [read.range] : []));
  }

  /** Either replies or fails. Whatever it needs of the body it reads before it returns. */
  dispatch(request: Request, reply: Reply): Eventually<void> {
    const handler = this.#handlers[request.opcode];
    if (!handler) throw new ErrnoError('ENOSYS');
    checkBody(request);
    return handler(request, reply);
  }

  readonly #handlers: Record<number, (request: Request, reply: Reply) => Eventually<void>> = {
    [Opcode.Init]: ({ body }, reply) => {
      this.#hasCoherentDirectWrites = body.readUInt32LE(4) >= 39;
      this.#features = agreedFeatures(body, this.fs);
      reply((out) => writeInit(body, out, this.#features, this.pageBytes));
    },
    [Opcode.Destroy]: (_, reply) => reply(),
    [Opcode.StatFs]: (_, reply) => reply((out) => writeCapacity(out, this.fs.capacity())),

    [Opcode.Lookup]: (request, reply) => this.#replyEntry(reply, this.fs.lookup(placeOf(request, 0))),
    [Opcode.Forget]: ({ inode, body }) => this.fs.forget(inode, readU64(body, 0)),
    [Opcode.BatchForget]: ({ body }) => {
      for (let at = 8; at + 16 <= body.length; at += 16)
        this.fs.forget(readU64(body, at), readU64(body, at + 8));
    },
    [Opcode.GetAttr]: ({ inode }, reply) =>
      reply((out) => writeAttributeReply(out, this.fs.getAttributes(inode), this.fs.blockSize)),
    [Opcode.SetAttr]: (request, reply) =>
      andThen(
        this.fs.setAttributes(request.inode, readAttributeChanges(request.body), request),
        (attributes) => reply((out) => writeAttributeReply(out, attributes, this.fs.blockSize)),
      ),
    [Opcode.ReadLink]: ({ inode }, reply) => reply((out) => this.fs.readLink(inode).copy(out), PATH_MAX),

    [Opcode.MkNod]: (request, reply) =>
      this.#make(request, reply, 16, {
        mode: request.body.readUInt32LE(0),
        rdev: request.body.readUInt32LE(4),
        umask: this.#umask(request, 8),
      }),
    [Opcode.MkDir]: (request, reply) =>
      this.#make(request, reply, 8, {
        mode: constants.S_IFDIR | request.body.readUInt32LE(0),
        umask: this.#umask(request, 4),
      }),
    [Opcode.Symlink]: (request, reply) =>
      this.#make(request, reply, 0, {
        mode: constants.S_IFLNK | 0o777,
        linkTarget: readName(request.body, request.body.indexOf(0) + 1),
      }),
    [Opcode.Create]: (request, reply) =>
      this.#create(request, reply, (node) =>
        this.fs.make(placeOf(request, 16), node, request).catch((error: unknown) => {
          // Someone else has made it since the kernel looked. This has the kernel look again, and open that file if it may.
          throw (error as NodeJS.ErrnoException).code === 'EEXIST' ? new ErrnoError('ESTALE') : error;
        }),
      ),
    [Opcode.TmpFile]: (request, reply) =>
      this.#create(request, reply, (node) => {
        if (!this.fs.makeUnnamed) throw new ErrnoError('ENOSYS');
        return this.fs.makeUnnamed(request.inode, node, request);
      }),
    [Opcode.Link]: async (request, reply) =>
      this.#replyEntry(reply, await this.fs.link(readU64(request.body, 0), placeOf(request, 8), request)),
    [Opcode.Unlink]: (request, reply) =>
      andThen(this.fs.remove(placeOf(request, 0), false, request), () => reply()),
    [Opcode.RmDir]: (request, reply) =>
      andThen(this.fs.remove(placeOf(request, 0), true, request), () => reply()),
    [Opcode.Rename]: (request, reply) => this.#rename(request, reply, 8),
    [Opcode.Rename2]: (request, reply) => {
      const flags = request.body.readUInt32LE(8);
      if (flags & ~(RENAME_EXCHANGE | RENAME_NOREPLACE)) throw new ErrnoError('EINVAL');
      return this.#rename(request, reply, 16, flags);
    },

    [Opcode.Open]: (request, reply) => this.#open(request, reply),
    [Opcode.Read]: (request, reply) => {
      const offset = readU64(request.body, 8);
      const size = request.body.readUInt32LE(16);
      // The kernel would take a shorter reply for the end of the file.
      if (size > MAX_TRANSFER_BYTES) throw new ErrnoError('EINVAL');
      const parked = this.fs.read(request.inode, request, (read) => reply((out) => read(offset, out), size));
      // A direct read locks no page, so its range may well be cached.
      const isDirect =
        readU64(request.body, 0) === DIRECT_HANDLE || request.body.readUInt32LE(32) & constants.O_DIRECT;
      if (!parked || isDirect) return parked;
      const waiting = { inode: request.inode, range: [offset, offset + size] as const };
      this.#waitingReads.add(waiting);
      return parked.finally(() => this.#waitingReads.delete(waiting));
    },
    [Opcode.Write]: (request, reply) => {
      const { inode, body } = request;
      const data = body.subarray(WRITE_IN_BYTES, WRITE_IN_BYTES + body.readUInt32LE(16));
      const flags = body.readUInt32LE(20);
      const kind = {
        fromCache: (flags & WRITE_CACHE) !== 0,
        appends: (flags & WRITE_CACHE) === 0 && (body.readUInt32LE(32) & constants.O_APPEND) !== 0,
        dropsPrivileges: (flags & WRITE_KILL_SUIDGID) !== 0,
      };
      // A write-back that fails is lost, whatever becomes of the program that happened to set it off.
      if (kind.fromCache) request.interruptible = undefined;
      const written = this.fs.write(inode, readU64(body, 8), data, kind, request);
      return andThen(written, () => reply((out) => out.writeUInt32LE(data.length, 0) + 4));
    },

    [Opcode.Allocate]: (request, reply) => {
      const { inode, body } = request;
      const mode = body.readUInt32LE(24);
      const action = ALLOCATIONS[mode & ~FALLOC_KEEP_SIZE];
      if (!action) throw new ErrnoError('ENOTSUP');
      const allocation = {
        action,
        offset: readU64(body, 8),
        length: readU64(body, 16),
        keepsSize: (mode & FALLOC_KEEP_SIZE) !== 0,
      };
      return this.fs.allocate(inode, allocation, request).then(() => reply());
    },
    [Opcode.Seek]: ({ inode, body }, reply) => {
      const found = this.fs.seek(
        inode,
        readU64(body, 8),
        body.readUInt32LE(16) === SEEK_DATA ? 'data' : 'hole',
      );
      reply((out) => (writeU64(out, found, 0), 8));
    },

    [Opcode.GetXattr]: ({ inode, body }, reply) =>
      this.#replySized(reply, this.fs.getXattr(inode, readName(body, 8)), body),
    [Opcode.ListXattr]: (request, reply) => {
      const names = this.fs.listXattrs(request.inode, request);
      this.#replySized(reply, Buffer.concat(names.flatMap((name) => [name, NUL])), request.body);
    },
    [Opcode.SetXattr]: ({ inode, body }, reply) => {
      const isExtended = (this.#features & Feature.SetXattrExt) !== 0;
      const nameAt = isExtended ? 16 : 8;
      const name = readName(body, nameAt);
      const value = body.subarray(nameAt + name.length + 1).subarray(0, body.readUInt32LE(0));
      const dropsSetGroupId = isExtended && (body.readUInt32LE(8) & SETXATTR_KILL_SGID) !== 0;
      return andThen(
        this.fs.setXattr(
          inode,
          name,
          Buffer.from(value),
          XATTR_CONDITIONS[body.readUInt32LE(4)],
          dropsSetGroupId,
        ),
        () => reply(),
      );
    },
    [Opcode.RemoveXattr]: ({ inode, body }, reply) =>
      andThen(this.fs.removeXattr(inode, readName(body, 0)), () => reply()),

    [Opcode.Flush]: ({ inode }, reply) => andThen(this.fs.flush(inode), () => reply()),
    [Opcode.Release]: ({ inode, body }, reply) =>
      andThen(this.fs.release(inode, opensToWrite(body, 8)), () => reply()),
    [Opcode.Fsync]: ({ inode }, reply) => andThen(this.fs.sync(inode), () => reply()),

    [Opcode.OpenDir]: ({ inode }, reply) =>
      reply((out) => writeOpened(out, 0, this.#directories.open(inode), 0)),
    [Opcode.ReadDirPlus]: ({ body }, reply) =>
      reply((out) => this.#directories.read(readU64(body, 0), readU64(body, 8), out), body.readUInt32LE(16)),
    [Opcode.ReleaseDir]: ({ body }, reply) =>
      andThen(this.#directories.close(readU64(body, 0)), () => reply()),
    [Opcode.FsyncDir]: ({ inode }, reply) => andThen(this.fs.sync(inode), () => reply()),
  };

  #openFlags(body: Buffer): number {
    const flags = body.readUInt32LE(0);
    const isDirect =
      // An append may land past where the kernel believes the end to be.
      (this.fs.isShared && (flags & constants.O_APPEND) !== 0) ||
      // A file that is open only for writing cannot be mapped, so it can do without the cache.
      (this.fs.writesMayWait && this.#hasCoherentDirectWrites && (flags & constants.O_WRONLY) !== 0);
    return (this.fs.isShared ? 0 : UNSHARED_OPEN_FLAGS) | (isDirect ? FOPEN_DIRECT_IO : 0);
  }

  /** Without the feature, the kernel has taken it off the mode already. */
  #umask({ body }: Request, at: number): number | undefined {
    return this.#features & Feature.DontMask ? body.readUInt32LE(at) : undefined;
  }

  #open(request: Request, reply: Reply): Eventually<void> {
    const { inode, body } = request;
    const writes = opensToWrite(body, 0);
    const reads = (body.readUInt32LE(0) & constants.O_WRONLY) === 0;
    // The kernel passes O_TRUNC on only to a file system that has asked for it.
    const truncation =
      body.readUInt32LE(0) & constants.O_TRUNC
        ? { dropsPrivileges: (body.readUInt32LE(4) & OPEN_KILL_SUIDGID) !== 0 }
        : undefined;
    const flags = this.#openFlags(body) & ~(writes && this.fs.truncatesOnOpen ? FOPEN_NOFLUSH : 0);
    return andThen(this.fs.open(inode, request, writes, reads, truncation), () =>
      reply((out) => writeOpened(out, 0, handleFor(flags), flags)),
    );
  }

  async #make(request: Request, reply: Reply, nameAt: number, node: NewNode): Promise<void> {
    this.#replyEntry(reply, await this.fs.make(placeOf(request, nameAt), node, request));
  }

  async #create(request: Request, reply: Reply, make: (node: NewNode) => Promise<Entry>): Promise<void> {
    const writes = opensToWrite(request.body, 0);
    const flags = this.#openFlags(request.body);
    const entry = await make({ mode: request.body.readUInt32LE(4), umask: this.#umask(request, 8) });
    try {
      // A new file has nothing to read, so its open must not fail for what a reader would need.
      await this.fs.open(entry.inode, request, writes, false);
    } catch (error) {
      this.fs.forget(entry.inode, 1);
      throw error;
    }
    reply((out) => writeOpened(out, writeEntry(out, 0, entry, this.fs.blockSize), handleFor(flags), flags));
  }

  async #rename(request: Request, reply: Reply, namesAt: number, flags = 0): Promise<void> {
    const from = placeOf(request, namesAt);
    const to: Place = [readU64(request.body, 0), readName(request.body, namesAt + from[1].length + 1)];
    if (flags & RENAME_EXCHANGE) await this.fs.exchange(from, to, request);
    else await this.fs.rename(from, to, request, !(flags & RENAME_NOREPLACE));
    reply();
  }

  #replySized(reply: Reply, value: Buffer, request: Buffer): void {
    reply((out) => writeSized(out, value, request.readUInt32LE(0)), Math.max(8, value.length));
  }

  #replyEntry(reply: Reply, entry: Entry | undefined): void {
    reply((out) => writeEntry(out, 0, entry, this.fs.blockSize, this.fs.isShared ? 0 : ABSENT_SECONDS));
  }
}

const placeOf = ({ inode, body }: Request, nameAt: number): Place => [inode, readName(body, nameAt)];
