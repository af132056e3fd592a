import { constants } from 'node:fs';
import { expect, test } from 'vitest';
import { KeyReplacement } from '../src/rekey/key-replacement.js';
import { failsWith, newVolume, nobody } from './fixture.js';

async function withUnnamedFile() {
  const it = await newVolume();
  const attributes = { mode: constants.S_IFREG | 0o600, uid: 1000, gid: 1000 };
  const node = await it.volume.unnamed.create(it.volume.root, attributes, nobody);
  it.volume.nodes.hold(node);
  await it.volume.files.open(node, nobody);
  await it.volume.files.write(node, 0, Buffer.from('text'), nobody);
  const link = (name) => it.volume.unnamed.link(node, it.place(name), nobody);
  return { it, node, link, headerOnDisk: () => it.volume.nodes.files.read(node.path)?.header };
}

test('no header reaches the disk before the name is registered, and a failed link can be tried again', async () => {
  const { it, node, link, headerOnDisk } = await withUnnamedFile();
  await it.file('taken', 'other');
  it.volume.xattrs.set(node, Buffer.from('user.long'), Buffer.alloc(3000, 'x'));
  it.volume.setAttributes(node, { mode: 0o640 });
  await it.volume.nodes.sync(node);
  await it.volume.settle();
  await expect(link('taken')).rejects.toMatchObject(failsWith('EEXIST'));
  it.keys.offline = true;
  await expect(link('file')).rejects.toMatchObject(failsWith('unreachable'));
  expect([headerOnDisk(), it.names()]).toEqual([undefined, ['taken']]);

  it.keys.offline = false;
  await link('file');
  expect(it.keys.names.at(-1)).toMatchObject({ op: 'link', id: node.header.key.auditId, name: btoa('file') });
  it.volume.files.close(node);
  await it.reopen();
  expect(await it.text('file')).toBe('text');
  expect(it.find('file').header).toMatchObject({ links: 1, mode: constants.S_IFREG | 0o640 });
  expect(it.volume.xattrs.get(it.find('file'), Buffer.from('user.long'))).toHaveLength(3000);
});

test('a file that took a new key while it had no name keeps its contents', async () => {
  const { it, node, link } = await withUnnamedFile();
  expect(await new KeyReplacement(it.volume, node, [], nobody).run({})).toBe(true);
  await it.volume.files.write(node, 4, Buffer.from(' and more'), nobody);
  await link('file');
  it.volume.files.close(node);
  await it.reopen();
  expect(await it.text('file')).toBe('text and more');
});

test('closing the volume leaves nothing of an unnamed file', async () => {
  const { it, node } = await withUnnamedFile();
  it.volume.files.close(node);
  expect(it.backingFiles()).toContain(node.path);
  it.volume.unnamed[Symbol.dispose]();
  expect(it.backingFiles()).not.toContain(node.path);
});
