import { rmSync, unlinkSync } from 'node:fs';
import path from 'node:path';
import { placementIn, type Directories } from './directories.js';
import type { Disk } from './disk.js';
import { moveFile, syncFolder } from './durable.js';
import { FileError } from './errors.js';
import { MAX_LINK_TARGET_BYTES, type Placement } from './format/header.js';
import { moveToLinked } from './hard-links.js';
import type { NewKeyDemand, Requester } from './key-source.js';
import { nameChange } from './name-changes.js';
import { newHeaderIn, pointerTo, type NewAttributes } from './new-header.js';
import type { NodeStore } from './node-store.js';
import { directoryIdsOf, now, type Node } from './node.js';
import { Reclaimer } from './reclaimer.js';
import type { Registrar } from './registrar.js';
import type { ReplaceGuard } from './saving/replace-guard.js';
import type { Successors } from './saving/successors.js';

/** A name in a directory, as a caller gives it. */
export type Place = readonly [directory: Node, name: Buffer];

interface Occupant {
  entry: Node;
  node: Node;
  placement: Placement;
}

/** Creating, linking, renaming and removing. The caller runs one change at a time in each directory, as the kernel does. */
export class Namespace {
  readonly #reclaimer = new Reclaimer();

  constructor(
    private readonly store: NodeStore,
    private readonly directories: Directories,
    private readonly registrar: Registrar,
    private readonly disk: Disk,
    private readonly successors?: Successors,
    private readonly guard?: ReplaceGuard,
  ) {}

  /** Makes a node of the type that `attributes.mode` gives. */
  async create(
    place: Place,
    attributes: NewAttributes,
    requester: Requester,
    linkTarget?: Buffer,
  ): Promise<Node> {
    const [directory] = place;
    const placement = this.#vacancy(place);
    if (linkTarget && linkTarget.length > MAX_LINK_TARGET_BYTES)
      throw new FileError('ENAMETOOLONG', 'The link target is too long');
    const header = {
      ...newHeaderIn(directory.header, attributes, [placement]),
      size: linkTarget?.length ?? 0,
    };
    const node = await this.registrar.create(
      this.store.layout.entry(placement),
      header,
      placement,
      requester,
      linkTarget,
      this.#demandFor(directory, placement),
    );
    this.#settle(node, directory, placement);
    this.#countFolder(directory, node, 1);
    this.store.noteNewEntry(directory, node);
    return node;
  }

  /** Makes a file that takes its name, replacing any other, only once `fill` has written all of it. */
  async upload(
    place: Place,
    attributes: NewAttributes,
    requester: Requester,
    fill: (node: Node) => Promise<void>,
  ): Promise<void> {
    const [directory, name] = place;
    const placement = placementIn(directory, name);
    const replaceable = () => {
      const occupant = this.#occupant(place);
      if (occupant?.node.isDirectory) throw new FileError('EISDIR', 'A directory has that name');
      return occupant;
    };
    let replaced: ReturnType<typeof replaceable>;
    // Refused now as well, before a whole upload is spent on it.
    replaceable();
    const header = newHeaderIn(directory.header, attributes, [placement]);
    const node = await this.registrar.create(
      this.store.layout.pending(header.id, 'upload'),
      header,
      placement,
      requester,
      undefined,
      this.#demandFor(directory, placement),
    );
    try {
      await fill(node);
      await this.store.syncBacking(node);
      replaced = replaceable();
      this.#moveInto(node, directory, placement, replaced);
    } catch (error) {
      this.#discard(node);
      this.#noteUnlinked({ entry: node, node, placement }, requester);
      throw error;
    }
    if (replaced) this.#noteUnlinked(replaced, requester);
  }

  async link(node: Node, place: Place, requester: Requester): Promise<void> {
    if (node.isDirectory) throw new FileError('EPERM', 'A directory cannot have a second name');
    if (node.removed) throw new FileError('ENOENT', 'The file was removed');
    this.store.sharing.checkUnclaimed(node);
    while (node.successor) await this.successors?.commit(node);
    this.store.safety.beginCreation();
    const placement = this.#vacancy(place);
    const destination = this.store.layout.entry(placement);
    await this.registrar.change(
      [node],
      nameChange('link', node.header, placement, requester()),
      [destination],
      async () => {
        await this.store.syncBacking(node);
        await moveToLinked(this.store, node);
        // Counted durably first: a count that is too high wastes space, and one that is too low loses the file.
        this.#countLinks(node, 1);
        try {
          await this.store.syncBacking(node);
          const pointer = this.store.files.create(destination, pointerTo(node.header.id, placement));
          this.store.places.linked(pointer);
          this.#touch(place[0]);
          await this.store.syncBacking(pointer);
        } catch (error) {
          if (!this.directories.entry(place[0], placement)) this.#countLinks(node, -1);
          throw error;
        }
      },
      requester,
    );
  }

