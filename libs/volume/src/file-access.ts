import { AuthenticationError, frame, openSecret, seal, Secret, wipe } from '@keypad/crypto';
import { Contents, type Destination } from './contents.js';
import type { Directories } from './directories.js';
import { FileError } from './errors.js';
import { BlockCodec } from './format/blocks.js';
import { needsAnnex, type FileKey } from './format/header.js';
import { withoutLocks } from './format/locks.js';
import { waitFor, type KeySource, type Requester } from './key-source.js';
import type { NameLocks } from './name-locks.js';
import type { NodeStore } from './node-store.js';
import { now, type Node } from './node.js';

interface Keys {
  remote: Secret;
  locks: Secret[];
}

/** A result at once when the key is in memory, and a promise when the service must be asked. */
export type Eventually<Result> = Result | Promise<Result>;

type Change = (contents: Contents, to: Destination) => void;

export interface RekeyOptions {
  isWriteBack?: boolean;
  /** For a truncation, the size that is left. */
  keptBytes?: number;
}

/** Keeps new bytes away from exposed keys. */
export interface WriteGuard {
  isExposed(auditId: string): boolean;
  /** Undefined if the file may be written as it is. Otherwise it resolves once the file has a key that is not exposed. */
  beforeWrite(node: Node, requester: Requester, options?: RekeyOptions): Promise<void> | undefined;
}

const WRITE_BACK: RekeyOptions = { isWriteBack: true };

const dataKeyContext = (auditId: string) => frame('data-key', auditId);

export function keyOf(node: Node): FileKey {
  if (node.header.key) return node.header.key;
  throw node.isDirectory
    ? new FileError('EISDIR', 'It is a directory')
    : new FileError('EINVAL', 'It is not a regular file');
}

