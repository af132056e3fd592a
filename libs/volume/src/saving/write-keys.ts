import { constants, rmSync } from 'node:fs';
import path from 'node:path';
import { syncFolder } from '../durable.js';
import { FileError, hasCode } from '../errors.js';
import { keyOf, type WriteGuard } from '../file-access.js';
import { NO_LOCKS, type Placement } from '../format/header.js';
import { encodeEdits, withLayer } from '../format/layers.js';
import { waitFor, type Requester } from '../key-source.js';
import { attributeChanges, keyChange } from '../name-changes.js';
import { newHeader } from '../new-header.js';
import type { Node } from '../node.js';
import { findNames } from '../rekey/find-names.js';
import type { Volume } from '../volume.js';
import type { Span } from './successors.js';

/**
 * Finds a writer a key to write under. That is the file's own if it can be had in time and no thief may hold it. Otherwise an
 * empty file takes a new key, and any other goes on in a layer.
 */
export class WriteKeys implements WriteGuard {
  constructor(private readonly volume: Volume) {}

  isExposed(auditId: string): boolean {
    return this.volume.autoRekey.isExposed(auditId);
  }

  prepare(node: Node, requester: Requester, isWriteBack: boolean): Promise<void> | undefined {
    const update = isWriteBack ? undefined : this.volume.autoRekey.update(node);
    if (!update && this.#isReady(node, isWriteBack)) return undefined;
    return this.#prepare(node, requester, isWriteBack, update);
  }

  begin(node: Node): void {
    this.volume.successors.beforeWrite(node);
  }

  ended(node: Node, span: Span | undefined, failure?: { error: unknown }): void {
    if (failure) this.volume.successors.failed(node, failure.error, span);
    else this.volume.successors.wrote(node, span);
  }

  writerClosed(node: Node): void {
    this.volume.successors.release(node);
  }

  /** Tells the name log that these keys no longer hold any of the file. */
  noteUnused(node: Node, auditIds: readonly string[]): void {
    if (auditIds.length === 0) return;
    const note = (names: Placement[]) => {
      try {
        this.volume.registrar.note(
          names.flatMap((name) => auditIds.map((id) => keyChange('unlink', id, name))),
        );
      } catch (error) {
        // The volume is being closed. A name that the log still shows harms no report.
        if (!hasCode(error, 'closed')) throw error;
      }
    };
    const names = this.#knownNames(node);
    if (names) note(names);
    else findNames(this.volume, node).then(note).catch(this.volume.nodes.warn);
  }

  #isReady(node: Node, isWriteBack: boolean): boolean {
    const { files } = this.volume;
    const target = files.writeTarget(node);
    return (
      target !== undefined && !this.isExposed(keyOf(target).auditId) && files.holdsKeys(target, isWriteBack)
    );
  }

