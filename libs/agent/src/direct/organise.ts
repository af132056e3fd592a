import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Node, Place, Volume } from '@keypad/volume';
import { AgentError } from '../errors.js';
import { THIS_PROGRAM, VolumePath } from './volume-path.js';

export interface ListedEntry {
  name: string;
  path: string;
  type: 'file' | 'directory' | 'symlink' | 'special';
  size: number;
  mode: number;
  modifiedAt: string | null;
  auditId: string | null;
}

function describe(node: Node, path: VolumePath): ListedEntry {
  const { size } = node;
  const { mode, mtime, key } = node.header;
  return {
    name: path.name?.toString() ?? '',
    path: path.toString(),
    type: node.isFile ? 'file' : node.isDirectory ? 'directory' : node.isSymlink ? 'symlink' : 'special',
    size,
    mode: mode & 0o7777,
    // Null for a time that a Date cannot hold.
    modifiedAt: new Date(Number(mtime / 1_000_000n)).toJSON(),
    auditId: key?.auditId ?? null,
  };
}

/** Needs no remote key, and so leaves nothing in the log. */
export function list(volume: Volume, target: string, recursive: boolean): ListedEntry[] {
  const below = (directory: Node, path: VolumePath): ListedEntry[] =>
    volume.directories
      .list(directory)
      .sort((a, b) => a.name.compare(b.name))
      .flatMap(({ name, node }) => [
        describe(node, path.child(name)),
        ...(recursive && node.isDirectory ? below(node, path.child(name)) : []),
      ]);
  const path = VolumePath.parse(target);
  const node = path.find(volume);
  return node.isDirectory ? below(node, path) : [describe(node, path)];
}

/** Returns the new path. */
export async function move(volume: Volume, source: string, destination: string): Promise<string> {
  const from = VolumePath.parse(source);
  const place = from.place(volume);
  from.find(volume);
  let to = VolumePath.parse(destination);
  if (destination.endsWith('/') || to.tryFind(volume)?.isDirectory) to = to.child(place[1]);
  await volume.namespace.rename(place, to.place(volume), THIS_PROGRAM);
  await volume.nodes.sync(to.find(volume));
  return to.toString();
}

/** Returns how many names it removed. */
export async function removeTree(volume: Volume, [directory, name]: Place, node: Node): Promise<number> {
  // Held, so that all its entries change the same header.
  volume.nodes.hold(node);
  try {
    const children = node.isDirectory ? volume.directories.list(node) : [];
    let count = 1;
    for (const child of children) count += await removeTree(volume, [node, child.name], child.node);
    await volume.namespace.remove([directory, name], node.isDirectory, THIS_PROGRAM);
    // On a share each step takes a while, and leases and the turn have their timers.
    await nextTurn();
    return count;
  } finally {
    volume.nodes.release(node);
  }
}

export function remove(volume: Volume, target: string, recursive: boolean): Promise<number> {
  const path = VolumePath.parse(target);
  const node = path.find(volume);
  if (node.isDirectory && !recursive && !volume.directories.isEmpty(node)) {
    throw new AgentError(
      'bad-path',
      `${path.toString()} is a folder that is not empty`,
      'To remove all that is in it, add --recursive.',
    );
  }
  return removeTree(volume, path.place(volume), node);
}