/** Reading and writing files. A data key is unwrapped for one operation at a time and never kept. */
export class FileAccess {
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
  ): Promise<Result> {
    let auditId;
    // A spare key that was in memory at a loss is exposed before any file uses it.
    do auditId = await waitFor(requester, this.keys.create());
    while (this.guard.isExposed(auditId));
    let remoteKey;
    while (!(remoteKey = this.keys.held(auditId)))
      await waitFor(requester, this.keys.fetch(auditId, { process: requester() }));
    using dataKey = Secret.random();
    const wrapped = seal(remoteKey, dataKey.bytes, dataKeyContext(auditId));
    try {
      return use(auditId, wrapped);
    } finally {
      wipe(wrapped);
    }
  }

  openCount(auditId: string): number {
    return this.#openCounts.get(auditId) ?? 0;
  }

  /** For a file that takes a new key while it may be open. */
  moveOpenCount(from: string, to: string): void {
    const count = this.#openCounts.get(from);
    this.#openCounts.delete(from);
    if (count) this.#openCounts.set(to, count);
  }

  /** Fails unless the file's key can be had. Pair with `close`. */
  open(node: Node, requester: Requester): Eventually<void> {
    const { auditId } = keyOf(node);
    this.store.safety.prepare(node);
    node.openBacking();
    this.store.hold(node);
    this.#openCounts.set(auditId, (this.#openCounts.get(auditId) ?? 0) + 1);
    const opened = this.#withKeys(node, requester, () => undefined, true);
    return opened?.catch((error: unknown) => {
      this.close(node);
      throw error;
    });
  }

  close(node: Node): void {
    const { auditId } = keyOf(node);
    const remaining = (this.#openCounts.get(auditId) ?? 1) - 1;
    if (remaining > 0) this.#openCounts.set(auditId, remaining);
    else {
      this.#openCounts.delete(auditId);
      // The system may flush it at any time now, and its user may rely on that.
      node.writing = undefined;
    }
    try {
      this.store.saveIfChanged(node);
    } finally {
      node.closeBacking();
      this.store.release(node);
    }
  }

  /** Runs `action` in the same turn in which the lease is checked, so its plaintext is never left waiting. */
  withReader<Result>(
    node: Node,
    requester: Requester,
    action: (read: (offset: number, into: Buffer) => number) => Result,
  ): Eventually<Result> {
    return this.#withContents(node, requester, (contents) =>
      action((offset, into) => contents.read(offset, into)),
    );
  }

  /** `data` may be reused as soon as this returns, even if it returns a promise. */
  write(
    node: Node,
    offset: number,
    data: Buffer,
    requester: Requester,
    isWriteBack = false,
  ): Eventually<void> {
    const obstacle = this.#obstacle(node, requester, isWriteBack);
    const held = !obstacle && this.#heldKeys(node, isWriteBack);
    if (held) return this.#modify(node, held, (contents, to) => contents.write(offset, data, to));
    const copy = new Secret(data.length);
    data.copy(copy.bytes);
    const modify = () =>
      this.modify(node, requester, (contents, to) => contents.write(offset, copy.bytes, to), isWriteBack);
    this.store.hold(node);
    return (obstacle?.then(modify) ?? modify()).finally(() => {
      copy.wipe();
      this.store.release(node);
    });
  }

  /** Changes a file's contents once it has its key, and nothing else has the file to itself. */
  async modify(node: Node, requester: Requester, change: Change, isWriteBack = false): Promise<void> {
    this.store.hold(node);
    try {
      for (;;) {
        const obstacle = this.#obstacle(node, requester, isWriteBack);
        const keys = !obstacle && this.#heldKeys(node, isWriteBack);
        if (keys) return this.#modify(node, keys, change);
        await (obstacle ?? this.#fetchThen(node, requester, () => undefined));
      }
    } finally {
      this.store.release(node);
    }
  }

  #obstacle(node: Node, requester: Requester, isWriteBack: boolean): Promise<void> | undefined {
    return (
      this.store.safety.obstacle(node) ??
      this.guard.beforeWrite(node, requester, isWriteBack ? WRITE_BACK : undefined)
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

  #withContents<Result>(
    node: Node,
    requester: Requester,
    action: (contents: Contents) => Result,
    isRetry = false,
  ): Eventually<Result> {
    return this.#withKeys(node, requester, (keys) => {
      this.store.safety.prepare(node);
      const { version } = node;
      try {
        return usingContents(node, keys, action);
      } catch (error) {
        // What looks like damage may be another device's work on a file that is open here.
        if (!this.store.refresh(node)) this.store.sharing.check(node);
        if (node.version === version || isRetry) throw error;
        return this.#withContents(node, requester, action, true) as Result;
      }
    });
  }

  #heldKeys(node: Node, forWriteBack: boolean): Keys | undefined {
    const { auditId, locks } = keyOf(node);
    const remote =
      this.keys.held(auditId) ?? (forWriteBack ? this.keys.heldForWriteBack(auditId) : undefined);
    const lockKeys = locks.flatMap((batchId) => this.keys.lockKey(batchId, forWriteBack) ?? []);
    return remote && lockKeys.length === locks.length ? { remote, locks: lockKeys } : undefined;
  }

  #withKeys<Result>(
    node: Node,
    requester: Requester,
    action: (keys: Keys) => Result,
    isOpening = false,
  ): Eventually<Result> {
    const keys = this.#heldKeys(node, false);
    return keys ? action(keys) : this.#fetchThen(node, requester, action, isOpening);
  }

  async #fetchThen<Result>(
    node: Node,
    requester: Requester,
    action: (keys: Keys) => Result,
    isOpening = false,
  ): Promise<Result> {
    const { parent } = node;
    const directory = parent && {
      id: parent.header.id,
      auditIds: (limit: number, fromStart?: boolean) => this.directories.auditIds(parent, limit, fromStart),
    };
    this.nameLocks.follow(node);
    const { auditId, locks } = keyOf(node);
    await waitFor(
      requester,
      this.keys.fetch(auditId, {
        process: requester(),
        directory,
        locks,
        isForIo: !isOpening && this.openCount(auditId) > 0,
        isMapped: async () => (await requester.hasMapped?.(node)) ?? false,
      }),
    );
    return this.#withKeys(node, requester, action, isOpening);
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
