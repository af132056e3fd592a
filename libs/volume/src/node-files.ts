import { closeSync, constants, existsSync, fsyncSync, openSync, readSync, rmSync, statSync } from 'node:fs';
import path from 'node:path';
import {
  AuthenticationError,
  deriveKey,
  frame,
  open,
  seal,
  SEAL_OVERHEAD,
  type Secret,
} from '@keypad/crypto';
import { Annexes } from './annexes.js';
import { RetiredFiles } from './copies/retired-files.js';
import { SealedRecords } from './copies/sealed-records.js';
import type { Disk } from './disk.js';
import { inFolderOf, WRITE, writeAll } from './durable.js';
import { FileError, hasCode } from './errors.js';
import {
  BlankHeaderError,
  COPY_BYTES,
  draftMarkOf,
  HEADER_BYTES,
  LAYERED_VERSION,
  markAsDraft,
  openHeader,
  sealHeader,
  UNBORN,
  type DraftMark,
  type Header,
  type OpenedHeader,
} from './format/header.js';
import type { Layout } from './format/layout.js';
import { Node } from './node.js';
import type { Sharing } from './sharing.js';

/** Stored in place of the mounting user's IDs, so that a volume is still theirs on another machine. */
const MOUNTING_USER = 0xffffffff;

export interface Owner {
  uid: number;
  gid: number;
}

const headerBuffer = Buffer.alloc(HEADER_BYTES);

/** A crash between making a backing file and its first write leaves it empty, which counts as absent. */
export const isEmptyOrMissing = (file: string): boolean => !statSync(file, { throwIfNoEntry: false })?.size;

/** Reads and writes all that the volume key protects: headers, link targets and annexes. */
export class NodeFiles implements Disposable {
  readonly annexes: Annexes;
  readonly records: SealedRecords;
  readonly retired: RetiredFiles;
  readonly #headerKey: Secret;
  readonly #extraKey: Secret;

