import { rmSync } from 'node:fs';
import { checkSize, type Contents } from './contents.js';
import { FileError, isDamage } from './errors.js';
import { editsOf, encodeEdits, forEachEdit, layerIdsOf, sizeAfter, type Edit } from './format/layers.js';
import type { NodeStore } from './node-store.js';
import type { Node } from './node.js';

/** Past this, a writer begins another layer. Each edit rewrites the list, and each read goes through it. */
const MAX_EDITS = 1024;
/** Resizing needs no key, so it cannot begin a layer, and is given more room. */
const MAX_EDITS_WITH_RESIZES = 8 * MAX_EDITS;

export type Reader = (offset: number, into: Buffer) => number;

/** The layers of the files that have any. While a file has layers, its own blocks do not change. */
export class Layers {
  /** The layers of open files stay in the cache. */
  readonly #held = new Map<Node, Set<Node>>();
  readonly #owners = new Map<string, Node>();

  constructor(private readonly store: NodeStore) {}

  /** The oldest first. */
  of(node: Node): Node[] {
    return layerIdsOf(node.header).map((auditId) => this.#load(node, auditId));
  }

  last(node: Node): Node | undefined {
    const auditId = layerIdsOf(node.header).at(-1);
    return auditId === undefined ? undefined : this.#load(node, auditId);
  }

  /** The layer that this file's present writers began, if it has room for more. */
  writable(node: Node): Node | undefined {
    const last = this.last(node);
    const isOwn = last?.header.key?.auditId === node.freshKey;
    return last && isOwn && editsOf(last.header).length < MAX_EDITS ? last : undefined;
  }

  /** The open file that a layer's key belongs to. */
  ownerOf(auditId: string): Node | undefined {
    return this.#owners.get(auditId);
  }

  /** Works the file's size out anew. A file whose last layer is lost is still listed, and fails when it is read. */
  measure(node: Node): void {
    try {
      const last = this.last(node);
      node.layeredSize = last && sizeAfter(last.header);
    } catch (error) {
      if (!isDamage(error)) throw error;
      node.layeredSize = node.header.size;
    }
  }

  /** Call it before bytes are added to the layer, with the place in the file that they are for. */
  noteWrite(layer: Node, offset: number, length: number): void {
    checkSize(offset + length);
    const last = editsOf(layer.header).at(-1);
    const goesOn = last?.kind === 'write' && last.offset + layer.header.size - last.position === offset;
    if (!goesOn) this.#add(layer, 'write', offset);
  }

  resize(node: Node, size: number): void {
    checkSize(size);
    this.#add(this.last(node) as Node, 'resize', size);
    node.layeredSize = size;
  }

  /** Reads the file's own blocks, and lays each edit over them in turn. */
  reader(node: Node, readerOf: <Result>(part: Node, use: (contents: Contents) => Result) => Result): Reader {
    return (start, buffer) => {
      const into = buffer.subarray(0, Math.max(0, node.size - start));
      into.fill(
        0,
        readerOf(node, (contents) => contents.read(start, into)),
      );
      for (const layer of this.of(node))
        forEachEdit(layer.header, ({ kind, position, offset }, length) => {
          const from = Math.max(start, offset);
          const end = kind === 'resize' ? Infinity : offset + length;
          const target = into.subarray(from - start, Math.max(0, end - start));
          if (target.length === 0) return;
          if (kind === 'resize') target.fill(0);
          else readerOf(layer, (contents) => contents.read(position + from - offset, target));
        });
      return into.length;
    };
  }

  /** Call it when nobody has the file open any more. */
  closed(node: Node): void {
    for (const layer of this.#held.get(node) ?? []) {
      this.#owners.delete(layer.header.key?.auditId ?? '');
      this.store.release(layer);
    }
    this.#held.delete(node);
    // A stale node may only have been moved by another device, and then its layers are still in use.
    if (node.removed && !node.isStale) this.remove(layerIdsOf(node.header));
  }

  /** For layers that no header on the disk names any more. */
  remove(auditIds: readonly string[]): void {
    for (const auditId of auditIds) {
      const file = this.store.layout.layer(auditId);
      try {
        const layer = this.store.load(file);
        if (layer) this.store.removed(layer);
      } catch (error) {
        if (!isDamage(error)) throw error;
      }
      rmSync(file, { force: true });
    }
  }

  #add(layer: Node, kind: Edit['kind'], offset: number): void {
    const edits = [...editsOf(layer.header), { kind, position: layer.header.size, offset }];
    if (edits.length > MAX_EDITS_WITH_RESIZES)
      throw new FileError('EFBIG', 'The file was resized too often while its key could not be had');
    this.store.update(layer, (header) => (header.xattrs = encodeEdits(edits)));
  }

  #load(node: Node, auditId: string): Node {
    const layer = this.store.load(this.store.layout.layer(auditId));
    if (layer?.header.key?.auditId !== auditId)
      throw new FileError(
        'EIO',
        `The layer ${auditId}, which holds a part of this file, is missing or damaged`,
      );
    this.store.safety.prepare(layer);
    if (!node.isOpen) return layer;
    const held = this.#held.get(node) ?? new Set();
    if (!held.has(layer)) this.store.hold(layer);
    this.#held.set(node, held.add(layer));
    this.#owners.set(auditId, node);
    return layer;
  }
}
