import { Secret } from '@keypad/crypto';
import type { Allocation, Caller, Eventually, Reader, Truncation, WriteKind } from '@keypad/fuse';
import { auditIdsOf, type Node, type Volume } from '@keypad/volume';
import { THIS_PROGRAM } from '../direct/volume-path.js';
import type { Turns } from '../sharing/turns.js';
import type { InodeTable } from './inode-table.js';
import { pathOf } from './node-path.js';
import type { PageCache } from './page-cache.js';
import { requesterOf, withKeyErrors } from './requests.js';

const [SET_USER_ID, SET_GROUP_ID, GROUP_EXECUTE] = [0o4000, 0o2000, 0o010];

export interface MountEvents {
  /** Has the kernel ask for them again. */
  forgetAttributes(inode: number): void;
  /** A request failed because a key could not be had. */
  lackedKey(): void;
  /** Pages that a program had changed through a mapping could not be stored. The kernel drops them, and tells nobody. */
  lostWrite(path: string, error: unknown): void;
  /** A save has failed, and the file has its old contents again. Whatever the kernel has cached of it is wrong. */
  restored(inode: number, path: string, error: unknown): void;
}

/** The kernel's requests about the contents of files, and what it caches of them. */
export class OpenFiles {
  constructor(
    private readonly volume: Volume,
    private readonly turns: Turns,
    private readonly inodes: InodeTable,
    private readonly pageCache: PageCache,
    private readonly events: MountEvents,
  ) {
    // Pages that were cached under the old key are written back under the new one, so they must not outlive its lease either.
    this.volume.autoRekey.onRekeyed = (node) => this.#markCached(node, node.inode);
    this.volume.successors.onRestored = (node, error) => events.restored(node.inode, pathOf(node), error);
  }

  /**
   * Re-keys the exposed files that are open for writing, without waiting for their next write. If one is mapped, that write
   * may come as its lease ends, when a new key is hard to get and no program would hear of a failure.
   */
  async rekeyExposed(): Promise<void> {
    const { autoRekey, nodes } = this.volume;
    const open = [...this.inodes.all()].map((inode) => this.inodes.node(inode)).filter((node) => node.isOpen);
    for (const node of open) {
      const { id, key } = node.header;
      if (!key || !this.turns.hasClaimed(id) || !autoRekey.isExposed(key.auditId)) continue;
      try {
        await this.turns.change(() => autoRekey.beforeWrite(this.inodes.current(node.inode), THIS_PROGRAM));
      } catch (error) {
        // Its next write tries again.
        nodes.warn(error);
      }
    }
  }

  open(
    inode: number,
    caller: Caller,
    writes: boolean,
    reads = true,
    truncation?: Truncation,
  ): Eventually<void> {
    if (truncation) return this.#openEmptied(inode, caller, writes, reads, truncation);
    const open = () => {
      const node = this.inodes.current(inode);
      if (writes) this.volume.sharing.checkUnclaimed(node);
      if (writes) this.turns.claim(node.header.id);
      const failed = (error: unknown) => {
        if (writes) this.turns.unclaim(node.header.id);
        throw error;
      };
      try {
        const opening = this.volume.files.open(
          node,
          requesterOf(caller),
          writes ? (reads ? 'update' : 'write') : 'read',
        );
        if (!writes || !reads) return opening?.catch(failed);
        const rekey = () => this.#rekeyMappable(node, caller);
        return (opening ? opening.then(rekey) : rekey())?.catch(failed);
      } catch (error) {
        return failed(error);
      }
    };
    return writes ? this.change(open, caller) : this.#withKeyErrors(open());
  }

