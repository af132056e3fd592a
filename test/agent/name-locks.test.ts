import { existsSync, readdirSync } from 'node:fs';
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { Home, loadDevice } from '@keypad/agent';
import { Recipient, Secret } from '@keypad/crypto';
import { decrypt, nobleEngine } from '@keypad/ibe-pkg';
import { Volume } from '@keypad/volume';
import { beforeEach, expect, test } from 'vitest';
import { codeOf, keyLog, needs, newLaptop, newRelay, scratch, service, tidied } from '../support/fixtures.js';
import { isAgent } from '../support/machine.js';
import { moment, shell, until } from '../support/processes.js';
import { RawDevice } from '../support/raw-device.js';
import { reportOn } from '../support/reports.js';

const ENOKEY = -126;
const base64 = (text) => Buffer.from(text).toString('base64');
const batchesIn = ({ volume }) => (existsSync(`${volume}/batches`) ? readdirSync(`${volume}/batches`) : []);

beforeEach((context) => needs(context, 'fuse'));

/** Mounted, with the registered file /old/form and fresh keys in stock, and then cut off. */
async function offline(policy = {}) {
  const relay = await newRelay();
  const laptop = await newLaptop({ server: relay.url, ...policy });
  await laptop.mount();
  await shell('mkdir old && echo blank > old/form', laptop.mountPoint);
  const status = async () => (await laptop.json('status')).mounts[0];
  const registered = () =>
    until('every name is registered', async () => (await status()).unacknowledgedBatches === 0);
  await registered();
  relay.cut = true;
  return Object.assign(laptop, { relay, status, registered });
}

/** A thief's own program: the volume library, with whatever keys they can get handed to it. */
async function burgle(machine) {
  const device = new RawDevice(loadDevice(new Home(machine.home))).via(service.url);
  const channel = await device.open(machine.volumeId);
  const [remoteKeys, lockKeys, batches] = [new Map(), new Map(), []];
  const keys = {
    held: (auditId) => remoteKeys.get(auditId),
    lockKey: (batchId) => lockKeys.get(batchId) ?? Secret.random(),
    fetch: async (auditId) => void remoteKeys.set(auditId, Secret.take((await channel.read(auditId)).keys)),
    adoptBatches: (found) => batches.push(...found),
  };
  const volume = new Volume(machine.volume, await machine.volumeKey(), {
    keys,
    owner: { uid: 0, gid: 0 },
    disk: {},
    exclusive: true,
    warn: () => {},
  });
  const find = (path) =>
    path.split('/').reduce((node, name) => volume.directories.lookup(node, Buffer.from(name)), volume.root);
  const read = (node) =>
    volume.files.withReader(
      node,
      () => undefined,
      (fill) => {
        const contents = Buffer.alloc(node.header.size);
        return contents.toString('utf8', 0, fill(0, contents));
      },
    );
  /** Submits a batch, and opens the lock of the true one with the key that it earns. */
  const unlock = async (batch, submitted = batch, through = channel) => {
    const recipient = new Recipient();
    const body = {
      batches: [{ ...submitted, extract: true }],
      recipient: recipient.publicKey.toString('base64'),
    };
    const privateKey = recipient.open(
      Buffer.from((await through.api.appendNames({ body })).sealedKeys, 'base64'),
    );
    if (batch.lock)
      lockKeys.set(
        batch.nonce,
        Secret.take(decrypt(nobleEngine, privateKey.bytes, Buffer.from(batch.lock, 'base64'))),
      );
  };
  const named = (name) =>
    batches.find(({ records }) =>
      records.some((record) => record.op === 'link' && record.name === base64(name)),
    );
  return { device, batches, find, read, unlock, named };
}

test('files made and renamed offline open only for a thief who registers their true names', async () => {
  const laptop = await offline({ unnamedKeyMs: 60_000 });
  await shell(
    `mkdir health && sync health
     echo diagnosis > health/draft && sync health/draft && mv health/draft health/results
     echo income >> old/form && mv old/form taxes && sync taxes`,
    laptop.mountPoint,
  );
  process.kill(laptop.pid, 'SIGKILL');
  await until('it is dead', () => !isAgent(laptop.pid));
  const lostAt = await moment();
  const { device, find, read, unlock, named } = await burgle(laptop.copyTo(scratch()));
  const [results, taxes] = [find('health/results'), find('taxes')];
  const chain = ['health', 'draft', 'results', 'taxes'].map(named);
  const last = chain.at(-1);
  const attempts = () => Promise.all([results, taxes].map((node) => codeOf((async () => read(node))())));

  // Withholding the batches, or pretending that there is no lock.
  expect(await attempts()).toEqual(['EIO', 'EIO']);
  const { key } = taxes.header;
  taxes.header.key = { ...key, locks: [] };
  expect(await attempts()).toEqual(['EIO', 'EIO']);
  taxes.header.key = key;

  // Withholding the earlier batches, which name the folder.
  expect(await codeOf(unlock(last))).toBe('unknown-parent');
  expect(await codeOf(unlock(last, { ...last, parents: [] }))).toBe('not-authentic');

  // Telling the truth somewhere else: in another volume, and in another tenant's volume with the same ID.
  const stranger = await RawDevice.enroll(await service.newTenant());
  await stranger.api.createVolume({ body: { volumeId: laptop.volumeId } });
  for (const elsewhere of [await device.newVolume(), await stranger.open(laptop.volumeId)]) {
    for (const batch of chain)
      expect(await codeOf(unlock(batch, batch, elsewhere))).toBe(batch.lock ? 'not-authentic' : 'accepted');
  }

  // Telling part of the truth, then changing a name.
  for (const batch of chain.slice(0, 2)) await unlock(batch);
  expect(await attempts()).toEqual(['EIO', 'EIO']);
  await unlock(named('results'));
  const lie = last.records.map((record) =>
    record.op === 'link' ? { ...record, name: base64('holiday') } : record,
  );
  expect(await codeOf(unlock(last, { ...last, records: lie }))).toBe('not-authentic');
  expect(await attempts()).toEqual(['accepted', 'EIO']);

  await unlock(last);
  expect([await read(results), await read(taxes)]).toEqual(['diagnosis\n', 'blank\nincome\n']);
  const { files } = await reportOn(laptop.tenant, laptop.deviceId, lostAt);
  expect(files.filter(({ status }) => status === 'accessed')).toMatchObject([
    { path: '/health/results' },
    { path: '/old/form', laterPaths: expect.arrayContaining(['/taxes']) },
  ]);
});

