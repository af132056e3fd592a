import { createHash } from 'node:crypto';
import { constants, rmSync, truncateSync } from 'node:fs';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { slotOffset } from '../src/format/blocks.js';
import { BLOCK_BYTES as BLOCK, checkVolume } from '../src/index.js';
import { newVolume, nobody, scratch } from './fixture.js';
import { afterPowerCut, flush, recorder } from './simulated-disk.js';

vi.mock('node:fs', async (original) => (await import('./simulated-disk.js')).recording(await original()));
afterEach(() => void Object.assign(recorder, { root: '', steps: [], fault: undefined }));

/**
 * Works on a volume. `promised` maps each synced file to the paths of which one must hold it, and to its versions since
 * its last sync. `onPromise` hears of each change to that.
 */
async function work(it, onPromise) {
  const { files, space, namespace, nodes, xattrs } = it.volume;
  let promised = {};
  let fill = 0;
  const latest = new Map();
  const promise = (key, change) =>
    onPromise((promised = { ...promised, [key]: change && { ...promised[key], ...change } }));
  const held = async (making) => (nodes.hold(await making), making);
  const change = async (node, next, action) => {
    latest.set(node, next);
    const key = node.header.id;
    if (promised[key]) promise(key, { versions: [...promised[key].versions, next] });
    await action();
  };
  const write = (node, offset, length) => {
    const data = Buffer.alloc(length, ++fill);
    const before = latest.get(node) ?? Buffer.alloc(0);
    const next = Buffer.concat([before], Math.max(before.length, offset + length));
    data.copy(next, offset);
    return change(node, next, () => files.write(node, offset, data, nobody));
  };
  const resize = (node, size) =>
    change(node, Buffer.concat([latest.get(node)], size), () => space.truncate(node, size, nobody));
  const sync = async (node, ...paths) => {
    await nodes.sync(node);
    promise(node.header.id, { paths, versions: [latest.get(node)] });
  };

  const folder = await held(it.make('folder', constants.S_IFDIR));
  const log = await held(it.file('log', '', folder));
  await write(log, 0, 700);
  await sync(log, 'folder/log');
  await write(log, 700, 900);
  await write(log, 1600, BLOCK);
  await sync(log, 'folder/log');
  await write(log, 100, 50);
  await resize(log, 4 * BLOCK);
  await sync(log, 'folder/log');
  await write(log, 2 * BLOCK + 5, 600);
  await sync(log, 'folder/log');
  await it.volume.settle();

  xattrs.set(log, Buffer.from('user.large'), Buffer.alloc(2000));
  await write(log, BLOCK - 10, 20);
  await change(log, Buffer.from(latest.get(log)).fill(0, 300, 2 * BLOCK), () =>
    space.punch(log, 300, 2 * BLOCK - 300, nobody),
  );
  await resize(log, 200);
  await sync(log, 'folder/log');
  await write(log, 200, 20);
  await write(log, 500, 10);
  await sync(log, 'folder/log');
  await namespace.link(log, it.place('second name'), nobody);
  promise(log.header.id, { paths: ['folder/log', 'moved/log'] });
  await namespace.rename(it.place('folder'), it.place('moved'), nobody);

  const empty = await it.file('empty', '');
  await nodes.sync(it.volume.root);
  promise(empty.header.id, { paths: ['empty'], versions: [Buffer.alloc(0)] });

  const old = await held(it.file('doc', ''));
  await write(old, 0, 3000);
  await sync(old, 'doc');
  await resize(old, 0);
  await write(old, 0, 2000);
  await sync(old, 'doc');
  const draft = await held(it.file('draft', ''));
  await write(draft, 0, BLOCK + 1);
  promise(old.header.id, { whole: [latest.get(old), latest.get(draft)] });
  await namespace.rename(it.place('draft'), it.place('doc'), nobody);
  await it.volume.settle();
}

/** Gives what is wrong, if anything. */
async function breach(it, promised, mayHaveUnsyncedDamage = false) {
  for (const { paths, versions, whole } of Object.values(promised)) {
    const node = paths
      .map((name) =>
        name.split('/').reduce((directory, part) => directory && it.find(part, directory), it.volume.root),
      )
      .find(Boolean);
    if (!node) return `${paths} is gone`;
    const least = Math.min(...versions.map(({ length }) => length));
    const found = await it.read(node, 0, mayHaveUnsyncedDamage && !whole ? least : node.header.size);
    if (whole) {
      if (!whole.some((version) => version.equals(found)))
        return `${paths} is neither the old file nor the new`;
    } else if (found.length < least) return `${paths} has lost synced bytes`;
    else if (
      !versions.some((version) => version.equals(found)) &&
      !found.every((byte, at) => versions.some((version) => version[at] === byte))
    )
      return `${paths} holds bytes that were never written there`;
  }
  const findings = mayHaveUnsyncedDamage
    ? []
    : await checkVolume(it.volume, { repairs: false, decrypts: true });
  return findings
    .filter(({ outcome }) => outcome === 'damaged')
    .map(({ path: name, problem }) => `${name}: ${problem}`)[0];
}

