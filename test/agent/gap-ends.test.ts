import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { keyLog, needs, newColleague, newLaptop, newPhone, scratch, tidied } from '../support/fixtures.js';
import { gapEnds, logGap } from '../support/gaps.js';
import { Machine } from '../support/machine.js';
import { run, shell, succeeded, until } from '../support/processes.js';

const gapIn = ({ tenant, volumeId }) => logGap(tenant, volumeId);
const endsIn = async ({ volumeId, tenant }) =>
  (await gapEnds(volumeId, tenant.service)).map(({ deviceId, through }) => [deviceId, through]);
const obstacleOf = async (machine) => (await machine.json('status')).gapObstacle;
const keysIn = async (machine) => (await machine.json('status')).mounts.map((mount) => mount.keysInMemory);

/** A `cat` that holds a key, because nobody reads its output. */
async function blockedCat(machine) {
  const child = machine.start(['cat', machine.volume, 'large']);
  await once(child.stdout, 'readable');
  return child;
}

async function laptopWithFiles() {
  const laptop = await newLaptop();
  await laptop.put('large', 'x'.repeat(2 ** 20));
  return laptop;
}

/** Looks from outside as a command of Keypad 0.1 does: no core dumps, no name of its own, and no socket. */
async function olderCommand(machine) {
  const script = `${machine.folder}/keypad.js`;
  writeFileSync(script, 'console.log("ready"); setInterval(() => {}, 1000);');
  const child = spawn(
    'sh',
    ['-c', 'ulimit -c 0 && exec "$@"', 'sh', process.execPath, script, 'cat', machine.volume, 'large'],
    { env: { ...process.env, ...machine.env } },
  );
  machine.children.push(child);
  await once(child.stdout, 'data');
  return child;
}

test('a command ends a gap before it returns, says nothing of it, and needs no second lease', async () => {
  const laptop = await laptopWithFiles();
  const expected = [];
  for (const command of [['cat', laptop.volume, 'large'], ['lock'], ['status']]) {
    expected.push([laptop.deviceId, await gapIn(laptop)]);
    expect(await laptop.attempt(command)).toMatchObject({ status: 0, stderr: '' });
    expect(await endsIn(laptop)).toEqual(expected);
  }
  const reads = (await keyLog(laptop.volumeId, 'release')).filter(
    ({ details }) => details.hint.reason === 'open',
  );
  expect(reads).toHaveLength(1);
});

test('a device that ends a gap says again what plaintext its disk may hold', async (context) => {
  needs(context, 'fuse');
  const laptop = await newLaptop();
  const folder = `${laptop.folder}/documents`;
  mkdirSync(folder);
  writeFileSync(`${folder}/letter`, 'Dear bank');
  const { volumeId } = await laptop.json('protect', folder);
  await laptop.keypad('unmount', folder);
  await laptop.serve();
  await logGap(laptop.tenant, volumeId);
  await laptop.keypad('status');
  expect(await gapEnds(volumeId)).toMatchObject([{ hasServedWebdav: true }]);
  const kinds = (await keyLog(volumeId)).map(({ kind }) => kind);
  expect(kinds.filter((kind) => ['originals', 'gap'].includes(kind))).toEqual([
    'originals',
    'gap',
    'originals',
  ]);
});

test('a mount and a gateway of other volumes erase their keys, spare ones too, before a command ends the gap', async (context) => {
  needs(context, 'fuse');
  const laptop = await laptopWithFiles();
  const [mounted, served] = ['mounted', 'served'].map((name) =>
    tidied(Object.assign(new Machine(laptop.folder, laptop.tenant), { volume: `${laptop.folder}/${name}` })),
  );
  await Promise.all([mounted.initQuickly(), served.initQuickly()]);
  const [{ url, user, password }] = await Promise.all([served.serve(), mounted.mount()]);
  await shell('echo text > note && sync note', mounted.mountPoint);
  const authorization = `Basic ${btoa(`${user}:${password}`)}`;
  expect((await fetch(`${url}note`, { method: 'PUT', headers: { authorization }, body: 'text' })).ok).toBe(
    true,
  );
  expect(await keysIn(laptop)).not.toContain(0);

  const through = await gapIn(laptop);
  await laptop.keypad('cat', laptop.volume, 'large');
  for (const machine of [laptop, mounted, served])
    expect(await endsIn(machine)).toEqual([[laptop.deviceId, through]]);
  expect(await keysIn(laptop)).toEqual([0, 0]);
  expect(await shell('cat note', mounted.mountPoint)).toBe('text\n');
});

