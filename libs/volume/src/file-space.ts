import { statSync } from 'node:fs';
import { checkSize, shrink, trimBacking } from './contents.js';
import type { Disk } from './disk.js';
import { FileError, hasCode } from './errors.js';
import { keyOf, type FileAccess } from './file-access.js';
import { BLOCK_BYTES, blockCount, slotOffset } from './format/blocks.js';
import { blocksIn, isHole, withRange } from './format/holes.js';
import { layerIdsOf, withoutLayers } from './format/layers.js';
import type { Requester } from './key-source.js';
import type { NodeStore } from './node-store.js';
import { now, type Node } from './node.js';
import type { AutoRekey } from './rekey/auto-rekey.js';
import type { Successors } from './saving/successors.js';

/** A file's size, its holes, and the space that it takes. */
export class FileSpace {
  constructor(
    private readonly store: NodeStore,
    private readonly files: FileAccess,
    private readonly guard: AutoRekey,
    private readonly disk: Disk,
    private readonly successors: Successors,
    private readonly noteUnused: (node: Node, auditIds: readonly string[]) => void,
  ) {}

  async truncate(node: Node, size: number, requester: Requester): Promise<void> {
    keyOf(node);
    this.store.sharing.checkUnclaimed(node);
    this.store.safety.prepare(node);
    if (size > node.size) return this.#grow(node, size, requester);
    const { successors } = this;
    // Nothing is left under a key that a thief may hold, unless there is a successor, which takes a new one as it is written.
    if (node.layeredSize === undefined && !(size === 0 && node.writers > 0 && this.store.sharing.isAlone))
      await this.guard.beforeWrite(node, requester, { keptBytes: size });
    await this.store.safety.alone(node, async () => {
      if (size === 0 && (await successors.begin(node))) return;
      if (size === 0) successors.startOver(node);
      if (node.successor?.state === 'empty') return;
      if (size > 0 && node.layeredSize !== undefined) return this.#resizeLayers(node, size);
      await this.#shrink(node, size);
    });
  }

  async reserve(
    node: Node,
    offset: number,
    length: number,
    requester: Requester,
    keepsSize = false,
  ): Promise<void> {
    const { reserve } = this.disk;
    if (!reserve) throw new FileError('ENOTSUP', 'This system cannot reserve space');
    checkSize(offset + length);
    // A re-key would not carry the reserved space over, so whatever a write needs comes first.
    await this.files.prepareToWrite(node, requester);
    if (node.layeredSize === undefined) {
      await this.#onSlots(node, Math.floor(offset / BLOCK_BYTES), blockCount(offset + length), reserve).catch(
        (error: unknown) => {
          // A program may give up its save for want of space. It carries on if the disk merely cannot reserve.
          if (hasCode(error, 'ENOSPC', 'EDQUOT')) this.successors.failed(node, error);
          throw error;
        },
      );
      node.header.isPreallocated = true;
      this.store.saveSoon(node);
    }
    if (!keepsSize) await this.#grow(node, offset + length, requester);
  }

  /** Makes a range read as zeros. Its whole blocks become holes. */
  async punch(node: Node, offset: number, length: number, requester: Requester): Promise<void> {
    this.store.safety.prepare(node);
    const end = Math.min(offset + length, node.size);
    if (offset >= end) return;
    await this.guard.beforeWrite(node, requester);
    if (node.layeredSize !== undefined) throw new FileError('ENOTSUP', 'A layer cannot hold a hole');
    const first = blockCount(offset);
    const last = end === node.header.size ? blockCount(end) : Math.floor(end / BLOCK_BYTES);
    const zero = (from: number, to: number) =>
      from < to ? this.files.write(node, from, Buffer.alloc(to - from), requester) : undefined;
    if (first >= last) return zero(offset, end);
    await zero(offset, first * BLOCK_BYTES);
    await zero(last * BLOCK_BYTES, end);

    const { safety } = this.store;
    await safety.alone(node, async () => {
      await safety.checkpoint(node);
      this.store.update(node, (header) => {
        header.holes = withRange(header.holes, first, last);
        header.mtime = header.ctime = now();
      });
      await this.store.syncBacking(node);
      if (!this.disk.discard) return;
      await this.#onSlots(node, first, last, this.disk.discard).catch((error: unknown) => {
        if (!hasCode(error, 'ENOTSUP')) throw error;
      });
    });
  }

  /** The first byte from `offset` on that is data, or that is in a hole. */
  seek(node: Node, offset: number, wanted: 'data' | 'hole'): number {
    this.store.safety.prepare(node);
    const {
      size,
      header: { holes },
    } = node;
    // Another program may have mapped pages that it has not written back. Calling everything data is always right.
    const isExact =
      !node.journal && node.layeredSize === undefined && this.files.openCount(keyOf(node).auditId) <= 1;
    const block = Math.floor(offset / BLOCK_BYTES);
    const [start, end] = (isExact ? holes.find(([, to]) => to > block) : undefined) ?? [Infinity, Infinity];
    const found =
      wanted === 'hole' ? Math.max(offset, start * BLOCK_BYTES) : start <= block ? end * BLOCK_BYTES : offset;
    if (offset >= size || (wanted === 'data' && found >= size))
      throw new FileError('ENXIO', 'The file ends before that');
    return Math.min(found, size);
  }

  allocatedBytes(node: Node): number {
    const { size, holes, isPreallocated } = node.header;
    if (node.layeredSize !== undefined) return node.layeredSize;
    if (isPreallocated && !node.removed && !node.successor) return statSync(node.path).blocks * 512;
    if (holes.length === 0) return size;
    const filled = node.journal?.blocks.filter((block) => isHole(holes, block)).length ?? 0;
    return (blockCount(size) - blocksIn(holes) + filled) * BLOCK_BYTES;
  }

  /** Call it `alone`. */
  async #shrink(node: Node, size: number): Promise<void> {
    const { safety } = this.store;
    if (size > 0) await safety.checkpoint(node);
    const { header } = node;
    const layerIds = layerIdsOf(header);
    const hasSynced = size < header.size && !safety.isAllUnsettled(node);
    const needsBarrier = node.journal !== undefined || layerIds.length > 0 || hasSynced;
    this.store.update(node, () => {
      shrink(header, size);
      header.xattrs = withoutLayers(header.xattrs);
      header.mtime = header.ctime = now();
    });
    node.writing = node.layeredSize = undefined;
    // The old header must be gone for good before its blocks are.
    if (needsBarrier) await safety.dropJournal(node);

    this.store.sharing.check(node);
    node.withBacking((descriptor) => trimBacking(header, descriptor));
    this.store.layers.remove(layerIds);
    this.noteUnused(node, layerIds);
  }

  #resizeLayers(node: Node, size: number): void {
    this.store.layers.resize(node, size);
    node.header.mtime = node.header.ctime = now();
    this.store.saveSoon(node);
  }

  #grow(node: Node, size: number, requester: Requester): Promise<void> {
    return this.files.modify(node, requester, (contents, to) => contents.grow(size, to));
  }

  async #onSlots(
    node: Node,
    first: number,
    end: number,
    action: NonNullable<Disk['reserve']>,
  ): Promise<void> {
    const descriptor = node.openBacking();
    try {
      await this.store.pinning([node], () =>
        action(descriptor, slotOffset(first), slotOffset(end) - slotOffset(first)),
      );
    } finally {
      node.closeBacking();
    }
  }
}
