import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { codeOf, needs, newRawSetup, ownService, scratch } from '../support/fixtures.js';
import { newInstallation } from '../support/installation.js';
import { keyOf } from '../support/orders.js';
import { freePort, moment, run, succeeded, until } from '../support/processes.js';
import { exposed } from '../support/reports.js';
import { operate, SERVER } from '../support/service.js';

const UNKNOWN = { '/a': 'unknown', '/b': 'unknown', '/c': 'unknown' };

test('a backup of the embedded database, made under load, opens on a new machine, which admits the gap', async () => {
  const port = { KEYPAD_PORT: String(await freePort()) };
  const old = await ownService(port);
  const [{ tenant, channel, params, a, b }, busy] = [await newRawSetup(old), await newRawSetup(old)];
  const [key, lostAt, backup] = [await keyOf(channel, a), await moment(), `${scratch()}/backup`];
  let outcome;
  void operate({ KEYPAD_DATA_DIR: old.dataDir }, 'backup', backup).then((done) => (outcome = done));
  while (!outcome) await busy.channel.release({ fresh: 10 });
  succeeded(outcome);
  expect(readdirSync(backup)).not.toContain('root-key');
  expect((await operate({ KEYPAD_DATA_DIR: old.dataDir }, 'restore', backup)).stderr).toContain(
    'A service is using',
  );
  await channel.read(b);
  await old.stop();

  const fresh = { KEYPAD_DATA_DIR: scratch() };
  expect((await operate(fresh, 'restore', backup)).stderr).toMatch(/root key .* is missing/);
  writeFileSync(`${fresh.KEYPAD_DATA_DIR}/root-key`, readFileSync(`${old.dataDir}/root-key`));
  succeeded(await operate(fresh, 'restore', backup));
  const restored = await ownService(port, fresh.KEYPAD_DATA_DIR);
  expect(await codeOf(channel.read(a))).toBe('suspended');
  expect(Object.keys(await exposed(tenant, params.deviceId, lostAt)).sort()).toEqual(Object.keys(UNKNOWN));
  await tenant.api.readmitAfterGap({ body: { acceptMissingRevocations: true } });
  expect(await keyOf(channel, a)).toBe(key);
  await restored.stop();

  const aside = /is in (\S+)\./.exec(succeeded(await operate(fresh, 'restore', backup)))[1];
  expect(existsSync(`${aside}/postgres/data/PG_VERSION`)).toBe(true);
  rmSync(`${backup}/keypad-backup.json`);
  expect((await operate(fresh, 'restore', backup)).stderr).toContain('not a whole backup');
});

test('a restore that is declared is noticed by a replica that remembers nothing', async () => {
  const site = await newInstallation();
  const { tenant, channel, params, a } = await newRawSetup(site.running);
  const lostAt = await moment();
  await site.backUp();
  await site.start();
  await channel.read(a);
  await site.restore();
  for (const kept of ['checkpoints', 'database-tick'])
    rmSync(`${site.dataDir}/${kept}`, { recursive: true, force: true });
  succeeded(await operate(site.env, 'declare-restore'));
  await site.start();
  expect(await exposed(tenant, params.deviceId, lostAt)).toEqual(UNKNOWN);
});

test('a replica that remembers nothing cannot hide a restore from a worker that does, and a second worker adds no later gap', async () => {
  const site = await newInstallation();
  const { tenant, channel, params, a, b } = await newRawSetup(site.running);
  const lostAt = await moment();
  await site.backUp();
  await site.start();
  await channel.read(a);
  await tenant.api.exportCheckpoints({ query: params });
  await site.restore();
  const [second, forgetful] = [scratch(), scratch()];
  cpSync(site.dataDir, second, { recursive: true });
  cpSync(`${site.dataDir}/root-key`, `${forgetful}/root-key`);
  rmSync(`${site.dataDir}/checkpoints`, { recursive: true });
  await ownService({ ...site.env, KEYPAD_ROLE: 'api', KEYPAD_PORT: '0', KEYPAD_DATA_DIR: forgetful });
  await until(
    'it has ticked for a while',
    async () => (await site.sql(`SELECT FROM ticks WHERE at > now() - interval '1 s'`)).length,
  );
  await site.start();
  expect(await exposed(tenant, params.deviceId, lostAt)).toEqual(UNKNOWN);

  await tenant.api.readmitAfterGap({ body: { acceptMissingRevocations: true } });
  await channel.confirm(channel.lastLease);
  await channel.endGap();
  const lostAgainAt = await moment();
  await channel.read(b);
  await site.running.stop();
  await ownService({ ...site.env, KEYPAD_DATA_DIR: second });
  expect(await exposed(tenant, params.deviceId, lostAgainAt)).toEqual({ '/b': 'accessed' });
});

test('a command in another container sees that the database is in use', async (context) => {
  needs(context, 'unshare');
  if (process.getuid() !== 0) context.skip('Namespaces need root');
  const [env, backup] = [
    { KEYPAD_DATA_DIR: (await ownService()).dataDir, KEYPAD_PORT: '0' },
    `${scratch()}/backup`,
  ];
  const contained = (...words) =>
    run('unshare', ['--pid', '--ipc', '--fork', '--mount-proc', process.execPath, SERVER, ...words], { env });
  succeeded(await contained('backup', backup));
  expect((await contained('restore', backup)).stderr).toContain('A service is using');
  expect((await contained()).stderr).toContain('Another Keypad service is using');
});
