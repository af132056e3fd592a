import { afterEach, expect, test, vi } from 'vitest';
import { newVolume, nobody, scratch } from './fixture.js';
import { afterPowerCut, flush, recorder } from './simulated-disk.js';

vi.mock('node:fs', async (original) => (await import('./simulated-disk.js')).recording(await original()));
afterEach(() => void Object.assign(recorder, { root: '', steps: [], fault: undefined }));

const OLD = 'old '.repeat(10_000);
const NEW = `NEW${OLD.slice(3)}`;
const TAG = Buffer.from('user.tag');

/** An open, synced file whose key is exposed. Its attribute is so long that it needs an annex. */
async function exposedFile() {
  const folder = scratch();
  Object.assign(recorder, { root: folder, steps: [], fault: undefined });
  const it = await newVolume({ flush }, folder);
  const { nodes, files, xattrs, autoRekey } = it.volume;
  const node = await it.file('file', OLD);
  await files.open(node, nobody);
  xattrs.set(node, TAG, Buffer.alloc(3000, 1));
  await it.volume.settle();
  const { auditId } = node.header.key;
  autoRekey.isExposed = (id) => id === auditId;
  const edit = async () => {
    await files.write(node, 0, Buffer.from('NEW'), nobody);
    await nodes.sync(node);
  };
  /** Which version is on the disk, and under which key. */
  const outcome = async () => {
    const found = it.find('file');
    expect(it.volume.xattrs.get(found, TAG)).toHaveLength(3000);
    const version = { [OLD]: 'old', [NEW]: 'new' }[await it.text('file')];
    return `${version} text, ${found.header.key.auditId === auditId ? 'old' : 'new'} key`;
  };
  return Object.assign(it, { node, edit, outcome });
}

const SAFE = ['old text, old key', 'old text, new key', 'new text, new key'];

test('a power cut at any step of a re-key leaves a whole version, and never new bytes under the old key', async () => {
  const it = await exposedFile();
  const first = recorder.steps.length;
  await it.edit();
  const steps = [...recorder.steps];
  recorder.root = '';
  const images = scratch();
  const outcomes = [];
  for (let cut = first; cut <= steps.length; cut++) {
    for (const namesKept of [0, 1]) {
      const image = `${images}/${cut}-${namesKept}`;
      it.openImage(
        image,
        afterPowerCut(steps.slice(0, cut), () => 'lost', undefined, namesKept),
      );
      outcomes.push(await it.outcome());
      await it.volume.settle();
    }
  }
  expect([[...new Set(outcomes)], outcomes.at(-1)]).toEqual([SAFE, 'new text, new key']);
});

test.each(['lost', 'kept'])(
  'after any one step of a re-key is %s and fails, the write can be repeated',
  async (kind) => {
    let step = 0;
    for (; ; step++) {
      const it = await exposedFile();
      const at = recorder.steps.length + step;
      recorder.fault = { at, kind };
      await it.edit().catch((error) => expect(error).toMatchObject({ isInjected: true }));
      if (recorder.steps.length <= at) break;
      expect(SAFE, `step ${step}`).toContain(await it.outcome());
      await it.edit();
      it.volume.files.close(it.node);
      await it.reopen();
      expect(await it.outcome(), `step ${step}`).toBe('new text, new key');
    }
    expect(step).toBeGreaterThan(10);
  },
);
