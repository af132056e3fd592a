import { AuthenticationError, frame, openSecret, seal, Secret, wipe } from '@keypad/crypto';
import { Contents, type Destination } from './contents.js';
import type { Directories } from './directories.js';
import { FileError } from './errors.js';
import { BlockCodec } from './format/blocks.js';
import { needsAnnex, type FileKey } from './format/header.js';
import { withoutLocks, type LockOpener } from './format/locks.js';
import { waitFor, type KeySource, type NewKeyDemand, type Requester } from './key-source.js';
import type { Reader } from './layers.js';
import { auditIdsOf } from './name-changes.js';
import type { NameLocks } from './name-locks.js';
import type { NodeStore } from './node-store.js';
import { directoryIdsOf, now, type Node } from './node.js';
import { FreshKeys } from './saving/fresh-keys.js';
import type { Span } from './saving/successors.js';

interface Keys {
  remote: Secret;
  locks: LockOpener[];
}

/** A result at once when the key is in memory, and a promise when the service must be asked. */
export type Eventually<Result> = Result | Promise<Result>;

type Change = (contents: Pick<Contents, 'write' | 'grow'>, to: Destination) => void;

/** A file that is open to `write` is not read, so it can do without its key. One that is open to `update` is both. */
export type OpenMode = 'read' | 'write' | 'update';

/** Sees that new bytes have a key to go under, and hears what becomes of them. */
export interface WriteGuard {
  isExposed(auditId: string): boolean;
  /** Undefined if the file can be written now. Otherwise ask again once it has resolved. */
  prepare(node: Node, requester: Requester, isWriteBack: boolean): Promise<void> | undefined;
  /** Called just before the file's backing is written to. */
  begin(node: Node): void;
  ended(node: Node, span: Span | undefined, failure?: { error: unknown }): void;
  writerClosed(node: Node): void;
}

const dataKeyContext = (auditId: string) => frame('data-key', auditId);

export function keyOf(node: Node): FileKey {
  if (node.header.key) return node.header.key;
  throw node.isDirectory
    ? new FileError('EISDIR', 'It is a directory')
    : new FileError('EINVAL', 'It is not a regular file');
}

/** Reading and writing files. A data key is unwrapped for one operation at a time and never kept. */
export class FileAccess {
  readonly freshKeys = new FreshKeys();
  readonly #openCounts = new Map<string, number>();

  constructor(
    private readonly store: NodeStore,
    private readonly directories: Directories,
    private readonly nameLocks: NameLocks,
    private readonly keys: KeySource,
    private readonly guard: WriteGuard,
  ) {}

  /** Lends a new data key, wrapped under a new remote key. */
  async withNewKey<Result>(
    requester: Requester,
    use: (auditId: string, wrapped: Buffer) => Result,
    demand?: NewKeyDemand,
  ): Promise<Result> {
    const take = async () => {
      let auditId;
      // A spare key that was in memory at a loss is exposed before any file uses it.
      do auditId = await waitFor(requester, this.keys.create(demand));
      while (this.guard.isExposed(auditId));
      return auditId;
    };
    let auditId = await take();
    let remoteKey = this.keys.held(auditId);
    // Its lease has ended this very moment. Offline it cannot be fetched again, but another can be made.
    if (!remoteKey) auditId = await take();
    while (!(remoteKey ??= this.keys.held(auditId)))
      await waitFor(requester, this.keys.fetch(auditId, { process: requester() }));
    using dataKey = Secret.random();
    const wrapped = seal(remoteKey, dataKey.bytes, dataKeyContext(auditId));
    try {
      return use(auditId, wrapped);
    } finally {
      wipe(wrapped);
    }
  }

  /** For a further key of a file that exists. A new file has no old version to fall back on, so it must be finished. */
  demandFor(node: Node): NewKeyDemand {
    return {
      directoryIds: () => directoryIdsOf(node.parent),
      mustSucceed: node.freshKey !== undefined && !node.successor,
    };
  }

