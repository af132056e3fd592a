import { existsSync, statSync } from 'node:fs';
import path from 'node:path';
import { loadDevice } from '../device.js';
import type { Progress } from '../direct/progress.js';
import { AgentError } from '../errors.js';
import type { Home } from '../home.js';
import {
  allOriginals,
  lockOriginals,
  logOriginals,
  originalsFile,
  type OriginalsRecord,
} from '../originals-record.js';
import { fileSystemTag, mountOf } from '../system/file-system-tag.js';
import { canonical } from '../system/paths.js';
import { fillFreeSpace, trimFreeSpace, type Wiped } from './free-space.js';
import { checkOriginalsAreGone } from './remaining-originals.js';

export interface Cleared extends Wiped {
  mountPoint: string;
  method: 'wiped' | 'trimmed';
  /** The volumes in whose logs it was recorded. */
  volumeIds: string[];
}

/** The nearest existing folder that is not in a Keypad mount. For a protected folder, it lies where the originals did. */
function placeOf(folder: string): string {
  const parent = path.dirname(folder);
  const isUsable = mountOf(folder).type !== 'fuse.keypad' && existsSync(folder);
  return isUsable || parent === folder ? folder : placeOf(parent);
}

function checkIsDisk(place: string): void {
  const { source, type } = mountOf(place);
  if (!source.startsWith('/dev/') && type !== 'zfs')
    throw new AgentError(
      'unsupported',
      `${place} is on ${type}, which has no disk of its own whose free space could be cleared`,
      'Tell an administrator where the originals were.',
    );
}

/** A folder on each file system that is to be cleared, by its tag. */
function choosePlaces(records: OriginalsRecord[], chosen: string | undefined): Map<string, string> {
  if (chosen !== undefined) {
    const folder = canonical(chosen);
    if (mountOf(folder).type !== 'fuse.keypad' && !statSync(folder).isDirectory())
      throw new AgentError('bad-path', `${folder} is not a folder`, 'Name a folder on the disk.');
    const place = placeOf(folder);
    return new Map([[fileSystemTag(place), place]]);
  }
  const places = new Map(
    records.map(({ folder }) => placeOf(folder)).map((place) => [fileSystemTag(place), place]),
  );
  const missing = records.find(({ fileSystem }) => !places.has(fileSystem));
  if (missing)
    throw new AgentError(
      'bad-path',
      `The disk that held the originals of ${missing.folder} is not mounted there`,
      'Mount it, or name a folder on the disk that you want cleared.',
    );
  return new Map([...places].filter(([tag]) => records.some(({ fileSystem }) => fileSystem === tag)));
}

/** One volume that refuses the entry must not keep it from the others. Its record stays. */
async function logCleared(home: Home, records: OriginalsRecord[], method: Cleared['method']): Promise<void> {
  const failures: unknown[] = [];
  for (const { volumeId, fileSystem } of records)
    await logOriginals(home, { kind: 'free-space-cleared', volumeId, fileSystem, method }).then(
      () => home.remove(originalsFile(volumeId)),
      (error: unknown) => failures.push(error),
    );
  if (failures.length > 0) throw failures[0];
}

/**
 * Clears the free space of the file system that holds a folder, or else of each one on which `protect` has removed
 * originals. Only then does it say so in the key logs of those volumes.
 */
export async function wipeFreeSpace(
  home: Home,
  folder: string | undefined,
  method: Cleared['method'],
  begin: (mountPoint: string) => Progress,
): Promise<Cleared[]> {
  loadDevice(home).signingKey[Symbol.dispose]();
  using lock = lockOriginals(home);
  const all = allOriginals(home);
  const cleared: Cleared[] = [];
  for (const [tag, place] of choosePlaces(all, folder)) {
    const records = all.filter(({ fileSystem }) => fileSystem === tag);
    checkIsDisk(place);
    checkOriginalsAreGone(home, place, records);
    const { mountPoint } = mountOf(place);
    const progress = begin(mountPoint);
    const wiped =
      method === 'wiped'
        ? await fillFreeSpace(place, progress)
        : { bytes: await trimFreeSpace(place), trimmedReserve: true };
    await logCleared(home, records, method);
    cleared.push({ ...wiped, mountPoint, method, volumeIds: records.map(({ volumeId }) => volumeId) });
  }
  return cleared;
}
