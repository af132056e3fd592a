import { closeSync, constants, openSync, readlinkSync } from 'node:fs';
import type { Node, Volume } from '@keypad/volume';
import { inParallel, type Progress, type Tally } from '../direct/progress.js';
import { upload } from '../direct/upload.js';
import { ownedAs, THIS_PROGRAM } from '../direct/volume-path.js';

import { xattrsOf } from '../system/xattrs.js';
import { inodeOf, type SourceEntry } from './source-tree.js';

const typeOf = (mode: number | bigint) => Number(mode) & constants.S_IFMT;

/** Copies a tree whole: links, special files, owners, times and attributes. What is there already is skipped. */
export class TreeCopier {
  constructor(
    private readonly volume: Volume,
    private readonly tally: Tally,
    private readonly progress: Progress,
    /** Once plaintext has been removed, a file in the volume may be the only copy of what it holds. */
    private readonly mayReplace: boolean,
  ) {}

  /** `isSuspect` names entries to copy again, however alike they look. */
  async copy(entries: SourceEntry[], isSuspect: (entry: SourceEntry) => boolean): Promise<void> {
    const { volume } = this;
    const folders = entries.filter(({ stats }) => stats.isDirectory());
    for (const { target } of folders) await target.makeDirectories(volume);

    const names = new Map<string, SourceEntry[]>();
    for (const entry of entries.filter(({ stats }) => !stats.isDirectory()))
      names.set(inodeOf(entry), [...(names.get(inodeOf(entry)) ?? []), entry]);
    await inParallel([...names.values()], async (group) => {
      const [first, ...others] = group as [SourceEntry, ...SourceEntry[]];
      if (this.#isCopied(first) && !group.some(isSuspect))
        this.tally.add(Number(first.stats.isFile()), first.stats.isFile() ? Number(first.stats.size) : 0);
      else await this.#copyNode(first);
      for (const other of others) await this.#link(first, other);
    });

    for (const folder of folders) this.#copyAttributes(folder.target.find(volume), folder);
  }

  #isCopied({ target, stats }: SourceEntry): boolean {
    const header = target.tryFind(this.volume)?.header;
    return (
      header?.mode === Number(stats.mode) &&
      header.size === Number(stats.size) &&
      header.mtime === stats.mtimeNs
    );
  }

  async #makeRoom({ target, stats }: SourceEntry): Promise<void> {
    const { volume } = this;
    const existing = target.tryFind(volume);
    if (!existing) return;
    const [directory, name] = target.place(volume);
    // A newer file was put there through a mount.
    if (this.mayReplace && !existing.isDirectory && existing.header.mtime <= stats.mtimeNs)
      return volume.namespace.remove([directory, name], false, THIS_PROGRAM);
    const aside = Buffer.concat([
      name.subarray(0, 230),
      Buffer.from(`.earlier-${existing.header.id.slice(0, 8)}`),
    ]);
    await volume.namespace.rename([directory, name], [directory, aside], THIS_PROGRAM);
    this.progress.skip(
      `replacing ${target.toString()}`,
      `the volume's version is kept as ${aside.toString()}`,
    );
  }

  async #copyNode(entry: SourceEntry): Promise<void> {
    const { volume } = this;
    const { file, target, stats } = entry;
    await this.#makeRoom(entry);
    if (stats.isFile()) {
      const descriptor = openSync(file, constants.O_RDONLY | constants.O_NOFOLLOW);
      return upload(volume, descriptor, target.place(volume), this.tally, (node) =>
        this.#copyAttributes(node, entry),
      ).finally(() => closeSync(descriptor));
    }

    const attributes = { ...ownedAs(typeOf(stats.mode)), rdev: Number(stats.rdev) };
    const linkTarget = stats.isSymbolicLink() ? readlinkSync(file, 'buffer') : undefined;
    const node = await volume.namespace.create(target.place(volume), attributes, THIS_PROGRAM, linkTarget);
    this.#copyAttributes(node, entry);
    await volume.nodes.syncBacking(node);
  }

  async #link(first: SourceEntry, other: SourceEntry): Promise<void> {
    const { volume } = this;
    const { target } = other;
    if (target.tryFind(volume)?.header.id === first.target.find(volume).header.id) return;
    await this.#makeRoom(other);
    const node = first.target.find(volume);
    volume.nodes.hold(node);
    await volume.namespace
      .link(node, target.place(volume), THIS_PROGRAM)
      .finally(() => volume.nodes.release(node));
  }

  #copyAttributes(node: Node, { file, stats }: SourceEntry): void {
    this.volume.xattrs.removeAcls(node);
    for (const [name, value] of xattrsOf(file)) {
      if (this.volume.xattrs.supports(name)) this.volume.xattrs.set(node, name, value);
      else if (name.toString() !== 'security.selinux')
        this.progress.skip(
          `the attribute ${name.toString()} of ${file.toString()}`,
          'a volume cannot hold it',
        );
    }
    this.volume.setAttributes(node, {
      mode: Number(stats.mode),
      uid: Number(stats.uid),
      gid: Number(stats.gid),
      atime: stats.atimeNs,
      mtime: stats.mtimeNs,
    });
  }
}
