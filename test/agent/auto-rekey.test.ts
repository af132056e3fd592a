import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  appendFileSync,
  closeSync,
  fstatSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { appendFile } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { Home, loadDevice } from '@keypad/agent';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import {
  codeOf,
  keyLog,
  needs,
  newColleague,
  newLaptop,
  newPhone,
  newRawSetup,
  newRelay,
} from '../support/fixtures.js';
import { newLoopDisk } from '../support/loop-disk.js';
import { moment, shell, until } from '../support/processes.js';
import { RawDevice } from '../support/raw-device.js';
import { finishedReport, reportOn } from '../support/reports.js';
import { fallocate } from '../support/system-calls.js';

const auditIds = async (machine) =>
  Object.fromEntries(
    (await machine.json('ls', '-R', machine.volume)).flatMap(({ path, auditId }) =>
      auditId ? [[path.slice(1), auditId]] : [],
    ),
  );

const changed = (before, after) =>
  Object.keys(before)
    .filter((path) => before[path] !== after[path])
    .sort();

/** The laptop is revoked and restored. With no report, all its keys count as exposed. */
async function loseAndRecover(laptop, lostAt = undefined) {
  await laptop.tenant.api.revokeDevice({ params: laptop, body: {} });
  if (lostAt) await finishedReport(laptop.tenant, laptop.deviceId, lostAt);
  await laptop.tenant.api.restoreDevice({ params: laptop });
}

async function mounted(script, server = undefined) {
  const laptop = await newLaptop({ server });
  await laptop.mount();
  await shell(script, laptop.mountPoint);
  await laptop.keypad('lock');
  return { laptop, before: await auditIds(laptop) };
}

beforeEach((context) => needs(context, 'fuse', 'python3'));

test('a mount that missed a loss re-keys each exposed file at its first change of any kind, and no other file', async () => {
  const names = ['append', 'cut', 'emptied', 'grown', 'punched', 'reserved', 'written'];
  const { laptop, before } = await mounted(
    `for name in ${names.join(' ')} read safe; do seq 30000 > $name; done; mkdir -p a/b; ln append a/b/link
     python3 -c 'import os; os.setxattr("append", "user.tag", b"v" * 3000)'`,
  );
  const text = await shell('seq 30000');
  const lostAt = await moment();
  await shell(`cat ${names.join(' ')} read > /dev/null`, laptop.mountPoint);
  await laptop.keypad('lock');
  await loseAndRecover(laptop, lostAt);

  const change = (name, action) => {
    const descriptor = openSync(laptop.path(name), 1);
    action(descriptor);
    closeSync(descriptor);
  };
  const reader = openSync(laptop.path('a/b/link'), 'r');
  const { ino } = fstatSync(reader);
  appendFileSync(laptop.path('append'), 'more');
  truncateSync(laptop.path('cut'), 5);
  writeFileSync(laptop.path('emptied'), 'new');
  truncateSync(laptop.path('grown'), text.length + 3);
  change('punched', (descriptor) => fallocate(descriptor, 3, 0, 32768));
  change('reserved', (descriptor) => fallocate(descriptor, 1, 0, 500_000));
  change('written', (descriptor) => writeSync(descriptor, 'X', 0));
  appendFileSync(laptop.path('safe'), 'more');
  await laptop.keypad('lock');
  expect([readFileSync(reader, 'utf8'), fstatSync(reader)]).toMatchObject([`${text}more`, { ino, nlink: 2 }]);
  closeSync(reader);

  const after = await auditIds(laptop);
  expect(changed(before, after)).toEqual(['a/b/link', ...names]);
  appendFileSync(laptop.path('written'), '!');
  await laptop.unmount();
  expect(await auditIds(laptop)).toEqual(after);
  expect(await laptop.json('fsck', laptop.volume)).toMatchObject({ findings: [] });
  await laptop.mount();
  expect(names.map((name) => readFileSync(laptop.path(name), 'utf8'))).toEqual([
    `${text}more`,
    text.slice(0, 5),
    'new',
    `${text}\0\0\0`,
    '\0'.repeat(32768) + text.slice(32768),
    text,
    `X${text.slice(1)}!`,
  ]);
  expect(
    await shell(`python3 -c 'import os; print(len(os.getxattr("append", "user.tag")))'`, laptop.mountPoint),
  ).toBe('3000\n');
  await laptop.unmount();

  // The new keys have the files' names in the log, and the old ones have lost them.
  const { files } = await reportOn(laptop.tenant, laptop.deviceId, lostAt);
  const entry = (auditId) => files.find((file) => file.auditId === auditId);
  const { path, laterPaths } = entry(after.append);
  expect([path, ...laterPaths].sort()).toEqual(['/a/b/link', '/append']);
  expect([entry(before.append).deleted, entry(after.append).deleted]).toEqual(['after-loss', null]);
});

