import { existsSync, readdirSync, statSync } from 'node:fs';
import path from 'node:path';
import { VolumeError } from '../errors.js';
import { readConfig } from '../format/config.js';
import { COPY_BYTES, HEADER_BYTES, UNBORN } from '../format/header.js';
import { CONFIG_FILE } from '../format/layout.js';
import { HARMLESS } from '../lifecycle.js';
import type { Destination } from './destination.js';
import { readHead, readManifest } from './manifest.js';
import { STATE_FOLDER } from './scan.js';
import type { Copy } from './staging.js';

const STATE_FILE = /^(staged|(last|next)\.json(\.new)?)$/;
/** Files that begin with a header. */
const NODE_FILE = /^(root$|linked\/|directories\/\w+\/\w+\/[0-9a-f]{32}$)/;
/** The version, the length and the nonce. */
const HEADER_START_BYTES = 26;
const SWAPPED = 'The volume comes first: keypad backup VOLUME DESTINATION';

const inUse = (cause: string, hint = 'Choose a new or empty folder.') =>
  new VolumeError('folder-in-use', cause, hint);

/** Makes sure that the source is a volume, and the destination is new, empty or a copy of it. Gives the volume's ID. */
export function checkFolders(source: string, destination: string): string {
  const isVolume = existsSync(`${destination}/${CONFIG_FILE}`);
  if (isVolume && !existsSync(`${source}/${CONFIG_FILE}`))
    throw new VolumeError('not-a-volume', `${source} is not a Keypad volume, but ${destination} is`, SWAPPED);
  const { volumeId } = readConfig(source);
  if (!existsSync(destination)) {
    if (existsSync(path.dirname(destination))) return volumeId;
    throw Object.assign(new Error(`There is no folder ${path.dirname(destination)}`), {
      code: 'ENOENT',
      hint: 'Check the path, and that its disk is mounted.',
    });
  }
  if (!statSync(destination).isDirectory()) throw inUse(`${destination} is not a folder`);
  const owner = isVolume
    ? readConfig(destination)
    : (readManifest(destination, 'next') ?? readManifest(destination, 'last'));
  if (owner && owner.volumeId !== volumeId)
    throw inUse(`${destination} holds another volume, ${owner.volumeId}`);
  if (!owner && !isVacant(destination))
    throw inUse(`${destination} is neither empty nor a backup of this volume`);
  return volumeId;
}

/** A first backup that was interrupted leaves its lock and what it had staged. */
function isVacant(folder: string): boolean {
  return readdirSync(folder, { withFileTypes: true }).every((entry) => {
    if (entry.name === 'lock') return entry.isFile() && statSync(`${folder}/lock`).size === 0;
    if (entry.name !== STATE_FOLDER) return HARMLESS.test(entry.name);
    return (
      entry.isDirectory() && readdirSync(`${folder}/${STATE_FOLDER}`).every((name) => STATE_FILE.test(name))
    );
  });
}

/** Refuses a destination that may hold work which the source lacks. `sourceMadeAt` is given for a source that is a backup itself. */
export function checkUnused(
  source: string,
  { folder, last, changes }: Destination,
  sourceMadeAt: number | undefined,
): void {
  const hint = 'Take from it what you need, and add --force to overwrite it; or choose another folder.';
  if (sourceMadeAt !== undefined && (last ? last.madeAt > sourceMadeAt : changes > 0))
    throw inUse(
      `${source} is a backup, and ${folder} is ${last ? 'a later one' : 'the volume in use'}`,
      `${SWAPPED}. To restore, give a new folder.`,
    );
  if (changes === 0) return;
  throw last
    ? inUse(`${folder} has been changed since its last backup, and may hold newer work`, hint)
    : inUse(
        `${folder} has been in use as a volume, or is a copy that this command did not make. It may hold newer work`,
        hint,
      );
}

/** A copy of a header begins with its version and its length in sectors, each 1 or 2. */
const hasHeaderShape = (head: Buffer) =>
  head.length === HEADER_BYTES &&
  [0, COPY_BYTES].some((at) => [head[at], head[at + 1]].every((byte) => byte === 1 || byte === 2));

/** Says what looks wrong with the source, as far as shows without a key, if the destination would be the worse for it. */
export function damageInSource(destination: Destination, copies: Map<string, Copy>): string | undefined {
  const { folder, stagingFolder, found, intact } = destination;
  for (const file of ['root', CONFIG_FILE]) if (!copies.has(file)) return `its file ${file} is missing`;
  // While an epoch lasts, and after a crash, a header may lag behind a change.
  const isSettled = ![...copies.keys()].some((file) => file.startsWith('epochs/'));
  const staged = [...copies].filter(([, { isStaged }]) => isStaged).map(([file]) => file);

  const isEntry = (file: string) => file.startsWith('directories/');
  const entries = [...found.keys()].filter(isEntry);
  const gone = [...found.keys()].filter((file) => NODE_FILE.test(file) && !copies.has(file));
  if (entries.length > 0 && ![...copies.keys()].some(isEntry)) return 'it is empty, and the backup is not';
  // Removing a file changes its directory's header, unless fsck set it aside.
  const isExplained = staged.some((file) => NODE_FILE.test(file) || file.startsWith('damaged/'));
  if (!isExplained && gone.length > (isSettled ? 0 : entries.length / 2))
    return `backing files such as ${gone[0]} are missing, though no directory has changed`;

  for (const file of staged.filter((name) => NODE_FILE.test(name) && found.has(name))) {
    const [before, now] = [readHead(`${folder}/${file}`), readHead(`${stagingFolder}/${file}`)];
    if (!hasHeaderShape(before) || now.subarray(0, UNBORN.length).equals(UNBORN)) continue;
    if (!hasHeaderShape(now)) return `the header of ${file} is damaged`;
    const isSameWriting = now.subarray(0, HEADER_START_BYTES).equals(before.subarray(0, HEADER_START_BYTES));
    const hasGrown = statSync(`${stagingFolder}/${file}`).size > (found.get(file)?.size ?? 0);
    if (isSettled && isSameWriting && intact.has(file) && !hasGrown)
      return `${file} has changed, though it was not written to`;
  }
  return undefined;
}