  async rename(from: Place, to: Place, requester: Requester): Promise<void> {
    const source = this.#occupant(from);
    if (!source) throw new FileError('ENOENT', 'No such file or directory');
    const { entry, node } = source;
    const placement = placementIn(...to);
    const target = this.#occupant(to);
    if (target?.node.path === node.path) return;
    if (target) this.#checkRemovable(target.node, node.isDirectory);
    this.#checkOutside(to[0], node);
    if (entry.journal) await this.#checkpoint(entry);
    while (node.successor) await this.successors?.commit(node);

    const process = requester();
    const changes = [
      ...(target ? nameChange('unlink', target.node.header, placement, process) : []),
      ...nameChange('unlink', node.header, source.placement, process),
      ...nameChange('link', node.header, placement, process),
    ];
    const move = () => {
      // Editors move the old file aside before they make the new one.
      if (node.isFile) this.guard?.noteVacancy(entry.path);
      this.#moveInto(entry, to[0], placement, this.#occupant(to));
      this.#arrived(node, from[0], to[0]);
    };
    const destination = this.store.layout.entry(placement);
    // Nothing of it is on the disk yet, so no crash can leave it half moved.
    if (!target && this.registrar.changeUnborn(node, changes, destination)) {
      // Its draft must be valid wherever a kill finds it.
      entry.header.placements = [placement, source.placement];
      this.store.save(entry);
      move();
      entry.header.placements = [placement];
      this.store.noteNewEntry(to[0], entry);
      return;
    }
    await this.registrar.change(
      [node],
      changes,
      [destination],
      async () => {
        await this.#prepareMove(source, to[0], placement);
        move();
      },
      requester,
    );
  }

  /** Swaps two names in one step. */
  async exchange(first: Place, second: Place, requester: Requester): Promise<void> {
    const { exchange } = this.disk;
    if (!exchange) throw new FileError('EINVAL', 'This system cannot swap two files');
    const [a, b] = [this.#occupant(first), this.#occupant(second)];
    if (!a || !b) throw new FileError('ENOENT', 'No such file or directory');
    if (a.node.path === b.node.path) return;
    this.#checkOutside(second[0], a.node);
    this.#checkOutside(first[0], b.node);
    for (const { entry } of [a, b]) if (entry.journal) await this.#checkpoint(entry);
    while (a.node.successor ?? b.node.successor)
      for (const { node } of [a, b]) await this.successors?.commit(node);
    const process = requester();
    const moves = [
      { ...a, from: first[0], to: second[0], destination: b.entry.path, target: b.placement },
      { ...b, from: second[0], to: first[0], destination: a.entry.path, target: a.placement },
    ];
    const changes = moves.flatMap(({ node, placement, target }) => [
      ...nameChange('unlink', node.header, placement, process),
      ...nameChange('link', node.header, target, process),
    ]);
    await this.registrar.change(
      [a.node, b.node],
      changes,
      [a.entry.path, b.entry.path],
      async () => {
        for (const move of moves) await this.#prepareMove(move, move.to, move.target);
        this.store.sharing.check(a.entry);
        exchange(a.entry.path, b.entry.path);
        for (const { entry, node, from, to, destination, target } of moves) {
          this.store.moved(entry, destination);
          this.#settle(entry, to, target);
          this.#arrived(node, from, to);
        }
      },
      requester,
    );
  }

  /** Never waits for the network: a name that the log still shows harms no report. */
  remove(place: Place, expectDirectory: boolean, requester: Requester): Promise<void> | undefined {
    const occupant = this.#occupant(place);
    if (!occupant) throw new FileError('ENOENT', 'No such file or directory');
    this.#checkRemovable(occupant.node, expectDirectory);
    const { path: file, header } = occupant.entry;
    this.store.sharing.check(occupant.entry);
    let reclaimed;
    if (this.disk.removesOpenFiles)
      reclaimed = this.#reclaimer.remove(file, header.size, () => unlinkSync(file));
    else unlinkSync(file);
    if (occupant.node.isFile) this.guard?.noteVacancy(file);
    this.#lostName(occupant);
    this.#touch(place[0]);
    this.#noteUnlinked(occupant, requester);
    return reclaimed;
  }

  #demandFor(directory: Node, placement: Placement): NewKeyDemand {
    return {
      directoryIds: () => directoryIdsOf(directory),
      mustSucceed: this.guard?.fillsVacancy(this.store.layout.entry(placement)),
    };
  }

