// The structures of linux/fuse.h, protocol 7.33, little-endian.
import { ErrnoError } from './errors.js';
import type {
  ByteRange,
  AttributeChanges,
  Attributes,
  Caller,
  Capacity,
  Entry,
  FileSystem,
} from './file-system.js';

export const Opcode = {
  Lookup: 1,
  Forget: 2,
  GetAttr: 3,
  SetAttr: 4,
  ReadLink: 5,
  Symlink: 6,
  MkNod: 8,
  MkDir: 9,
  Unlink: 10,
  RmDir: 11,
  Rename: 12,
  Link: 13,
  Open: 14,
  Read: 15,
  Write: 16,
  StatFs: 17,
  Release: 18,
  Fsync: 20,
  SetXattr: 21,
  GetXattr: 22,
  ListXattr: 23,
  RemoveXattr: 24,

  Flush: 25,
  Init: 26,
  OpenDir: 27,
  ReleaseDir: 29,
  FsyncDir: 30,
  Create: 35,
  Interrupt: 36,
  Destroy: 38,
  BatchForget: 42,
  Allocate: 43,
  ReadDirPlus: 44,
  Rename2: 45,
  Seek: 46,
  TmpFile: 51,
} as const;

export const Feature = {
  AsyncRead: 1 << 0,
  AtomicTruncate: 1 << 3,
  BigWrites: 1 << 5,
  DontMask: 1 << 6,
  ReadDirPlus: 1 << 13,
  ParallelDirOps: 1 << 18,
  PosixAcl: 1 << 20,
  MaxPages: 1 << 22,
  CacheSymlinks: 1 << 23,
  HandleKillPrivV2: 1 << 28,
  SetXattrExt: 1 << 29,
} as const;

export const IN_HEADER_BYTES = 40;
export const OUT_HEADER_BYTES = 16;
export const MAX_TRANSFER_BYTES = 1024 * 1024;
/** The largest write with its headers, and room to spare. */
export const MAX_REQUEST_BYTES = MAX_TRANSFER_BYTES + 1024;
export const ENTRY_BYTES = 128;
const ATTRIBUTE_BYTES = 88;
const OPEN_BYTES = 16;

const NANOSECONDS = 1_000_000_000n;
const WORD = 2 ** 32;

export const readU64 = (buffer: Buffer, at: number): number =>
  buffer.readUInt32LE(at) + buffer.readUInt32LE(at + 4) * WORD;

export function writeU64(buffer: Buffer, value: number, at: number): void {
  buffer.writeUInt32LE(value % WORD, at);
  buffer.writeUInt32LE(Math.floor(value / WORD) % WORD, at + 4);
}

export interface Request extends Caller {
  opcode: number;
  unique: bigint;
  inode: number;
  /** Valid only until the handler returns. */
  body: Buffer;
}

/** The fixed part of each body that has one. */
const MIN_BODY_BYTES: Record<number, number> = {
  [Opcode.Forget]: 8,
  [Opcode.SetAttr]: 88,
  [Opcode.MkNod]: 16,
  [Opcode.MkDir]: 8,
  [Opcode.Rename]: 8,
  [Opcode.Link]: 8,
  [Opcode.Read]: 36,
  [Opcode.Write]: 40,
  [Opcode.SetXattr]: 8,
  [Opcode.GetXattr]: 8,
  [Opcode.ListXattr]: 8,
  [Opcode.Init]: 16,
  [Opcode.Open]: 8,
  [Opcode.Release]: 24,
  [Opcode.ReleaseDir]: 8,
  [Opcode.Create]: 16,
  [Opcode.Allocate]: 32,
  [Opcode.ReadDirPlus]: 24,
  [Opcode.Rename2]: 16,
  [Opcode.Seek]: 24,
  [Opcode.TmpFile]: 16,
};

export function checkBody({ opcode, body }: Request): void {
  if (body.length < (MIN_BODY_BYTES[opcode] ?? 0)) throw new ErrnoError('EINVAL');
}

export function parseRequest(message: Buffer): Request {
  if (message.length < IN_HEADER_BYTES) throw new ErrnoError('EINVAL');
  return {
    opcode: message.readUInt32LE(4),
    unique: message.readBigUInt64LE(8),
    inode: readU64(message, 16),
    uid: message.readUInt32LE(24),
    gid: message.readUInt32LE(28),
    pid: message.readUInt32LE(32),
    interruptible: undefined,
    body: message.subarray(IN_HEADER_BYTES),
  };
}

/** A copy of the NUL-terminated name at `at`. */
export function readName(body: Buffer, at: number): Buffer {
  const end = body.indexOf(0, at);
  if (end < 0) throw new ErrnoError('EINVAL');
  return Buffer.from(body.subarray(at, end));
}

export function readAttributeChanges(body: Buffer): AttributeChanges {
  const valid = body.readUInt32LE(0);
  const given = <Value>(bit: number, value: Value) => (valid & (1 << bit) ? value : undefined);
  // For "now", the kernel fills in its own clock as well.
  const time = (seconds: number, fraction: number) =>
    body.readBigInt64LE(seconds) * NANOSECONDS + (BigInt(body.readUInt32LE(fraction)) % NANOSECONDS);
  return {
    mode: given(0, body.readUInt32LE(68)),
    uid: given(1, body.readUInt32LE(76)),
    gid: given(2, body.readUInt32LE(80)),
    size: given(3, readU64(body, 16)),
    atime: given(4, time(32, 56)),
    mtime: given(5, time(40, 60)),
    dropsPrivileges: given(11, true),
  };
}

