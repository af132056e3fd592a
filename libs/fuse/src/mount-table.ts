import { readFileSync } from 'node:fs';

export interface MountTableEntry {
  mountPoint: string;
  type: string;
  source: string;
  options: string[];
}

const unescape = (field = '') =>
  field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));

/** Never touches a mount, so it also answers while one is hung. */
export function mountTable(): MountTableEntry[] {
  if (process.platform !== 'linux') return [];
  return readFileSync('/proc/self/mounts', 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => line.split(' '))
    .map(([source, point, type, options = '']) => ({
      source: unescape(source),
      mountPoint: unescape(point),
      type: unescape(type),
      options: options.split(','),
    }));
}

export const mountAt = (mountPoint: string): MountTableEntry | undefined =>
  mountTable().findLast((entry) => entry.mountPoint === mountPoint);
