import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, expect, test } from 'vitest';
import { background, newBus } from '../support/buses.js';
import { needs, newLaptop, newRelay, tidied } from '../support/fixtures.js';
import { newLoopDisk } from '../support/loop-disk.js';
import { Machine } from '../support/machine.js';
import { run, succeeded, until } from '../support/processes.js';

beforeEach((context) => needs(context, 'fuse', 'dbus-daemon', 'busctl', 'python3 -m dbusmock'));

const [ENOKEY, EKEYREVOKED] = [126, 128];
const NOTIFICATIONS = ['org.freedesktop.Notifications', '/org/freedesktop/Notifications'];

async function newDesktop(laptop) {
  const bus = await newBus();
  laptop.env.DBUS_SESSION_BUS_ADDRESS = bus.address;
  const daemon = background('/usr/bin/python3', ['-m', 'dbusmock', '--template', 'notification_daemon'], {
    DBUS_SESSION_BUS_ADDRESS: bus.address,
  });
  daemon.stdout.resume();
  await bus.untilOwned(NOTIFICATIONS[0]);
  const shown = async () => {
    const calls = await bus.call(
      ...NOTIFICATIONS,
      'org.freedesktop.DBus.Mock',
      'GetMethodCalls',
      's',
      'Notify',
    );
    return JSON.parse(succeeded(calls)).data[0].map(([, values]) => `${values[3].data}: ${values[4].data}`);
  };
  const shows = (text) =>
    until(`the desktop shows "${text}"`, async () => String(await shown()).includes(text));
  return { daemon, shown, shows };
}

const logOf = ({ home, volumeId }) => readFileSync(`${home}/logs/${volumeId}.log`, 'utf8');
const noticesOf = async (laptop) => (await laptop.json('status')).mounts.flatMap(({ notices }) => notices);

test('an outage and a revocation are told once for two mounts, on the desktop, in the status and in the log', async () => {
  const relay = await newRelay();
  const laptop = await newLaptop({ server: relay.url });
  const desktop = await newDesktop(laptop);
  const second = tidied(new Machine(`${laptop.folder}/second`, laptop.tenant));
  Object.assign(second, { home: laptop.home, env: laptop.env });
  await second.initQuickly();
  const both = (action) => Promise.all([laptop, second].map(action));
  const read = () => both((machine) => readFile(machine.path('file')).catch(({ errno }) => -errno));
  await both((machine) => machine.put('file', 'text'));
  await Promise.all([
    laptop.mount(),
    second.announced(['mount', '--foreground', second.volume, second.mountPoint]),
  ]);

  relay.cut = true;
  expect(await read()).toEqual([ENOKEY, ENOKEY]);
  await desktop.shows('offline');
  expect((await laptop.keypad('status')).match(/Keypad is offline\.\n.*connect to a network/g)).toHaveLength(
    1,
  );
  relay.cut = false;
  await until('both are online', async () =>
    (await noticesOf(laptop)).every(({ kind }) => kind === 'online'),
  );

  await laptop.tenant.api.revokeDevice({ params: { deviceId: laptop.deviceId }, body: {} });
  expect(await read()).toEqual([EKEYREVOKED, EKEYREVOKED]);
  await read();
  await both((machine) => machine.unmount());
  expect(await desktop.shown()).toEqual([
    expect.stringMatching(/^Keypad is offline: .*connect to a network/),
    expect.stringMatching(/^Keypad is back online: /),
    expect.stringMatching(/^This device is revoked: .*ask an administrator/),
  ]);
  await until('both have ended', () => [laptop, second].every((machine) => /Unmounted/.test(logOf(machine))));
  for (const machine of [laptop, second])
    expect(logOf(machine)).toMatch(
      /^\S+ Mounted .*\n.* is offline.*\n.*back online.*\n.*revoked.*\n.*Unmounted.*\n$/,
    );
});

test('a mapped write that a full disk loses is told, and its name is kept off the desktop', async (context) => {
  const disk = await newLoopDisk(context);
  const laptop = await newLaptop();
  const desktop = await newDesktop(laptop);
  laptop.volume = `${disk.top}/volume`;
  await laptop.initQuickly();
  await laptop.mount();
  const path = laptop.path('plans/<b>merger\u001b[2J.db');
  const storeThroughMapping = `
import mmap, os, subprocess, sys
os.mkdir(os.path.dirname(sys.argv[1]))
file = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT)
os.ftruncate(file, 1 << 20)
os.fsync(file)
subprocess.run(['dd', 'if=/dev/zero', 'bs=16k', 'of=' + sys.argv[2]])
mmap.mmap(file, 0)[:] = b'x' * (1 << 20)`;
  succeeded(await run('python3', ['-c', storeThroughMapping, path, `${disk.top}/filler`]));

  await desktop.shows('lost');
  expect(await noticesOf(laptop)).toMatchObject([{ kind: 'write-lost', path }]);
  for (const text of [await laptop.keypad('status'), logOf(laptop)])
    expect(text.match(/the disk is full.*plans\/<b>merger\\u001b\[2J\.db/g)).toHaveLength(1);
  expect(await desktop.shown()).toEqual([
    'A change to a file was lost, because the disk is full: Free some space, and save it again. To see which file it was, run keypad status.',
  ]);
});

test('a journey is announced before it ends and when it has, and a desktop that hangs holds nothing up', async () => {
  const laptop = await newLaptop();
  const desktop = await newDesktop(laptop);
  await laptop.put('file', 'text');
  await laptop.mount();
  desktop.daemon.kill('SIGSTOP');
  try {
    await laptop.keypad('offline', '--for', '8s', laptop.mountPoint);
    await until('the notice is on its way', () => logOf(laptop).includes('Your journey ends at'));
    await sleep(100);
    expect(await readFile(laptop.path('file'), 'utf8')).toBe('text');
  } finally {
    desktop.daemon.kill('SIGCONT');
  }
  await desktop.shows('has ended');
  expect(await desktop.shown()).toEqual([
    expect.stringMatching(/^Your journey ends at \d\d:\d\d: .*keypad offline/),
    expect.stringMatching(/^Your journey has ended: /),
  ]);
});
