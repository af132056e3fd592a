import { constants } from 'node:fs';
import type { Directories } from './directories.js';
import { keyOf, type FileAccess } from './file-access.js';
import { NO_LOCKS, type Header, type Placement } from './format/header.js';
import { waitFor, type KeySource, type NameChange, type NewKeyDemand, type Requester } from './key-source.js';
import { nameChange, reversed } from './name-changes.js';
import type { NameLocks } from './name-locks.js';
import type { NodeStore } from './node-store.js';
import { directoryIdsOf, type Node } from './node.js';

const { S_IFMT, S_IFREG, S_IFDIR } = constants;

/** Past this, moving a directory waits for the service, which is then quicker than locking all that is in it. */
const MAX_ENTRIES_RELOCKED = 256;

/** Decides how each change of names is vouched for: by locks on the headers concerned, or by waiting for the service. */
export class Registrar {
  constructor(
    private readonly store: NodeStore,
    private readonly directories: Directories,
    private readonly files: FileAccess,
    private readonly locks: NameLocks,
    private readonly keys: KeySource,
  ) {}

  /** Makes a node's backing file, with a new key if it is a regular file. */
  async create(
    file: string,
    header: Header,
    placement: Placement,
    requester: Requester,
    linkTarget?: Buffer,
    demand?: NewKeyDemand,
  ): Promise<Node> {
    this.store.safety.beginCreation();
    const type = header.mode & S_IFMT;
    if (type !== S_IFREG && type !== S_IFDIR) return this.store.files.create(file, header, linkTarget);
    const born = (wrapped?: Buffer) => {
      const changes = nameChange('link', header, placement, requester());
      if (this.keys.mayLockNames) {
        const node = this.store.files.createUnborn(file, header);
        this.locks.add(changes, [node], [this.store.layout.entry(placement)], wrapped);
        return node;
      }
      if (header.key && wrapped) header.key.wrapped = wrapped.toString('latin1');
      return this.acknowledged(changes, () => this.store.files.create(file, header), requester);
    };
    if (type === S_IFDIR) return born();
    return this.files.withNewKey(
      requester,
      (auditId, wrapped) => {
        header.key = { auditId, wrapped: '', locks: NO_LOCKS };
        return born(wrapped);
      },
      demand,
    );
  }

  /**
   * Gives a node that holds no contents yet its key, and all the names of the file at `destination`. Like a new file, it is
   * locked until the service has those. `wrapped` is read before this returns.
   */
  async nameCopy(
    copy: Node,
    wrapped: Buffer,
    links: NameChange[],
    destination: string,
    auditId: string = keyOf(copy).auditId,
  ): Promise<void> {
    const { header } = copy;
    if (this.keys.mayLockNames && links.length > 0) {
      const before = header.key;
      header.key = { auditId, wrapped: '\0'.repeat(wrapped.length), locks: NO_LOCKS };
      try {
        return this.locks.add(links, [copy], [destination], wrapped);
      } catch (error) {
        header.key = before;
        throw error;
      }
    }
    const key = { auditId, wrapped: wrapped.toString('latin1'), locks: NO_LOCKS };
    this.note(links);
    if (links.length > 0) await this.allAcknowledged();
    header.key = key;
  }

  /** Runs `apply` once the change is registered, or every header that it concerns is durably locked. */
  change(
    nodes: Node[],
    changes: NameChange[],
    destinations: string[],
    apply: () => Promise<void>,
    requester?: Requester,
  ): Promise<void> {
    return this.store.pinning(nodes, () => this.#change(nodes, changes, destinations, apply, requester));
  }

  async #change(
    nodes: Node[],
    changes: NameChange[],
    destinations: string[],
    apply: () => Promise<void>,
    requester: Requester | undefined,
  ): Promise<void> {
    if (changes.length === 0) return apply();
    const groups = nodes.map((node) => this.#carriersOf(node) ?? (this.#isOnJourney(node) ? [] : undefined));
    if (groups.includes(undefined)) return this.acknowledged(changes, apply, requester);
    const carriers = groups.flatMap((group) => group ?? []);
    this.locks.add(changes, carriers, destinations);
    return this.#undoneOnFailure(changes, async () => {
      await this.keys.settleNames();
      // `apply` syncs the header that it moves.
      for (const carrier of carriers)
        if (!nodes.includes(carrier) || !carrier.placement) await this.store.syncBacking(carrier);
      await apply();
    });
  }

  /** Records the change and returns true if no header that it concerns has reached the disk yet. */
  changeUnborn(node: Node, changes: NameChange[], destination: string): boolean {
    const carriers = node.isUnborn ? this.#carriersOf(node) : undefined;
    if (!carriers?.every((carrier) => carrier.isUnborn)) return false;
    this.locks.add(changes, [...new Set([node, ...carriers])], [destination]);
    return true;
  }

  note(changes: NameChange[]): void {
    if (changes.length > 0) this.keys.addNames(changes, false);
  }

  allAcknowledged(): Promise<void> {
    return this.keys.acknowledgeNames();
  }

  /** A report lists every file of a journey anyway, so there a stored batch is enough where no lock can vouch for a change. */
  #isOnJourney(node: Node): boolean {
    const directory = node.isDirectory ? node : node.parent;
    return this.keys.mayLockNames && (this.keys.isOnJourney?.(() => directoryIdsOf(directory)) ?? false);
  }

  /** The files whose locks would vouch for a change to `node`; undefined if locks cannot. */
  #carriersOf(node: Node): Node[] | undefined {
    if (!this.keys.mayLockNames) return undefined;
    if (!node.isDirectory) {
      const parts = node.isFile ? [node, ...this.store.layers.of(node)] : [];
      return parts.every((part) => this.locks.hasRoom(part)) ? parts : undefined;
    }
    const files = new Set<Node>();
    const folders = [node];
    let entries = 0;
    for (const folder of folders) {
      for (const backingName of this.directories.snapshot(folder)) {
        const found = this.directories.entryAt(folder, backingName)?.node;
        const isRegistered = found?.header.key?.locks.length === 0;
        const parts = found?.isFile ? this.#carriersOf(found) : [];
        if (!found || isRegistered || !parts || ++entries > MAX_ENTRIES_RELOCKED) return undefined;
        if (found.isDirectory) folders.push(found);
        for (const part of parts) files.add(part);
      }
    }
    return [...files];
  }

  /** Runs `apply` once the service has the change. */
  acknowledged<Result>(
    changes: NameChange[],
    apply: () => Result | Promise<Result>,
    requester: Requester = () => undefined,
  ): Promise<Result> {
    this.keys.addNames(changes, false);
    return this.#undoneOnFailure(changes, () => waitFor(requester, this.keys.acknowledgeNames()).then(apply));
  }

  /** The records may reach the log whatever became of the change, so their opposites follow them. */
  async #undoneOnFailure<Result>(changes: NameChange[], attempt: () => Promise<Result>): Promise<Result> {
    try {
      return await attempt();
    } catch (error) {
      this.note(reversed(changes));
      throw error;
    }
  }
}
