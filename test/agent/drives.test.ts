import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { mountAt } from '@keypad/fuse';
import { expect, onTestFinished, test } from 'vitest';
import { keyLog, needs, newColleague, newLaptop, scratch, service, tidied } from '../support/fixtures.js';
import { isAgent, Machine } from '../support/machine.js';
import { moment, ROOT, run, shell, until } from '../support/processes.js';
import { reportOn, statusesIn } from '../support/reports.js';

/** An exFAT image on a loop device. */
async function newStick(context) {
  needs(context, 'fuse', 'mkfs.exfat', 'mount.exfat-fuse');
  if (process.getuid() !== 0 || !fs.existsSync('/dev/loop-control')) context.skip('a loop device needs root');
  const folder = scratch();
  const device = (
    await shell('truncate -s 256M image && mkfs.exfat image > /dev/null && losetup -f --show image', folder)
  ).trim();
  const stick = {
    async plugIn(name) {
      stick.at = `${folder}/${name}`;
      fs.mkdirSync(stick.at, { recursive: true });
      // In the foreground, so that its process is known.
      stick.driver = spawn('mount.exfat-fuse', ['-d', device, stick.at], { stdio: 'ignore' });
      await until('the stick is mounted', () => mountAt(stick.at));
      return `${stick.at}/volume`;
    },
    async eject() {
      await Promise.all([shell(`umount '${stick.at}'`), once(stick.driver, 'exit')]);
    },
    /** Whatever its driver has not written is lost, and the system removes the mount. */
    async pull() {
      stick.driver.kill('SIGKILL');
      await run('umount', ['-l', stick.at]);
    },
  };
  onTestFinished(async () => {
    await stick.pull();
    await run('losetup', ['-d', device]);
  });
  return stick;
}

test('a stick is filled on one host, opened on a second, lost, revoked and reported', async (context) => {
  const stick = await newStick(context);
  const office = await newLaptop();
  const { tenant } = office;
  office.volume = await stick.plugIn('office');
  const { volumeId, deviceId } = await office.json('init', office.volume);
  expect(await office.json('admin', 'devices', 'list', '--kind', 'drive')).toMatchObject([
    { deviceId, kind: 'drive', state: 'active' },
  ]);
  await office.mount();
  await shell(
    `cp -a '${ROOT}libs/volume/src' tree; echo 1 > Name; echo 2 > name; echo 3 > 'a:b?'; ln -s name link; ln Name second; chmod 750 name`,
    office.mountPoint,
  );
  await office.unmount();
  await stick.eject();

  const home = await newColleague({ ...office, volumeId, volume: await stick.plugIn('home') });
  expect((await home.attempt(['cat', home.volume, 'name'])).stderr).toContain(
    `keypad admin grant ${volumeId} ${home.deviceId}`,
  );
  await office.keypad('admin', 'grant', '--member', volumeId, home.deviceId);
  await home.mount();
  expect(
    await shell(
      `diff -r '${ROOT}libs/volume/src' tree; cat Name link 'a:b?'; stat -c %a name; stat -c %h second`,
      home.mountPoint,
    ),
  ).toBe('1\n2\n3\n750\n2\n');
  await home.keypad('lock');

  const lostAt = await moment();
  await shell('cat name tree/volume.ts', home.mountPoint);
  await office.keypad('admin', 'revoke', deviceId, '--yes');
  await expect(shell('cat Name', home.mountPoint)).rejects.toThrow('Key has been revoked');
  expect((await office.attempt(['cat', home.volume, 'Name'])).status).toBe(5);
  const report = await reportOn(tenant, deviceId, lostAt);
  expect([report.final, statusesIn(report)]).toEqual([
    true,
    { '/name': 'accessed', '/tree/volume.ts': 'accessed' },
  ]);
  expect((await tenant.api.getDevice({ params: office })).grants.map(({ access }) => access).sort()).toEqual([
    'granted',
    'volume-closed',
  ]);
});

test('a stick that is pulled out in the middle of a write keeps what was synced, and its mount ends by itself', async (context) => {
  const stick = await newStick(context);
  const laptop = await newLaptop();
  laptop.volume = await stick.plugIn('port');
  const { volumeId } = await laptop.json('init', laptop.volume);
  await laptop.mount();
  await shell('mkdir kept; seq 50000 > kept/numbers; sync kept/numbers kept', laptop.mountPoint);
  const writer = run(
    'bash',
    ['-c', 'for n in $(seq 9999); do mkdir $n && seq 5000 > $n/file || exit; done'],
    { cwd: laptop.mountPoint },
  );
  await until('it has written a while', () => fs.existsSync(laptop.path('9')));
  await stick.pull();
  expect((await writer).status).not.toBe(0);
  await until('the agent has gone', () => !isAgent(laptop.pid));
  expect([mountAt(laptop.mountPoint), fs.readdirSync(stick.at)]).toEqual([undefined, []]);
  const lastWords = (await keyLog(volumeId)).slice(-2).map(({ kind }) => kind);
  expect(lastWords).toEqual(['confirmation', 'writer']);

  await stick.plugIn('port');
  await laptop.mount();
  await shell(
    'seq 50000 | cmp - kept/numbers; find . -type f -exec cat {} + > /dev/null; echo more > again',
    laptop.mountPoint,
  );
  await laptop.unmount();
  expect(await laptop.json('fsck', laptop.volume)).toMatchObject({ damaged: 0 });
});

test('a portable volume opens with the passphrase alone, is logged with its address, and closes when revoked', async () => {
  const laptop = await newLaptop();
  laptop.volume = `${laptop.folder}/books`;
  const { volumeId, deviceId } = await laptop.json(
    'init',
    laptop.volume,
    '--portable',
    '--name',
    'For the accountant',
  );
  await laptop.put('ledger', 'figures');
  await laptop.put('private', 'not opened');
  expect(fs.readFileSync(`${laptop.volume}/keypad.json`, 'utf8')).not.toContain('127.0.0.1');

  const lostAt = await moment();
  const accountant = tidied(new Machine(scratch(), laptop.tenant));
  const stranger = tidied(new Machine(scratch(), await service.newTenant()));
  await stranger.enrollQuickly();
  const colleague = await newColleague(laptop);
  for (const outsider of [accountant, stranger, colleague])
    expect(await outsider.keypad('cat', laptop.volume, 'ledger')).toBe('figures');
  expect(
    (await accountant.attempt(['cat', laptop.volume, 'ledger'], { env: { KEYPAD_PASSPHRASE: 'guess' } }))
      .status,
  ).toBe(3);
  const releases = await keyLog(volumeId, 'release');
  expect([releases[0], ...releases.slice(-3)].map((entry) => entry.device_id)).toEqual([
    laptop.deviceId,
    deviceId,
    deviceId,
    colleague.deviceId,
  ]);
  expect(statusesIn(await reportOn(laptop.tenant, colleague.deviceId, lostAt))).toEqual({
    '/ledger': 'accessed',
  });

  await laptop.tenant.api.revokeDevice({ params: { deviceId }, body: {} });
  for (const anyone of [accountant, laptop, colleague, await newColleague(laptop)])
    expect((await anyone.attempt(['cat', laptop.volume, 'private'])).status).toBe(5);
  expect(await reportOn(laptop.tenant, deviceId, lostAt)).toMatchObject({
    device: { name: 'For the accountant' },
    files: [{ path: '/ledger', releases: 3, releasedToLostDevice: true, addresses: ['127.0.0.1'] }],
  });
});
