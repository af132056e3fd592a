import { writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, expect, test } from 'vitest';
import { needs } from '../support/fixtures.js';
import { shell, until } from '../support/processes.js';
import { reportOn } from '../support/reports.js';
import { ENOKEY, newTraveller } from '../support/traveller.js';

beforeEach((context) => needs(context, 'fuse'));

test('on a journey, reading, saving, new files, moving folders and git work offline, and nothing outside opens', async (context) => {
  needs(context, 'git');
  const git = 'git -c user.name=A -c user.email=a@example.com';
  const { relay, laptop, read, status, exposedNow } = await newTraveller({
    script: `cd talk; git init -q --template=; git add .; ${git} commit -qm first`,
    policy: { keyLifetimeMs: 1000, unnamedKeyMs: 100 },
  });
  await laptop.keypad('offline', '--for', '12h', 'mnt/talk');
  relay.cut = true;

  expect(await read('talk/slides.txt')).toBe('slides\n');
  await shell(
    `echo more >> slides.txt; echo redrawn > figures/plot.txt
      echo notes > notes.tmp; mv notes.tmp notes.txt; sed -i s/slides/deck/ slides.txt
      mkdir old; mv figures old/; git add .; ${git} commit -qm second`,
    laptop.path('talk'),
  );
  // Past both the key lifetime and the name grace.
  await sleep(1500);
  const contents = () =>
    Promise.all(['slides.txt', 'notes.txt', 'old/figures/plot.txt'].map((name) => read(`talk/${name}`)));
  const history = () => shell('git fsck --no-progress && git log --format=%s', laptop.path('talk'));
  expect([await contents(), await history()]).toEqual([
    ['deck\nmore\n', 'notes\n', 'redrawn\n'],
    'second\nfirst\n',
  ]);
  await expect(read('private/salary.txt')).rejects.toMatchObject({ errno: ENOKEY });

  relay.cut = false;
  await until('the names are registered', async () => (await status()).unacknowledgedBatches === 0);
  const listed = await exposedNow();
  expect(listed).toMatchObject({
    '/talk/notes.txt': 'in-memory',
    '/talk/old/figures/plot.txt': 'in-memory',
  });
  expect(listed).not.toHaveProperty(['/private/salary.txt']);

  expect(await laptop.json('offline', '--end')).toEqual({ ended: 1, confirmed: true });
  await laptop.unmount();
  expect((await reportOn(laptop.tenant, laptop.deviceId)).verdict).toMatchObject({
    exposedFiles: 0,
    caveats: [{ code: 'not-revoked' }],
  });
  await laptop.keypad('fsck', laptop.volume);
  await laptop.mount();
  expect([await contents(), await history()]).toEqual([
    ['deck\nmore\n', 'notes\n', 'redrawn\n'],
    'second\nfirst\n',
  ]);
});

test('once the spare keys are used up, a file is still saved, and opens when the service is back', async () => {
  const { relay, laptop, read, status } = await newTraveller();
  await laptop.keypad('offline', '--for', '1h', '--spare', '2', 'mnt/talk');
  relay.cut = true;
  await until('the mount knows that it is offline', async () => {
    await read('private/salary.txt').catch(() => undefined);
    return (await status()).offline;
  });
  for (const name of ['a', 'b', 'c']) await writeFile(laptop.path(`talk/${name}`), name);
  await until('the last one has closed', () =>
    read('talk/c').then(
      () => false,
      ({ errno }) => errno === ENOKEY,
    ),
  );
  expect([await read('talk/a'), await read('talk/b')]).toEqual(['a', 'b']);
  relay.cut = false;
  await expect.poll(() => read('talk/c'), { timeout: 60_000 }).toBe('c');
});