/** The features that the kernel offers in INIT and that the file system wants. */
export function agreedFeatures(init: Buffer, fs: Pick<FileSystem, 'truncatesOnOpen' | 'hasAcls'>): number {
  const wanted =
    Feature.AsyncRead |
    Feature.BigWrites |
    Feature.ReadDirPlus |
    Feature.ParallelDirOps |
    Feature.MaxPages |
    Feature.CacheSymlinks |
    // Without it, the kernel would ask for a file's capabilities before every write.
    Feature.HandleKillPrivV2 |
    (fs.truncatesOnOpen ? Feature.AtomicTruncate : 0) |
    (fs.hasAcls ? Feature.PosixAcl | Feature.DontMask | Feature.SetXattrExt : 0);
  return init.readUInt32LE(12) & wanted;
}

// Each writer below fills zeroed memory and returns the length of the reply.

export function writeInit(request: Buffer, out: Buffer, features: number, pageBytes: number): number {
  out.writeUInt32LE(7, 0);
  out.writeUInt32LE(33, 4);
  out.writeUInt32LE(request.readUInt32LE(8), 8);
  out.writeUInt32LE(features, 12);
  // Parked read-ahead counts against these two; if they were low, it would hold up other files.
  out.writeUInt16LE(1024, 16);
  out.writeUInt16LE(1000, 18);
  out.writeUInt32LE(MAX_TRANSFER_BYTES, 20);
  out.writeUInt32LE(1, 24);
  // Reads are limited in pages, not bytes.
  out.writeUInt16LE(MAX_TRANSFER_BYTES / pageBytes, 28);
  return 64;
}

function writeAttributes(out: Buffer, at: number, attributes: Attributes, blockSize: number): void {
  out.writeBigUInt64LE(attributes.serial, at);
  writeU64(out, attributes.size, at + 8);
  writeU64(out, Math.ceil(attributes.allocatedBytes / 512), at + 16);
  [attributes.atime, attributes.mtime, attributes.ctime].forEach((time, index) => {
    const fraction = ((time % NANOSECONDS) + NANOSECONDS) % NANOSECONDS;
    out.writeBigInt64LE((time - fraction) / NANOSECONDS, at + 24 + 8 * index);
    out.writeUInt32LE(Number(fraction), at + 48 + 4 * index);
  });
  out.writeUInt32LE(attributes.mode, at + 60);
  out.writeUInt32LE(attributes.links, at + 64);
  out.writeUInt32LE(attributes.uid, at + 68);
  out.writeUInt32LE(attributes.gid, at + 72);
  out.writeUInt32LE(attributes.rdev, at + 76);
  out.writeUInt32LE(blockSize, at + 80);
}

export function writeAttributeReply(out: Buffer, attributes: Attributes, blockSize: number): number {
  out.writeUInt32LE(attributes.cacheSeconds, 0);
  writeAttributes(out, 16, attributes, blockSize);
  return 16 + ATTRIBUTE_BYTES;
}

/** With no entry, the kernel remembers for `absentSeconds` that the name does not exist. */
export function writeEntry(
  out: Buffer,
  at: number,
  entry: Entry | undefined,
  blockSize: number,
  absentSeconds = 0,
): number {
  out.writeUInt32LE(entry?.attributes.cacheSeconds ?? absentSeconds, at + 16);
  if (entry) {
    writeU64(out, entry.inode, at);
    out.writeUInt32LE(entry.attributes.cacheSeconds, at + 24);
    writeAttributes(out, at + 40, entry.attributes, blockSize);
  }
  return at + ENTRY_BYTES;
}

/** With no room, the kernel is asking for the size. */
export function writeSized(out: Buffer, value: Buffer, room: number): number {
  if (room === 0) return out.writeUInt32LE(value.length, 0) + 4;
  if (value.length > room) throw new ErrnoError('ERANGE');
  return value.copy(out);
}

export function writeOpened(out: Buffer, at: number, handle: number, flags: number): number {
  writeU64(out, handle, at);
  out.writeUInt32LE(flags, at + 8);
  return at + OPEN_BYTES;
}

export function writeCapacity(out: Buffer, capacity: Capacity): number {
  [
    capacity.blocks,
    capacity.freeBlocks,
    capacity.availableBlocks,
    capacity.files,
    capacity.freeFiles,
  ].forEach((count, index) => {
    writeU64(out, count, 8 * index);
  });
  out.writeUInt32LE(capacity.blockSize, 40);
  out.writeUInt32LE(capacity.maxNameBytes, 44);
  out.writeUInt32LE(capacity.blockSize, 48);
  return 80;
}

/** Asks the kernel to forget an inode's attributes, and perhaps to write back and drop its pages. */
export function invalidationMessage(
  inode: number,
  withPages: boolean,
  [start, end]: ByteRange = [0, Infinity],
): Buffer {
  const NOTIFY_INVAL_INODE = 2;
  // From Node's pool, as a lock sends one for each cached file.
  const message = Buffer.allocUnsafe(OUT_HEADER_BYTES + 24).fill(0);
  message.writeUInt32LE(message.length, 0);
  message.writeInt32LE(NOTIFY_INVAL_INODE, 4);
  writeU64(message, inode, OUT_HEADER_BYTES);
  message.writeBigInt64LE(withPages ? BigInt(start) : -1n, OUT_HEADER_BYTES + 8);
  if (end < Infinity) writeU64(message, end - start, OUT_HEADER_BYTES + 16);
  return message;
}