  read(inode: number, caller: Caller, deliver: (reader: Reader) => void): Eventually<void> {
    const node = this.inodes.node(inode);
    return this.#withKeyErrors(
      this.volume.files.withReader(node, requesterOf(caller), (reader) => {
        this.#markCached(node, inode);
        deliver(reader);
      }),
    );
  }

  write(inode: number, offset: number, data: Buffer, kind: WriteKind, caller: Caller): Eventually<void> {
    if (!kind.fromCache) return this.#write(inode, offset, data, kind, caller);
    const lost = (error: unknown) => {
      this.events.lostWrite(pathOf(this.inodes.node(inode)), error);
      throw error;
    };
    try {
      return this.#write(inode, offset, data, kind, caller)?.catch(lost);
    } catch (error) {
      return lost(error);
    }
  }

  #write(
    inode: number,
    offset: number,
    data: Buffer,
    kind: WriteKind,
    caller: Caller,
  ): Promise<void> | undefined {
    // The kernel has the pages before it asks, and keeps them if the write succeeds, however much later that is.
    const markCached = () => this.#markCached(this.inodes.node(inode), inode);
    const write = (bytes: Buffer) => () => {
      const node = this.inodes.current(inode);
      this.volume.sharing.checkUnclaimed(node);
      if (kind.dropsPrivileges) this.dropPrivileges(node);
      const at = kind.appends && this.volume.sharing.isShared ? node.size : offset;
      return this.volume.files.write(node, at, bytes, requesterOf(caller), kind.fromCache);
    };
    markCached();
    if (this.turns.isReady) return this.#withKeyErrors(this.turns.run(write(data)))?.then(markCached);
    const copy = Secret.take(data);
    return this.#withKeyErrors(Promise.resolve(this.turns.run(write(copy.bytes), caller.interruptible)))
      .then(markCached)
      .finally(() => copy.wipe());
  }

  async allocate(
    inode: number,
    { action, offset, length, keepsSize }: Allocation,
    caller: Caller,
  ): Promise<void> {
    const { space, sharing } = this.volume;
    await this.change(async () => {
      const node = this.inodes.current(inode);
      sharing.checkUnclaimed(node);
      // The kernel does not say whether the caller may keep them.
      if (caller.uid !== 0) this.dropPrivileges(node);
      if (action !== 'reserve') await space.punch(node, offset, length, requesterOf(caller));
      if (action !== 'punch') await space.reserve(node, offset, length, requesterOf(caller), keepsSize);
    }, caller);
  }

  flush(inode: number): Eventually<void> {
    const { nodes, successors } = this.volume;
    const node = this.inodes.node(inode);
    // The old contents may come back with the last close, and then the size that the kernel remembers is wrong.
    if (node.successor?.failure) this.events.forgetAttributes(inode);
    if (node.successor) return this.change(() => successors.flush(node));
    if (!this.volume.sharing.isShared || nodes.isPublished(node)) return undefined;
    return this.change(() => nodes.publish(this.inodes.current(inode)));
  }

  release(inode: number, writes: boolean): void {
    const node = this.inodes.node(inode);
    if (writes) this.turns.unclaim(node.header.id);
    this.volume.files.close(node, writes);
  }

  async sync(inode: number): Promise<void> {
    await this.change(async () => {
      const node = this.inodes.current(inode);
      await this.volume.successors.commit(node);
      await this.volume.nodes.sync(node);
    });
  }

  async truncate(node: Node, size: number, caller: Caller): Promise<void> {
    // What a program has only just written itself is no document yet.
    const destroys = size < node.size && !node.successor && node.freshKey !== node.header.key?.auditId;
    if (destroys) await this.checkReplaceable(node, size === 0 && node.writers > 0, caller);
    await this.volume.space.truncate(node, size, requesterOf(caller));
  }

  checkReplaceable(node: Node | undefined, isReplaced: boolean, caller: Caller): Promise<void> | undefined {
    const checking = this.volume.replaceGuard.check(node, isReplaced);
    return checking && (caller.interruptible?.(checking) ?? checking);
  }

  dropPrivileges(node: Node): void {
    const { mode } = node.header;
    // Without the group's execute bit, set-group-ID gives no privilege.
    const dropped = mode & (SET_USER_ID | (mode & GROUP_EXECUTE ? SET_GROUP_ID : 0));
    if (!dropped) return;
    this.volume.setAttributes(node, { mode: mode & ~dropped });
    this.events.forgetAttributes(node.inode);
  }

  /** Runs a change when this process may write, and gives a program the errno for a key that cannot be had. */
  change<Result>(work: () => Eventually<Result>, caller?: Caller): Eventually<Result> {
    return this.#withKeyErrors(this.turns.change(work, caller?.interruptible));
  }

  #withKeyErrors<Outcome>(outcome: Outcome): Outcome {
    return withKeyErrors(outcome, this.#lackedKey);
  }

  readonly #lackedKey = () => this.events.lackedKey();

  async #openEmptied(
    inode: number,
    caller: Caller,
    writes: boolean,
    reads: boolean,
    truncation: Truncation,
  ): Promise<void> {
    // What is emptied first needs no key to be read back.
    await this.open(inode, caller, writes, reads && !writes);
    try {
      await this.change(async () => {
        const node = this.inodes.current(inode);
        await this.truncate(node, 0, caller);
        if (truncation.dropsPrivileges) this.dropPrivileges(node);
      }, caller);
    } catch (error) {
      this.release(inode, writes);
      throw error;
    }
  }

  /** A store to a mapped page cannot be refused. So a file that was just opened in a way that allows one is re-keyed at once. */
  #rekeyMappable(node: Node, caller: Caller): Promise<void> | undefined {
    return this.volume.autoRekey.beforeWrite(node, requesterOf(caller))?.catch((error: unknown) => {
      this.volume.files.close(node, true);
      throw error;
    });
  }

  #markCached({ header }: Node, inode: number): void {
    for (const auditId of auditIdsOf(header)) this.pageCache.mayHold(auditId, inode);
  }
}