  /** Whatever has a name that is about to change. */
  #occupant([directory, name]: Place): Occupant | undefined {
    const placement = placementIn(directory, name);
    const entry = this.directories.entry(directory, placement);
    if (!entry) return undefined;
    const node = this.store.resolve(entry);
    this.store.sharing.checkUnclaimed(node);
    return { entry, node, placement };
  }

  #vacancy([directory, name]: Place): Placement {
    if (directory.isStale) throw new FileError('ESTALE', 'The directory was moved or removed');
    if (directory.removed) throw new FileError('ENOENT', 'The directory was removed');
    const placement = placementIn(directory, name);
    if (this.directories.entry(directory, placement)) throw new FileError('EEXIST', 'The name is taken');
    return placement;
  }

  #checkRemovable(node: Node, expectDirectory: boolean): void {
    if (node.isDirectory && !expectDirectory) throw new FileError('EISDIR', 'It is a directory');
    if (!node.isDirectory && expectDirectory) throw new FileError('ENOTDIR', 'It is not a directory');
    if (node.isDirectory && !this.directories.isEmpty(node))
      throw new FileError('ENOTEMPTY', 'The directory is not empty');
  }

  /** A copy may come to hold a file under its old name and its new one, and the two must share no journal. */
  #checkpoint(entry: Node): Promise<void> {
    const { safety, warn } = this.store;
    return safety.alone(entry, () => safety.checkpoint(entry)).catch(warn);
  }

  /** Makes a header durably valid at both of its places. */
  async #prepareMove(
    { entry, placement: source }: Occupant,
    directory: Node,
    placement: Placement,
  ): Promise<void> {
    // A copy may come to hold the file under both names, and the two must share no annex.
    this.store.files.annexes.renew(entry);
    // The header is about to forget the place before this one, so the move from there must be durable.
    if (entry.header.placements.length > 1) await syncFolder(path.dirname(entry.path));
    entry.header.placements = [placement, source];
    this.store.save(entry);
    await Promise.all([this.store.syncBacking(entry), this.store.syncPathTo(directory)]);
  }

  #arrived(node: Node, from: Node, to: Node): void {
    node.parent = to;
    node.header.ctime = now();
    this.store.saveSoon(node);
    this.#touch(from);
    this.#countFolder(from, node, -1);
    this.#countFolder(to, node, 1);
  }

  #moveInto(entry: Node, directory: Node, placement: Placement, replaced: Occupant | undefined): void {
    const destination = this.store.layout.entry(placement);
    this.store.sharing.check(entry);
    moveFile(entry.path, destination);
    if (replaced) this.#lostName(replaced);
    this.store.moved(entry, destination);
    this.#settle(entry, directory, placement);
  }

  #settle(entry: Node, directory: Node, placement: Placement): void {
    entry.placement = placement;
    entry.parent = directory;
    this.#touch(directory);
  }

  /** Tidies up after an entry that is already gone from the disk, so nothing here can fail the change. */
  #lostName({ entry, node }: Occupant): void {
    try {
      if (entry === node) this.store.removed(node);
      else if (!this.store.places.unlinked(node, entry)) this.#discard(node);
      else if (node.header.links > 1) this.#countLinks(node, -1);
      if (node.removed) this.successors?.removed(node);
      if (entry.parent) this.#countFolder(entry.parent, node, -1);
      if (node.isDirectory) this.directories.removeFolder(node);
    } catch (error) {
      this.store.warn(error);
    }
  }

  #discard(node: Node): void {
    rmSync(node.path, { force: true });
    this.store.removed(node);
  }

  #noteUnlinked({ node, placement }: Occupant, requester: Requester): void {
    this.registrar.note(nameChange('unlink', node.header, placement, requester()));
  }

  #countLinks(node: Node, change: number): void {
    node.header.links += change;
    node.header.ctime = now();
    this.store.save(node);
  }

  /** A crash may leave this count wrong, which nothing here relies on and `fsck` repairs. */
  #countFolder(directory: Node, child: Node, change: number): void {
    if (!child.isDirectory) return;
    directory.header.links = Math.max(2, directory.header.links + change);
    this.store.saveSoon(directory);
  }

  #touch(directory: Node): void {
    directory.header.mtime = directory.header.ctime = now();
    this.store.saveSoon(directory);
  }

  #checkOutside(directory: Node, moved: Node): void {
    for (let above: Node | undefined = directory; above && moved.isDirectory; above = above.parent) {
      // Another device may just have moved one of these into the other, and a loop would hide both for good.
      if (!this.store.refresh(above) && above.isStale)
        throw new FileError('ESTALE', 'A directory was moved meanwhile');
      if (above.header.id === moved.header.id)
        throw new FileError('EINVAL', 'A directory cannot be moved into itself');
    }
  }
}
