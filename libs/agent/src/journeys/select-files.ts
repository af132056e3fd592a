import path from 'node:path';
import type { PathLabel } from '@keypad/protocol';
import { Labeller } from '@keypad/protocol/node';
import { auditIdsOf, isDamage, type Node, type Volume } from '@keypad/volume';
import { VolumePath } from '../direct/volume-path.js';
import { AgentError } from '../errors.js';
import { isWithin } from '../system/paths.js';
import { FolderWalk, type WalkedEntry } from './folder-walk.js';

const FILES_PER_TURN = 256;

/** What goes along on a journey, and what stays behind. */
export interface Selection {
  /** The folders and files that were named, as the service knows them. */
  nodeIds: string[];
  /** The audit IDs of each file. */
  files: string[][];
  /** How many of the paths name a file, and not a folder. */
  singleFiles: number;
  excluded: { files: number; labels: string[] };
  damaged: number;
  /** Symbolic links that lead to something that was not named. */
  linksLeadingOut: number;
}

interface FoundFile {
  auditIds: string[];
  links: number;
  /** Its names as the labeller takes them. */
  placements: string[];
}

const placementOf = ({ parentId, name }: Pick<WalkedEntry, 'parentId' | 'name'>) =>
  parentId + name.toString('base64');

/** Finds the files at or below some paths of a mounted volume. Use one for one journey. */
export class FileSelector {
  readonly #walk: FolderWalk;
  /** By node ID, so that a file with several names counts once. */
  readonly #files = new Map<string, FoundFile>();
  readonly #folders = new Map<string, string>();
  readonly #linkTargets: string[] = [];

  constructor(
    private readonly volume: Volume,
    private readonly mountPoint: string,
    private readonly excludedLabels: PathLabel[],
    private readonly checkWanted: () => void,
  ) {
    this.#walk = new FolderWalk(volume, checkWanted);
  }

  /** The paths start at the volume's root, and none lies within another. */
  async select(paths: string[]): Promise<Selection> {
    const named = [];
    for (const given of paths) named.push({ given, ...(await this.#add(given)) });
    await this.#findOtherNames();

    const labeller = new Labeller(this.excludedLabels, this.#folders);
    for (const { given, id } of named) this.#checkAllowed(given, labeller.labelsOf(this.#placementsOf(id)));
    const files: string[][] = [];
    const labels = new Set<string>();
    let examined = 0;
    for (const { auditIds, placements } of this.#files.values()) {
      if (++examined % FILES_PER_TURN === 0) await this.#walk.pause();
      const found = labeller.labelsOf(placements);
      if (found.length === 0) files.push(auditIds);
      for (const label of found) labels.add(label);
    }
    const isTaken = (target: string) => paths.some((taken) => isWithin(target, this.#inMount(taken)));
    return {
      nodeIds: [...new Set(named.map(({ id, auditId }) => auditId ?? id))],
      files,
      singleFiles: named.filter(({ auditId }) => auditId).length,
      excluded: { files: this.#files.size - files.length, labels: [...labels].sort() },
      damaged: this.#walk.damaged,
      linksLeadingOut: this.#linkTargets.filter((target) => !isTaken(target)).length,
    };
  }

  async #add(given: string): Promise<{ id: string; auditId?: string }> {
    const { root, nodes, directories } = this.volume;
    const held: Node[] = [];
    try {
      let node = root;
      for (const name of VolumePath.parse(given).names) {
        const parentId = node.header.id;
        const found = directories.lookup(node, name);
        if (!found)
          throw new AgentError('bad-path', `There is no ${this.#inMount(given)}`, 'Check the path.');
        nodes.hold(found);
        held.push((node = found));
        this.#note({ node, parentId, name, path: given });
      }
      const { id, key } = node.header;
      if (node.isDirectory) await this.#walk.below(node, given, (entry) => this.#note(entry));
      else if (!key)
        throw new AgentError(
          'bad-path',
          `${this.#inMount(given)} is neither a file nor a folder`,
          'Name its folder instead.',
        );
      return { id, auditId: key?.auditId };
    } finally {
      for (const node of held) nodes.release(node);
    }
  }

  #note(entry: WalkedEntry): void {
    const { node } = entry;
    const { header } = node;
    if (node.isDirectory) this.#folders.set(header.id, placementOf(entry));
    else if (node.isSymlink) this.#noteLink(entry);
    else if (node.isFile) {
      const file = this.#files.get(header.id) ?? {
        auditIds: auditIdsOf(header),
        links: header.links,
        placements: [],
      };
      if (this.excludedLabels.length > 0) file.placements.push(placementOf(entry));
      this.#files.set(header.id, file);
    }
  }

  #noteLink({ node, path: link }: WalkedEntry): void {
    try {
      this.#linkTargets.push(
        path.resolve(path.dirname(this.#inMount(link)), this.volume.readLink(node).toString()),
      );
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.#walk.damaged++;
    }
  }

  /** A file has the labels of all its names, and those of a hard-linked one can be anywhere in the volume. */
  async #findOtherNames(): Promise<void> {
    if (this.excludedLabels.length === 0) return;
    if ([...this.#files.values()].every(({ links, placements }) => placements.length >= links)) return;
    await new FolderWalk(this.volume, this.checkWanted).below(this.volume.root, '', (entry) => {
      const { id } = entry.node.header;
      if (entry.node.isDirectory) this.#folders.set(id, placementOf(entry));
      else this.#files.get(id)?.placements.push(placementOf(entry));
    });
  }

  #placementsOf(id: string): string[] {
    const folder = this.#folders.get(id);
    return folder === undefined ? (this.#files.get(id)?.placements ?? []) : [folder];
  }

  #checkAllowed(given: string, [label]: string[]): void {
    if (label === undefined) return;
    throw new AgentError(
      'forbidden',
      `${this.#inMount(given)} has the label "${label}", and the policy keeps such files from being taken offline`,
      'Leave it out, or ask an administrator.',
    );
  }

  #inMount(inVolume: string): string {
    return path.resolve(this.mountPoint, `./${inVolume}`);
  }
}
