// A file whose key could not be had goes on in layers. Each is a backing file with a key of its own, and holds the bytes that
// were written under that key, one after another. Its header says where in the file they belong.
import { FileError } from '../errors.js';
import { NO_XATTRS, type Xattrs } from './extras.js';

/** Kept among the extended attributes, so that a long list moves to an annex as they do. No program sees them. */
const LAYERS = 'keypad.layers';
const EDITS = 'keypad.edits';
const AUDIT_ID_BYTES = 24;
const NUMBER_BYTES = 6;
const EDIT_BYTES = 1 + 2 * NUMBER_BYTES;

const NONE: readonly string[] = [];

export interface Edit {
  /** A write's bytes run from its position in the layer to that of the next edit. A resize has none. */
  kind: 'write' | 'resize';
  position: number;
  /** Where in the file the bytes go, or its new size. */
  offset: number;
}

export const hasLayers = ({ xattrs }: { xattrs: Xattrs }): boolean => xattrs.has(LAYERS);

/** The audit IDs of a file's layers, the oldest first. */
export function layerIdsOf({ xattrs }: { xattrs: Xattrs }): readonly string[] {
  const stored = xattrs.get(LAYERS);
  if (stored === undefined) return NONE;
  const hex = Buffer.from(stored, 'latin1').toString('hex');
  return hex.match(new RegExp(`.{${2 * AUDIT_ID_BYTES}}`, 'g')) ?? NONE;
}

export const withLayer = (xattrs: Xattrs, auditId: string): Xattrs =>
  new Map(xattrs).set(LAYERS, (xattrs.get(LAYERS) ?? '') + Buffer.from(auditId, 'hex').toString('latin1'));

export function withoutLayers(xattrs: Xattrs): Xattrs {
  if (!xattrs.has(LAYERS)) return xattrs;
  return xattrs.size === 1 ? NO_XATTRS : new Map([...xattrs].filter(([name]) => name !== LAYERS));
}

export function encodeEdits(edits: readonly Edit[]): Xattrs {
  const bytes = Buffer.alloc(edits.length * EDIT_BYTES);
  let at = 0;
  for (const { kind, position, offset } of edits) {
    at = bytes.writeUInt8(kind === 'write' ? 0 : 1, at);
    at = bytes.writeUIntLE(position, at, NUMBER_BYTES);
    at = bytes.writeUIntLE(offset, at, NUMBER_BYTES);
  }
  return new Map([[EDITS, bytes.toString('latin1')]]);
}

const decoded = new WeakMap<Xattrs, Edit[]>();

/** The first is a resize to the size that the file had. Those whose bytes a crash has cut off the layer are left out. */
export function editsOf({ xattrs, size }: { xattrs: Xattrs; size: number }): readonly Edit[] {
  const edits = decoded.get(xattrs) ?? decodeEdits(Buffer.from(xattrs.get(EDITS) ?? '', 'latin1'));
  decoded.set(xattrs, edits);
  return (edits.at(-1)?.position ?? 0) <= size ? edits : edits.filter(({ position }) => position <= size);
}

function decodeEdits(bytes: Buffer): Edit[] {
  const edits = Array.from({ length: Math.floor(bytes.length / EDIT_BYTES) }, (_, index): Edit => ({
    kind: bytes[index * EDIT_BYTES] === 0 ? 'write' : 'resize',
    position: bytes.readUIntLE(index * EDIT_BYTES + 1, NUMBER_BYTES),
    offset: bytes.readUIntLE(index * EDIT_BYTES + 1 + NUMBER_BYTES, NUMBER_BYTES),
  }));
  const isInOrder = edits.every(({ position }, index) => position >= (edits[index - 1]?.position ?? 0));
  if (edits[0]?.kind === 'resize' && edits[0].position === 0 && isInOrder) return edits;
  throw new FileError('EIO', "A layer's list of edits is damaged");
}

/** Calls `visit` with each edit of a layer in order, and the number of its bytes. */
export function forEachEdit(
  layer: { xattrs: Xattrs; size: number },
  visit: (edit: Edit, length: number) => void,
): void {
  const edits = editsOf(layer);
  edits.forEach((edit, index) => visit(edit, (edits[index + 1]?.position ?? layer.size) - edit.position));
}

/** The size of the file whose last layer this is. */
export function sizeAfter(layer: { xattrs: Xattrs; size: number }): number {
  let size = 0;
  forEachEdit(layer, ({ kind, offset }, length) => {
    if (kind === 'resize') size = offset;
    else if (length > 0) size = Math.max(size, offset + length);
  });
  return size;
}
