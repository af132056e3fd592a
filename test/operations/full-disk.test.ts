import { spawnSync } from 'node:child_process';
import { chownSync, cpSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { codeOf, needs, newRawSetup, ownService, scratch, tidied } from '../support/fixtures.js';
import { INITDB, Postgres } from '../support/postgres.js';
import { shell, until } from '../support/processes.js';
import { RawDevice } from '../support/raw-device.js';

function newDisk(context, size) {
  const disk = scratch();
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', `size=${size},mode=755`, 'tmpfs', disk]).status !== 0)
    context.skip('Mounting a small file system needs root');
  onTestFinished(() => void spawnSync('umount', ['--lazy', disk]));
  return disk;
}

const fill = (disk) => shell('cat /dev/zero >> filler 2> /dev/null || true', disk);
const readiness = async ({ url }) => (await fetch(`${url}/readyz`)).status;

async function setUp(context, isDataOnDisk) {
  needs(context, INITDB);
  const disk = newDisk(context, '128m');
  const postgres = tidied(new Postgres());
  rmSync(postgres.folder, { recursive: true });
  mkdirSync((postgres.folder = `${disk}/postgres`));
  chownSync(postgres.folder, 65534, 65534);
  await postgres.create();
  await postgres.sql('ALTER ROLE keypad CREATEROLE');
  // A new segment of the write-ahead log has room for all that follows. Without room for that log, PostgreSQL stops.
  await postgres.sql('SELECT pg_switch_wal()');
  const env = { DATABASE_URL: `postgres://keypad:secret@127.0.0.1:${postgres.port}/keypad` };
  const own = await ownService(env, isDataOnDisk ? `${disk}/data` : scratch());
  const setup = await newRawSetup(own);
  await setup.channel.read(setup.a);
  return { ...setup, disk, postgres, env, own };
}

const PLACES = [
  { place: 'the same disk', isDataOnDisk: true },
  { place: 'another disk', isDataOnDisk: false },
];

test.for(PLACES)(
  'a revocation succeeds on a full disk, with the data folder on $place',
  async ({ isDataOnDisk }, context) => {
    const { tenant, channel, params, a, disk, own } = await setUp(context, isDataOnDisk);
    const bystander = await (await RawDevice.enroll(tenant)).newVolume();
    const [file] = await bystander.files('file');
    await fill(disk);
    expect([await readiness(own), await codeOf(bystander.read(file))]).toEqual([503, 'unavailable']);

    // The first incident of all needs a new page.
    const { state, incidentId } = await tenant.api.revokeDevice({ params, body: {} });
    expect([state, readdirSync(`${own.dataDir}/revocations`).join()]).toEqual([
      'revoked',
      expect.stringContaining(incidentId),
    ]);
    expect([await readiness(own), await codeOf(bystander.read(file))]).toEqual([503, 'unavailable']);

    rmSync(`${disk}/filler`);
    await until('it is ready', async () => (await readiness(own)) === 200);
    expect([await codeOf(channel.read(a)), await codeOf(bystander.read(file))]).toEqual([
      'revoked',
      'accepted',
    ]);
  },
);

test.for(PLACES)(
  'with the reserve spent, a revocation holds and is completed later, with the data folder on $place',
  async ({ isDataOnDisk }, context) => {
    const { tenant, device, channel, params, a, disk, postgres, env, own } = await setUp(
      context,
      isDataOnDisk,
    );
    const folder = scratch();
    cpSync(`${own.dataDir}/root-key`, `${folder}/root-key`);
    const other = await ownService(env, folder);
    const elsewhere = await device.via(other.url).open(channel.volumeId);
    while ((await postgres.sql('SELECT spend_reserve()'))[0].spend_reserve);
    await fill(disk);

    const lostAt = new Date(Date.now() - 3_600_000).toISOString();
    await expect(tenant.api.revokeDevice({ params, body: { lostAt } })).rejects.toThrow('kept outside it');
    expect([await codeOf(channel.read(a)), await codeOf(elsewhere.read(a))]).toEqual([
      'unavailable',
      'unavailable',
    ]);
    expect([await readiness(own), await readiness(other)]).toEqual([503, 503]);

    // With the same disk, the replica is killed too, so only its spare file knows of the revocation.
    if (isDataOnDisk) await Promise.all([own.stop('SIGKILL'), other.stop('SIGKILL')]);
    rmSync(`${disk}/filler`);
    const running = isDataOnDisk ? await ownService(env, own.dataDir) : other;
    const asking = isDataOnDisk ? undefined : elsewhere;
    await until('it is ready', async () => {
      if (asking) expect(await codeOf(asking.read(a))).not.toBe('accepted');
      return (await readiness(running)) === 200;
    });
    const { items } = await running.tenantFor(tenant.token).api.listIncidents();
    expect(items).toMatchObject([{ ...params, lostAt, outcome: null }]);
    expect(await postgres.sql(`SELECT kind FROM key_log WHERE kind IN ('gap', 'revocation')`)).toEqual([
      { kind: 'revocation' },
    ]);
  },
);

test('a full data folder records revocations in its spare files, and says when they are gone', async (context) => {
  needs(context, INITDB);
  const postgres = await tidied(new Postgres()).create();
  await postgres.sql('ALTER ROLE keypad CREATEROLE');
  const disk = newDisk(context, '2m');
  const own = await ownService(
    { DATABASE_URL: `postgres://keypad:secret@127.0.0.1:${postgres.port}/keypad` },
    `${disk}/data`,
  );
  const { tenant, channel, params, a } = await newRawSetup(own);
  const second = await RawDevice.enroll(tenant);
  const record = `${own.dataDir}/revocations`;
  const hasEntryOf = (incidentId) => readdirSync(record).some((name) => name.includes(incidentId));
  await fill(disk);
  expect(
    hasEntryOf(
      (await tenant.api.revokeDevice({ params: { deviceId: second.deviceId }, body: {} })).incidentId,
    ),
  ).toBe(true);

  await until('the replica is not ready', async () => {
    await shell(`mv ${record}/*.spare . 2> /dev/null || true`, disk);
    await fill(disk);
    return (await readiness(own)) === 503;
  });
  await expect(tenant.api.revokeDevice({ params, body: {} })).rejects.toThrow('cannot take its copy');
  expect(await codeOf(channel.read(a))).toBe('revoked');

  rmSync(`${disk}/filler`);
  const { incidentId } = await tenant.api.getDevice({ params });
  await until('the entry is written', () => hasEntryOf(incidentId));
  expect(await readiness(own)).toBe(200);
});
