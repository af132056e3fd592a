import { closeSync, lstatSync, openSync, readdirSync, type Stats } from 'node:fs';
import type { Disk } from '../disk.js';
import { hasCode } from '../errors.js';
import { HARMLESS } from '../lifecycle.js';

/** Holds what a backup knows of itself. It is no part of the volume, and a backup of the backup leaves it out. */
export const STATE_FOLDER = 'backup';

export interface Scan {
  /** By path within the folder. */
  files: Map<string, Pick<Stats, 'size' | 'mtimeMs' | 'ctimeMs'>>;
  /** Changes when a file moves between folders, which a scan under way at that moment may see in neither. */
  folderTimes: string;
}

const isPartOfVolume = (topName: string): boolean =>
  topName !== 'lock' && topName !== STATE_FOLDER && !topName.startsWith('.') && !HARMLESS.test(topName);

function unlessGone<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR', 'ESTALE')) return undefined;
    throw error;
  }
}

/** Lists the regular files in a volume's folder, whatever their purpose. It follows no link. */
export function scan(folder: string, disk: Disk = {}): Scan {
  const files: Scan['files'] = new Map();
  const times: number[] = [];
  for (const queue = ['']; queue.length > 0;) {
    const within = queue.pop() ?? '';
    disk.refreshFolder?.(`${folder}/${within}`, 'list');
    for (const name of unlessGone(() => readdirSync(`${folder}/${within}`)) ?? []) {
      if (within === '' && !isPartOfVolume(name)) continue;
      const file = `${folder}/${within}${name}`;
      let stats = unlessGone(() => lstatSync(file));
      if (stats?.isFile() && disk.refreshFile) stats = unlessGone(() => statOnServer(file, disk));
      if (stats?.isFile())
        files.set(within + name, { size: stats.size, mtimeMs: stats.mtimeMs, ctimeMs: stats.ctimeMs });
      if (!stats?.isDirectory()) continue;
      queue.push(`${within}${name}/`);
      // On some shares, refreshing a folder changes its time.
      if (!disk.refreshFolder) times.push(stats.mtimeMs);
    }
  }
  return { files, folderTimes: times.join() };
}

function statOnServer(file: string, disk: Disk): Stats {
  const descriptor = openSync(file, 'r');
  try {
    disk.refreshFile?.(descriptor);
    return lstatSync(file);
  } finally {
    closeSync(descriptor);
  }
}