test('a mapped file is re-keyed when it is opened, or when news of the loss arrives, and no store is lost', async () => {
  const { laptop, before } = await mounted('for name in early late other; do echo clean > $name; done');
  const hold = (name) => {
    const child = spawn('python3', [fileURLToPath(new URL('holder.py', import.meta.url)), laptop.path(name)]);
    onTestFinished(() => void child.kill());
    const lines = createInterface(child.stdout);
    return async (command) => (child.stdin.write(`${command}\n`), (await once(lines, 'line'))[0]);
  };
  const early = hold('early');
  await early('store');
  await loseAndRecover(laptop);
  const late = hold('late');
  await late('store');
  await until('both have new keys', async () => changed(before, await auditIds(laptop)).length === 2);

  await laptop.keypad('lock');
  expect([await early('resident'), await late('resident')]).toEqual(['0', '0']);
  for (const name of ['early', 'late'])
    expect(await laptop.keypad('cat', laptop.volume, name)).toBe('DIRTY\n');
  expect(changed(before, await auditIds(laptop))).toEqual(['early', 'late']);
});

test('a re-key with a spare key waits for no network, and one with none fails the write and keeps the file', async () => {
  const relay = await newRelay();
  const { laptop, before } = await mounted('echo old > first; echo old > second', relay.url);
  const listings = () => relay.exchanges.filter(({ path }) => path.endsWith('/exposed-keys')).length;
  expect(listings()).toBe(0);
  await loseAndRecover(laptop);
  await laptop.tenant.api.setPolicy({
    body: { prefetch: 'off', unnamedKeyMs: 60_000, offlineWriting: 'off' },
  });
  await shell('cat first; echo > spare; sync spare', laptop.mountPoint);
  await until('the list is here', () => readdirSync(laptop.home).includes('exposed-keys'));

  relay.cut = true;
  await appendFile(laptop.path('first'), 'new\n');
  relay.cut = false;
  await laptop.keypad('lock');

  await shell('cat second', laptop.mountPoint);
  relay.before = ({ body }) => (body.includes('"fresh"') ? Promise.reject(new Error('cut')) : undefined);
  expect(await shell('! echo new 2>&1 >> second', laptop.mountPoint)).toContain('Required key not available');
  relay.before = () => {};
  expect(await shell('cat first second', laptop.mountPoint)).toBe('old\nnew\nold\n');
  expect(changed(before, await auditIds(laptop))).toEqual(['first']);
  expect(listings()).toBe(1);
});

test('on a full disk the write fails and the old version stays whole', async (context) => {
  const disk = await newLoopDisk(context);
  const laptop = await newLaptop();
  await shell(`cp -r '${laptop.volume}' volume`, disk.top);
  laptop.volume = `${disk.top}/volume`;
  const text = 'x'.repeat(3_000_000);
  await laptop.put('big', text);
  await loseAndRecover(laptop);
  await laptop.mount();
  await shell('cat /dev/zero > filler || truncate -s -1M filler; sync -f .', disk.top);

  expect(await codeOf(appendFile(laptop.path('big'), 'more'))).toBe('ENOSPC');
  expect(() => openSync(laptop.path('big'), 'r+')).toThrow('ENOSPC');
  expect([
    readFileSync(laptop.path('big'), 'utf8') === text,
    readdirSync(`${laptop.volume}/pending`),
  ]).toEqual([true, []]);
  rmSync(`${disk.top}/filler`);
  await disk.sync();
  await appendFile(laptop.path('big'), 'more');
  await laptop.unmount();
  expect((await laptop.keypad('cat', laptop.volume, 'big')) === `${text}more`).toBe(true);
});

