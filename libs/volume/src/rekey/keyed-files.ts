import type { Placement } from '../format/header.js';
import { auditIdsOf } from '../name-changes.js';
import type { Place } from '../namespace.js';
import type { Node } from '../node.js';
import type { Volume } from '../volume.js';

export interface KeyedFile {
  auditId: string;
  /** Its own and those of its layers. */
  auditIds: string[];
  backingFile: string;
  /** The first of its paths, for people. */
  path: string;
  size: number;
  names: Placement[];
  places: Place[];
}

/** Every file of a volume once, with all its names. It needs no remote key. */
export function keyedFiles(volume: Volume, onDamage: (directory: string, error: Error) => void): KeyedFile[] {
  const files = new Map<string, KeyedFile>();
  const folders: [Node, string][] = [[volume.root, '']];
  const seen = new Set<string>();
  for (const [directory, where] of folders) {
    if (seen.has(directory.header.id)) continue;
    seen.add(directory.header.id);
    for (const { name, node } of volume.directories.list(directory, (error) =>
      onDamage(where || '/', error),
    )) {
      const path = `${where}/${name.toString()}`;
      const {
        header: { key },
        size,
      } = node;
      if (node.isDirectory) folders.push([node, path]);
      if (!key) continue;
      const file = files.get(node.path) ?? {
        auditId: key.auditId,
        auditIds: auditIdsOf(node.header),
        backingFile: node.path,
        path,
        size,
        names: [],
        places: [],
      };
      file.names.push({ parent: directory.header.id, name: name.toString('latin1') });
      file.places.push([directory, name]);
      files.set(node.path, file);
    }
  }
  return [...files.values()];
}