test('a command that is stopped, or cannot let go of its key, keeps the gap open until it can', async () => {
  const laptop = await laptopWithFiles();
  const cat = await blockedCat(laptop);
  cat.kill('SIGSTOP');
  const through = await gapIn(laptop);
  expect(await obstacleOf(laptop)).toBe(`Process ${cat.pid} is stopped`);
  cat.kill('SIGCONT');
  expect(await laptop.keypad('status')).toContain(`Process ${cat.pid} could not erase its keys`);
  expect(await endsIn(laptop)).toEqual([]);

  const [output] = await Promise.all([buffer(cat.stdout), once(cat, 'exit')]);
  expect([output.length, await endsIn(laptop)]).toEqual([2 ** 20, [[laptop.deviceId, through]]]);
});

test('a process whose socket was deleted keeps the gap open', async () => {
  const laptop = await laptopWithFiles();
  const cat = await blockedCat(laptop);
  const tag = readFileSync(`/proc/${cat.pid}/comm`, 'utf8').trim().split(':')[1];
  for (const folder of [`/run/user/${process.getuid()}/keypad`, `/tmp/keypad-${process.getuid()}`].filter(
    existsSync,
  ))
    for (const name of readdirSync(folder)) if (name.startsWith(`keys-${tag}`)) rmSync(`${folder}/${name}`);
  await gapIn(laptop);
  expect([await obstacleOf(laptop), await endsIn(laptop)]).toEqual([
    `Process ${cat.pid} may hold keys, and cannot be reached`,
    [],
  ]);
});

test('another enrollment of the machine must erase the keys of a volume too, as the log may have forgotten it', async (context) => {
  needs(context, 'fuse');
  const laptop = await laptopWithFiles();
  const [second, stranger] = [await newColleague(laptop, {}), await newColleague(laptop)];
  stranger.volume = `${stranger.folder}/own`;
  await stranger.initQuickly();
  await stranger.put('large', 'x'.repeat(2 ** 20));
  (await blockedCat(stranger)).kill('SIGSTOP');

  const expected = [];
  const ownEnds = async () => (await endsIn(laptop)).filter(([deviceId]) => deviceId === laptop.deviceId);
  const keepsGapOpen = async (obstacle, clear) => {
    const through = await gapIn(laptop);
    expect(await obstacleOf(laptop)).toContain(obstacle);
    expect(await ownEnds()).toEqual(expected);
    await clear();
    expected.push([laptop.deviceId, through]);
    expect([await obstacleOf(laptop), await ownEnds()]).toEqual([null, expected]);
  };
  const end = (child) => () => child.kill('SIGKILL') && once(child, 'exit');

  const cat = await blockedCat(second);
  cat.kill('SIGSTOP');
  await keepsGapOpen(`Process ${cat.pid} is stopped`, end(cat));
  const older = await olderCommand(second);
  await keepsGapOpen(`Process ${older.pid} runs an older version`, end(older));

  await second.mount();
  process.kill(second.pid, 'SIGKILL');
  await until('the agent is dead', async () => (await run('ls', [second.mountPoint])).status !== 0);
  await keepsGapOpen(`${second.mountPoint} was killed`, () => second.unmount());

  await second.mount();
  await shell('cksum large', second.mountPoint);
  const through = await gapIn(laptop);
  await laptop.keypad('status');
  const [erasure] = (await keyLog(laptop.volumeId, 'confirmation')).slice(-1);
  expect([erasure.device_id, erasure.at > new Date(through)]).toEqual([second.deviceId, true]);
  expect(await endsIn(laptop)).toContainEqual([laptop.deviceId, through]);
});

test("another user's mount of a volume keeps the gap open until it is unmounted", async (context) => {
  needs(context, 'fuse');
  if (process.getuid() !== 0) context.skip('acting as another user needs root');
  const laptop = await laptopWithFiles();
  const through = await gapIn(laptop);
  const mountPoint = scratch();
  // It needs no agent, because this user sees no more of it than its line in the mount table.
  const options = 'fd=3,rootmode=40000,user_id=65534,group_id=65534';
  await shell(`mount -i -t fuse.keypad -o ${options} keypad:${laptop.volumeId} ${mountPoint} 3<>/dev/fuse`);
  try {
    expect([await obstacleOf(laptop), await endsIn(laptop)]).toEqual([
      `Another user has one of this device's volumes mounted at ${mountPoint}`,
      [],
    ]);
  } finally {
    await shell(`umount ${mountPoint}`);
  }
  expect([await obstacleOf(laptop), await endsIn(laptop)]).toEqual([null, [[laptop.deviceId, through]]]);
});

