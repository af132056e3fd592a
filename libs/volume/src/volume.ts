import { constants } from 'node:fs';
import path from 'node:path';
import type { Secret } from '@keypad/crypto';
import { BatchFiles } from './batch-files.js';
import { peek } from './copies/survey.js';
import { Directories } from './directories.js';
import { FileError, VolumeError } from './errors.js';
import { ExtendedAttributes } from './extended-attributes.js';
import { FileAccess } from './file-access.js';
import { FileSpace } from './file-space.js';
import { ROOT_ID, type Attributes } from './format/header.js';

import { Layout } from './format/layout.js';
import { finishPending } from './hard-links.js';
import type { ExposedKeys, KeySource } from './key-source.js';
import { NameLocks } from './name-locks.js';
import { correctionsFor } from './name-repair.js';
import { Namespace } from './namespace.js';
import { NodeFiles, type Owner } from './node-files.js';
import { NodeStore, type StoreOptions } from './node-store.js';
import { now, type Node } from './node.js';
import { Registrar } from './registrar.js';
import { AutoRekey } from './rekey/auto-rekey.js';
import { RekeyPlan } from './rekey/plan.js';
import { RelayedBatches } from './relayed-batches.js';
import { DraftFiles } from './saving/draft-files.js';
import { ReplaceGuard } from './saving/replace-guard.js';
import { SealFiles } from './saving/seal-files.js';
import { Successors } from './saving/successors.js';
import { WriteKeys } from './saving/write-keys.js';
import { Sharing } from './sharing.js';
import { UnnamedFiles } from './unnamed-files.js';

export interface VolumeOptions extends StoreOptions {
  keys: KeySource;
  exposedKeys?: ExposedKeys;
  /** The user who stands for the volume's owner on this machine. */
  owner: Owner;

  /** Told of damage and failures that no operation can report. */
  warn(error: unknown): void;
}

export type AttributeChanges = Partial<Pick<Attributes, 'mode' | 'uid' | 'gid' | 'atime' | 'mtime'>>;

/** An unlocked volume. */
export class Volume implements Disposable {
  readonly root: Node;
  readonly nodes: NodeStore;
  readonly directories: Directories;
  readonly files: FileAccess;
  readonly namespace: Namespace;
  readonly unnamed: UnnamedFiles;
  readonly locks: NameLocks;
  readonly space: FileSpace;
  readonly xattrs: ExtendedAttributes;
  readonly registrar: Registrar;
  readonly sharing: Sharing;
  readonly rekeyPlan: RekeyPlan;
  readonly autoRekey: AutoRekey;
  readonly relayed: RelayedBatches;
  readonly seals: SealFiles;
  readonly successors = new Successors(this);
  readonly writeKeys: WriteKeys;
  readonly replaceGuard: ReplaceGuard;
  readonly #keys: KeySource;
  readonly #draftFiles: DraftFiles;
  readonly #batchFiles: BatchFiles;

