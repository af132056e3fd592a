import { constants, existsSync } from 'node:fs';
import path from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { lacksAnnex, LostLayersError } from '../annexes.js';
import { namesIn } from '../copies/grace-folder.js';
import { idsIn } from '../copies/survey.js';
import { moveFile } from '../durable.js';
import { isDamage } from '../errors.js';
import { ROOT_ID, type Header, type Placement } from '../format/header.js';
import { isEntryName } from '../format/layout.js';
import { nameChange } from '../name-changes.js';
import { newHeader, pointerTo } from '../new-header.js';
import type { Node } from '../node.js';
import type { Volume } from '../volume.js';
import { readConflictCopy, restoreConflictCopy } from './conflict-copies.js';
import { CopyCheck } from './copy-check.js';
import { Findings, setAsidePath, type Finding } from './findings.js';
import { damageIn } from './node-check.js';
import { childPath } from './paths.js';

export type { Finding } from './findings.js';

export interface CheckOptions {
  /** The volume must then be open for writing. */
  repairs: boolean;
  /** Also authenticates every block, which needs every file's remote key. */
  decrypts: boolean;
  /** Moves entries that cannot be read to a folder of their own, so that their names and directories can be used again. Also gives up on what a copy lacks. */
  setsAside?: boolean;
  /** Gives each of a sync tool's conflict copies a name of its own. */
  restoresConflicts?: boolean;
  onFile?: (bytes: number) => void;
}

/** Checks a whole volume. It deletes nothing. */
export async function checkVolume(volume: Volume, options: CheckOptions): Promise<Finding[]> {
  // Twins are separated on the disk, where a checkpoint that is under way would write over them.
  if (options.repairs) await volume.nodes.safety.checkpointAll();
  const check = new Check(volume, options);
  await check.run();
  return check.findings.list;
}

class Check {
  readonly findings: Findings;
  readonly #copy: CopyCheck;
  readonly #seenFolders = new Set<string>();
  /** The directories that were walked, with their paths. */
  readonly #walked = new Map<string, [Node, string]>();
  readonly #linked = new Map<string, { node: Node; paths: string[] }>();
  /** An entry could not be read, and may be one more name of a hard-linked file. */
  #mayHaveMissedNames = false;

  constructor(
    private readonly volume: Volume,
    private readonly options: CheckOptions,
  ) {
    this.findings = new Findings(volume.nodes.layout.folder, options.repairs);
    this.#copy = new CopyCheck(volume, this.findings);
  }

  async run(): Promise<void> {
    await this.#copy.run(this.options.repairs);
    this.volume.nodes.refresh(this.volume.root);
    await this.#checkHeader(this.volume.root, '/');
    await this.#walk(this.volume.root, '');
    await this.#adoptFolders();
    await this.#adoptLinked();
    for (const { node, paths } of this.#linked.values()) {
      const isTooHigh = node.header.links > paths.length;
      if (!(isTooHigh && this.#mayHaveMissedNames))
        await this.#checkCount(node, paths[0] ?? '', paths.length);
    }
    this.#copy.reportVanished(this.#seenFolders, this.#givesUp);
  }

  get #givesUp(): boolean {
    return this.options.repairs && this.options.setsAside === true;
  }

  async #walk(top: Node, topPath: string): Promise<void> {
    const { nodes } = this.volume;
    for (const queue: [Node, string][] = [[top, topPath]]; queue.length > 0;) {
      const [directory, where] = queue.pop() as [Node, string];
      this.#seenFolders.add(directory.header.id);
      this.#walked.set(directory.header.id, [directory, where]);
      const folder = nodes.layout.directory(directory.header.id);
      let folders = 0;
      nodes.disk.refreshFolder?.(folder, 'list');
      for (const name of namesIn(folder)) {
        const found = await this.#checkEntry(directory, where, `${folder}/${name}`);
        if (!found?.[0].isDirectory) continue;
        const [{ header, path: file }, entryPath] = found;
        if (this.#seenFolders.has(header.id)) {
          await this.findings.repair(entryPath, file, 'This directory has a second name', () =>
            moveFile(file, setAsidePath(nodes.layout.folder, file)),
          );
          continue;
        }
        folders++;
        queue.push(found);
        this.#seenFolders.add(header.id);
      }
      await this.#checkCount(directory, where || '/', 2 + folders);
    }
  }

