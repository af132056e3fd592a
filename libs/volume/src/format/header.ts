import { constants } from 'node:fs';
import { AuthenticationError, KEY_BYTES, open, seal, SEAL_OVERHEAD, type Secret } from '@keypad/crypto';
import { FileError } from '../errors.js';
import { FieldReader, FieldWriter } from './cursor.js';
import { extrasBytes, NO_XATTRS, readExtras, writeExtras, type Extras } from './extras.js';
import { NO_HOLES } from './holes.js';
import { hasLayers } from './layers.js';

const { S_IFMT, S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO, S_IFCHR, S_IFBLK, S_IFSOCK } = constants;
const NODE_TYPES = [S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO, S_IFCHR, S_IFBLK, S_IFSOCK];

export const MAX_LINK_TARGET_BYTES = 4095;
export const ID_BYTES = 24;
export const ROOT_ID = '0'.repeat(2 * ID_BYTES);
export const MAX_NAME_BYTES = 255;
export const MAX_FILE_BYTES = 2 ** 47;
export const JOURNAL_ID_BYTES = 8;
export const EPOCH_ID_BYTES = 8;
export const ANNEX_ID_BYTES = 16;
export const MAX_LOCKS = 8;
export const NO_LOCKS: readonly string[] = [];

/** Stands in for the header of a node whose name is neither registered nor locked yet. Such a node counts as absent. */
export const UNBORN = Buffer.from('\0unborn\0');

const HEADER_VERSION = 1;
/** For a file with layers. An earlier release must not open it, as it would read only what lies below them. */
export const LAYERED_VERSION = 2;
const SECTOR_BYTES = 512;
export const COPY_BYTES = 2 * SECTOR_BYTES;
export const HEADER_BYTES = 2 * COPY_BYTES;
const PREFIX_BYTES = 2;
export const WRAPPED_KEY_BYTES = KEY_BYTES + SEAL_OVERHEAD;

const BATCH_ID_BYTES = 16;

const IS_POINTER = 1;
const HAS_KEY = 2;
const HAS_ANNEX = 4;
const HAS_JOURNAL = 8;
const IS_UNSETTLED = 16;
const IS_PREALLOCATED = 32;

/** A name in a directory. Names are bytes; in memory they are Latin-1 text, one character to a byte. */
export interface Placement {
  parent: string;
  name: string;
}

export interface Attributes {
  mode: number;
  uid: number;
  gid: number;
  rdev: number;
  links: number;
  size: number;
  /** Nanoseconds since the epoch. */
  atime: bigint;
  mtime: bigint;
  ctime: bigint;
}

export interface FileKey {
  auditId: string;
  /** The data key under the remote key, and then under each lock, as Latin-1 text. */
  wrapped: string;
  /** The batches that the name service must have before the key opens. */
  locks: readonly string[];
}

/** A file was written in this epoch, and a power cut may have cost it whatever lies past this size. */
export interface Unsettled {
  epoch: string;
  size: number;
}

export interface Header extends Attributes, Extras {
  id: string;
  /** This is one name of a hard-linked node; its attributes mean nothing. */
  isPointer: boolean;
  /** Where the entry may be found. A rename adds the new place before the file moves. */
  placements: Placement[];
  /** Regular files only. */
  key: FileKey | undefined;
  blockWrites: number;
  /** Space was reserved for it, so its holes do not say how much it takes. */
  isPreallocated: boolean;
  unsettled: Unsettled | undefined;
  /** Names the side file whose blocks replace those in place. */
  journal: string | undefined;
  /** Names the side file that holds the extras when they do not fit in the header. */
  annex: string | undefined;
}

const scratch = Buffer.alloc(COPY_BYTES);

/** All that a header can hold but its extras, names and locks. */
const FIXED_BYTES =
  PREFIX_BYTES +
  SEAL_OVERHEAD +
  93 +
  ID_BYTES +
  WRAPPED_KEY_BYTES +
  2 +
  EPOCH_ID_BYTES +
  6 +
  JOURNAL_ID_BYTES;