test('offline, a new file is usable for a second; when the link returns it unlocks, and its batch goes', async () => {
  const laptop = await offline();
  const keysBefore = (await laptop.status()).keysInMemory;
  await writeFile(laptop.path('new'), 'written offline');
  await until('its key is dropped', async () => (await laptop.status()).keysInMemory === keysBefore - 1);
  await expect(readFile(laptop.path('new'))).rejects.toMatchObject({ errno: ENOKEY });
  expect(await readFile(laptop.path('old/form'), 'utf8')).toBe('blank\n');

  // With no key in memory, it can still be renamed, also by moving a folder that holds nothing registered.
  await mkdir(laptop.path('folder'));
  await rename(laptop.path('new'), laptop.path('folder/renamed'));
  await rename(laptop.path('folder'), laptop.path('moved'));
  await expect(rename(laptop.path('old'), laptop.path('elsewhere'))).rejects.toMatchObject({ errno: ENOKEY });
  expect(batchesIn(laptop)).not.toEqual([]);

  laptop.relay.cut = false;
  expect(await readFile(laptop.path('moved/renamed'), 'utf8')).toBe('written offline');
  await until('the batches are gone', () => batchesIn(laptop).length === 0);
  await laptop.unmount();
  expect(await laptop.keypad('cat', laptop.volume, 'moved/renamed')).toBe('written offline');
  expect((await reportOn(laptop.tenant, laptop.deviceId)).notExposed.map(({ path }) => path)).toEqual([
    '/moved/renamed',
    '/old/form',
  ]);
});

test('a backup with locked files opens on another granted device, though the original has gone its own way', async () => {
  const laptop = await offline({ unnamedKeyMs: 60_000 });
  await writeFile(laptop.path('new'), 'in the backup');
  await laptop.unmount();
  const replacement = tidied(laptop.copyTo(scratch()));
  await laptop.keypad('mv', laptop.volume, 'new', 'diverged');

  const { token } = await laptop.tenant.api.createEnrollmentToken({ body: {} });
  const { deviceId } = await replacement.json('enroll', '--force', '--server', service.url, '--token', token);
  await laptop.keypad('admin', 'grant', laptop.volumeId, deviceId);
  expect(await replacement.keypad('cat', replacement.volume, 'new')).toBe('in the backup');
  await replacement.keypad('mv', replacement.volume, 'new', 'restored');
  laptop.relay.cut = false;
  expect(await laptop.keypad('cat', laptop.volume, 'diverged')).toBe('in the backup');
  // While two devices may write, a batch that one of them found stays for the other.
  await laptop.tenant.api.retireDevice({ params: laptop });
  await replacement.keypad('fsck', replacement.volume);
  expect([batchesIn(replacement), await replacement.keypad('cat', replacement.volume, 'restored')]).toEqual([
    [],
    'in the backup',
  ]);
});

test('unused fresh keys are leased like any other: listed while in memory, and not kept for an idle volume', async () => {
  const laptop = await offline({ offlineWriting: 'off' });
  const { files } = await reportOn(laptop.tenant, laptop.deviceId);
  expect([files.length, files.filter(({ path }) => path === null).length]).toEqual([
    (await laptop.status()).keysInMemory,
    files.length - 1,
  ]);
  await expect(shell('touch {1..100}', laptop.mountPoint)).rejects.toThrow('Required key not available');
  expect(readdirSync(laptop.mountPoint)).toHaveLength(files.length);

  laptop.relay.cut = false;
  await laptop.keypad('lock');
  const releases = (await keyLog(laptop.volumeId, 'release')).length;
  await laptop.registered();
  expect([(await laptop.status()).keysInMemory, (await keyLog(laptop.volumeId, 'release')).length]).toEqual([
    0,
    releases,
  ]);
});

test('a file read steadily for several lifetimes at a 300 ms round trip never waits for a key', async () => {
  const relay = await newRelay();
  const laptop = await newLaptop({ server: relay.url, keyLifetimeMs: 3000 });
  await laptop.put('film', Buffer.alloc(40 * 2 ** 20));
  await laptop.mount();
  const earlier = (await keyLog(laptop.volumeId, 'release')).length;
  relay.before = relay.after = () => sleep(150);
  await shell(
    'for _ in {1..160}; do dd bs=256k count=1 of=/dev/null status=none; sleep 0.06; done < film',
    laptop.mountPoint,
  );
  // A read that found no key would have been logged as a miss.
  const [first, ...later] = (await keyLog(laptop.volumeId, 'release'))
    .slice(earlier)
    .map(({ details }) => details.hint.reason);
  expect([first, new Set(later)]).toEqual(['open', new Set(['renew'])]);
  expect(later.length).toBeGreaterThanOrEqual(3);
});