  openCount(auditId: string): number {
    const owner = this.store.layers.ownerOf(auditId);
    return this.#openCounts.get(owner ? keyOf(owner).auditId : auditId) ?? 0;
  }

  /** For a file that takes a new key while it may be open. */
  moveOpenCount(from: string, to: string): void {
    const count = this.#openCounts.get(from);
    this.#openCounts.delete(from);
    if (count) this.#openCounts.set(to, count);
  }

  /** Fails unless the file's key can be had, or a writer can go on without it. Pair with `close`. */
  open(node: Node, requester: Requester, mode: OpenMode = 'read'): Eventually<void> {
    const { auditId } = keyOf(node);
    this.store.safety.prepare(node);
    node.openBacking();
    this.store.hold(node);
    this.#openCounts.set(auditId, (this.#openCounts.get(auditId) ?? 0) + 1);
    if (mode !== 'read') node.writers++;
    this.freshKeys.opened(node, auditId);
    const fetch = () => this.#withKeys(node, requester, () => undefined, true);
    const canDoWithout = mode === 'write' && this.store.sharing.isAlone;
    const failed = (error: unknown) => {
      this.close(node, mode !== 'read');
      throw error;
    };
    try {
      if (!canDoWithout) return fetch()?.catch(failed);
      if (this.holdsKeys(this.writeTarget(node) ?? node, false)) return undefined;
      return waitFor(
        requester,
        this.inTimeToWrite(node, async () => fetch()),
      ).then(() => undefined, failed);
    } catch (error) {
      return failed(error);
    }
  }

  close(node: Node, wasWriter = false): void {
    try {
      if (wasWriter && --node.writers === 0) this.freshKeys.lastWriterClosed(node);
      if (wasWriter) this.guard.writerClosed(node);
      this.store.saveIfChanged(node);
    } finally {
      const { auditId } = keyOf(node);
      const remaining = (this.#openCounts.get(auditId) ?? 1) - 1;
      if (remaining > 0) this.#openCounts.set(auditId, remaining);
      else {
        this.#openCounts.delete(auditId);
        // The system may flush it at any time now, and its user may rely on that.
        node.writing = undefined;
        this.freshKeys.closed(auditId);
        // Reads from the kernel's cache are not seen here, so a lease counts as idle only from the close.
        for (const id of auditIdsOf(node.header)) this.keys.held(id);
        this.store.layers.closed(node);
      }
      node.closeBacking();
      this.store.release(node);
    }
  }

  /** Runs `action` in the same turn in which the lease is checked, so its plaintext is never left waiting. */
  withReader<Result>(node: Node, requester: Requester, action: (read: Reader) => Result): Eventually<Result> {
    return this.#withReader(node, requester, action, false);
  }

  /** `data` may be reused as soon as this returns, even if it returns a promise. */
  write(
    node: Node,
    offset: number,
    data: Buffer,
    requester: Requester,
    isWriteBack = false,
  ): Eventually<void> {
    const writing =
      (bytes: Buffer): Change =>
      (contents, to) =>
        contents.write(offset, bytes, to);
    const span = { start: offset, end: offset + data.length };
    const waiting = this.#tryToModify(node, requester, writing(data), isWriteBack, span);
    if (!waiting) return undefined;
    const copy = new Secret(data.length);
    data.copy(copy.bytes);
    return this.#modifyAfter(waiting, node, requester, writing(copy.bytes), isWriteBack, span).finally(() =>
      copy.wipe(),
    );
  }

  /** Changes a file's contents once it has a key for that, and nothing else has the file to itself. */
  modify(node: Node, requester: Requester, change: Change, isWriteBack = false): Promise<void> {
    return this.#modifyAfter(Promise.resolve(), node, requester, change, isWriteBack, undefined);
  }

