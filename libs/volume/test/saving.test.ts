import { constants, existsSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { auditIdsOf, BLOCK_BYTES as BLOCK, checkVolume } from '../src/index.js';
import { replaceKey } from '../src/rekey/replace-key.js';
import { newVolume, nobody, scratch } from './fixture.js';
import { afterPowerCut, flush, recorder } from './simulated-disk.js';

vi.mock('node:fs', async (original) => (await import('./simulated-disk.js')).recording(await original()));
afterEach(() => void Object.assign(recorder, { root: '', steps: [], fault: undefined }));

function exchange(first, second) {
  renameSync(first, `${first}.aside`);
  renameSync(second, first);
  renameSync(`${first}.aside`, second);
}

/** A volume whose keys can be taken out of reach, while new ones can still be made. */
async function travelling(
  disk = { flush: async () => {}, removesOpenFiles: true, exchange },
  folder = undefined,
) {
  const it = await newVolume(disk, folder);
  const { keys } = it;
  const create = keys.create.bind(keys);
  keys.acknowledgeNames = async () => {};
  keys.inTimeToWrite = async (work) => !keys.offline && work().then(() => true);
  keys.create = async () => {
    const { offline } = keys;
    keys.offline = false;
    return create().finally(() => (keys.offline = offline));
  };
  return Object.assign(it, {
    goOffline() {
      keys.offline = true;
      keys.leased.clear();
    },
    whole: (node) => it.read(node, 0, node.size),
    namesIn: (name) => (existsSync(`${it.folder}/${name}`) ? readdirSync(`${it.folder}/${name}`) : []),
    /** A file with these contents, which is then opened for writing anew. */
    async opened(contents) {
      const node = await it.file('doc', contents);
      it.volume.nodes.hold(node);
      await it.volume.files.open(node, nobody, 'write');
      it.volume.files.close(node, true);
      await it.volume.nodes.sync(node);
      await it.volume.files.open(node, nobody, 'write');
      return node;
    },
    async close(node) {
      try {
        await it.volume.successors.flush(node);
      } finally {
        it.volume.files.close(node, true);
      }
    },
  });
}

/** The keys that the name log takes a file to be under. */
function loggedKeys({ keys }) {
  const links = new Map();
  for (const { op, id } of keys.names)
    if (op !== 'attribute') links.set(id, (links.get(id) ?? 0) + (op === 'link' ? 1 : -1));
  return [...links].flatMap(([id, count]) => (count === 0 ? [] : [[id, count]])).sort();
}

const place = fc.oneof(fc.nat(3 * BLOCK), fc.constantFrom(0, BLOCK, 2 * BLOCK));
const step = fc.oneof(
  { weight: 4, arbitrary: fc.record({ write: place, length: fc.integer({ min: 1, max: BLOCK + 9 }) }) },
  { weight: 3, arbitrary: fc.record({ append: fc.integer({ min: 1, max: BLOCK + 9 }) }) },
  { weight: 3, arbitrary: fc.record({ resize: place }) },
  {
    weight: 4,
    arbitrary: fc.constantFrom(
      'offline',
      'offline',
      'online',
      'reopen',
      'remount',
      'rename',
      'empty',
      'sync',
    ),
  },
);

test('a file that is written under key after key holds what a plain one would, and the log knows each key in use', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 8, maxLength: 20 }), async (steps) => {
      const it = await travelling();
      let [name, model, fill] = ['doc', Buffer.alloc(BLOCK + 5, 255), 0];
      let node = await it.opened(model);
      const write = async (offset, length) => {
        const data = Buffer.alloc(length, ++fill);
        model = Buffer.concat([model], Math.max(model.length, offset + length));
        data.copy(model, offset);
        await it.volume.files.write(node, offset, data, nobody);
      };
      const resize = async (size) => {
        model = Buffer.concat([model], size);
        await it.volume.space.truncate(node, size, nobody);
      };
      const reopen = async (remounts) => {
        await it.close(node);
        if (remounts) await it.reopen();
        it.volume.nodes.hold((node = it.find(name)));
        await it.volume.files.open(node, nobody, 'write');
      };
      for (const next of steps) {
        if (next.write !== undefined) await write(next.write, next.length);
        else if (next.append) await write(model.length, next.append);
        else if (next.resize !== undefined) await resize(next.resize);
        else if (next === 'empty') await resize(0);
        else if (next === 'offline') it.goOffline();
        else if (next === 'online') it.keys.offline = false;
        else if (next === 'rename')
          await it.volume.namespace.rename(it.place(name), it.place((name += '2')), nobody);
        else if (next === 'sync')
          await Promise.all([it.volume.successors.commit(node)]).then(() => it.volume.nodes.sync(node));
        else await reopen(next === 'remount');
        expect(node.size).toBe(model.length);
      }
      await it.close(node);
      it.keys.offline = false;
      await it.reopen();
      const found = it.find(name);
      expect((await it.whole(found)).equals(model)).toBe(true);
      const inUse = auditIdsOf(found.header);
      expect(loggedKeys(it)).toEqual(inUse.map((id) => [id, 1]).sort());
      expect([it.namesIn('layers').sort(), it.namesIn('pending')]).toEqual([inUse.slice(1).sort(), []]);
      expect([await checkVolume(it.volume, { repairs: false, decrypts: true }), it.warnings]).toEqual([
        [],
        [],
      ]);
    }),
    { seed: 14, numRuns: 60 },
  );
});

