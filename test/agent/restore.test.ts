import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { needs, newLaptop, ownService, scratch, tidied } from '../support/fixtures.js';
import { Machine } from '../support/machine.js';
import { freePort, moment, run, shell, succeeded } from '../support/processes.js';
import { reportOn, statusesIn } from '../support/reports.js';
import { SERVER } from '../support/service.js';
import { python } from '../verifier/both-verifiers.js';

test("restoring yesterday's database after a theft never yields a clean report", async () => {
  const [folder, settings] = [scratch(), { KEYPAD_PORT: String(await freePort()) }];
  const start = (...flags) => ownService(settings, `${folder}/data`, [process.execPath, SERVER, ...flags]);
  let service = await start();
  const tenant = await service.newTenant();
  const laptop = tidied(new Machine(`${folder}/laptop`, tenant));
  await laptop.setUpQuickly();
  await laptop.put('secret', 'text');
  await service.stop();
  await shell('cp -a data yesterday', folder);

  service = await start();
  const lostAt = await moment();
  expect(await laptop.keypad('cat', laptop.volume, 'secret')).toBe('text');
  await tenant.api.revokeDevice({ params: laptop, body: {} });

  const RESTORES = {
    'the database alone': ['rm -r data/postgres && cp -a yesterday/postgres data', []],
    'all of it, declared': ['rm -r data && cp -a yesterday data', ['--restored']],
    'all of it, found out by the device': ['rm -r data && cp -a yesterday data', []],
  };
  for (const [how, [script, flags]] of Object.entries(RESTORES)) {
    await service.stop('SIGKILL');
    await shell(`while [ -e data/postgres/data/postmaster.pid ]; do sleep 0.05; done; ${script}`, folder);
    service = await start(...flags);
    const read = () => laptop.attempt(['cat', laptop.volume, 'secret']);
    if (how.endsWith('device')) expect((await read()).status).toBe(5);
    const report = await reportOn(tenant, laptop.deviceId, lostAt);
    expect([how, statusesIn(report), report.summary.hasGap]).toEqual([how, { '/secret': 'unknown' }, true]);
    // The record of revocations is in the data folder, so it survives only a restore of the database alone.
    const refusal = how === 'the database alone' ? 'revoked' : 'suspended';
    expect(await read()).toMatchObject({ status: 5, stderr: expect.stringContaining(refusal) });
  }

  expect(await laptop.json('admin', 'readmit', '--after-gap', '--yes')).toEqual({ readmitted: 1 });
  expect([await laptop.keypad('cat', laptop.volume, 'secret'), (await laptop.json('status')).forks]).toEqual([
    'text',
    [],
  ]);
});

test('a script that reads the whole volume is stopped at the limit; the report shows how far it got, and a stranger can verify it', async (context) => {
  needs(context, 'fuse', 'pdftotext', 'python3 -m cryptography');
  const laptop = await newLaptop();
  await laptop.mount();
  await shell('for n in {10..49}; do echo $n > file-$n; done; sync .', laptop.mountPoint);
  await laptop.unmount().then(() => laptop.mount());
  await laptop.keypad('admin', 'alarms', 'rules', 'bulk-read', 'suspend', '--files', '12', '--within', '10m');
  await laptop.keypad('admin', 'logs', 'checkpoints', '--device', laptop.deviceId, '--out', 'saved.txt');
  writeFileSync(`${laptop.folder}/key.txt`, await laptop.keypad('admin', 'logs', 'key'));

  const lostAt = await moment();
  const { stdout, stderr } = await run('sh', ['-c', 'cat file-*'], { cwd: laptop.mountPoint });
  const read = stdout.trim().split('\n');
  expect([read.length, stderr.match(/revoked/g).length]).toEqual([12, 28]);
  const { reportId } = await laptop.json(
    'admin',
    'report',
    laptop.deviceId,
    '--lost-at',
    lostAt,
    '--out',
    'theft.bundle',
  );
  const report = JSON.parse(
    Buffer.from(await laptop.tenant.api.exportReport({ params: { reportId }, query: {} })),
  );
  expect([
    report.files.map(({ path }) => path),
    report.refusals.filter(({ reason }) => reason === 'limit'),
  ]).toMatchObject([read.map((n) => `/file-${n}`), [{ file: { path: '/file-22' } }]]);
  expect(await laptop.json('admin', 'alarms', 'list')).toMatchObject([
    { kind: 'bulk-read', device: { state: 'suspended' } },
  ]);

  const stranger = { env: { KEYPAD_HOME: `${laptop.folder}/nobody`, KEYPAD_SERVER: '', KEYPAD_TOKEN: '' } };
  const digest = createHash('sha256')
    .update(readFileSync(`${laptop.folder}/theft.bundle`))
    .digest('hex');
  expect((await laptop.attempt(['verify', 'theft.bundle'], stranger)).stdout).toMatch(
    new RegExp(`12 of 40 files[^]*Proven up to[^]*${digest}[^]*Not proven: whose key`),
  );
  expect(
    (
      await laptop.attempt(
        ['verify', 'theft.bundle', '--key', 'key.txt', '--checkpoint', 'saved.txt'],
        stranger,
      )
    ).stdout,
  ).toContain('The key is the one that you gave');
  expect((await laptop.attempt(['verify', 'key.txt'], stranger)).status).toBe(2);
  const pdf = await laptop.tenant.api.exportReport({ params: { reportId }, query: { format: 'pdf' } });
  expect((await run('pdftotext', ['-', '-'], { input: pdf })).stdout.replace(/\s/g, '')).toContain(digest);
  const second = await python('check-bundle.py', [`${laptop.folder}/theft.bundle`]);
  expect(JSON.parse(succeeded(second))).toMatchObject({ kind: 'exposed', exposedFiles: 12, totalFiles: 40 });
});
