import { accessSync, constants, lstatSync, readdirSync, type BigIntStats } from 'node:fs';
import { VolumePath } from '../direct/volume-path.js';

export interface SourceEntry {
  /** Bytes, as a name need not be text. */
  file: Buffer;
  target: VolumePath;
  stats: BigIntStats;
}

export const inodeOf = ({ stats }: SourceEntry): string => `${stats.dev}:${stats.ino}`;

export const statsOf = (file: Buffer): BigIntStats => lstatSync(file, { bigint: true });

/** Everything in a folder and the folder itself but `skipped`, parents first. It fails now if anything could not be read or removed later. */
export function scanTree(folder: string, skipped?: string): SourceEntry[] {
  const top = Buffer.from(folder);
  const entries = [{ file: top, target: VolumePath.parse('/'), stats: statsOf(top) }];
  for (const { file, target, stats } of entries) {
    if (stats.isFile()) accessSync(file, constants.R_OK);
    if (!stats.isDirectory()) continue;
    if (Number(stats.uid) !== process.getuid?.()) accessSync(file, constants.W_OK);
    for (const name of readdirSync(file, 'buffer')) {
      const child = Buffer.concat([file, Buffer.from('/'), name]);
      if (child.toString() !== skipped)
        entries.push({ file: child, target: target.child(name), stats: statsOf(child) });
    }
  }
  return entries;
}

export function isUnchanged({ file, stats }: SourceEntry): boolean {
  const now = statsOf(file);
  // Removing one name of a file changes the change time of its others.
  return (
    now.ino === stats.ino &&
    now.size === stats.size &&
    now.mtimeNs === stats.mtimeNs &&
    (stats.nlink > 1n || now.ctimeNs === stats.ctimeNs)
  );
}
