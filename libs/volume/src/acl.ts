// POSIX access control lists, in the form that Linux gives them as extended attributes. The kernel enforces them.
//
// Three entries of an access list are the file's mode: the owner's, the mask and the others'. The mode is what counts,
// and is laid over the stored list whenever that is read. So a change of mode never has to touch the list.
import { constants } from 'node:fs';
import { FileError } from './errors.js';
import type { Header } from './format/header.js';

export const ACCESS_ACL = 'system.posix_acl_access';
export const DEFAULT_ACL = 'system.posix_acl_default';

const { S_IFMT, S_IFDIR, S_IFLNK } = constants;
const VERSION = 2;
const VERSION_BYTES = 4;
const ENTRY_BYTES = 8;
const NO_ID = 0xffffffff;
/** Linux reads a list into one page, and a volume must also open where pages are smallest. */
const MAX_ACL_BYTES = 4096;

const Tag = { Owner: 1, User: 2, OwningGroup: 4, Group: 8, Mask: 16, Others: 32 } as const;
const LETTERS: Record<number, string> = {
  [Tag.Owner]: 'U',
  [Tag.User]: 'u',
  [Tag.OwningGroup]: 'G',
  [Tag.Group]: 'g',
  [Tag.Mask]: 'M',
  [Tag.Others]: 'O',
};
/** The entries come in the order of their tags, and a list that names a user or a group has a mask. */
const VALID_ORDER = /^U(G|u*Gg*M)O$/;

interface AclEntry {
  tag: number;
  permissions: number;
  id: number;
}

export type Acl = readonly AclEntry[];

export const isAclName = (name: string): boolean => name === ACCESS_ACL || name === DEFAULT_ACL;

/** Attribute values are bytes, held as Latin-1 text. */
export function decodeAcl(value: string): Acl {
  const bytes = Buffer.from(value, 'latin1');
  if (bytes.length > MAX_ACL_BYTES)
    throw new FileError('ENOSPC', `An access control list holds at most ${MAX_ACL_BYTES} bytes`);
  if (bytes.length % ENTRY_BYTES !== VERSION_BYTES || bytes.readUInt32LE(0) !== VERSION)
    throw new FileError('EINVAL', 'The access control list has an unknown format');
  const acl: AclEntry[] = [];
  for (let at = VERSION_BYTES; at < bytes.length; at += ENTRY_BYTES) {
    const tag = bytes.readUInt16LE(at);
    const id = isNamed(tag) ? bytes.readUInt32LE(at + 4) : NO_ID;
    acl.push({ tag, permissions: bytes.readUInt16LE(at + 2), id });
  }
  const isValid =
    VALID_ORDER.test(acl.map(({ tag }) => LETTERS[tag] ?? '?').join('')) &&
    acl.every(({ tag, permissions, id }) => permissions <= 0o7 && !(isNamed(tag) && id === NO_ID));
  if (!isValid)
    throw new FileError('EINVAL', 'The access control list has a missing, misplaced or unknown entry');
  return acl;
}

export function encodeAcl(acl: Acl): string {
  const bytes = Buffer.alloc(VERSION_BYTES + acl.length * ENTRY_BYTES);
  let at = bytes.writeUInt32LE(VERSION);
  for (const { tag, permissions, id } of acl)
    at = bytes.writeUInt32LE(id, bytes.writeUInt16LE(permissions, bytes.writeUInt16LE(tag, at)));
  return bytes.toString('latin1');
}

/** Whether the list says more than a mode can. One that does not is never stored as an access list. */
export const isExtended = (acl: Acl): boolean => acl.some(({ tag }) => tag === Tag.Mask);

/** The permission bits of a file with this access list. */
export function permissionsOf(acl: Acl): number {
  const shifts = modeShifts(acl);
  return acl.reduce((mode, { tag, permissions }) => {
    const shift = shifts[tag];
    return shift === undefined ? mode : mode | (permissions << shift);
  }, 0);
}

export function withMode(acl: Acl, mode: number): Acl {
  const shifts = modeShifts(acl);
  return acl.map((entry) => {
    const shift = shifts[entry.tag];
    return shift === undefined ? entry : { ...entry, permissions: (mode >> shift) & 0o7 };
  });
}

/** Gives a new node its directory's default list. The umask counts only where there is none. */
export function inheritAcl(header: Header, directory: Header, umask = 0): void {
  const type = header.mode & S_IFMT;
  if (type === S_IFLNK) return;
  const inherited = directory.xattrs.get(DEFAULT_ACL);
  if (inherited === undefined) return void (header.mode &= ~(umask & 0o777));
  const acl = decodeAcl(inherited);
  header.mode &= ~0o777 | permissionsOf(acl);
  const xattrs = new Map(header.xattrs);
  if (type === S_IFDIR) xattrs.set(DEFAULT_ACL, inherited);
  if (isExtended(acl)) xattrs.set(ACCESS_ACL, inherited);
  header.xattrs = xattrs;
}

const isNamed = (tag: number) => tag === Tag.User || tag === Tag.Group;

/** Where in the mode each entry's permissions lie, by tag. */
const modeShifts = (acl: Acl): Record<number, number> => ({
  [Tag.Owner]: 6,
  [isExtended(acl) ? Tag.Mask : Tag.OwningGroup]: 3,
  [Tag.Others]: 0,
});