export function needsAnnex(header: Header): boolean {
  const names = header.placements.reduce((bytes, { name }) => bytes + ID_BYTES + 1 + name.length, 0);
  return (
    FIXED_BYTES + names + (header.key?.locks.length ?? 0) * BATCH_ID_BYTES + extrasBytes(header) > COPY_BYTES
  );
}

/** Both copies of a header, ready for one write. A write torn at any point leaves one of them whole. */
export function sealHeader(key: Secret, header: Header): Buffer {
  const used = writeFields(new FieldWriter(scratch.fill(0)), header);
  // Padding hides the length of the name, and most copies fit in one sector.
  const sectors = Math.ceil((PREFIX_BYTES + SEAL_OVERHEAD + used) / SECTOR_BYTES);
  const prefix = Buffer.of(hasLayers(header) ? LAYERED_VERSION : HEADER_VERSION, sectors);
  const sealed = seal(
    key,
    scratch.subarray(0, sectors * SECTOR_BYTES - PREFIX_BYTES - SEAL_OVERHEAD),
    prefix,
  );
  const copies = Buffer.allocUnsafe(HEADER_BYTES).fill(0);
  for (const start of [0, COPY_BYTES]) {
    copies.set(prefix, start);
    copies.set(sealed, start + PREFIX_BYTES);
  }
  return copies;
}

/** A header that is a draft counts only while the volume has at least this many records of its batch. */
export interface DraftMark {
  batchId: string;
  records: number;
}

/** Puts the mark of an unborn node in place of the first copy, so that an earlier release takes the node to be absent. */
export function markAsDraft(copies: Buffer, { batchId, records }: DraftMark): Buffer {
  copies.fill(0, 0, COPY_BYTES).set(UNBORN);
  new FieldWriter(copies.subarray(UNBORN.length)).text(batchId, 'hex').uint(records, 2);
  return copies;
}

export function draftMarkOf(copies: Buffer): DraftMark | undefined {
  if (copies.length < HEADER_BYTES) return undefined;
  const input = new FieldReader(copies.subarray(UNBORN.length));
  const mark = { batchId: input.text(BATCH_ID_BYTES, 'hex'), records: input.uint(2) };
  return mark.records > 0 ? mark : undefined;
}

export class BlankHeaderError extends FileError {}

export interface OpenedHeader {
  header: Header;
  /** Where the copy that was not used begins, if the two differ. */
  staleCopyAt: number | undefined;
}

export function openHeader(key: Secret, copies: Buffer): OpenedHeader {
  const first = copies.subarray(0, COPY_BYTES);
  const second = copies.subarray(COPY_BYTES, HEADER_BYTES);
  const header = openCopy(key, first);
  if (header) return { header, staleCopyAt: first.equals(second) ? undefined : COPY_BYTES };
  const spare = openCopy(key, second);
  if (spare) return { header: spare, staleCopyAt: 0 };
  if (!first[0] && !second[0]) throw new BlankHeaderError('EIO', 'Both copies of a header are blank');
  throw new FileError('EIO', 'Both copies of a header are damaged');
}

function openCopy(key: Secret, copy: Buffer): Header | undefined {
  if (copy[0] !== HEADER_VERSION && copy[0] !== LAYERED_VERSION) return undefined;
  try {
    const sealed = copy.subarray(PREFIX_BYTES, (copy[1] ?? 0) * SECTOR_BYTES);
    return readFields(new FieldReader(open(key, sealed, copy.subarray(0, PREFIX_BYTES))));
  } catch (error) {
    if (error instanceof AuthenticationError || error instanceof RangeError) return undefined;
    throw error;
  }
}