test.each([
  ['with its own key', false],
  ['with a new key', true],
])(
  'a successor %s gives way to the old contents if a write fails, also after an earlier close',
  async (_, isOffline) => {
    const it = await travelling();
    const { files, space, successors, xattrs } = it.volume;
    const node = await it.opened('the old contents');
    xattrs.set(node, Buffer.from('user.large'), Buffer.alloc(2000, 1));
    const [oldKey] = auditIdsOf(node.header);
    if (isOffline) it.goOffline();
    await space.truncate(node, 0, nobody);
    await files.write(node, 0, Buffer.from('new'), nobody);
    await successors.flush(node);
    await expect(async () => files.write(node, 2 ** 47, Buffer.from('!'), nobody)).rejects.toMatchObject({
      code: 'EFBIG',
    });
    // The program hears of it again, in case it did not look at the write's result.
    await expect(it.close(node)).rejects.toMatchObject({ code: 'EFBIG' });

    it.keys.offline = false;
    expect((await it.whole(node)).toString()).toBe('the old contents');
    await it.reopen();
    expect([await it.text('doc'), it.volume.xattrs.get(it.find('doc'), Buffer.from('user.large'))]).toEqual([
      'the old contents',
      Buffer.alloc(2000, 1),
    ]);
    expect([loggedKeys(it), it.namesIn('pending')]).toEqual([[[oldKey, 1]], []]);
  },
);

test('emptying a file that another program keeps open frees its space', async () => {
  const it = await travelling();
  const node = await it.opened(Buffer.alloc(4 * BLOCK));
  await it.volume.files.open(node, nobody, 'write');
  await it.volume.space.truncate(node, 0, nobody);
  await it.close(node);
  expect([node.successor, it.volume.nodes.files.read(node.path).size]).toEqual([undefined, 0]);
});

test('a file whose layer is missing fails to read, and is never taken for what lies below', async () => {
  const it = await travelling();
  const node = await it.opened('old');
  it.goOffline();
  await it.volume.files.write(node, 0, Buffer.from('new'), nobody);
  await it.close(node);
  it.keys.offline = false;
  await it.reopen();
  rmSync(`${it.folder}/layers`, { recursive: true });
  await expect(async () => it.text('doc')).rejects.toMatchObject({ code: 'EIO' });
  expect(await checkVolume(it.volume, { repairs: false, decrypts: false })).toMatchObject([
    { path: '/doc', outcome: 'damaged' },
  ]);
});

test('a power cut at any step of a save leaves the old document or the new, and cuts only unsynced appends', async () => {
  const folder = scratch();
  Object.assign(recorder, { root: folder, steps: [], fault: undefined });
  const it = await travelling({ flush }, folder);
  const { files, space, nodes } = it.volume;
  const [first, second, third, tail] = [1, 2, 3, 4].map((byte) => Buffer.alloc(BLOCK + 100 * byte, byte));
  const node = await it.opened(first);
  await it.make('folder', constants.S_IFDIR);
  await it.volume.settle();
  await flush();
  const start = recorder.steps.length;
  for (const contents of [second, third]) {
    await space.truncate(node, 0, nobody);
    await files.write(node, 0, contents, nobody);
    await it.close(node);
    it.goOffline();
    await files.open(node, nobody, 'write');
  }
  await files.write(node, node.size, tail, nobody);
  it.goOffline();
  await files.write(node, node.size, tail, nobody);
  await nodes.sync(node);
  const { steps } = recorder;
  recorder.root = '';
  it.keys.offline = false;

  const last = Buffer.concat([third, tail, tail]);
  const images = scratch();
  for (let cut = start; cut <= steps.length; cut++)
    for (const [fate, namesKept] of [
      ['lost', 1],
      ['lost', 0],
      ['torn', 1],
    ]) {
      const image = `${images}/${cut} ${fate} ${namesKept}`;
      it.openImage(
        image,
        afterPowerCut(
          steps.slice(0, cut),
          () => fate,
          () => 0.5,
          namesKept,
        ),
      );
      const found = await it.whole(it.find('doc'));
      const least = cut === steps.length ? last.length : third.length;
      const isAppended = found.length >= least && found.equals(last.subarray(0, found.length));
      expect(
        isAppended || (cut < steps.length && [first, second].some((old) => old.equals(found))),
        `step ${cut}, ${fate}`,
      ).toBe(true);
      await it.volume.settle();
    }
});