  async #prepare(
    node: Node,
    requester: Requester,
    isWriteBack: boolean,
    update: Promise<void> | undefined,
  ): Promise<void> {
    const { autoRekey, files, nodes } = this.volume;
    const fetch = async () => {
      await update;
      // No key is needed to replace that of an empty file.
      const needsNone = () => node.size === 0 && this.isExposed(keyOf(node).auditId);
      if (!this.#isReady(node, isWriteBack) && !needsNone()) await files.fetchKeys(node, requester);
    };
    const inTime = (work: () => Promise<void>) =>
      waitFor(
        requester,
        this.#mayGoOnWithout(node) ? files.inTimeToWrite(node, work) : work().then(() => true),
      );

    if (await inTime(fetch)) {
      if (!autoRekey.needsNewKey(node)) return;
      // Copying the file would put a successor in place before it is whole.
      if (!node.successor) {
        const copied = autoRekey.rekey(node, requester);
        // The copy may take any time. Only if it fails is there a choice to make.
        if (
          await copied.then(
            () => true,
            () => inTime(() => copied),
          )
        )
          return;
      }
    }
    await nodes.safety.alone(node, async () => {
      // Another writer may have come first.
      if ((isWriteBack || !autoRekey.update(node)) && this.#isReady(node, isWriteBack)) return;
      const isEmpty = node.size === 0 && node.layeredSize === undefined && !node.journal;
      await (isEmpty ? this.#takeNewKey(node, requester) : this.#addLayer(node, requester));
    });
  }

  /** A file that never had a name has none under which a new key could be logged. */
  #mayGoOnWithout(node: Node): boolean {
    return (
      this.volume.sharing.isAlone &&
      node.header.placements.length > 0 &&
      !this.volume.autoRekey.copies.has(node)
    );
  }

  async #takeNewKey(node: Node, requester: Requester): Promise<void> {
    const { files, nodes, registrar, successors } = this.volume;
    const names = await this.#namesOf(node);
    await nodes.publish(node);
    const oldId = keyOf(node).auditId;
    await files.withNewKey(
      requester,
      async (auditId, wrapped) => {
        successors.beforeWrite(node);
        const links = names.map((name) => keyChange('link', auditId, name, requester()));
        await registrar.nameCopy(node, wrapped, links, node.path, auditId);
        node.header.blockWrites = 0;
        files.moveOpenCount(oldId, auditId);
        files.freshKeys.replace(node, auditId);
      },
      files.demandFor(node),
    );
    nodes.saveSoon(node);
    await nodes.publish(node);
    registrar.note(attributeChanges(node.header));
    // The old contents of a successor may yet come back.
    if (node.successor?.old.header.key?.auditId !== oldId) this.noteUnused(node, [oldId]);
  }

  /** Everything before a layer is durable before the file's header names it, so that a crash can cut off only its end. */
  async #addLayer(node: Node, requester: Requester): Promise<void> {
    const { files, nodes, registrar } = this.volume;
    const names = await this.#namesOf(node);
    await nodes.safety.checkpoint(node);
    await nodes.syncBacking(node);
    nodes.safety.beginCreation();
    const header = newHeader({ ...node.header, mode: constants.S_IFREG | 0o600 }, []);
    header.xattrs = encodeEdits([{ kind: 'resize', position: 0, offset: node.size }]);
    let layer: Node | undefined;
    try {
      await files.withNewKey(
        requester,
        (auditId, wrapped) => {
          header.key = { auditId, wrapped: '\0'.repeat(wrapped.length), locks: NO_LOCKS };
          layer = nodes.files.create(nodes.layout.layer(auditId), header);
          nodes.hold(layer);
          files.freshKeys.replace(node, auditId);
          const links = names.map((name) => keyChange('link', auditId, name, requester()));
          return registrar.nameCopy(layer, wrapped, links, layer.path);
        },
        files.demandFor(node),
      );
      if (!layer) throw new FileError('EIO', 'A layer could not be made');
      const { auditId } = keyOf(layer);
      nodes.saveSoon(layer);
      await nodes.syncBacking(layer);
      for (const folder of [path.dirname(layer.path), nodes.layout.folder]) await syncFolder(folder);
      await nodes.publish(node);
      nodes.update(node, (own) => (own.xattrs = withLayer(own.xattrs, auditId)));
      nodes.layers.measure(node);
      if (node.removed) this.noteUnused(node, [auditId]);
    } catch (error) {
      if (layer) {
        rmSync(layer.path, { force: true });
        nodes.removed(layer);
        this.noteUnused(node, [keyOf(layer).auditId]);
      }
      throw error;
    } finally {
      if (layer) nodes.release(layer);
    }
  }

  async #namesOf(node: Node): Promise<Placement[]> {
    return this.#knownNames(node) ?? findNames(this.volume, node);
  }

  /** A file that is removed goes by its last name, and an upload by its future one. Undefined for one with hard links. */
  #knownNames(node: Node): Placement[] | undefined {
    if (node.placement) return [node.placement];
    const isLinked = !node.removed && node.path === this.volume.nodes.layout.linked(node.header.id);
    return isLinked ? undefined : node.header.placements.slice(0, 1);
  }
}