  /** Keeps only keys derived from `volumeKey`, which the caller may wipe at once. */
  constructor(folder: string, volumeKey: Secret, options: VolumeOptions) {
    const layout = new Layout(path.resolve(folder), volumeKey);
    const { keys } = options;
    this.#keys = keys;
    this.sharing = new Sharing(options.exclusive, options.shared ?? false);
    this.rekeyPlan = new RekeyPlan(layout, volumeKey);
    this.relayed = new RelayedBatches(layout, volumeKey, (error) => options.warn(error));
    this.nodes = new NodeStore(
      layout,
      new NodeFiles(layout, volumeKey, options.owner, this.sharing, options.disk, (mark) =>
        this.locks.hasBatch(mark),
      ),
      this.sharing,
      (error) => options.warn(error),
      () => keys.settleNames(),
      options.disk,
    );
    this.directories = new Directories(this.nodes);
    this.#batchFiles = new BatchFiles(
      layout,
      volumeKey,
      'batches',
      (file) => peek(this.nodes, file)?.header.key?.locks ?? [],
    );
    this.#draftFiles = new DraftFiles(layout, volumeKey);
    this.seals = new SealFiles(layout);
    this.locks = new NameLocks(this.nodes, this.#batchFiles, keys, this.#draftFiles);
    this.autoRekey = new AutoRekey(this, options.exposedKeys);
    this.writeKeys = new WriteKeys(this);
    this.replaceGuard = new ReplaceGuard(keys, this.sharing);
    this.files = new FileAccess(this.nodes, this.directories, this.locks, keys, this.writeKeys);
    this.space = new FileSpace(
      this.nodes,
      this.files,
      this.autoRekey,
      options.disk,
      this.successors,
      (node, auditIds) => this.writeKeys.noteUnused(node, auditIds),
    );
    this.registrar = new Registrar(this.nodes, this.directories, this.files, this.locks, keys);
    this.namespace = new Namespace(
      this.nodes,
      this.directories,
      this.registrar,
      options.disk,
      this.successors,
      this.replaceGuard,
    );
    this.unnamed = new UnnamedFiles(this.nodes, this.directories, this.files, this.registrar);
    this.xattrs = new ExtendedAttributes(this.nodes, this.registrar);
    this.root = this.#loadRoot();
    this.nodes.hold(this.root);
    if (!options.exclusive) return;
    const lostUploads = finishPending(this.nodes);
    for (const change of [...correctionsFor(this.nodes, this.locks.resume()), ...lostUploads])
      keys.addNames([change], false);
    this.nodes.places.recordAllOnce();
  }

  beginTurn(stillRuns: () => boolean): void {
    this.sharing.beginTurn(stillRuns);
    try {
      for (const change of finishPending(this.nodes)) this.registrar.note([change]);
    } catch (error) {
      this.nodes.warn(error);
    }
  }

  /** Leaves the disk as the next writer needs it. No change may be under way. It also ends being alone. */
  async endTurn(): Promise<void> {
    await this.successors.commitAll();
    // Failing that, the batches rest in the volume, where any device finds them.
    await this.#keys.acknowledgeNames().catch(() => undefined);
    await this.nodes.safety.checkpointAll();
    this.nodes.saveAll();
    await this.nodes.publish().catch(this.nodes.warn);
    this.sharing.endTurn();
    void this.settle();
  }

  setAttributes(node: Node, { mode, uid, gid, atime, mtime }: AttributeChanges): void {
    const { header } = node;
    if (mode !== undefined) header.mode = (header.mode & constants.S_IFMT) | (mode & 0o7777);
    header.uid = uid ?? header.uid;
    header.gid = gid ?? header.gid;
    header.atime = atime ?? header.atime;
    header.mtime = mtime ?? header.mtime;
    header.ctime = now();
    this.nodes.save(node);
  }

  readLink(node: Node): Buffer {
    if (!node.isSymlink) throw new FileError('EINVAL', 'It is not a symbolic link');
    return this.nodes.files.readLinkTarget(node);
  }

  /** Resolves when every change so far is durable, and no journal or batch is left that need not be. */
  async settle(): Promise<void> {
    await this.nodes.safety.settle();
    await this.locks.tidy();
    if (!this.sharing.isAlone) return;
    try {
      this.nodes.files.retired.sweep();
      this.nodes.places.recentMoves.sweep();
      this.#batchFiles.sweepSpares();
    } catch (error) {
      this.nodes.warn(error);
    }
  }

  [Symbol.dispose](): void {
    this.nodes.saveAll();
    this.unnamed[Symbol.dispose]();
    this.nodes.files[Symbol.dispose]();
    this.nodes.layout[Symbol.dispose]();
    this.#batchFiles[Symbol.dispose]();
    this.#draftFiles[Symbol.dispose]();
    this.rekeyPlan[Symbol.dispose]();
    this.relayed[Symbol.dispose]();
  }

  #loadRoot(): Node {
    const { rootEntry } = this.nodes.layout;
    try {
      const root = this.nodes.load(rootEntry);
      if (root?.header.id === ROOT_ID) return root;
    } catch (error) {
      if (!(error instanceof FileError)) throw error;
    }
    throw new VolumeError(
      'damaged',
      `${rootEntry} is missing or damaged`,
      'Put it back from a backup of the volume.',
    );
  }
}
