// Programs save without a pause, so whenever the laptop's state changes, each is at some step of a save.
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, expect, test } from 'vitest';
import { needs } from '../support/fixtures.js';
import { newTraveller } from '../support/offline.js';
import { run } from '../support/processes.js';

const ROUNDS = Number(process.env.RACE_ROUNDS ?? 2);

/** Each way to save leaves the same text, so a document that differs has been harmed. */
const WAYS = {
  removing: 'rm doc && cat "$TEXT" > doc',
  installing: 'install "$TEXT" doc',
  truncating: 'cat "$TEXT" > doc',
  renaming: 'cat "$TEXT" > next && mv next doc',
};
const FOLDERS = Object.keys(WAYS).flatMap((way) => [`${way}-1`, `${way}-2`]);

const params = ({ deviceId }) => ({ params: { deviceId }, body: {} });
const CHANGES = {
  'a revocation': {
    enter: (laptop) => laptop.tenant.api.revokeDevice(params(laptop)),
    leave: (laptop) => laptop.keypad('admin', 'restore', laptop.deviceId),
  },
  'a suspension': {
    enter: (laptop) => laptop.suspend(),
    leave: (laptop) => laptop.keypad('admin', 'readmit', laptop.deviceId),
  },
  'a cut link and a lock': {
    enter: async (laptop) => {
      laptop.relay.cut = true;
      await laptop.attempt(['lock']);
    },
  },
};

beforeEach((context) => needs(context, 'fuse'));

test.for(Object.keys(CHANGES))(
  '%s, at whatever step of a save, costs no document',
  { timeout: ROUNDS * 60_000 },
  async (name) => {
    const laptop = await newTraveller();
    const env = { TEXT: `${laptop.folder}/text` };
    const inEachFolder = (scriptFor, more = {}) =>
      Promise.all(
        FOLDERS.map(async (folder) => {
          const script = `mkdir -p ${folder} && cd ${folder} && { ${scriptFor(folder.split('-')[0])}\n}`;
          const options = { cwd: laptop.mountPoint, env: { ...env, ...more } };
          return { folder, ...(await run('bash', ['-c', script], options)) };
        }),
      );
    writeFileSync(env.TEXT, 'a line of the document\n'.repeat(9000));
    await laptop.mount();
    await inEachFolder(() => 'cat "$TEXT" > doc');

    for (let round = 0; round < ROUNDS; round++) {
      const stop = `${laptop.folder}/stop-${round}`;
      const saving = inEachFolder((way) => `until [ -e "$STOP" ]; do ${WAYS[way]} || exit; done`, {
        STOP: stop,
      });
      await sleep(400);
      await CHANGES[name].enter(laptop);
      await sleep(600);
      writeFileSync(stop, '');
      const saves = await saving;

      await CHANGES[name].leave?.(laptop);
      await laptop.reconnect();
      await laptop.unmount();
      await laptop.mount();
      const harmed = (await inEachFolder(() => 'cmp "$TEXT" doc 2>&1'))
        .map((compared, index) => ({ ...compared, whileSaving: saves[index].stderr }))
        .filter(({ status }) => status !== 0);
      expect(harmed).toEqual([]);
    }
  },
);
