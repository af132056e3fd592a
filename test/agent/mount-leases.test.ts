import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { mountAt } from '@keypad/fuse';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { keyLog, needs, newLaptop, newRelay } from '../support/fixtures.js';
import { isAgent } from '../support/machine.js';
import { moment, until } from '../support/processes.js';
import { exposed, reportOn } from '../support/reports.js';

const [ENOKEY, EKEYREVOKED] = [-126, -128];

beforeEach((context) => needs(context, 'fuse'));

/** Mounted, with the files a and b and no key in memory. */
async function mounted(options = {}) {
  const laptop = await newLaptop(options);
  await laptop.mount();
  for (const name of ['a', 'b']) await writeFile(laptop.path(name), name.repeat(20_000), { flush: true });
  await until(
    'the names are registered',
    async () => (await laptop.json('lock')).mounts[0].unacknowledgedBatches === 0,
  );
  return Object.assign(laptop, {
    exposed: (lostAt = undefined) => exposed(laptop.tenant, laptop.deviceId, lostAt),
    settled: () => until('no key is in memory', async () => Object.keys(await laptop.exposed()).length === 0),
    revoke: () => laptop.tenant.api.revokeDevice({ params: laptop, body: {} }),
  });
}

function hold(context, file) {
  needs(context, 'python3');
  const child = spawn('python3', [new URL('holder.py', import.meta.url).pathname, file], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  onTestFinished(() => void child.kill());
  const answers = createInterface(child.stdout)[Symbol.asyncIterator]();
  return async (command) => {
    child.stdin.write(`${command}\n`);
    return (await answers.next()).value ?? (await exited)[1];
  };
}

test.for(['read', 'load'])(
  'a file held open and mapped loses its pages when the lease ends; the next %s is a new release',
  async (access, context) => {
    const laptop = await mounted({ keyLifetimeMs: 2000 });
    const ask = hold(context, laptop.path('a'));
    expect(await ask(access)).toBe('aaaaa');
    expect(Number(await ask('resident'))).toBeGreaterThan(0);
    await laptop.settled();
    expect(await ask('resident')).toBe('0');

    const lostAt = await moment();
    expect(await ask(access)).toBe('aaaaa');
    expect(await laptop.exposed(lostAt)).toEqual({ '/a': 'accessed' });
    await laptop.revoke();
    await laptop.settled();
    expect(await ask(access)).toBe(access === 'read' ? 'EKEYREVOKED' : 'SIGBUS');
  },
);

test('changes in a mapping are written back before the key goes, even when the end is overdue and the service away', async (context) => {
  const relay = await newRelay();
  const laptop = await mounted({ keyLifetimeMs: 2000, server: relay.url });
  const ask = hold(context, laptop.path('a'));
  await ask('store');
  process.kill(laptop.pid, 'SIGSTOP');
  relay.cut = true;
  await sleep(2200);
  process.kill(laptop.pid, 'SIGCONT');
  await until('the pages are dropped', async () => (await ask('resident')) === '0');
  relay.cut = false;
  expect(await laptop.keypad('cat', laptop.volume, 'a')).toMatch(/^DIRTYa{19995}$/);
});

test('an agent frozen with keys leaves them unconfirmed, and waking after the loss does not clear them', async () => {
  const laptop = await mounted({ keyLifetimeMs: 2000 });
  await readFile(laptop.path('a'));
  process.kill(laptop.pid, 'SIGSTOP');
  await sleep(2200);
  const lostAt = await moment();
  process.kill(laptop.pid, 'SIGCONT');
  await laptop.settled();
  expect(await laptop.exposed(lostAt)).toEqual({ '/a': 'unconfirmed' });
});

test.for([
  ['lock', (laptop) => laptop.keypad('lock')],
  ['unmount', (laptop) => laptop.unmount()],
  [
    'SIGTERM',
    (laptop) => process.kill(laptop.pid, 'SIGTERM') && until('it has exited', () => !isAgent(laptop.pid)),
  ],
  [
    'learning of revocation',
    async (laptop) => {
      await laptop.revoke();
      await expect(readFile(laptop.path('b'))).rejects.toMatchObject({ errno: EKEYREVOKED });
      await laptop.settled();
    },
  ],
])('every lease ends, confirmed, on %s', async ([name, end]) => {
  const laptop = await mounted({ keyLifetimeMs: 3_600_000 });
  await readFile(laptop.path('a'));
  expect(await laptop.exposed()).toEqual({ '/a': 'in-memory' });
  await end(laptop);
  expect(await laptop.exposed()).toEqual({});
  expect(mountAt(laptop.mountPoint) === undefined).toBe(['unmount', 'SIGTERM'].includes(name));
});

test('a busy mount stays mounted, and a forced unmount saves and then drops what was mapped', async (context) => {
  const laptop = await mounted();
  const ask = hold(context, laptop.path('a'));
  await ask('store');
  expect(await laptop.attempt(['unmount', laptop.mountPoint])).toMatchObject({
    status: 8,
    stderr: expect.stringContaining('still in use'),
  });
  await laptop.keypad('unmount', laptop.mountPoint, '--force');
  expect([await laptop.exposed(), await ask('load')]).toEqual([{}, 'SIGBUS']);
  expect(await laptop.keypad('cat', laptop.volume, 'a')).toMatch(/^DIRTY/);
});

test("a killed agent's keys stay listed, its data is safe, and the next mount clears up", async () => {
  const laptop = await mounted();
  await writeFile(laptop.path('new'), 'written', { flush: true });
  process.kill(laptop.pid, 'SIGKILL');
  await until('it is dead', () => !isAgent(laptop.pid));
  await laptop.mount();
  expect(await readFile(laptop.path('new'), 'utf8')).toBe('written');
  await laptop.unmount();
  expect(await laptop.exposed()).toEqual({ '/new': 'in-memory', null: 'in-memory' });
});

test('a file that waits for the network stalls neither other files nor the end of a lease', async () => {
  const relay = await newRelay();
  const laptop = await mounted({ server: relay.url });
  const { auditId } = (await laptop.json('ls', laptop.volume, 'a'))[0];
  const gate = new EventTarget();
  const reached = once(gate, 'reached');
  relay.before = ({ body }) =>
    body.includes(auditId) && gate.dispatchEvent(new Event('reached')) && once(gate, 'open');
  let finished = false;
  const waiting = readFile(laptop.path('a'), 'utf8').finally(() => (finished = true));
  await reached;

  expect(await readFile(laptop.path('b'), 'utf8')).toMatch(/^b+$/);
  await writeFile(laptop.path('c'), 'new');
  expect((await readdir(laptop.mountPoint)).sort()).toEqual(['a', 'b', 'c']);
  await laptop.keypad('lock');
  expect(finished).toBe(false);
  relay.before = () => {};
  gate.dispatchEvent(new Event('open'));
  expect(await waiting).toMatch(/^a+$/);
});

test('out of reach: held keys work, others give ENOKEY, and it all recovers', async () => {
  const relay = await newRelay();
  const laptop = await mounted({ server: relay.url });
  await readFile(laptop.path('a'));
  relay.cut = true;
  await writeFile(laptop.path('a'), 'edited offline');
  await expect(readFile(laptop.path('b'))).rejects.toMatchObject({ errno: ENOKEY });
  await rm(laptop.path('b'));
  expect(await laptop.attempt(['lock'])).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('could not be told'),
  });
  expect(await laptop.exposed()).toEqual({ '/a': 'in-memory' });

  relay.cut = false;
  await laptop.settled();
  expect(await readFile(laptop.path('a'), 'utf8')).toBe('edited offline');
  await laptop.unmount();
  expect((await reportOn(laptop.tenant, laptop.deviceId)).notExposed).toMatchObject([{ path: '/a' }]);
});