  async #checkEntry(directory: Node, where: string, file: string): Promise<[Node, string] | undefined> {
    const { nodes } = this.volume;
    if (!isEntryName(path.basename(file))) {
      await this.#checkStray(directory, where, file);
      return undefined;
    }
    if (this.#copy.isStale(file)) return undefined;
    let name: string | null = null;
    let held: Node | undefined;
    try {
      const stored = nodes.load(file);
      if (!stored) {
        if (this.#isBlank(file))
          this.findings.add(
            null,
            file,
            `An entry of ${where || '/'} is blank: a new file that a crash kept from the disk, or else damage`,
            'harmless',
          );
        return undefined;
      }
      nodes.hold(stored);
      held = stored;
      const { placements } = stored.header;
      const isAtHome = placements.some((placement) => nodes.layout.entry(placement) === file);
      const own = placements.find(({ parent }) => parent === directory.header.id);
      const home = isAtHome
        ? file
        : await this.#putBack(file, own ? childPath(where, own.name) : null, stored.header);
      const entry =
        home && path.dirname(home) === path.dirname(file) ? nodes.loadEntry(home, directory) : undefined;
      if (!entry?.placement) {
        this.#mayHaveMissedNames = true;
        return undefined;
      }
      name = childPath(where, entry.placement.name);
      const node = nodes.resolve(entry);
      if (node !== entry) {
        await this.#checkHeader(entry, name);
        const known = this.#linked.get(node.header.id) ?? { node, paths: [] };
        this.#linked.set(node.header.id, known);
        if (known.paths.push(name) > 1) return undefined;
      }
      await this.#checkHeader(node, name);
      nodes.safety.prepare(node);
      const claimed = nodes.safety.sizeBeforeCut(node);
      if (claimed !== undefined)
        await this.findings.repair(
          name,
          node.path,
          `A crash left ${node.header.size} of its ${claimed} bytes`,
          () => this.#save(node),
        );
      const damage = await damageIn(this.volume, node, this.options.decrypts);
      if (damage) this.findings.add(name, node.path, damage, 'damaged');
      if (this.#copy.lacksJournal(node.path))
        this.findings.add(
          name,
          node.path,
          'It lacks its journal, so its last changes may be missing',
          damage ? 'damaged' : 'harmless',
        );
      if (node.isFile) this.options.onFile?.(node.size);
      await nextTurn();
      return [node, name];
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.#mayHaveMissedNames = true;
      const lost =
        error instanceof LostLayersError &&
        error.header.placements.find((at) => nodes.layout.entry(at) === file);
      if (lost) name = childPath(where, lost.name);
      const cause = (error as Error).message;
      const problem = name ? cause : `An entry of ${where || '/'} cannot be read: ${cause}`;
      this.findings.add(name, this.#setAside(file), problem, 'damaged');
      return undefined;
    } finally {
      if (held) nodes.release(held);
    }
  }

  async #checkStray(directory: Node, where: string, file: string): Promise<void> {
    const copy = readConflictCopy(this.volume, directory, file);
    if (!copy)
      return this.findings.add(
        null,
        file,
        `A stray file lies among the entries of ${where || '/'}`,
        'harmless',
      );
    const [name, problem] = [childPath(where, copy.placement.name), 'A sync tool kept another version of it'];
    if (!this.options.repairs || !this.options.restoresConflicts)
      return this.findings.add(
        name,
        file,
        `${problem}, which --restore-conflicts makes a file of its own`,
        'harmless',
      );
    const restored = childPath(where, await restoreConflictCopy(this.volume, copy));
    this.findings.add(name, file, `${problem}, which is now ${restored}`, 'repaired');
  }

  /** Resolves with where the file now lies, if that is its own place. */
  async #putBack(
    file: string,
    name: string | null,
    { placements: [placement] }: Header,
  ): Promise<string | undefined> {
    const { layout } = this.volume.nodes;
    const home = placement && layout.entry(placement);
    const problem = 'Its backing file was moved';
    if (home && !existsSync(home))
      return (await this.findings.repair(name, file, problem, () => moveFile(file, home))) ? home : undefined;
    this.findings.add(
      name,
      this.#setAside(file),
      `${problem} or copied, and its own place is taken`,
      'damaged',
    );
    return undefined;
  }

  /** Gives where the file lies afterwards. */
  #setAside(file: string): string {
    if (!this.#givesUp) return file;
    const place = setAsidePath(this.volume.nodes.layout.folder, file);
    moveFile(file, place);
    return place;
  }

  async #checkHeader(node: Node, name: string): Promise<void> {
    if (node.staleCopyAt !== undefined)
      await this.findings.repair(name, node.path, 'One copy of its header is torn or damaged', () =>
        this.#save(node),
      );
    if (!lacksAnnex(node)) return;
    const { layout } = this.volume.nodes;
    const problem = 'It lacks its annex, so its extended attributes are lost and any holes cannot be read';
    this.findings.add(name, layout.annex(node.header.annex ?? ''), problem, 'damaged');
    if (!this.#givesUp) return;
    node.header.annex = node.inAnnex = undefined;
    await this.#save(node);
  }

  async #checkCount(node: Node, name: string, links: number): Promise<void> {
    if (node.header.links === links) return;
    await this.findings.repair(
      name,
      node.path,
      `Its link count is ${node.header.links}, not ${links}`,
      () => {
        node.header.links = links;
        return this.#save(node);
      },
    );
  }

