import { constants } from 'node:fs';
import type { Directories } from './directories.js';
import { keyOf, type FileAccess } from './file-access.js';
import { NO_LOCKS, type Header, type Placement } from './format/header.js';
import { waitFor, type KeySource, type NameChange, type Requester } from './key-source.js';
import { nameChange, reversed } from './name-changes.js';
import type { NameLocks } from './name-locks.js';
import type { NodeStore } from './node-store.js';
import type { Node } from './node.js';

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
    return this.files.withNewKey(requester, (auditId, wrapped) => {
      header.key = { auditId, wrapped: '', locks: NO_LOCKS };
      return born(wrapped);
    });
  }

  /**
   * Gives the copy that a re-key makes its key and all the names of the file at `destination`. Like a new file, it is
   * locked until the service has those. `wrapped` is read before this returns.
   */
  async nameCopy(copy: Node, wrapped: Buffer, links: NameChange[], destination: string): Promise<void> {
    // One at a time, as a file can have more names than a batch holds. The last batch is chained to the others.
    for (const link of links.slice(0, -1)) this.note([link]);
    const last = links.slice(-1);
    if (this.keys.mayLockNames && last.length > 0)
      return this.locks.add(last, [copy], [destination], wrapped);
    const key = { ...keyOf(copy), wrapped: wrapped.toString('latin1') };
    this.note(last);
    if (last.length > 0) await this.allAcknowledged();
    copy.header.key = key;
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
    const groups = nodes.map((node) => this.#carriersOf(node));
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

  /** The files whose locks would vouch for a change to `node`; undefined if locks cannot. */
  #carriersOf(node: Node): Node[] | undefined {
    if (!this.keys.mayLockNames) return undefined;
    if (!node.isDirectory)
      return this.locks.hasRoom(node) ? [node].filter(({ isFile }) => isFile) : undefined;
    const files = new Set<Node>();
    const folders = [node];
    let entries = 0;
    for (const folder of folders) {
      for (const backingName of this.directories.snapshot(folder)) {
        const found = this.directories.entryAt(folder, backingName)?.node;
        const isRegistered = found?.header.key?.locks.length === 0;
        if (!found || isRegistered || !this.locks.hasRoom(found) || ++entries > MAX_ENTRIES_RELOCKED)
          return undefined;
        if (found.isDirectory) folders.push(found);
        if (found.isFile) files.add(found);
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
