import { deviceClient } from '@keypad/keyring';
import { isDamage, keyedFiles, hasCode, replaceKey, type KeyedFile, type Requester } from '@keypad/volume';
import type { DirectSession } from './direct-session.js';
import { inParallel, Tally, type Amount, type Progress } from './progress.js';

const REKEY: Requester = () => 'keypad rekey';

export interface Rekeyed extends Amount {
  /** It took up the work of a run that was cut short. */
  resumed: boolean;
  /** Files that are damaged or in use, and so keep their old keys. */
  skipped: number;
  /** Lost devices whose exposed files are not known yet. */
  unreported: string[];
}

const namesOf = ({ auditId, names }: KeyedFile) =>
  names.map(({ parent, name }) => ({
    id: auditId,
    parent,
    name: Buffer.from(name, 'latin1').toString('base64'),
  }));

/** Encrypts anew the files whose keys someone may hold who should not, or else all files. */
export async function rekey(session: DirectSession, allFiles: boolean, progress: Progress): Promise<Rekeyed> {
  const { volume, open } = session;
  const service = deviceClient(open.device);
  const body = { volumeId: open.volumeId };
  const { auditIds, unreported } = await service.listStaleKeys({ body });
  const skipped = new Set<string>();
  const skip = (path: string, reason: string) => {
    if (!skipped.has(path)) progress.skip(path, reason);
    skipped.add(path);
  };
  const scan = () =>
    keyedFiles(volume, (directory, error) => skip(`an entry of ${directory}`, error.message));

  const earlier = volume.rekeyPlan.read();
  const planned = new Set(earlier?.names.map(({ id }) => id));
  const stale = new Set([...auditIds, ...planned]);
  const present = scan();
  // A new loss may have exposed even the keys that an earlier run made.
  const losses = JSON.stringify([auditIds.length, unreported]);
  if (allFiles && earlier?.allFilesAsOf !== losses) for (const { auditId } of present) stale.add(auditId);
  // A file is replaced whole, whichever of its layers is exposed.
  for (const file of present)
    if (file.auditIds.some((auditId) => stale.has(auditId))) stale.add(file.auditId);
  let left = present.filter(({ auditId }) => stale.has(auditId));
  const names = [
    ...(earlier?.names ?? []),
    ...left.filter(({ auditId }) => !planned.has(auditId)).flatMap(namesOf),
  ];
  if (left.length > 0)
    await session.change(() => volume.rekeyPlan.write({ allFilesAsOf: allFiles ? losses : null, names }));

  const tally = new Tally(progress, {
    files: left.length,
    bytes: left.reduce((sum, { size }) => sum + size, 0),
  });
  // Another member may move a file away from under a pass.
  for (
    ;
    left.length > 0;
    left = scan().filter(({ auditId, path }) => stale.has(auditId) && !skipped.has(path))
  )
    await inParallel(left, (file) =>
      rekeyFile(session, file, tally).catch((error: unknown) => {
        // Nobody can edit a dead file, so it needs no new key.
        if (hasCode(error, 'key-deleted')) return void stale.delete(file.auditId);
        if (!isDamage(error) && !hasCode(error, 'unknown-key', 'class-suspended')) throw error;
        skip(file.path, (error as Error).message);
      }),
    );

  if (skipped.size > 0) await session.change(() => volume.rekeyPlan.write({ allFilesAsOf: null, names }));
  else {
    // A kill may have come between a file's replacement and the record that its old key has no name.
    const kept = new Set(present.flatMap((file) => file.auditIds));
    for (const name of earlier?.names.filter(({ id }) => !kept.has(id)) ?? [])
      volume.registrar.note([{ op: 'unlink', type: 'file', ...name }]);
    await session.registerNames();
    await session.change(() => volume.rekeyPlan.remove());
    if (allFiles || unreported.length === 0)
      await service.finishRekey({ body: { ...body, files: tally.done.files } });
  }
  return { ...tally.done, resumed: earlier !== undefined, skipped: skipped.size, unreported };
}

function rekeyFile(
  session: DirectSession,
  { backingFile, auditId, names }: KeyedFile,
  tally: Tally,
): Promise<void> {
  return session.change(async (volume) => {
    // Loaded apart from its directory, so that no key of a neighbour is prefetched.
    const node = volume.nodes.load(backingFile);
    if (node?.header.key?.auditId !== auditId) return;
    await replaceKey(volume, node, names, REKEY, (bytes) => tally.add(0, bytes));
    tally.add(1, 0);
  });
}
