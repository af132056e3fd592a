import { existsSync } from 'node:fs';
import { open, readFile, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, expect, test } from 'vitest';
import { background, mockLogind, newBus } from '../support/buses.js';
import { keyLog, needs, newLaptop, newRelay } from '../support/fixtures.js';
import { run, succeeded, until } from '../support/processes.js';
import { exposed } from '../support/reports.js';

beforeEach((context) => needs(context, 'fuse', 'dbus-daemon', 'busctl', 'python3 -m dbusmock'));

const MANAGER = ['org.freedesktop.login1', '/org/freedesktop/login1'];
const MOCK = 'org.freedesktop.DBus.Mock';

async function setUp(options = {}) {
  const bus = await newBus();
  const [logind, laptop] = [await mockLogind(bus), await newLaptop(options)];
  laptop.env.DBUS_SYSTEM_BUS_ADDRESS = bus.address;
  await laptop.put('file', 'text');
  await laptop.mount();
  const isExposed = async () => '/file' in (await exposed(laptop.tenant, laptop.deviceId));
  const call = async (...parameters) => succeeded(await bus.call(MANAGER[0], ...parameters));
  /** As the real one does, it sets the property and then sends the signal. */
  const announce = async (what, flag) => {
    const face = `${MANAGER[0]}.Manager`;
    await call(
      MANAGER[1],
      MOCK,
      'UpdateProperties',
      'sa{sv}',
      face,
      '1',
      `PreparingFor${what}`,
      'b',
      `${flag}`,
    );
    await call(MANAGER[1], MOCK, 'EmitSignal', 'sssav', face, `PrepareFor${what}`, 'b', '1', 'b', `${flag}`);
  };
  return {
    call,
    announce,
    status: async () => (await laptop.json('status')).mounts[0],
    bus,
    logind,
    laptop,
    isExposed,
    read: () => readFile(laptop.path('file'), 'utf8'),
    erased: () => until('the key is erased', async () => !(await isExposed()), 20_000),
  };
}

test('sleep is held up until the erasure is confirmed, and again after waking or a restart of logind', async () => {
  const relay = await newRelay();
  const { bus, logind, laptop, isExposed, read, erased } = await setUp({ server: relay.url });
  const LOCK = ['Keypad sleep:shutdown delay'];
  expect([await logind.inhibitors(), (await laptop.json('status')).mounts[0].erasesBeforeSleep]).toEqual([
    LOCK,
    true,
  ]);
  await read();

  let letThrough;
  relay.before = ({ path, body }) =>
    path.endsWith('/confirmations') && JSON.parse(body).leases.length > 0
      ? new Promise((resolve) => (letThrough = resolve))
      : undefined;
  await logind.prepareForSleep(true);
  await until('the confirmation is on its way', () => letThrough);
  expect(await logind.inhibitors()).toEqual(LOCK);
  relay.before = () => {};
  letThrough();
  await until('the machine may sleep', async () => (await logind.inhibitors()).length === 0);
  expect(await isExposed()).toBe(false);

  // A program that reads in the last moment is served, and its key goes again.
  expect(await read()).toBe('text');
  await erased();

  await logind.prepareForSleep(false);
  await until('the lock is taken again', async () => (await logind.inhibitors()).length === 1);
  await read();
  await sleep(500);
  expect(await isExposed()).toBe(true);

  await logind.stop();
  const successor = await mockLogind(bus);
  await until('the new logind has the lock', async () => (await successor.inhibitors()).length === 1);
  await laptop.unmount();
  await until('the lock is given back', async () => (await successor.inhibitors()).length === 0);
});

test('with the service out of reach, keys are erased and the machine still sleeps, and the report says so', async () => {
  const relay = await newRelay();
  const { logind, laptop, isExposed, read } = await setUp({ server: relay.url });
  await read();
  relay.cut = true;
  await logind.prepareForSleep(true);
  await until('the machine may sleep', async () => (await logind.inhibitors()).length === 0);
  expect([(await laptop.json('status')).mounts[0].keysInMemory, await isExposed()]).toEqual([0, true]);
});

test("the user's own screen lock erases keys, unless the policy keeps them", async () => {
  const { logind, laptop, isExposed, read, erased } = await setUp();
  const [own, other] = [
    await logind.addSession('c1', process.getuid()),
    await logind.addSession('c2', process.getuid() + 1),
  ];
  const staysAfter = async (action) => (await read(), await action(), await sleep(500), isExposed());
  expect(await staysAfter(other.lock)).toBe(true);
  await own.lock();
  await erased();
  await read();
  await own.setLockedHint();
  await erased();
  await laptop.keypad('admin', 'policy', 'set', '--screen-lock', 'keep');
  expect(await staysAfter(own.lock)).toBe(true);
});

