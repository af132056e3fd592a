import { constants, cpSync, existsSync, readdirSync, rmSync, utimesSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { BLOCK_BYTES, checkVolume } from '../src/index.js';
import { newVolume, nobody, scratch } from './fixture.js';

const { S_IFDIR, S_IFLNK } = constants;
const TAG = Buffer.from('user.tag');
const long = (letter) => Buffer.alloc(2000, letter);

/** Paths instead of nodes, for a volume or a copy of it. */
function byPath(it, volume) {
  const find = (path) =>
    path
      .split('/')
      .filter(Boolean)
      .reduce((node, name) => node && volume.directories.lookup(node, Buffer.from(name)), volume.root);
  const place = (path) => [find(path.replace(/[^/]+$/, '')), Buffer.from(path.replace(/.*\//, ''))];
  const tree = (node = volume.root, where = '') =>
    volume.directories
      .list(node)
      .flatMap(({ name, node: child }) => [
        `${where}${name}`,
        ...(child.isDirectory ? tree(child, `${where}${name}/`) : []),
      ])
      .sort();
  return {
    volume,
    find,
    tree,
    mkdir: (path) => it.make(place(path)[1], S_IFDIR, place(path)[0]),
    file: (path, text = path) => it.file(place(path)[1], text, place(path)[0]),
    mv: (from, to) => volume.namespace.rename(place(from), place(to), nobody),
    ln: (from, to) => volume.namespace.link(find(from), place(to), nobody),
    rm: (path) => volume.namespace.remove(place(path), find(path).isDirectory, nobody),
    async text(path, offset = 0, length = find(path).header.size) {
      const into = Buffer.alloc(length);
      await volume.files.withReader(find(path), nobody, (read) => read(offset, into));
      return into.toString();
    },
    async fsck(options = {}) {
      const findings = await checkVolume(volume, { repairs: true, decrypts: true, ...options });
      await volume.settle();
      return findings.map(({ outcome, path, problem }) => `${outcome} ${path}: ${problem}`).sort();
    },
  };
}

async function setUp() {
  const it = await newVolume();
  const folder = scratch();
  return {
    it,
    folder,
    source: byPath(it, it.volume),
    /** As rsync does without --delete: all of the volume, or some of its top folders. */
    copy(wanted = /./) {
      it.volume.nodes.saveAll();
      for (const name of readdirSync(it.folder).filter((top) => wanted.test(top)))
        cpSync(`${it.folder}/${name}`, `${folder}/${name}`, { recursive: true, preserveTimestamps: true });
    },
    open() {
      const volume = it.open(1000, folder);
      onTestFinished(async () => {
        await volume.settle();
        volume[Symbol.dispose]();
      });
      return byPath(it, volume);
    },
  };
}

describe.each(['this version', 'a version that keeps no records'])('twins from renames by %s', (version) => {
  const forget = (folder) => version !== 'this version' && rmSync(`${folder}/places`, { recursive: true });

  test('a folder shows under its last name alone, and does not come back once removed', async () => {
    const { source, folder, copy, open } = await setUp();
    await source.mkdir('first');
    await source.mkdir('other');
    await source.file('first/doc');
    for (const [from, to] of [
      ['first', 'other/second'],
      ['other/second', 'third'],
    ]) {
      copy();
      await source.mv(from, to);
    }
    copy();
    forget(folder);
    const twin = open();
    expect([twin.find('first'), twin.tree()]).toEqual([undefined, ['other', 'third', 'third/doc']]);
    await twin.rm('other');
    await twin.mv('third', 'fourth');
    expect([twin.tree(), await twin.text('fourth/doc')]).toEqual([['fourth', 'fourth/doc'], 'first/doc']);
    await twin.rm('fourth/doc');
    await twin.rm('fourth');
    expect(twin.tree()).toEqual([]);
  });

  test('a parent and child that swapped places make no loop, and fsck sets their old entries aside', async () => {
    const { source, folder, copy, open } = await setUp();
    await source.mkdir('a');
    await source.mkdir('a/b');
    await source.file('a/b/doc');
    copy();
    await source.mv('a/b', 'b');
    await source.mv('a', 'b/a');
    copy();
    forget(folder);
    const twin = open();
    expect(twin.tree()).toEqual(['b', 'b/a', 'b/doc']);
    const found = ['/a: It is an earlier name of /b/a', '/b/a/b: It is an earlier name of /b'];
    const isAboutTwins = (line) => !line.includes('link count');
    expect((await twin.fsck({ repairs: false })).filter(isAboutTwins)).toEqual(
      found.map((line) => `repairable ${line}`),
    );
    expect((await twin.fsck()).filter(isAboutTwins)).toEqual(found.map((line) => `repaired ${line}`));
    expect([await twin.fsck(), twin.tree(), readdirSync(`${folder}/damaged`).length]).toEqual([
      [],
      ['b', 'b/a', 'b/doc'],
      2,
    ]);
  });

  test('a hard-linked file stays until the last name that shows is removed', async () => {
    const { source, folder, copy, open } = await setUp();
    await source.file('one');
    await source.ln('one', 'two');
    await source.ln('one', 'gone');
    copy();
    await source.mv('two', 'three');
    await source.rm('gone');
    copy();
    forget(folder);
    const twin = open();
    const names = twin.tree();
    expect(names).toEqual(version === 'this version' ? ['one', 'three'] : ['gone', 'one', 'three', 'two']);
    for (const name of names) {
      expect(await twin.text(name)).toBe('one');
      await twin.rm(name);
    }
    expect([twin.tree(), await twin.fsck()]).toEqual([[], []]);
  });
});

test('twins of a renamed file share no annex and no journal, and fsck separates them', async () => {
  const { it, source, copy, open } = await setUp();
  const node = await source.file('old', 'before');
  await it.make('link', S_IFLNK, it.volume.root, Buffer.from('target'));
  it.volume.nodes.hold(node);
  it.volume.xattrs.set(node, TAG, long('a'));
  await it.volume.nodes.sync(node);
  await it.volume.files.write(node, 0, Buffer.from('latest'), nobody);
  copy();
  await source.mv('old', 'new');
  await source.mv('link', 'moved link');
  copy();
  expect([node.header.journal, node.header.annex]).toEqual([undefined, expect.any(String)]);

  const twin = open();
  await twin.ln('new', 'newer');
  await expect(twin.ln('old', 'older')).rejects.toThrow('keypad fsck');
  expect(await twin.fsck()).toEqual([
    'repaired /link: It is an earlier copy of /moved link, and needs an identity of its own',
    expect.stringMatching(/^repaired \/old: It is an earlier copy of \/new/),
  ]);
  await twin.ln('old', 'older');
  await twin.rm('new');
  await twin.rm('newer');
  expect([
    await twin.text('older'),
    twin.volume.xattrs.get(twin.find('older'), TAG),
    twin.volume.readLink(twin.find('link')).toString(),
    await twin.fsck(),
  ]).toEqual(['latest', long('a'), 'target', []]);
});

test.each([
  ['old', 'new'],
  ['new', 'old'],
])('removing the %s twin of a file leaves the annex of the other', async (removed, kept) => {
  const { it, source, copy, open } = await setUp();
  it.volume.xattrs.set(await source.file('old'), TAG, long('a'));
  copy();
  await source.mv('old', 'new');
  copy();
  const twin = open();
  await twin.rm(removed);
  expect([twin.volume.xattrs.get(twin.find(kept), TAG), await twin.fsck()]).toEqual([long('a'), []]);
});

test.each([
  ['was cut short', async () => {}, /^(?!places)/],
  ['met a second rename', (source) => source.mv('second', 'third'), /places/],
])('a folder has one name in a copy that was opened, and whose refresh %s', async (_, meanwhile, rest) => {
  const { source, copy, open } = await setUp();
  await source.mkdir('first');
  await source.file('first/doc');
  copy();
  await open().volume.settle();
  await source.mv('first', 'second');
  copy(/^(?!places)/);
  await meanwhile(source);
  copy(rest);
  expect(open().tree()).toEqual(['second', 'second/doc']);
});

test('a copy that takes headers early still gets their annexes and journals, and keeps them past the grace', async () => {
  const { it, source, folder, copy, open } = await setUp();
  const node = await source.file('doc', 'start');
  it.volume.xattrs.set(node, TAG, long('a'));
  await it.volume.nodes.sync(node);
  await it.volume.files.write(node, 5, Buffer.from(' and end'), nobody);
  copy(/directories/);
  it.volume.xattrs.set(node, TAG, long('b'));
  await it.volume.settle();
  copy(/^(?!directories)/);

  for (const top of [it.folder, folder])
    for (const name of readdirSync(`${top}/grace/retired`)) utimesSync(`${top}/grace/retired/${name}`, 1, 1);
  const later = open();
  await later.volume.settle();
  expect([await later.text('doc'), later.volume.xattrs.get(later.find('doc'), TAG)]).toEqual([
    'start and end',
    long('a'),
  ]);
  await it.reopen();
  await it.volume.settle();
  expect(it.backingFiles().filter((file) => /annexes|journals|grace/.test(file))).toHaveLength(1);
});

test('a file that lacks its annex stays readable but for its holes, and fsck names it', async () => {
  const { it, source, copy, open } = await setUp();
  const [changed, renamed] = [await source.file('changed'), await source.file('renamed')];
  await it.volume.files.write(changed, 2 * BLOCK_BYTES, Buffer.from('end'), nobody);
  for (const node of [changed, renamed]) it.volume.xattrs.set(node, TAG, long('a'));
  copy(/annexes/);
  it.volume.xattrs.set(changed, TAG, long('b'));
  await source.mv('renamed', 'whole');
  copy(/^(?!annexes)/);

  const torn = open();
  expect([torn.tree(), await torn.text('changed', 2 * BLOCK_BYTES, 3)]).toEqual([
    ['changed', 'whole'],
    'end',
  ]);
  await expect(torn.text('changed', BLOCK_BYTES, 1)).rejects.toMatchObject({ code: 'EIO' });
  expect(await torn.fsck()).toEqual([
    'damaged /changed: Bytes 32768 to 65535 are damaged',
    'damaged /changed: It lacks its annex, so its extended attributes are lost and any holes cannot be read',
  ]);
  torn.volume.setAttributes(torn.find('changed'), { mode: 0o600 });
  copy(/annexes/);
  expect([await torn.fsck(), torn.volume.xattrs.get(torn.find('changed'), TAG)]).toEqual([[], long('b')]);
});

test('fsck names a file that moved out of the way of a copy, and gives a folder its name back', async () => {
  const { it, source, folder, copy, open } = await setUp();
  for (const path of ['from', 'to', 'from/inner']) await source.mkdir(path);
  for (const path of ['from/doc', 'from/deleted', 'from/inner/kept']) await source.file(path);
  for (const name of ['doc', 'deleted', 'inner']) await source.mv(`from/${name}`, `to/${name}`);
  await source.rm('to/deleted');
  copy();
  for (const path of ['to/doc', 'to/inner']) rmSync(source.find(path).path.replace(it.folder, folder));

  const torn = open();
  const vanished = 'damaged /to/doc: This copy lacks it: it was moved here while the copy was being made';
  expect((await torn.fsck()).filter((line) => !line.includes('link count'))).toEqual([
    vanished,
    'repaired /to/inner: This copy lacks its name: it was moved here while the copy was being made',
  ]);
  expect([await torn.text('to/inner/kept'), await torn.fsck({ setsAside: true }), await torn.fsck()]).toEqual(
    ['from/inner/kept', [vanished], []],
  );
});

test('fsck frees folders that a copy has inside each other and nowhere else', async () => {
  const { it, source, folder, copy, open } = await setUp();
  const outer = (await source.mkdir('a')).path;
  await source.mkdir('a/b');
  await source.file('a/b/doc');
  copy();
  await source.mv('a/b', 'b');
  await source.mv('a', 'b/a');
  copy(/directories/);
  for (const file of [outer, source.find('b').path]) rmSync(file.replace(it.folder, folder));
  const torn = open();
  expect((await torn.fsck()).filter((line) => !line.startsWith('repaired'))).toEqual([]);
  expect([torn.tree().filter((path) => path.endsWith('/doc')).length, await torn.fsck()]).toEqual([1, []]);
});

test('fsck names a missing journal by its file, and one that is left over', async () => {
  const { it, source, folder, copy, open } = await setUp();
  const node = await source.file('doc', 'start');
  await it.volume.nodes.sync(node);
  await it.volume.files.write(node, 5, Buffer.from(' and end'), nobody);
  copy(/^(?!journals)/);
  cpSync(`${it.folder}/journals/${node.header.journal}`, `${folder}/journals/${'0'.repeat(16)}`);
  expect(await open().fsck()).toEqual([
    'harmless /doc: It lacks its journal, so its last changes may be missing',
    'harmless null: A journal is left over, and no file needs it',
    'repaired /doc: A crash left 5 of its 13 bytes',
  ]);
  expect(existsSync(`${folder}/journals/${'0'.repeat(16)}`)).toBe(true);
});
