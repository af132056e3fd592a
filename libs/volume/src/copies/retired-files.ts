import { rmSync, statSync } from 'node:fs';
import { z } from 'zod';
import { isDamage } from '../errors.js';
import { ANNEX_ID_BYTES, type Header } from '../format/header.js';
import type { Layout } from '../format/layout.js';
import type { Node } from '../node.js';
import { GraceFolder } from './grace-folder.js';
import { BackingPath, type SealedRecords } from './sealed-records.js';

const Marker = z.object({ backingFile: BackingPath });

/**
 * Annexes and journals that a header no longer names. They stay where they are for the grace period, each with a marker
 * called `<node ID>.<its own ID>`, because a copy may hold the header as it was before.
 */
export class RetiredFiles {
  readonly #markers: GraceFolder;
  /** The nodes that may have a marker. */
  #owners: Set<string> | undefined;

  constructor(
    private readonly layout: Layout,
    private readonly records: SealedRecords,
    private readonly headerAt: (file: string) => Header | undefined,
  ) {
    this.#markers = new GraceFolder(`${layout.folder}/grace/retired`, /^[0-9a-f]{48}\.([0-9a-f]{16}){1,2}$/, {
      bytesOf: (name) => statSync(this.#fileOf(name), { throwIfNoEntry: false })?.size ?? 0,
      isNeeded: (name) => this.#isNamedByHeader(name),
      onRemoved: (name) => rmSync(this.#fileOf(name), { force: true }),
    });
  }

  /** Call it once the node's header is durable without this annex or journal. */
  retire(node: Node, id: string): void {
    const name = `${node.header.id}.${id}`;
    if (node.removed) return this.#markers.remove(name);
    try {
      const backingFile = node.path.slice(this.layout.folder.length + 1);
      this.records.write(this.#markers.pathOf(name), { backingFile });
      this.#owners?.add(node.header.id);
      this.#markers.keep(name);
    } catch {
      // The disk is full, most likely, and the space matters more than a copy that may not be running.
      this.#markers.remove(name);
    }
  }

  /** A node that is removed leaves nothing behind, but for what its twin in a copy still needs. */
  removeAllOf({ id }: Header): void {
    this.#owners ??= new Set(this.#markers.names().map((name) => name.slice(0, id.length)));
    if (!this.#owners.delete(id)) return;
    for (const name of this.#markers.names())
      if (name.startsWith(id) && !this.#isNamedByHeader(name)) this.#markers.remove(name);
  }

  ids(): Set<string> {
    return new Set(this.#markers.names().map(sideIdOf));
  }

  sweep(): void {
    this.#markers.sweep();
  }

  #fileOf(name: string): string {
    const id = sideIdOf(name);
    return id.length === 2 * ANNEX_ID_BYTES ? this.layout.annex(id) : this.layout.journal(id);
  }

  #isNamedByHeader(name: string): boolean {
    const [nodeId = '', id] = name.split('.');
    const marker = this.records.read(this.#markers.pathOf(name), Marker);
    const files = [
      this.layout.linked(nodeId),
      ...(marker ? [`${this.layout.folder}/${marker.backingFile}`] : []),
    ];
    try {
      return files.map(this.headerAt).some((header) => header?.annex === id || header?.journal === id);
    } catch (error) {
      if (isDamage(error)) return true;
      throw error;
    }
  }
}

const sideIdOf = (name: string) => name.slice(name.indexOf('.') + 1);
