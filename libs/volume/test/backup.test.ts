import * as fs from 'node:fs';
import { expect, test, vi } from 'vitest';
import { backUp, checkFolders, Destination, finishCommit, WriteWatch } from '../src/index.js';
import { newVolume, nobody, scratch } from './fixture.js';
import { recorder } from './simulated-disk.js';

vi.mock('node:fs', async (original) => (await import('./simulated-disk.js')).recording(await original()));

const MIB = 1024 * 1024;
const NOBODY = { takeWrites: async () => undefined, hold: async () => {}, release: async () => {} };

/** Every file of a volume, with its bytes. */
const contentsOf = (folder) =>
  Object.fromEntries(
    fs
      .readdirSync(folder, { recursive: true })
      .filter((file) => !file.startsWith('backup') && fs.statSync(`${folder}/${file}`).isFile())
      .map((file) => [file, fs.readFileSync(`${folder}/${file}`, 'latin1')]),
  );

async function setUp() {
  const it = await newVolume();
  const [one, two] = [await it.file('one', 'first'), await it.file('two', 'second')];
  await it.volume.settle();
  const copy = scratch();
  const run = (options = {}, from = it.folder, to = copy) =>
    backUp({
      source: { folder: from, disk: {} },
      destination: { folder: to, disk: {} },
      writers: NOBODY,
      ...options,
    });
  return { it, one, two, copy, run };
}

test('a backup copies only what has changed, and whatever folders the volume has', async () => {
  const { it, one, copy, run } = await setUp();
  fs.mkdirSync(`${it.folder}/future`);
  fs.writeFileSync(`${it.folder}/future/file`, 'of a later version');
  const { files, copiedFiles } = await run();
  expect([copiedFiles, contentsOf(copy)]).toEqual([files, contentsOf(it.folder)]);
  expect(await run()).toMatchObject({ copiedFiles: 0, copiedBytes: 0, removedFiles: 0 });

  // The same size and modification time, as a write within one tick of a coarse clock leaves them.
  const { atime, mtime } = fs.statSync(one.path);
  it.volume.setAttributes(one, { mode: 0o600 });
  fs.utimesSync(one.path, atime, mtime);
  await it.volume.namespace.remove(it.place('two'), false, nobody);
  await it.volume.settle();
  it.volume.nodes.saveAll();
  fs.writeFileSync(`${copy}/notes.txt`, 'mine');
  expect(await run()).toMatchObject({ copiedFiles: 2, removedFiles: 1 });
  expect(contentsOf(copy)).toEqual({ ...contentsOf(it.folder), 'notes.txt': 'mine' });

  fs.rmSync(one.path.replace(it.folder, copy));
  expect(await run()).toMatchObject({ copiedFiles: 1 });
});

test('a large file that is written between passes is patched, not copied again', async () => {
  const { it, copy, run } = await setUp();
  const large = await it.file('large', Buffer.alloc(16 * MIB, 1));
  using watch = new WriteWatch();
  let writes = 0;
  const takeWrites = async () => {
    if (++writes < 4) await it.volume.files.write(large, writes * 4 * MIB, Buffer.from('new'), nobody);
    it.volume.nodes.saveAll();
    return watch.take();
  };
  const { copiedBytes } = await run({ writers: { ...NOBODY, takeWrites } });
  expect([writes, copiedBytes < 24 * MIB]).toEqual([4, true]);
  expect(fs.readFileSync(large.path.replace(it.folder, copy)).equals(fs.readFileSync(large.path))).toBe(true);
});

test('a failure at any step leaves the last backup or the new one, and the next run completes', async () => {
  const { it, copy, run } = await setUp();
  await run();
  const before = contentsOf(copy);
  await it.volume.namespace.rename(it.place('one'), it.place('three'), nobody);
  await it.volume.namespace.rename(it.place('two'), it.place('one'), nobody);
  it.volume.nodes.saveAll();
  await it.volume.settle();
  const after = contentsOf(it.folder);
  const outcomes = [];
  for (let at = 0, hasFailed = true; hasFailed; at++) {
    const trial = scratch();
    fs.cpSync(copy, trial, { recursive: true, preserveTimestamps: true });
    Object.assign(recorder, { root: trial, steps: [], fault: { at, kind: 'lost' } });
    hasFailed = await run({}, it.folder, trial).then(
      () => false,
      (error) => error.isInjected ?? Promise.reject(error),
    );
    Object.assign(recorder, { root: '', fault: undefined });
    await finishCommit(trial, {});
    expect([before, after], `step ${at}`).toContainEqual(contentsOf(trial));
    outcomes.push(Object.keys(before).every((file) => file in contentsOf(trial)) ? 'old' : 'new');
    await run({}, it.folder, trial);
    expect(contentsOf(trial)).toEqual(after);
  }
  expect(outcomes.join(' ')).toMatch(/^(old ){3,}(new ){3,}new$/);
});

test('a destination that was used is kept unless forced, and one that only recovered is not in the way', async () => {
  const { it, copy, run } = await setUp();
  await run();
  const use = () => {
    using volume = it.open(1000, copy);
    volume.setAttributes(volume.root, { mode: 0o700 });
  };
  use();
  const used = contentsOf(copy);
  await expect(run()).rejects.toThrow('has been changed since its last backup');
  expect(contentsOf(copy)).toEqual(used);
  await run({ force: true });
  expect(contentsOf(copy)).toEqual(contentsOf(it.folder));
  use();
  new Destination(copy, {}).acceptChanges();
  await run();
  expect(contentsOf(copy)).toEqual(contentsOf(it.folder));

  const later = scratch();
  await run({}, it.folder, later);
  await expect(run({}, copy, it.folder)).rejects.toThrow('is the volume in use');
  await expect(run({}, copy, later)).rejects.toThrow('is a later one');
});

test('a folder that is neither empty nor a copy of the volume is refused', async () => {
  const { it, copy } = await setUp();
  const other = await newVolume();
  fs.mkdirSync(`${copy}/lost+found`);
  expect(checkFolders(it.folder, copy)).toMatch(/^[\w-]{36}$/);
  expect(() => checkFolders(it.folder, other.folder)).toThrow('holds another volume');
  expect(() => checkFolders(copy, it.folder)).toThrow('is not a Keypad volume, but');
  expect(() => checkFolders(it.folder, `${copy}/unplugged/backup`)).toThrow('There is no folder');
  fs.mkdirSync(`${copy}/backup`);
  fs.writeFileSync(`${copy}/backup/photo.jpg`, 'mine');
  expect(() => checkFolders(it.folder, copy)).toThrow('neither empty nor a backup');
  expect(() => checkFolders(it.folder, `${copy}/backup/photo.jpg`)).toThrow('is not a folder');
});

test.each([
  ['it is empty', ({ it }) => fs.rmSync(`${it.folder}/directories`, { recursive: true })],
  ['root is missing', ({ it }) => fs.rmSync(`${it.folder}/root`)],
  ['though no directory has changed', ({ one }) => fs.rmSync(one.path)],
  ['is damaged', ({ one }) => fs.writeFileSync(one.path, Buffer.alloc(3000))],
  ['though it was not written to', ({ one }) => fs.truncateSync(one.path, 2050)],
])('damage in the source does not replace a good backup: %s', async (cause, spoil) => {
  const setup = await setUp();
  await setup.run();
  const good = contentsOf(setup.copy);
  spoil(setup);
  await expect(setup.run()).rejects.toThrow(cause);
  expect([contentsOf(setup.copy), fs.readdirSync(`${setup.copy}/backup`)]).toEqual([good, ['last.json']]);
});
