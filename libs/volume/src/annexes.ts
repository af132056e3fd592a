import { readFileSync } from 'node:fs';
import path from 'node:path';
import { AuthenticationError, frame, open, randomId, seal, type Secret } from '@keypad/crypto';
import { namesIn } from './copies/grace-folder.js';
import { inFolderOf, replaceFile, syncNow } from './durable.js';
import { FileError, hasCode } from './errors.js';
import { FieldReader } from './format/cursor.js';
import { encodeExtras, NO_XATTRS, readExtras, type Extras } from './format/extras.js';
import { ANNEX_ID_BYTES, needsAnnex, type Header } from './format/header.js';
import { NO_HOLES } from './format/holes.js';
import type { Layout } from './format/layout.js';
import type { Node } from './node.js';

/** Annexes whose IDs begin with the same bytes, this many, have the same contents. */
const CONTENTS_ID_BYTES = 12;

/** Stands in for an annex that is missing or damaged. With no hole listed, reading one fails rather than giving zeros. */
const LOST: Extras = { holes: NO_HOLES, xattrs: NO_XATTRS };

export const lacksAnnex = (node: Node): boolean => node.header.annex !== undefined && node.inAnnex === LOST;

/** The list of a file's layers was in its annex. What lies below them is not its contents. */
export class LostLayersError extends FileError {
  constructor(readonly header: Header) {
    super('EIO', 'It lacks its annex, which lists the parts of its contents');
  }
}

/** The side files for holes and extended attributes that do not fit in a header. */
export class Annexes {
  /** Nodes whose next header must name a duplicate of their annex. */
  readonly #moving = new WeakSet<Node>();

  constructor(
    private readonly layout: Layout,
    private readonly key: Secret,
  ) {}

  /** Completes a header that was just read. A node without its annex keeps its name and its data, unless that has layers. */
  load(node: Node, hasLayers: boolean): void {
    const { header } = node;
    if (!header.annex) return;
    node.inAnnex =
      this.#read(header.id, header.annex) ?? this.#readDuplicate(header.id, header.annex) ?? LOST;
    if (node.inAnnex === LOST && hasLayers) throw new LostLayersError(header);
    Object.assign(header, node.inAnnex);
    if (node.inAnnex !== LOST) return;
    // A sync tool may still bring the annex, and the node must then count as changed.
    node.version = -2;
    // Recovery would take the first hole for a torn end, and cut the file there.
    header.unsettled = undefined;
  }

  /** Call it before a rename. A copy may come to hold the file under both names, and the two must not share an annex. */
  renew(node: Node): void {
    if (node.header.annex) this.#moving.add(node);
  }

  /** Call it before a header is written. An annex is never changed: a new one is made durable, and then the header names it. */
  place(node: Node, isShared: boolean): void {
    const { header } = node;
    const { holes, xattrs, annex: before } = header;
    const isUnchanged = holes === node.inAnnex?.holes && xattrs === node.inAnnex.xattrs;
    // The header goes on naming a lost annex, which a second run of the copy can bring.
    if (lacksAnnex(node) && isUnchanged) return;
    if (lacksAnnex(node) && isShared)
      throw new FileError('EIO', "A file's list of holes and attributes is missing or damaged");
    if (!needsAnnex(header)) header.annex = node.inAnnex = undefined;
    else if (!isUnchanged || this.#moving.has(node)) {
      const contentsId =
        (isUnchanged && before?.slice(0, 2 * CONTENTS_ID_BYTES)) || randomId(CONTENTS_ID_BYTES);
      const annex = contentsId + randomId(ANNEX_ID_BYTES - CONTENTS_ID_BYTES);
      const file = this.layout.annex(annex);
      inFolderOf(file, () =>
        replaceFile(file, seal(this.key, encodeExtras(header), frame('annex', header.id, annex))),
      );
      for (const folder of [path.dirname(path.dirname(file)), this.layout.folder]) syncNow(folder, 'r');
      header.annex = annex;
      node.inAnnex = { holes, xattrs };
    }
    this.#moving.delete(node);
    if (before !== undefined && before !== header.annex) (node.replacedAnnexes ??= []).push(before);
  }

  #read(id: string, annex: string): Extras | undefined {
    try {
      const text = open(this.key, readFileSync(this.layout.annex(annex)), frame('annex', id, annex));
      return readExtras(new FieldReader(text));
    } catch (error) {
      if (error instanceof AuthenticationError || error instanceof RangeError) return undefined;
      if (hasCode(error, 'ENOENT', 'ENOTDIR', 'EISDIR')) return undefined;
      throw error;
    }
  }

  /** A copy that took the annexes before a rename, and the header after it, has only the earlier duplicate. */
  #readDuplicate(id: string, annex: string): Extras | undefined {
    const folder = path.dirname(this.layout.annex(annex));
    return namesIn(folder)
      .map((name) => path.basename(folder) + name)
      .filter(
        (other) => other.length === annex.length && other.startsWith(annex.slice(0, 2 * CONTENTS_ID_BYTES)),
      )
      .map((other) => this.#read(id, other))
      .find(Boolean);
  }
}