  #save(node: Node): Promise<void> {
    this.volume.nodes.save(node);
    return this.volume.nodes.syncBacking(node);
  }

  /** A directory whose own entry is lost still has all that was in it. */
  async #adoptFolders(): Promise<void> {
    const { nodes } = this.volume;
    const entriesOf = (id: string) =>
      namesIn(nodes.layout.directory(id))
        .filter(isEntryName)
        .map((name) => `${nodes.layout.directory(id)}/${name}`)
        .flatMap((file) => (this.#copy.isStale(file) ? [] : (this.#tryLoad(file) ?? [])));
    const lost = idsIn(nodes, 'directories').filter(
      (id) => !this.#seenFolders.has(id) && entriesOf(id).length > 0,
    );
    const inner = new Set(lost.flatMap((id) => entriesOf(id).map(({ header }) => header.id)));
    const outer = lost.filter((id) => !inner.has(id));
    const covered = new Set<string>();
    // The inner ones that no outer one leads to lie in a loop, each inside the other.
    for (const id of [...outer, ...lost]) {
      if (covered.has(id)) continue;
      const below = new Set([id]);
      for (const folder of below) {
        covered.add(folder);
        for (const entry of entriesOf(folder)) if (entry.isDirectory) below.add(entry.header.id);
      }
      const header = {
        ...newHeader({ ...this.volume.root.header, mode: constants.S_IFDIR | 0o700 }, []),
        id,
      };
      const place = this.#copy.lastPlaceOf(id);
      if (!place || !(await this.#restoreName(header, place)))
        await this.#adopt(nodes.layout.directory(id), 'A directory has lost its name', header, header);
    }
  }

  /** For a directory whose entry a copy missed. The name service has the name already. Resolves with false if it is not free. */
  async #restoreName(header: Header, placement: Placement): Promise<boolean> {
    const { nodes } = this.volume;
    const home = nodes.layout.entry(placement);
    const [parent, where = ''] = this.#walked.get(placement.parent) ?? [];
    if (!parent || existsSync(home)) return false;
    const problem = 'This copy lacks its name: it was moved here while the copy was being made';
    const isRestored = await this.findings.repair(childPath(where, placement.name), home, problem, () =>
      this.#createEntry(parent, placement, header),
    );
    if (isRestored) await this.#checkNewEntry(parent, where, home);
    else {
      this.#seenFolders.add(header.id);
      this.#mayHaveMissedNames = true;
    }
    return true;
  }

  async #createEntry(parent: Node, placement: Placement, entry: Header): Promise<void> {
    const { nodes } = this.volume;
    const home = nodes.layout.entry(placement);
    if (existsSync(home)) throw new Error('the name is taken');
    await nodes.syncBacking(nodes.files.create(home, { ...entry, placements: [placement] }));
    nodes.places.record(entry.id, [home]);
    if (!entry.isPointer) parent.header.links++;
    await this.#save(parent);
  }

  async #checkNewEntry(parent: Node, where: string, home: string): Promise<void> {
    const found = await this.#checkEntry(parent, where, home);
    if (found?.[0].isDirectory) await this.#walk(...found);
  }

  async #adoptLinked(): Promise<void> {
    for (const id of idsIn(this.volume.nodes, 'linked').filter((other) => !this.#linked.has(other))) {
      const node = this.#tryLoad(this.volume.nodes.layout.linked(id));
      if (node?.header.id === id)
        await this.#adopt(
          node.path,
          'A hard-linked file has lost all its names',
          node.header,
          pointerTo(id, { parent: ROOT_ID, name: '' }),
        );
    }
  }

  /** Gives it a name in the root, which the name service must have first. */
  async #adopt(file: string, problem: string, named: Header, entry: Header): Promise<void> {
    const { nodes, registrar, root } = this.volume;
    const placement = { parent: ROOT_ID, name: `recovered-${named.id.slice(0, 12)}` };
    const home = nodes.layout.entry(placement);
    const create = () => this.#createEntry(root, placement, entry);
    const repair = () => registrar.acknowledged(nameChange('link', named, placement), create);
    if (!(await this.findings.repair(`/${placement.name}`, file, problem, repair))) {
      this.#mayHaveMissedNames = true;
      return;
    }
    await this.#checkNewEntry(root, '', home);
  }

  #isBlank(file: string): boolean {
    try {
      this.volume.nodes.files.read(file);
      return false;
    } catch (error) {
      return isDamage(error);
    }
  }

  #tryLoad(file: string): Node | undefined {
    try {
      return this.volume.nodes.load(file);
    } catch (error) {
      if (isDamage(error)) return undefined;
      throw error;
    }
  }
}