  constructor(
    private readonly layout: Layout,
    volumeKey: Secret,
    private readonly owner: Owner,
    private readonly sharing: Sharing,
    private readonly disk: Disk = {},
    private readonly hasBatch: (mark: DraftMark) => boolean = () => false,
  ) {
    this.#headerKey = deriveKey(volumeKey, 'headers');
    this.#extraKey = deriveKey(volumeKey, 'link-targets-and-annexes');
    this.annexes = new Annexes(layout, this.#extraKey);
    this.records = new SealedRecords(layout.folder, this.#extraKey);
    this.retired = new RetiredFiles(layout, this.records, (file) => this.read(file)?.header);
  }

  read(file: string, isListed = false): Node | undefined {
    const descriptor = openIfPresent(file, isListed) ?? this.#openUncached(file);
    if (descriptor === undefined) return undefined;
    try {
      this.disk.refreshFile?.(descriptor);
      const length = readSync(descriptor, headerBuffer, 0, HEADER_BYTES, 0);
      const opened = this.#openHeader(headerBuffer.subarray(0, length));
      if (!opened) return undefined;
      const { header, staleCopyAt } = opened;
      if (header.uid === MOUNTING_USER) header.uid = this.owner.uid;
      if (header.gid === MOUNTING_USER) header.gid = this.owner.gid;
      const node = this.#node(file, header);
      node.version = versionOf(headerBuffer, staleCopyAt === 0 ? COPY_BYTES : 0);
      node.staleCopyAt = staleCopyAt;
      this.annexes.load(node, headerBuffer[staleCopyAt === 0 ? COPY_BYTES : 0] === LAYERED_VERSION);
      return node;
    } catch (error) {
      throw hasCode(error, 'EISDIR') ? new FileError('EIO', 'A backing file is a folder') : error;
    } finally {
      closeSync(descriptor);
    }
  }

  /** The caller has found the place vacant. */
  create(file: string, header: Header, linkTarget?: Buffer): Node {
    const body = linkTarget ? [seal(this.#extraKey, linkTarget, frame('link-target', header.id))] : [];
    const node = this.#node(file, header);
    node.freshKey = header.key?.auditId;
    // An inherited access control list may not fit in the header.
    this.annexes.place(node, this.sharing.isShared);
    closeSync(this.#createBacking(file, Buffer.concat([this.#seal(header), ...body])));
    return node;
  }

  /** Gives an open node another backing file, in which its next header will be the first. */
  createBeside(node: Node, file: string): void {
    closeSync(this.#createBacking(file, UNBORN));
    node.reopenBacking(file);
  }

  /** Contents can be written to it at once. Until its header is, the key to them is nowhere on the disk. */
  createUnborn(file: string, header: Header): Node {
    const node = this.#node(file, header);
    node.beginUnborn(this.#createBacking(file, UNBORN));
    node.freshKey = header.key?.auditId;
    return node;
  }

  write(node: Node): void {
    if (node.removed) return;
    this.sharing.check(node);
    this.annexes.place(node, this.sharing.isShared);
    const copies = this.#seal(node.header);
    node.withBacking((descriptor) => {
      // With one copy already bad, a write torn in the other would leave none.
      if (node.staleCopyAt !== undefined) {
        writeAll(descriptor, copies.subarray(0, COPY_BYTES), node.staleCopyAt);
        fsyncSync(descriptor);
        node.staleCopyAt = undefined;
      }
      writeAll(descriptor, copies, 0);
      node.version = versionOf(copies, 0);
      node.endUnborn();
      if (!node.replacedAnnexes) return;
      fsyncSync(descriptor);
      for (const annex of node.replacedAnnexes) this.retired.retire(node, annex);
      node.replacedAnnexes = undefined;
    });
  }

  /** Lets a new node outlive this process while its batch is open. */
  writeDraft(node: Node): void {
    const { awaitedBatch, draftedRecords, header } = node;
    if (!node.isUnborn || node.removed || !awaitedBatch || draftedRecords === 0) return;
    this.annexes.place(node, this.sharing.isShared);
    const copies = markAsDraft(this.#seal(header), { batchId: awaitedBatch, records: draftedRecords });
    node.withBacking((descriptor) => writeAll(descriptor, copies, 0));
  }

  /** Removes what a node keeps outside its backing file. */
  removeAnnex({ header }: Node): void {
    if (header.annex) rmSync(this.layout.annex(header.annex), { force: true });
    this.retired.removeAllOf(header);
  }

  readLinkTarget(node: Node): Buffer {
    const sealed = Buffer.alloc(node.header.size + SEAL_OVERHEAD);
    node.withBacking((descriptor) => readSync(descriptor, sealed, 0, sealed.length, HEADER_BYTES));
    return unlessDamaged('A link target', () =>
      open(this.#extraKey, sealed, frame('link-target', node.header.id)),
    );
  }

  [Symbol.dispose](): void {
    this.#headerKey.wipe();
    this.#extraKey.wipe();
  }

  /** Undefined for a node that is not yet born, unless its header is a draft whose batch is in the volume too. */
  #openHeader(copies: Buffer): OpenedHeader | undefined {
    if (copies.length > 0 && !copies.subarray(0, UNBORN.length).equals(UNBORN))
      return openHeader(this.#headerKey, copies);
    const mark = draftMarkOf(copies);
    if (!mark) return undefined;
    try {
      const opened = openHeader(this.#headerKey, copies);
      return this.hasBatch(mark) ? opened : undefined;
    } catch (error) {
      if (error instanceof FileError) return undefined;
      throw error;
    }
  }

  #node(file: string, header: Header): Node {
    const node = new Node(file, header);
    node.turn = this.sharing.turn;
    return node;
  }

  #openUncached(file: string): number | undefined {
    if (!this.disk.refreshFolder) return undefined;
    this.disk.refreshFolder(path.dirname(file), 'find');
    return openIfPresent(file, false);
  }

  /** A share's client may not yet know of a file that another device made, so there the server is asked. */
  #createBacking(file: string, contents: Buffer): number {
    this.sharing.check();
    try {
      return createBacking(file, contents, this.sharing.isShared ? WRITE.create : WRITE.replace);
    } catch (error) {
      if (!hasCode(error, 'EEXIST') || !this.#isAbsent(file)) throw error;
      return createBacking(file, contents, WRITE.replace);
    }
  }

  #isAbsent(file: string): boolean {
    try {
      return !this.read(file, true);
    } catch (error) {
      return error instanceof BlankHeaderError;
    }
  }

  #seal(header: Header): Buffer {
    const uid = header.uid === this.owner.uid ? MOUNTING_USER : header.uid;
    const gid = header.gid === this.owner.gid ? MOUNTING_USER : header.gid;
    return sealHeader(this.#headerKey, { ...header, uid, gid });
  }
}

function unlessDamaged<Result>(what: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    const isDamage =
      error instanceof AuthenticationError || error instanceof RangeError || hasCode(error, 'ENOENT');
    throw isDamage ? new FileError('EIO', `${what} is damaged`) : error;
  }
}

/** Asking first is cheaper than the exception for a missing file. */
function openIfPresent(file: string, isListed: boolean): number | undefined {
  try {
    if (isListed || existsSync(file)) return openSync(file, constants.O_RDONLY | constants.O_NONBLOCK);
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error;
  }
  return undefined;
}

/** Part of the nonce, which is new at each writing. Its 30 bits fit in a small integer. */
const versionOf = (copies: Buffer, at: number) => copies.readUInt32LE(at + 2) >>> 2;

function createBacking(file: string, contents: Buffer, flags: number): number {
  const descriptor = inFolderOf(file, () => openSync(file, flags, 0o600));
  try {
    writeAll(descriptor, contents, 0);
    return descriptor;
  } catch (error) {
    closeSync(descriptor);
    rmSync(file, { force: true });
    throw error;
  }
}
