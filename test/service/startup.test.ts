import { randomBytes } from 'node:crypto';

import { existsSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

import { expect, test } from 'vitest';
import { codeOf, needs, newRawSetup, ownService, scratch, service, tidied } from '../support/fixtures.js';
import { Redis } from '../support/redis.js';
import { freePort, run, until } from '../support/processes.js';
import { exposed } from '../support/reports.js';
import { apiFor, SERVER } from '../support/service.js';

async function refusal(env, dataDir = `${scratch()}/data`) {
  const { status, stderr } = await run(process.execPath, [SERVER], {
    env: { KEYPAD_PORT: '0', KEYPAD_DATA_DIR: dataDir, ...env },
  });
  expect(status).toBe(1);
  expect(stderr).not.toContain('    at ');
  return stderr;
}

const databaseRuns = (dataDir) => existsSync(`${dataDir}/postgres/data/postmaster.pid`);

test('npm start makes a tenant once, stops whole on a signal or a kill, and keeps its keys', async () => {
  const dataDir = scratch();
  const first = await ownService({}, dataDir, ['npm', 'start']);
  const token = first.file('admin-token');
  for (const file of ['admin-token', 'root-key'])
    expect(statSync(`${dataDir}/${file}`).mode & 0o777).toBe(0o600);
  const { device, channel, a } = await newRawSetup(first);
  const { keys } = await channel.read(a);
  await first.stop('SIGTERM');
  expect(databaseRuns(dataDir)).toBe(false);

  await (await ownService({}, dataDir)).stop('SIGKILL');
  await until('the database has stopped by itself', () => !databaseRuns(dataDir));

  const third = await ownService({}, dataDir);
  expect(third.file('admin-token')).toBe(token);
  expect(await apiFor(third.url, token).listDevices()).toEqual({ items: [], total: 0 });
  expect((await (await device.via(third.url).open(channel.volumeId)).read(a)).keys).toEqual(keys);
  expect(await refusal({}, dataDir)).toContain('Another Keypad service is using');
  expect(await third.stop('SIGINT')).toBe(0);

  renameSync(`${dataDir}/root-key`, `${dataDir}/saved`);
  expect(await refusal({}, dataDir)).toMatch(/root key .* is missing/);
  writeFileSync(`${dataDir}/root-key`, randomBytes(32));
  expect(await refusal({}, dataDir)).toContain('does not belong to this database');
  expect(databaseRuns(dataDir)).toBe(false);
});

test('no database, no key; and the embedded one comes back', async () => {
  const own = await ownService();
  const { channel, a } = await newRawSetup(own);
  const folder = `${own.dataDir}/postgres/data`;
  const { pid } = own.postmaster;
  // Keeps it from starting again until the test has looked.
  renameSync(`${folder}/PG_VERSION`, `${folder}/held`);
  process.kill(pid, 'SIGQUIT');
  await until('it is not ready', async () => (await fetch(`${own.url}/readyz`)).status === 503);
  expect([await codeOf(channel.read(a)), (await fetch(`${own.url}/healthz`)).status]).toEqual([
    'unavailable',
    200,
  ]);
  renameSync(`${folder}/held`, `${folder}/PG_VERSION`);
  await until('keys are released again', async () => (await codeOf(channel.read(a))) === 'accepted');
});

test('by the time that it says it is ready, the first token is there', async () => {
  const [dataDir, port] = [scratch(), await freePort()];
  const starting = ownService({ KEYPAD_PORT: String(port) }, dataDir);
  const isReady = () =>
    fetch(`http://127.0.0.1:${port}/readyz`).then(
      ({ ok }) => ok,
      () => sleep(2, false),
    );
  // It asks with hardly a pause, as the moment in question is short.
  await Promise.race([
    starting.then(() => new Promise(() => {})),
    (async () => {
      while (!(await isReady()));
    })(),
  ]);
  const hasToken = existsSync(`${dataDir}/admin-token`);
  await starting;
  expect(hasToken).toBe(true);
});

test('a busy port is named, and nothing is made', async () => {
  const dataDir = `${scratch()}/data`;
  const { port } = new URL(service.url);
  expect(await refusal({ KEYPAD_PORT: port }, dataDir)).toMatch(
    new RegExp(`Port ${port} .* in use\n.*KEYPAD_PORT`),
  );
  expect(existsSync(dataDir)).toBe(false);
});

test('a data folder that cannot be made is named', async () => {
  expect(await refusal({}, '/proc/keypad/data')).toContain(
    'The data folder /proc/keypad/data cannot be used',
  );
});

test('bad settings are all named at once', async () => {
  const message = await refusal({
    KEYPAD_PORT: 'http',
    DATABASE_URL: 'mysql://user:hunter2@127.0.0.1/x',
    REDIS_URL: 'nowhere',
  });
  expect(message).toMatch(/KEYPAD_PORT .*DATABASE_URL .*REDIS_URL /);
  expect(message).not.toContain('hunter2');
});

test('a database that does not commit durably is refused', async () => {
  await service.sql('CREATE DATABASE hasty');
  await service.sql('ALTER DATABASE hasty SET synchronous_commit = off');
  expect(await refusal({ DATABASE_URL: service.databaseUrl('hasty') })).toContain('synchronous_commit off');
});

test('it runs on an external database whose owner is no superuser, with its jobs on Redis', async (context) => {
  needs(context, 'redis-server');
  const redis = await tidied(new Redis()).start();
  await service.sql(`CREATE ROLE plain_owner LOGIN CREATEROLE PASSWORD 'secret'`);
  await service.sql('CREATE DATABASE external OWNER plain_owner');
  const DATABASE_URL = `postgres://plain_owner:secret@127.0.0.1:${service.postmaster.port}/external`;
  const own = await ownService({ DATABASE_URL, REDIS_URL: redis.url });
  const { tenant, device, channel, a } = await newRawSetup(own);
  await channel.read(a);
  expect(await exposed(tenant, device.deviceId)).toEqual({ '/a': 'in-memory' });
  expect(await redis.ask('keys', 'bull:reports:*')).toContain('bull:reports:');
  expect(existsSync(`${own.dataDir}/postgres`)).toBe(false);
});