  /** Resolves when the file has the key and the backing file that its next write will use. */
  async prepareToWrite(node: Node, requester: Requester): Promise<void> {
    try {
      for (let waiting; (waiting = this.#obstacle(node, requester, false));) await waiting;
      this.guard.begin(node);
    } catch (error) {
      this.guard.ended(node, undefined, { error });
      throw error;
    }
  }

  /** Where new bytes of a file go: into its own blocks, or into the layer that its writers began. Undefined if neither can take them. */
  writeTarget(node: Node): Node | undefined {
    return node.layeredSize === undefined ? node : this.store.layers.writable(node);
  }

  holdsKeys(part: Node, forWriteBack: boolean): boolean {
    return this.#heldKeys(part, forWriteBack) !== undefined;
  }

  /** Resolves when the keys of the file and of all its layers have been in memory together. */
  async fetchKeys(node: Node, requester: Requester): Promise<void> {
    await this.#withKeys(node, requester, () => undefined);
  }

  inTimeToWrite(node: Node, work: () => Promise<void>): Promise<boolean> {
    return (
      this.keys.inTimeToWrite?.(work, this.demandFor(node).mustSucceed ?? false) ?? work().then(() => true)
    );
  }

  async #modifyAfter(
    first: Promise<void>,
    node: Node,
    requester: Requester,
    change: Change,
    isWriteBack: boolean,
    span: Span | undefined,
  ): Promise<void> {
    this.store.hold(node);
    try {
      for (let waiting: Promise<void> | undefined = first; waiting;) {
        await waiting;
        waiting = this.#tryToModify(node, requester, change, isWriteBack, span);
      }
    } catch (error) {
      this.guard.ended(node, span, { error });
      throw error;
    } finally {
      this.store.release(node);
    }
  }

  /** Gives what to wait for if the change could not be made yet. */
  #tryToModify(
    node: Node,
    requester: Requester,
    change: Change,
    isWriteBack: boolean,
    span: Span | undefined,
  ): Promise<void> | undefined {
    try {
      const obstacle = this.#obstacle(node, requester, isWriteBack);
      if (obstacle) return obstacle;
      const target = this.writeTarget(node);
      const keys = target && this.#heldKeys(target, isWriteBack);
      // The lease has ended this very moment.
      if (!keys) return Promise.resolve();
      this.guard.begin(node);
      if (target === node) this.#modify(node, keys, change);
      else this.#modifyLayer(node, target, keys, change);
      this.guard.ended(node, span);
      this.freshKeys.wrote();
      return undefined;
    } catch (error) {
      this.guard.ended(node, span, { error });
      throw error;
    }
  }

