import { constants } from 'node:fs';
import { randomId } from '@keypad/crypto';
import { inheritAcl } from './acl.js';
import { NO_XATTRS } from './format/extras.js';
import { ID_BYTES, type Header, type Placement } from './format/header.js';
import { NO_HOLES } from './format/holes.js';
import { now } from './node.js';

const SET_GROUP_ID = 0o2000;

export interface NewAttributes {
  /** With the file type bits. */
  mode: number;
  uid: number;
  gid: number;
  rdev?: number;
  /** Taken off the mode, unless the directory has a default access control list. */
  umask?: number;
}

export function newHeader({ mode, uid, gid, rdev = 0 }: NewAttributes, placements: Placement[]): Header {
  const time = now();
  return {
    isPointer: false,
    id: randomId(ID_BYTES),
    mode,
    uid,
    gid,
    rdev,
    links: (mode & constants.S_IFMT) === constants.S_IFDIR ? 2 : 1,
    size: 0,
    blockWrites: 0,
    atime: time,
    mtime: time,
    ctime: time,
    key: undefined,
    placements,
    isPreallocated: false,
    unsettled: undefined,
    journal: undefined,
    annex: undefined,
    holes: NO_HOLES,
    xattrs: NO_XATTRS,
  };
}

/** A new header with what its directory hands down. */
export function newHeaderIn(directory: Header, attributes: NewAttributes, placements: Placement[]): Header {
  const header = newHeader(attributes, placements);
  inheritAcl(header, directory, attributes.umask);
  if (directory.mode & SET_GROUP_ID) {
    header.gid = directory.gid;
    if ((header.mode & constants.S_IFMT) === constants.S_IFDIR) header.mode |= SET_GROUP_ID;
  }
  return header;
}

export function pointerTo(id: string, placement: Placement): Header {
  return { ...newHeader({ mode: 0, uid: 0, gid: 0 }, [placement]), id, isPointer: true };
}
