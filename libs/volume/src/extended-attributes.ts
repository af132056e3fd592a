import {
  ACCESS_ACL,
  decodeAcl,
  DEFAULT_ACL,
  encodeAcl,
  isAclName,
  isExtended,
  permissionsOf,
  withMode,
} from './acl.js';
import { FileError } from './errors.js';
import { NO_XATTRS, xattrBytes, type Xattrs } from './format/extras.js';
import { attributeChange } from './name-changes.js';
import type { NodeStore } from './node-store.js';
import { now, type Node } from './node.js';
import type { Registrar } from './registrar.js';

const MAX_BYTES = 128 * 1024;
const SET_GROUP_ID = 0o2000;

/** The other attributes carry rights, which would be stored here and enforced by nobody. */
const isSupported = (name: string) => /^(user|trusted)\../s.test(name) || isAclName(name);

function nameOf(name: Buffer): string {
  const text = name.toString('latin1');
  if (isSupported(text)) return text;
  throw new FileError('ENOTSUP', 'Only user and trusted attributes and access control lists are kept');
}

const absent = () => new FileError('ENODATA', 'There is no such attribute');

/** They lie in the header, so the passphrase alone opens them. The name log gets the names of all but access control lists. */
export class ExtendedAttributes {
  constructor(
    private readonly store: NodeStore,
    private readonly registrar: Registrar,
  ) {}

  supports(name: Buffer): boolean {
    return isSupported(name.toString('latin1'));
  }

  names(node: Node): Buffer[] {
    return [...node.header.xattrs.keys()].filter(isSupported).map((name) => Buffer.from(name, 'latin1'));
  }

  get(node: Node, name: Buffer): Buffer | undefined {
    const { xattrs, mode } = node.header;
    const text = nameOf(name);
    const value = xattrs.get(text);
    if (value === undefined) return undefined;
    return Buffer.from(text === ACCESS_ACL ? encodeAcl(withMode(decodeAcl(value), mode)) : value, 'latin1');
  }

  /** `dropsSetGroupId` is for an access list that is set by someone outside the file's group. */
  set(node: Node, name: Buffer, value: Buffer, mustBe?: 'new' | 'there', dropsSetGroupId = false): void {
    const text = nameOf(name);
    if (isAclName(text)) return this.#setAcl(node, text, value, dropsSetGroupId);
    const isThere = node.header.xattrs.has(text);
    if (mustBe === 'new' && isThere) throw new FileError('EEXIST', 'The attribute exists');
    if (mustBe === 'there' && !isThere) throw absent();
    this.#replace(node, new Map(node.header.xattrs).set(text, value.toString('latin1')));
    if (!isThere) this.registrar.note(attributeChange(node.header, name));
  }

  remove(node: Node, name: Buffer): void {
    const xattrs = new Map(node.header.xattrs);
    if (xattrs.delete(nameOf(name))) this.#replace(node, xattrs);
    // Programs remove lists without looking first, which other file systems allow.
    else if (!isAclName(nameOf(name))) throw absent();
  }

  /** For a copy that is to have its original's lists alone, and none from its new directory. */
  removeAcls(node: Node): void {
    for (const name of this.names(node)) if (isAclName(nameOf(name))) this.remove(node, name);
  }

  #setAcl(node: Node, name: string, value: Buffer, dropsSetGroupId: boolean): void {
    if (node.isSymlink) throw new FileError('ENOTSUP', 'A symbolic link has no access control list');
    if (name === DEFAULT_ACL && !node.isDirectory)
      throw new FileError('ENOTDIR', 'Only a directory has a default access control list');
    const acl = decodeAcl(value.toString('latin1'));
    const xattrs = new Map(node.header.xattrs).set(name, encodeAcl(acl));
    if (name === DEFAULT_ACL) return this.#replace(node, xattrs);
    if (!isExtended(acl)) xattrs.delete(name);
    const kept = node.header.mode & ~0o777 & ~(dropsSetGroupId ? SET_GROUP_ID : 0);
    this.#replace(node, xattrs, kept | permissionsOf(acl));
  }

  /** The mode and the attributes change in one write of the header, or not at all. */
  #replace(node: Node, xattrs: Xattrs, mode = node.header.mode): void {
    const oldMode = node.header.mode;
    if (xattrBytes(xattrs) > MAX_BYTES)
      throw new FileError('ENOSPC', `A file's attributes hold at most ${MAX_BYTES} bytes`);
    try {
      this.store.update(node, (header) =>
        Object.assign(header, { xattrs: xattrs.size > 0 ? xattrs : NO_XATTRS, mode, ctime: now() }),
      );
    } catch (error) {
      node.header.mode = oldMode;
      throw error;
    }
  }
}
