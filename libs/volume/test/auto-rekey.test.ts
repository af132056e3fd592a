import { constants, cpSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Volume } from '../src/index.js';
import { newVolume, nobody, scratch } from './fixture.js';

const TEXT = 'abcdefghij'.repeat(200_000);

/** A volume with one file, which is open and whose key is exposed. */
async function withExposedFile(disk = undefined) {
  const it = await newVolume(disk);
  await it.file('file', TEXT);
  await it.volume.settle();
  it.volume[Symbol.dispose]();
  const exposed = new Set(it.keys.known.keys());
  it.volume = new Volume(it.folder, it.volumeKey, {
    disk: it.volume.nodes.disk,
    keys: it.keys,
    exposedKeys: { has: (auditId) => exposed.has(auditId), update: () => undefined },
    owner: { uid: 1000, gid: 1000 },
    exclusive: true,
    warn: (error) => it.warnings.push(error),
  });
  const node = it.find('file');
  await it.volume.files.open(node, nobody);
  const write = (text, offset = 0) => it.volume.files.write(node, offset, Buffer.from(text), nobody);
  /** Each name that the log still has for any key, and whether that is the file's present key. */
  const loggedNames = () => {
    const names = new Map();
    for (const { op, type, id, name } of it.keys.names)
      if (type === 'file' && op === 'link')
        names.set(id + name, `${atob(name)} ${id === node.header.key.auditId}`);
      else if (op === 'unlink') names.delete(id + name);
    return [...names.values()].sort();
  };
  /** Runs an action once, when the copy has begun. */
  const meanwhile = (action) => {
    const { files } = it.volume;
    const original = files.withReader.bind(files);
    let reads = 0;
    files.withReader = (...given) =>
      ++reads === 2 ? Promise.resolve(action()).then(() => original(...given)) : original(...given);
  };
  return Object.assign(it, { node, exposed, write, loggedNames, meanwhile });
}

test.for([undefined, {}])('writers that come together share one re-key (disk: %o)', async (disk) => {
  const it = await withExposedFile(disk);
  await Promise.all([it.write('1'), it.write('2', 1), it.volume.nodes.sync(it.node), it.write('3', 2)]);
  expect([it.keys.known.size, it.loggedNames()]).toEqual([2, ['file true']]);
  expect(it.volume.files.openCount(it.node.header.key.auditId)).toBe(1);
  it.volume.files.close(it.node);
  await it.reopen();
  expect([(await it.text('file')) === `123${TEXT.slice(3)}`, it.warnings]).toEqual([true, []]);
});

test.for([
  ['renamed', (it) => it.volume.namespace.rename(it.place('file'), it.place('moved'), nobody), ['moved']],
  ['linked', (it) => it.volume.namespace.link(it.node, it.place('link'), nobody), ['file', 'link']],
  ['removed', (it) => it.volume.namespace.remove(it.place('file'), false, nobody), []],
  ['given a mode', (it) => it.volume.setAttributes(it.node, { mode: 0o600 }), ['file']],
])('a file that is %s during its re-key keeps that change, in the log too', async ([what, change, names]) => {
  const it = await withExposedFile();
  it.meanwhile(() => change(it));
  await it.write('X');
  expect(it.exposed.has(it.node.header.key.auditId)).toBe(false);
  expect((await it.read(it.node)).toString() === `X${TEXT.slice(1)}`).toBe(true);
  expect([it.names(), it.loggedNames()]).toEqual([names, names.map((name) => `${name} true`)]);
  expect(readdirSync(`${it.folder}/pending`)).toEqual([]);
  it.volume.files.close(it.node);
  await it.reopen();
  for (const name of names) {
    expect(it.find(name).header.mode).toBe(constants.S_IFREG | (what === 'given a mode' ? 0o600 : 0o644));
    expect((await it.text(name)).slice(0, 3)).toBe('Xbc');
  }
});

test('a kill during the copy leaves the old version, and the next opening takes back the name of the copy', async () => {
  const it = await withExposedFile();
  const killed = scratch();
  it.meanwhile(() => cpSync(it.folder, killed, { recursive: true }));
  await it.write('X');
  it.volume.files.close(it.node);
  it.volume[Symbol.dispose]();
  it.volume = it.open(1000, killed);
  expect((await it.text('file')) === TEXT).toBe(true);
  expect(it.keys.names.at(-1)).toMatchObject({ op: 'unlink', id: it.node.header.key.auditId });
  expect(readdirSync(`${killed}/pending`)).toEqual([]);
});

test('a spare key that is exposed is passed over', async () => {
  const it = await withExposedFile();
  const create = it.keys.create.bind(it.keys);
  const spares = [await create(), await create()];
  for (const spare of spares) it.exposed.add(spare);
  it.keys.create = async () => spares.pop() ?? create();
  const node = await it.make('new', constants.S_IFREG);
  expect(it.exposed.has(node.header.key.auditId)).toBe(false);
});