test('a new file whose key ends the moment it is taken gets another, with no need for the service', async () => {
  const it = await travelling();
  const { keys } = it;
  const { create } = keys;
  keys.create = async () => {
    keys.create = create;
    return create().finally(() => it.goOffline());
  };
  await it.file('doc', 'new');
  expect(await it.text('doc')).toBe('new');
});

describe('two things at once', () => {
  const text = (contents) => Buffer.from(contents);
  const fail = (it, node) =>
    expect(async () => it.volume.files.write(node, 2 ** 47, text('!'), nobody)).rejects.toThrow();
  /** Makes the next call of a method wait until `resume`. */
  function pauseAt(object, method) {
    const original = object[method].bind(object);
    return new Promise((reached) => {
      object[method] = async (...given) => {
        object[method] = original;
        await new Promise((resume) => reached(resume));
        return original(...given);
      };
    });
  }

  test('a failed write is not made up for by a patch to the header, and is by the same write', async () => {
    for (const [again, expected] of [
      [0, 'old'],
      [4, 'headbody'],
    ]) {
      const it = await travelling();
      const { files, space, writeKeys } = it.volume;
      const node = await it.opened('old');
      await space.truncate(node, 0, nobody);
      await files.write(node, 0, text('head'), nobody);
      vi.spyOn(writeKeys, 'begin').mockImplementationOnce(() => {
        throw new Error('The disk is full');
      });
      await expect(async () => files.write(node, 4, text('body'), nobody)).rejects.toThrow();
      await files.write(node, again, text('body'), nobody);
      await it.close(node).catch(() => undefined);
      expect(await it.text('doc')).toBe(expected);
    }
  });

  test('a file that is replaced while it is being emptied leaves its replacement alone', async () => {
    const it = await travelling();
    const { files, space, namespace, nodes } = it.volume;
    const node = await it.opened('old');
    await it.file('new', 'the replacement');
    const paused = pauseAt(nodes.safety, 'checkpoint');
    const emptied = space.truncate(node, 0, nobody);
    const resume = await paused;
    await namespace.rename(it.place('new'), it.place('doc'), nobody);
    resume();
    await emptied;
    await files.write(node, 0, text('too late'), nobody);
    await it.close(node);
    await it.reopen();
    expect(await it.text('doc')).toBe('the replacement');
  });

  test('a file that is emptied while it is being renamed comes back under its new name', async () => {
    const it = await travelling();
    const node = await it.opened('old');
    const paused = pauseAt(it.keys, 'acknowledgeNames');
    const renamed = it.volume.namespace.rename(it.place('doc'), it.place('moved'), nobody);
    const resume = await paused;
    const emptied = it.volume.space.truncate(node, 0, nobody);
    await setImmediate();
    resume();
    await Promise.all([renamed, emptied]);
    await fail(it, node);
    await it.close(node).catch(() => undefined);
    await it.reopen();
    expect(await it.text('moved')).toBe('old');
  });

  test("the old contents do not come back in the middle of another writer's change of key", async () => {
    const it = await travelling();
    const { files, space } = it.volume;
    const node = await it.opened('old');
    await files.open(node, nobody, 'write');
    await space.truncate(node, 0, nobody);
    await fail(it, node);
    it.goOffline();
    const paused = pauseAt(it.keys, 'create');
    const written = files.write(node, 3, text(' and more'), nobody);
    const resume = await paused;
    files.close(node, true);
    resume();
    await written;
    await it.close(node);
    it.keys.offline = false;
    await it.reopen();
    expect((await it.whole(it.find('doc'))).toString()).toBe('old and more');
  });

  test('a reader whose file another device has renamed leaves its layers alone', async () => {
    const it = await travelling();
    const node = await it.opened('old');
    it.goOffline();
    await it.volume.files.write(node, 3, text(' and new'), nobody);
    await it.close(node);
    it.keys.offline = false;
    const reader = it.volume;
    await reader.files.open(node, nobody);
    await reader.endTurn();
    it.volume = it.open();
    await it.volume.namespace.rename(it.place('doc'), it.place('moved'), nobody);
    expect(reader.nodes.refresh(node)).toBe(false);
    reader.files.close(node);
    reader[Symbol.dispose]();
    await it.reopen();
    expect((await it.whole(it.find('moved'))).toString()).toBe('old and new');
  });

  test('a rename and a re-key of a file with a journal do not wait for each other for ever', async () => {
    const it = await travelling();
    const node = await it.opened('old');
    await it.volume.files.write(node, 0, text('new'), nobody);
    const paused = pauseAt(it.volume.nodes.safety, 'checkpoint');
    const rekeyed = replaceKey(it.volume, node, [node.placement], nobody, () => {});
    const resume = await paused;
    const renamed = it.volume.namespace.rename(it.place('doc'), it.place('moved'), nobody);
    await setImmediate();
    resume();
    await Promise.all([rekeyed.catch((error) => expect(error.code).toBe('EBUSY')), renamed]);
    await it.close(node);
    expect(await it.text('moved')).toBe('new');
  });
});