/** The volume's making is recorded too, and counts as synced. */
async function recordedVolume() {
  const folder = scratch();
  Object.assign(recorder, { root: folder, steps: [], fault: undefined });
  const it = await newVolume({ flush }, folder);
  await flush();
  return it;
}

function digestOf(files) {
  const hash = createHash('sha256');
  for (const [name, contents] of files) hash.update(`${name} ${contents.length} `).update(contents);
  return hash.digest('hex');
}

test('a power cut at any step, with unsynced writes lost, kept or torn, spoils nothing that was synced', async () => {
  const it = await recordedVolume();
  const promises = [[recorder.steps.length, {}]];
  await work(it, (promised) => promises.push([recorder.steps.length, promised]));
  const { steps } = recorder;
  recorder.root = '';
  expect(steps.length).toBeGreaterThan(120);

  const numbers = fc.sample(fc.noBias(fc.nat(999)), { seed: 5, numRuns: 10_007 });
  let drawn = 0;
  const random = () => numbers[drawn++ % numbers.length] / 1000;
  const any = () => ['lost', 'kept', 'torn'][Math.floor(random() * 3)];
  const fates = {
    lost: [() => 'lost', 1],
    'lost with their names': [() => 'lost', 0],
    kept: [() => 'kept', 1],
    torn: [() => 'torn', 1],
    mixed: [any, 0.5],
    'mixed again': [any, 1],
  };
  const images = scratch();
  const checked = new Set();
  for (let cut = promises[0][0]; cut <= steps.length; cut++) {
    const promise = promises.findLastIndex(([from]) => from <= cut);
    for (const [name, [fate, namesKept]] of Object.entries(fates)) {
      const files = afterPowerCut(steps.slice(0, cut), fate, random, namesKept);
      // Most cuts leave the same files as an earlier one, and laying files out is what takes the time.
      const outcome = `${promise} ${digestOf(files)}`;
      if (checked.has(outcome)) continue;
      checked.add(outcome);

      const image = `${images}/${cut} ${name}`;
      it.openImage(image, files);
      const [, promised] = promises[promise];
      expect(await breach(it, promised).catch(String), `step ${cut}, ${name}`).toBeUndefined();
      await it.volume.settle();
      rmSync(image, { recursive: true });
    }
  }
  expect(checked.size).toBeGreaterThan(steps.length);
}, 120_000);

test.each(['lost', 'torn', 'kept'])(
  'any one step that is %s and reported as failed spoils nothing that was synced',
  async (kind) => {
    let failures = 0;
    for (let step = 0; ; step++) {
      const it = await recordedVolume();
      const at = recorder.steps.length + step;
      recorder.fault = { at, kind };
      let promised = {};
      await work(it, (latest) => (promised = latest)).catch((error) => {
        if (!error.isInjected) throw error;
        failures++;
      });
      if (recorder.steps.length <= at) break;
      await it.reopen();
      expect(await breach(it, promised, true).catch(String), `step ${step}`).toBeUndefined();
      await it.volume.settle();
    }
    expect(failures).toBeGreaterThan(80);
  },
);

test('a journal record past the end that recovery cut off never returns', async () => {
  const it = await newVolume();
  const node = await it.file('file', Buffer.alloc(4 * BLOCK, 1));
  await it.volume.files.open(node, nobody);
  it.volume.files.close(node);
  await it.volume.files.write(node, 3 * BLOCK, Buffer.alloc(BLOCK, 2), nobody);
  truncateSync(node.path, slotOffset(1));
  it.volume = it.open();

  const recovered = it.find('file');
  expect([recovered.header.size, it.warnings.length]).toEqual([BLOCK, 1]);
  await it.volume.files.write(recovered, BLOCK, Buffer.alloc(3 * BLOCK, 3), nobody);
  await it.reopen();
  expect([...new Set(await it.read(it.find('file'), BLOCK))]).toEqual([3]);
});

test('a truncation that cannot be saved changes nothing', async () => {
  const it = await recordedVolume();
  const node = await it.file('file', 'contents');
  await it.volume.settle();
  recorder.fault = { at: recorder.steps.length, kind: 'lost' };
  await expect(it.volume.space.truncate(node, 3, nobody)).rejects.toThrow('The disk failed');
  expect((await it.read(node)).toString()).toBe('contents');
});