test("an older version's command keeps the gap open, and a boot after the gap is then proven instead", async () => {
  const laptop = await laptopWithFiles();
  const older = await olderCommand(laptop);
  const through = await gapIn(laptop);
  await laptop.keypad('cat', laptop.volume, 'large');
  expect([await obstacleOf(laptop), await endsIn(laptop)]).toEqual([
    `Process ${older.pid} runs an older version of Keypad`,
    [],
  ]);
  const provesBoot = async () =>
    (await keyLog(laptop.volumeId, 'channel')).some(
      ({ details }) => details.bootedAfter > Date.parse(through),
    );
  expect(await provesBoot()).toBe(false);

  const preload = `data:text/javascript,import os from 'os';import m from 'module';os.uptime=()=>0;m.syncBuiltinESMExports()`;
  // With an uptime of zero, the receipt of the last release would be proof enough.
  rmSync(`${laptop.home}/witness`, { recursive: true });
  const command = ['--import', preload, ...laptop.command, 'cat', laptop.volume, 'large'];
  succeeded(await run(process.execPath, command, { env: laptop.env }));
  expect(await provesBoot()).toBe(true);

  older.kill();
  await once(older, 'exit');
  expect([await obstacleOf(laptop), await endsIn(laptop)]).toEqual([null, [[laptop.deviceId, through]]]);
});

test('the mount of a killed agent keeps the gap open until it is unmounted', async (context) => {
  needs(context, 'fuse');
  const laptop = await newLaptop();
  await laptop.mount();
  process.kill(laptop.pid, 'SIGKILL');
  await until('the agent is dead', async () => (await run('ls', [laptop.mountPoint])).status !== 0);
  await gapIn(laptop);
  expect(await obstacleOf(laptop)).toContain(`${laptop.mountPoint} was killed`);
  await laptop.unmount();
  expect([await obstacleOf(laptop), (await endsIn(laptop)).length]).toEqual([null, 1]);
});

test("a portable drive's credential answers for every state folder that uses it", async () => {
  const owner = await newLaptop();
  owner.volume = `${owner.folder}/drive`;
  await owner.initQuickly({ portable: true });
  await owner.put('large', 'x'.repeat(2 ** 20));
  const [first, second] = [1, 2].map(() =>
    tidied(Object.assign(new Machine(scratch(), owner.tenant), { volume: owner.volume })),
  );
  const cat = await blockedCat(first);
  cat.kill('SIGSTOP');
  const through = await gapIn(owner);
  await second.keypad('cat', owner.volume, 'large');
  expect(await endsIn(owner)).toEqual([]);
  cat.kill('SIGKILL');
  await once(cat, 'exit');
  await second.keypad('cat', owner.volume, 'large');
  const { drive } = JSON.parse(readFileSync(`${owner.volume}/keypad.json`, 'utf8'));
  expect(await endsIn(owner)).toEqual([[drive.deviceId, through]]);
});

const leasesOf = (phone) => {
  const folder = `${phone.home}/companion/leases`;
  return existsSync(folder) ? readdirSync(folder) : [];
};

test('a companion erases its whole hoard before it ends a gap, whether it is running or not', async () => {
  const laptop = await laptopWithFiles();
  const phone = await newPhone(laptop);
  await laptop.keypad('pin', laptop.volume, 'large');
  const before = leasesOf(phone);
  expect(before).not.toEqual([]);
  const first = await gapIn(laptop);
  await until('it has ended the gap', async () => (await endsIn(laptop)).length > 0);
  expect(leasesOf(phone).filter((lease) => before.includes(lease))).toEqual([]);

  await laptop.keypad('pin', laptop.volume, 'large');
  expect(leasesOf(phone)).not.toEqual([]);
  await until('its log is handed in', () => readFileSync(`${phone.home}/companion/log`).length === 0);
  await phone.kill();
  const second = await gapIn(laptop);
  expect([await obstacleOf(phone), leasesOf(phone)]).toEqual([null, []]);
  expect((await endsIn(laptop)).filter(([deviceId]) => deviceId === phone.deviceId)).toEqual([
    [phone.deviceId, first],
    [phone.deviceId, second],
  ]);
});