  #obstacle(node: Node, requester: Requester, isWriteBack: boolean): Promise<void> | undefined {
    const { safety } = this.store;
    const layer = node.layeredSize === undefined ? undefined : this.writeTarget(node);
    return (
      safety.obstacle(node) ??
      (layer && safety.obstacle(layer)) ??
      this.guard.prepare(node, requester, isWriteBack)
    );
  }

  #modify(node: Node, keys: Keys, change: Change): void {
    const { header } = node;
    const { size, holes, journal } = header;
    const to = this.store.safety.beginWrite(node);
    this.store.saveSoon(node);
    usingContents(node, keys, (contents) => change(contents, to));
    header.mtime = header.ctime = now();
    // A reader, or the next mount after a kill, needs these to find what was written. A new annex costs a sync, so it can wait.
    const hasMoved = header.size !== size || header.holes !== holes || header.journal !== journal;
    if (hasMoved && !(needsAnnex(header) && header.holes !== node.inAnnex?.holes)) this.store.save(node);
  }

  /** Whatever place in the file they are for, the bytes go to the layer's end. */
  #modifyLayer(node: Node, layer: Node, keys: Keys, change: Change): void {
    const { layers } = this.store;
    const append = (contents: Pick<Contents, 'write'>): Parameters<Change>[0] => ({
      write: (offset, data, to) => {
        layers.noteWrite(layer, offset, data.length);
        contents.write(layer.header.size, data, to);
      },
      grow: (size) => {
        if (size > node.size) layers.resize(node, size);
      },
    });
    try {
      this.#modify(layer, keys, (contents, to) => change(append(contents), to));
    } finally {
      layers.measure(node);
    }
    node.header.mtime = node.header.ctime = now();
    this.store.saveSoon(node);
  }

  #withReader<Result>(
    node: Node,
    requester: Requester,
    action: (read: Reader) => Result,
    isRetry: boolean,
  ): Eventually<Result> {
    return this.#withKeys(node, requester, (keys) => {
      this.store.safety.prepare(node);
      const { version } = node;
      const withPart = <Value>(part: Node, use: (contents: Contents) => Value) =>
        usingContents(part, keys.get(keyOf(part).auditId) as Keys, use);
      try {
        if (node.layeredSize !== undefined) return action(this.store.layers.reader(node, withPart));
        return withPart(node, (contents) => action((offset, into) => contents.read(offset, into)));
      } catch (error) {
        // What looks like damage may be another device's work on a file that is open here.
        if (!this.store.refresh(node)) this.store.sharing.check(node);
        if (node.version === version || isRetry) throw error;
        return this.#withReader(node, requester, action, true) as Result;
      }
    });
  }

  #heldKeys(part: Node, forWriteBack: boolean): Keys | undefined {
    const { auditId, locks } = keyOf(part);
    const remote =
      this.keys.held(auditId) ?? (forWriteBack ? this.keys.heldForWriteBack(auditId) : undefined);
    const openers = locks.flatMap((batchId): LockOpener[] => {
      const mask = this.keys.lockMask?.(batchId, auditId);
      const key = mask ? undefined : this.keys.lockKey(batchId, forWriteBack, auditId);
      return mask ? [{ mask }] : key ? [{ key }] : [];
    });
    return remote && openers.length === locks.length ? { remote, locks: openers } : undefined;
  }

  /** Gives `action` the keys of the file and of its layers, by audit ID. */
  #withKeys<Result>(
    node: Node,
    requester: Requester,
    action: (keys: Map<string, Keys>) => Result,
    isOpening = false,
  ): Eventually<Result> {
    const held = new Map<string, Keys>();
    const lacking = [node, ...this.store.layers.of(node)].filter((part) => {
      const keys = this.#heldKeys(part, false);
      if (keys) held.set(keyOf(part).auditId, keys);
      return !keys;
    });
    if (lacking.length === 0) return action(held);
    const fetches = lacking.map((part) => this.#fetch(node, part, requester, isOpening));
    return waitFor(requester, Promise.all(fetches)).then(() =>
      this.#withKeys(node, requester, action, isOpening),
    );
  }

  async #fetch(node: Node, part: Node, requester: Requester, isOpening: boolean): Promise<void> {
    const parent = part === node ? node.parent : undefined;
    const directory = parent && {
      id: parent.header.id,
      auditIds: (limit: number, fromStart?: boolean) => this.directories.auditIds(parent, limit, fromStart),
    };
    this.nameLocks.follow(part);
    const { auditId, locks } = keyOf(part);
    await this.keys.fetch(auditId, {
      process: requester(),
      directory,
      locks,
      isForIo: !isOpening && this.openCount(auditId) > 0,
      isMapped: async () => (await requester.hasMapped?.(node)) ?? false,
    });
  }
}

function usingContents<Result>(node: Node, keys: Keys, action: (contents: Contents) => Result): Result {
  using dataKey = unwrapDataKey(keyOf(node), keys);
  const codec = new BlockCodec(dataKey, keyOf(node).auditId);
  return node.withBacking((descriptor) => action(new Contents(node, descriptor, codec)));
}

function unwrapDataKey(key: FileKey, { remote, locks }: Keys): Secret {
  try {
    return withoutLocks(key, locks, (wrapped) => openSecret(remote, wrapped, dataKeyContext(key.auditId)));
  } catch (error) {
    throw error instanceof AuthenticationError
      ? new FileError('EIO', "The service's key does not open this file")
      : error;
  }
}
