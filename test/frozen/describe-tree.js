import { createHash } from 'node:crypto';

const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** All that a user can see of each node, by its path in Latin-1. */
export async function describeTree(volume, directory = volume.root, prefix = '') {
  const tree = {};
  for (const { name, node } of volume.directories.list(directory)) {
    const path = `${prefix}/${name.toString('latin1')}`;
    const { id, mode, uid, gid, rdev, links, mtime } = node.header;
    const { size } = node;
    const contents = node.isSymlink ? volume.readLink(node) : Buffer.alloc(size);
    if (node.isFile)
      await volume.files.withReader(
        node,
        () => {},
        (read) => read(0, contents),
      );
    const xattrs = volume.xattrs
      .names(node)
      .map((attribute) => `${attribute} ${digest(volume.xattrs.get(node, attribute))}`);
    tree[path] = {
      id,
      mode: mode.toString(8),
      uid,
      gid,
      rdev,
      links,
      size,
      mtime: String(mtime),
      xattrs,
      sha256: digest(contents),
    };
    if (node.isDirectory) Object.assign(tree, await describeTree(volume, node, path));
  }
  return tree;
}