function writeFields(out: FieldWriter, header: Header): number {
  const { key, annex, journal, unsettled, placements } = header;
  const flags =
    (header.isPointer ? IS_POINTER : 0) |
    (key ? HAS_KEY : 0) |
    (annex ? HAS_ANNEX : 0) |
    (journal ? HAS_JOURNAL : 0) |
    (unsettled ? IS_UNSETTLED : 0) |
    (header.isPreallocated ? IS_PREALLOCATED : 0);
  out.uint(flags, 1).text(header.id, 'hex');
  out.uint(header.mode, 4).uint(header.uid, 4).uint(header.gid, 4).uint(header.rdev, 4).uint(header.links, 4);
  out
    .uint(header.size, 6)
    .uint(header.blockWrites, 6)
    .time(header.atime)
    .time(header.mtime)
    .time(header.ctime);
  if (key)
    out
      .text(key.auditId, 'hex')
      .text(key.wrapped, 'latin1')
      .uint(key.locks.length, 1)
      .text(key.locks.join(''), 'hex');
  out.uint(placements.length, 1);
  for (const { parent, name } of placements)
    out.text(parent, 'hex').uint(name.length, 1).text(name, 'latin1');
  if (unsettled) out.text(unsettled.epoch, 'hex').uint(unsettled.size, 6);
  if (journal) out.text(journal, 'hex');
  if (annex) out.text(annex, 'hex');
  else writeExtras(out, header);
  return out.at;
}

function readFields(input: FieldReader): Header {
  const flags = input.uint(1);
  const id = () => input.text(ID_BYTES, 'hex');
  const locks = (length: number) =>
    length > 0 ? Array.from({ length }, () => input.text(BATCH_ID_BYTES, 'hex')) : NO_LOCKS;
  const header: Header = {
    isPointer: (flags & IS_POINTER) !== 0,
    id: id(),
    mode: input.uint(4),
    uid: input.uint(4),
    gid: input.uint(4),
    rdev: input.uint(4),
    links: input.uint(4),
    size: input.uint(6),
    blockWrites: input.uint(6),
    atime: input.time(),
    mtime: input.time(),
    ctime: input.time(),
    key:
      flags & HAS_KEY
        ? { auditId: id(), wrapped: input.text(WRAPPED_KEY_BYTES, 'latin1'), locks: locks(input.uint(1)) }
        : undefined,
    placements: Array.from({ length: input.uint(1) }, () => ({
      parent: id(),
      name: input.text(input.uint(1), 'latin1'),
    })),
    isPreallocated: (flags & IS_PREALLOCATED) !== 0,
    unsettled:
      flags & IS_UNSETTLED ? { epoch: input.text(EPOCH_ID_BYTES, 'hex'), size: input.uint(6) } : undefined,
    journal: flags & HAS_JOURNAL ? input.text(JOURNAL_ID_BYTES, 'hex') : undefined,
    annex: flags & HAS_ANNEX ? input.text(ANNEX_ID_BYTES, 'hex') : undefined,
    holes: NO_HOLES,
    xattrs: NO_XATTRS,
  };
  if (!header.annex) Object.assign(header, readExtras(input));
  if (!isSound(header)) throw new RangeError('The header describes no possible node');
  return header;
}

export const isFileName = (name: string): boolean =>
  name.length <= MAX_NAME_BYTES && !/^\.{0,2}$|[/\0]/.test(name);

/** The passphrase alone seals a header, so a volume from someone else can hold anything. */
function isSound({ isPointer, mode, key, size, placements }: Header): boolean {
  const type = mode & S_IFMT;
  const maxSize = type === S_IFREG ? MAX_FILE_BYTES : type === S_IFLNK ? MAX_LINK_TARGET_BYTES : 0;
  return (
    (isPointer || NODE_TYPES.includes(type)) &&
    (type === S_IFREG) === (key !== undefined) &&
    (key?.locks.length ?? 0) <= MAX_LOCKS &&
    size <= maxSize &&
    placements.length <= 2 &&
    placements.every(({ name }) => isFileName(name))
  );
}