test('a release whose reply was lost is retried as a new lease, and both are confirmed', async () => {
  const relay = await newRelay();
  const laptop = await mounted({ server: relay.url });
  const before = (await keyLog(laptop.volumeId, 'release')).length;
  relay.after = () => !(relay.after = () => {});
  await readFile(laptop.path('a'));
  await laptop.keypad('lock');
  expect(await keyLog(laptop.volumeId, 'release')).toHaveLength(before + 2);
  expect(await laptop.exposed()).toEqual({});
});

test('the third miss in a directory prefetches that directory, and the report counts it', async () => {
  const laptop = await mounted({ prefetch: 'on' });
  await mkdir(laptop.path('d/below'), { recursive: true });
  for (const name of ['1', '2', '3', '4', 'below/5']) await writeFile(laptop.path(`d/${name}`), name);
  await laptop.keypad('lock');
  const lostAt = await moment();
  for (const name of ['1', '2']) await readFile(laptop.path(`d/${name}`));
  expect(Object.keys(await laptop.exposed(lostAt))).toEqual(['/d/1', '/d/2']);
  await readFile(laptop.path('d/3'));
  await until('the prefetch is logged', async () => '/d/4' in (await laptop.exposed(lostAt)));
  const { files } = await reportOn(laptop.tenant, laptop.deviceId, lostAt);
  expect(files.map(({ path, hints }) => `${path} ${hints[0].reason}`)).toEqual([
    '/d/1 open',
    '/d/2 open',
    '/d/3 open',
    '/d/4 prefetch',
  ]);
});