test('a member of a shared volume re-keys after the loss of another, and put and WebDAV write under new keys', async () => {
  const laptop = await newLaptop();
  const colleague = await newColleague(laptop, { isMember: true });
  for (const name of ['mount', 'put', 'webdav']) await laptop.put(name, 'old\n');
  await colleague.mount();
  const before = await auditIds(colleague);
  await laptop.tenant.api.revokeDevice({ params: laptop, body: {} });

  await shell('echo new >> mount', colleague.mountPoint);
  expect(await shell('cat mount', colleague.mountPoint)).toBe('old\nnew\n');
  await colleague.unmount();
  await colleague.put('put', 'new\n');
  const { url, user, password } = await colleague.serve();
  const headers = { authorization: `Basic ${btoa(`${user}:${password}`)}` };
  expect((await fetch(`${url}webdav`, { method: 'PUT', headers, body: 'new\n' })).status).toBe(204);
  expect(changed(before, await auditIds(colleague))).toEqual(['mount', 'put', 'webdav']);
});

const exposedAmong = async (device, volumeId, ids) => {
  const { prefixes } = await device.api.listExposedKeys({ body: { volumeId } });
  const listed = Buffer.from(prefixes, 'base64').toString('hex').match(/.{16}/g) ?? [];
  return ids.filter((id) => listed.includes(id.slice(0, 16)));
};

test('every older key counts as exposed until a report narrows that, and each step changes the version', async () => {
  const { tenant, device, channel, a, b, c, params } = await newRawSetup();
  const { volumeId } = channel;
  const version = async () => (await channel.confirm()).exposureVersion;
  expect(await version()).toBeUndefined();
  const lostAt = await moment();
  await channel.read(a);
  await tenant.api.revokeDevice({ params, body: {} });
  expect(await codeOf(device.api.listExposedKeys({ body: { volumeId } }))).toBe('revoked');

  const replacement = await RawDevice.enroll(tenant);
  await tenant.api.grantVolume({ params: { volumeId }, body: { deviceId: replacement.deviceId } });
  const [newer] = await (await replacement.open(volumeId)).files('newer');
  const unreported = await version();
  expect(await exposedAmong(replacement, volumeId, [a, b, c, newer])).toEqual([a, b, c]);

  await finishedReport(tenant, device.deviceId, lostAt);
  expect(await exposedAmong(replacement, volumeId, [a, b, c, newer])).toEqual([a]);
  expect(new Set([undefined, unreported, await version()]).size).toBe(3);
});

test('what a lost companion hoarded stays exposed once it has a report of its own', async () => {
  const laptop = await newLaptop();
  await laptop.put('pinned', 'text');
  const phone = await newPhone(laptop);
  await laptop.keypad('pin', laptop.volume, '/');
  const { pinned } = await auditIds(laptop);
  await until('the companion has the key', async () =>
    (await keyLog(laptop.volumeId, 'release')).some(
      (entry) =>
        entry.device_id === phone.deviceId && entry.audit_ids.some((id) => id.toString('hex') === pinned),
    ),
  );
  await phone.kill();
  const lostAt = await moment();
  await laptop.tenant.api.revokeDevice({ params: phone, body: {} });
  await finishedReport(laptop.tenant, phone.deviceId, lostAt);
  const device = new RawDevice(loadDevice(new Home(laptop.home)));
  expect(await exposedAmong(device, laptop.volumeId, [pinned])).toEqual([pinned]);
});
