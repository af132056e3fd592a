import { existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import path from 'node:path';
import { moveFile, syncFolder, syncNow } from './durable.js';
import { FileError, isDamage } from './errors.js';
import type { NameChange } from './key-source.js';
import { layerIdsOf } from './format/layers.js';
import { auditIdsOf, keyChange, nameChange } from './name-changes.js';
import { pointerTo } from './new-header.js';
import { isEmptyOrMissing } from './node-files.js';
import type { NodeStore } from './node-store.js';
import type { Node } from './node.js';

/**
 * Moves a node that is about to get a second name out of its directory, and leaves a pointer in its place.
 * The pointer is durable first, so after a crash between the two renames `finishPending` can put it there.
 */
export async function moveToLinked(store: NodeStore, node: Node): Promise<void> {
  const { placement, header, path: entry } = node;
  if (!placement) return;
  if (!isEmptyOrMissing(store.layout.linked(header.id)))
    throw new FileError(
      'EPERM',
      'The file has a twin in this copy of the volume, which keypad fsck separates',
    );
  const pointer = store.files.create(
    store.layout.pending(header.id, 'link'),
    pointerTo(header.id, placement),
  );
  const linked = store.layout.linked(header.id);
  try {
    await store.syncBacking(pointer);
    await syncFolder(store.layout.pendingFolder);
    if (node.removed || node.path !== entry) throw new FileError('ESTALE', 'The file was moved meanwhile');
    store.sharing.check(node);
    moveFile(entry, linked);
  } catch (error) {
    rmSync(pointer.path);
    throw error;
  }
  store.moved(node, linked);
  node.placement = undefined;
  moveFile(pointer.path, entry);
}

/** A synced folder can still show an upload that its device has long finished. */
const SHARED_UPLOAD_MS = 86_400_000;

/** What a kill left beside a file that was being replaced: its unfinished successor, or the old contents of a finished one. */
function discardVersion(store: NodeStore, file: string): NameChange[] {
  try {
    const gone = store.files.read(file);
    if (!gone) return [];
    const { id, placements, annex, journal } = gone.header;
    const homes = [store.layout.linked(id), ...placements.map((placement) => store.layout.entry(placement))];
    const kept = homes.map((home) => store.files.read(home)?.header).find((header) => header?.id === id);
    if (!kept) return [];
    if (annex !== kept.annex) store.files.removeAnnex(gone);
    if (journal && journal !== kept.journal) rmSync(store.layout.journal(journal), { force: true });
    const unused = auditIdsOf(gone.header).filter((auditId) => !auditIdsOf(kept).includes(auditId));
    store.layers.remove(unused);
    return placements
      .slice(0, 1)
      .flatMap((name) => unused.map((auditId) => keyChange('unlink', auditId, name)));
  } catch (error) {
    if (isDamage(error)) return [];
    throw error;
  }
}

function namesOfUpload(store: NodeStore, file: string): NameChange[] {
  try {
    const header = store.files.read(file)?.header;
    store.layers.remove(header ? layerIdsOf(header) : []);
    return header?.placements.flatMap((placement) => nameChange('unlink', header, placement)) ?? [];
  } catch {
    return [];
  }
}

/** Finishes or discards what a crash interrupted. Gives the records that take back the names of lost uploads. */
export function finishPending(store: NodeStore): NameChange[] {
  const changes: NameChange[] = [];
  const { pendingFolder } = store.layout;
  for (const name of existsSync(pendingFolder) ? readdirSync(pendingFolder) : []) {
    const [, id, purpose] = /^([0-9a-f]{48})\.(link|upload|successor)$/.exec(name) ?? [];
    if (id === undefined) continue;
    const file = path.join(pendingFolder, name);
    try {
      if (purpose === 'successor') changes.push(...discardVersion(store, file));
      if (purpose === 'upload') {
        if (store.sharing.isShared && Date.now() - statSync(file).mtimeMs < SHARED_UPLOAD_MS) continue;
        changes.push(...namesOfUpload(store, file));
      }
      const nodeWasMoved = purpose === 'link' && existsSync(store.layout.linked(id));
      const placement = nodeWasMoved ? store.files.read(file)?.header.placements[0] : undefined;
      const entry = placement && store.layout.entry(placement);
      if (entry && isEmptyOrMissing(entry)) {
        moveFile(file, entry);
        syncNow(path.dirname(entry), 'r');
      } else rmSync(file);
    } catch (error) {
      store.warn(error);
    }
  }
  return changes;
}