test('a closed lid, an idle session and keypad lock --screen each act as a screen lock, until the user is back', async () => {
  const { logind, laptop, call, isExposed, read, erased } = await setUp();
  await logind.addSession('c1', process.getuid());
  const raise = (path, face, name, value = 'true') =>
    call(
      ...[path, MOCK, 'EmitSignal', 'sssav', 'org.freedesktop.DBus.Properties', 'PropertiesChanged'],
      ...['sa{sv}as', '3', 's', `${MANAGER[0]}.${face}`],
      ...['a{sv}', '3', 'Type', 's', 'wayland', 'Docked', 'b', 'false', name, 'b', value, 'as', '0'],
    );
  const signs = [
    () => raise(MANAGER[1], 'Manager', 'LidClosed'),
    () => raise(`${MANAGER[1]}/session/c1`, 'Session', 'IdleHint'),
    () => laptop.keypad('lock', '--screen'),
  ];
  // While the file is open, its lease does not end for being idle.
  const file = await open(laptop.path('file'));
  for (const sign of signs) {
    await read();
    await sign();
    await erased();
  }
  const lastWord = (state) =>
    until(
      `the last word is ${state}`,
      async () => (await keyLog(laptop.volumeId, 'writer')).at(-1).details.state === state,
    );
  for (const [path, face, name] of [
    [MANAGER[1], 'Manager', 'LidClosed'],
    ...['IdleHint', 'LockedHint'].map((hint) => [`${MANAGER[1]}/session/c1`, 'Session', hint]),
  ]) {
    await raise(path, face, name);
    await lastWord('lock');
    await raise(path, face, name, 'false');
    await lastWord('active');
  }
  await laptop.tenant.api.setPolicy({ body: { screenLock: 'keep' } });
  await read();
  for (const sign of signs) await sign();
  expect(await isExposed()).toBe(true);
  await file.close();
});

test('a journey outlasts a screen lock and sleep, and a shutdown ends it', async () => {
  const { logind, laptop, announce, status, erased } = await setUp();
  await laptop.keypad('offline', '--for', '1h', laptop.mountPoint);
  await laptop.keypad('lock', '--screen');
  await announce('Sleep', true);
  await until('the machine may sleep', async () => (await logind.inhibitors()).length === 0);
  await announce('Sleep', false);
  expect((await status()).journeys).toHaveLength(1);
  await announce('Shutdown', true);
  await erased();
});

test("NetworkManager's hook waits for the one confirmation, only before sleep, and not for ever", async () => {
  const relay = await newRelay();
  const { bus, laptop, announce, isExposed, read } = await setUp({ server: relay.url });
  const hook = `${laptop.folder}/hook`;
  await writeFile(hook, await laptop.keypad('sleep-hook', 'print'), { mode: 0o755 });
  const env = { DBUS_SYSTEM_BUS_ADDRESS: bus.address };
  const preDown = async () => succeeded(await run(hook, ['wlan0', 'pre-down'], { env }));
  // The mount holds its delay lock now, so the loop would never end if it did not ask about sleep.
  succeeded(await run(hook, ['wlan0', 'wait'], { env, timeout: 30_000 }));

  await read();
  const confirms = ({ path, body }) => path.endsWith('/confirmations') && JSON.parse(body).leases.length > 0;
  relay.exchanges.length = 0;
  relay.before = (exchange) => confirms(exchange) && sleep(700);
  await announce('Sleep', true);
  await preDown();
  expect([relay.exchanges.filter(confirms).length, await isExposed()]).toEqual([1, false]);

  await announce('Sleep', false);
  await laptop.keypad('status');
  process.kill(laptop.pid, 'SIGSTOP');
  await announce('Sleep', true);
  await preDown();
});

test('doctor asks for the hook only where NetworkManager runs', async (context) => {
  const { bus, laptop } = await setUp();
  if (existsSync((await laptop.json('sleep-hook', 'print')).file)) context.skip('this machine has the hook');
  const aboutHook = async () =>
    (await laptop.json('doctor')).checks.filter(({ check }) => check === 'sleep hook');
  expect(await aboutHook()).toEqual([]);
  const name = 'org.freedesktop.NetworkManager';
  background('/usr/bin/python3', ['-m', 'dbusmock', '--system', name, '/', name], {
    DBUS_SYSTEM_BUS_ADDRESS: bus.address,
  });
  await bus.untilOwned(name);
  expect(await aboutHook()).toMatchObject([
    { verdict: 'warning', hint: 'Run: sudo keypad sleep-hook install' },
  ]);
});
