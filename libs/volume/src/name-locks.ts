import path from 'node:path';
import type { Secret } from '@keypad/crypto';
import type { BatchFile, BatchFiles } from './batch-files.js';
import { FileError } from './errors.js';
import { MAX_LOCKS, type DraftMark } from './format/header.js';
import { maskOf, toggleLock } from './format/locks.js';
import type { KeySource, NameBatch, NameChange } from './key-source.js';
import type { NodeStore } from './node-store.js';
import type { Node } from './node.js';
import type { DraftFiles } from './saving/draft-files.js';

/** Unlocked headers are left this long for the system to write, before they are synced and their batches removed. */
const TIDY_DELAY_MS = 5000;

interface Dependants {
  /** Held in the cache until the batch is acknowledged. */
  nodes: Set<Node>;
  /** Backing files at which they were made, or to which they are about to move. */
  destinations: Set<string>;
  isStored: boolean;
  /** A header that has its lock could not be read or written, so the batch must stay. */
  isStillNeeded: boolean;
}

/** Keeps a changed header off the disk until it is registered or locked, and unlocks it when the service has its name. */
export class NameLocks {
  readonly #batches = new Map<string, Dependants>();
  #unlocked: { batchId: string; nodes: Set<Node> }[] = [];
  /** The batches on whose draft a header depends. */
  readonly #drafted = new Set<string>();
  #tidying: Promise<void> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly nodes: NodeStore,
    private readonly files: BatchFiles,
    private readonly keys: KeySource,
    private readonly drafts?: DraftFiles,
  ) {}

  hasRoom(file: Node): boolean {
    return (file.header.key?.locks.length ?? 0) < MAX_LOCKS;
  }

  /** Records a change. Each node's header waits for the batch, and each file gets its lock. */
  add(changes: NameChange[], nodes: Node[], destinations: string[], newKey?: Buffer): void {
    for (const node of nodes) this.follow(node);
    const batchId = this.keys.addNames(
      changes,
      nodes.some((node) => node.isFile),
    );
    const lockKey = this.keys.lockKey(batchId, true);
    for (const node of nodes) {
      const { key } = node.header;
      if (key && lockKey && !key.locks.includes(batchId))
        node.header.key = toggleLock(key, batchId, lockKey, newKey);
      node.awaitedBatch = batchId;
      this.#track(node, batchId);
    }
    // On a journey a file can move without a new lock, and its earlier locks must still be found after a restart.
    for (const destination of destinations) this.#dependants(batchId).destinations.add(destination);
    const unborn = nodes.filter((node) => node.isUnborn && !node.removed);
    // Without a draft a kill would cost the new files, and no more, so a full disk does not fail the change here.
    if (unborn.length > 0 && this.nodes.sharing.isAlone) this.#attempt(() => this.#draft(batchId, unborn));
  }

  maskOf(auditId: string, lockKey: Secret): Secret {
    return maskOf(auditId, lockKey);
  }

  /** Whether the batch that a draft of a header waits for can be found in the volume. */
  hasBatch({ batchId, records }: DraftMark): boolean {
    const isThere = ({ batch }: BatchFile) => batch.nonce === batchId && batch.records.length >= records;
    const stored = this.#attempt(() => this.files.read(batchId));
    return (stored !== undefined && isThere(stored)) || (this.drafts?.read().some(isThere) ?? false);
  }

  /** For a node read from the disk with locks on: sees that it is unlocked with the others. */
  follow(node: Node): void {
    for (const batchId of node.header.key?.locks ?? []) {
      if (!this.#batches.has(batchId)) {
        this.files.recall(batchId);
        this.resume();
      }
      if (!this.#batches.has(batchId))
        throw new FileError('EIO', `The batch ${batchId}, which unlocks this file, is missing or damaged`);
      this.#track(node, batchId);
    }
  }

  /** Takes up the batches that another process left in the volume. */
  resume(): NameBatch[] {
    const { isAlone } = this.nodes.sharing;
    const readings = this.files
      .ids()
      .filter((id) => !this.#batches.has(id))
      .map((id) => this.#attempt(() => ({ file: this.files.read(id) })));
    const stored = readings.flatMap((reading) => reading?.file ?? []);
    const draftNames = this.drafts?.names() ?? [];
    const drafts = this.#attempt(() => this.drafts?.read(draftNames)) ?? [];
    const isNew = ({ batch: { nonce } }: BatchFile) =>
      !this.#batches.has(nonce) && !stored.some(({ batch }) => batch.nonce === nonce);
    const found = [...stored, ...drafts.filter(isNew)];
    this.#unlocked = this.#unlocked.filter(
      ({ batchId }) => !found.some(({ batch }) => batch.nonce === batchId),
    );
    const batches = found.map(({ batch }) =>
      // A batch that cannot be read may be the only one that says where a locked header lies.
      Object.assign(this.#dependants(batch.nonce), {
        isStored: true,
        isStillNeeded: !isAlone || readings.includes(undefined),
      }),
    );
    for (const file of new Set(isAlone ? found.flatMap(({ carriers }) => carriers) : [])) {
      const loaded = this.#attempt(() => ({
        node: this.nodes.load(path.join(this.nodes.layout.folder, file)),
      }));
      if (!loaded) for (const batch of batches) batch.isStillNeeded = true;
      // Holding the hidden twin of a file would make it show.
      if (loaded?.node && !this.nodes.places.isStale(loaded.node))
        for (const batchId of loaded.node.header.key?.locks ?? [])
          if (this.#batches.has(batchId)) this.#track(loaded.node, batchId);
    }
    if (isAlone && draftNames.length > 0) this.#finishDrafts(draftNames, drafts, found.slice(stored.length));
    const adopted = found.map(({ batch }) => batch);
    this.keys.adoptBatches(adopted);
    return adopted;
  }

  async store(batch: NameBatch): Promise<void> {
    const dependants = this.#dependants(batch.nonce);
    const { layout } = this.nodes;
    const lockedFiles = [...dependants.nodes].filter((node) => node.isFile);
    const places = [
      ...lockedFiles.flatMap((node) => [node.path, layout.linked(node.header.id)]),
      ...dependants.destinations,
    ];
    await this.files.write({
      batch,
      carriers: [...new Set(places)].map((file) => file.slice(layout.folder.length + 1)),
    });
    // The acknowledgement came first, so no header was ever written with this lock.
    if (this.#batches.get(batch.nonce) !== dependants) this.files.remove(batch.nonce);
    dependants.isStored = true;
    for (const node of dependants.nodes) if (node.awaitedBatch === batch.nonce) this.#release(node);
    this.#endDraft(batch.nonce);
  }

  unlock(batchId: string, lockKey: Secret | undefined): void {
    const batch = this.#batches.get(batchId);
    this.#batches.delete(batchId);
    if (!batch) return;
    for (const node of batch.nodes) {
      const { key } = node.header;
      if (key?.locks.includes(batchId)) {
        if (lockKey) node.header.key = toggleLock(key, batchId, lockKey);
        else batch.isStillNeeded = true;
      }
      const mayWrite = node.removed ? !node.isStale : this.nodes.sharing.isCurrent(node);
      batch.isStillNeeded ||= !mayWrite;
      if (node.awaitedBatch === batchId || (!node.awaitedBatch && mayWrite)) this.#release(node);
      // It waits for a later batch, and its draft must not go on needing this one.
      else if (node.isUnborn) this.#attempt(() => this.nodes.save(node));
      this.nodes.release(node);
    }
    this.#endDraft(batchId);
    if (!batch.isStored || batch.isStillNeeded) return;
    this.#unlocked.push({ batchId, nodes: batch.nodes });
    this.#timer ??= setTimeout(() => void this.tidy(), TIDY_DELAY_MS).unref();
  }

  filesLockedBy(batchId: string): string[] {
    return [...(this.#batches.get(batchId)?.nodes ?? [])].flatMap(({ header: { key } }) =>
      key?.locks.includes(batchId) ? key.auditId : [],
    );
  }

  /** Removes the batches whose headers are all durably unlocked. */
  tidy(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    return (this.#tidying = this.#tidying.then(() => this.#removeUnlocked()).catch(this.nodes.warn));
  }

  async #removeUnlocked(): Promise<void> {
    const ready = this.#unlocked.filter(({ nodes }) => [...nodes].every((node) => this.nodes.isSaved(node)));
    if (ready.length === 0) return;
    if (this.nodes.disk.flush) await this.nodes.disk.flush();
    else
      for (const node of new Set(ready.flatMap(({ nodes }) => [...nodes])))
        await this.nodes.syncBacking(node);
    for (const entry of ready) if (this.#unlocked.includes(entry)) this.files.remove(entry.batchId);
    this.#unlocked = this.#unlocked.filter((entry) => !ready.includes(entry));
  }

  /** The batch goes first, so that no header is ever on the disk without the records that open it. */
  #draft(batchId: string, nodes: Node[]): void {
    for (const node of nodes) {
      node.draftedRecords = 0;
      this.#dependants(batchId).destinations.add(node.path);
    }
    const start = this.nodes.layout.folder.length + 1;
    const records = this.drafts?.write({
      batches: (isWanted) => this.keys.draftBatches?.(isWanted) ?? [],
      carriers: (nonce, from) =>
        [...(this.#batches.get(nonce)?.destinations ?? [])].slice(from).map((file) => file.slice(start)),
    });
    if (!records) return;
    this.#drafted.add(batchId);
    for (const node of nodes) {
      node.draftedRecords = records;
      this.nodes.save(node);
    }
  }

  #endDraft(batchId: string): void {
    if (this.#drafted.delete(batchId) && this.#drafted.size === 0) this.#attempt(() => this.drafts?.clear());
  }

  /** Turns what a killed process left as drafts into ordinary headers and stored batches. */
  #finishDrafts(names: string[], drafts: BatchFile[], unstored: BatchFile[]): void {
    const finish = async () => {
      for (const name of names) this.drafts?.sync(name);
      for (const file of new Set(drafts.flatMap(({ carriers }) => carriers))) {
        const node = this.#attempt(() => this.nodes.load(path.join(this.nodes.layout.folder, file)));
        if (node?.staleCopyAt !== undefined) this.nodes.save(node);
      }
      for (const contents of unstored) await this.files.write(contents);
      for (const name of names) this.drafts?.remove(name);
    };
    // A batch that is acknowledged meanwhile is removed only after this has written it.
    this.#tidying = Promise.all([this.#tidying, finish().catch(this.nodes.warn)]).then(() => undefined);
  }

  #release(node: Node): void {
    node.awaitedBatch = undefined;
    try {
      this.nodes.save(node);
    } catch (error) {
      this.nodes.warn(error);
      this.nodes.saveSoon(node);
    }
  }

  #track(node: Node, batchId: string): Dependants {
    const batch = this.#dependants(batchId);
    if (!batch.nodes.has(node)) this.nodes.hold(node);
    batch.nodes.add(node);
    return batch;
  }

  #dependants(batchId: string): Dependants {
    const batch = this.#batches.get(batchId) ?? {
      nodes: new Set(),
      destinations: new Set(),
      isStored: false,
      isStillNeeded: false,
    };
    this.#batches.set(batchId, batch);
    return batch;
  }

  #attempt<Result>(action: () => Result): Result | undefined {
    try {
      return action();
    } catch (error) {
      this.nodes.warn(error);
      return undefined;
    }
  }
}
