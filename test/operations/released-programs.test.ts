// Laptops are upgraded long after the service, so the programs of every frozen release must work with the present one.
import { mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { buildRelease } from '../frozen/build-release.js';
import { programIn, RELEASES } from '../frozen/releases.js';
import { needs, ownService, scratch, service, tidied } from '../support/fixtures.js';
import { newInstallation } from '../support/installation.js';
import { Machine } from '../support/machine.js';
import { Phone } from '../support/phone.js';
import { moment, shell, until } from '../support/processes.js';
import { audit, statusesIn } from '../support/reports.js';

const EKEYREVOKED = -128;
const BUILD_LIMIT_MS = 900_000;

test('a clone without the released commit says how to get it', async () => {
  const repository = scratch();
  await shell('git init --quiet', repository);
  await expect(buildRelease(RELEASES[0].commit, scratch(), repository)).rejects.toThrow(
    'git fetch --unshallow',
  );
});

describe.each(RELEASES)('$name', ({ commit }) => {
  let checkout;
  beforeAll(async () => {
    checkout = realpathSync(mkdtempSync(`${tmpdir()}/keypad-release-`));
    await buildRelease(commit, checkout);
  }, BUILD_LIMIT_MS);
  afterAll(() => rmSync(checkout, { recursive: true }));

  async function enrolled(tenant, name, Kind = Machine) {
    const machine = tidied(
      Object.assign(new Kind(scratch(), tenant), { command: programIn(checkout, 'keypad') }),
    );
    const { token } = await machine.json('admin', 'enroll-token');
    const { deviceId } = await machine.json(
      'enroll',
      '--server',
      machine.server,
      '--token',
      token,
      '--name',
      name,
    );
    return Object.assign(machine, { deviceId });
  }

  async function newLaptop(tenant) {
    const laptop = await enrolled(tenant, 'laptop');
    await laptop.keypad('admin', 'policy', 'set', '--prefetch', 'off');
    await laptop.init();
    return laptop;
  }

  const reportOn = (laptop, lostAt) => laptop.json('admin', 'report', laptop.deviceId, '--lost-at', lostAt);

  test('its agent mounts, reads and locks, and its admin commands revoke and report', async (context) => {
    needs(context, 'fuse');
    const laptop = await newLaptop(await service.newTenant());
    const { deviceId } = laptop;
    await laptop.mount();
    await shell(
      'mkdir folder; echo one > folder/draft; mv folder/draft folder/read; echo two > unread; sync .',
      laptop.mountPoint,
    );
    await laptop.keypad('lock');

    const lostAt = await moment();
    expect(await readFile(laptop.path('folder/read'), 'utf8')).toBe('one\n');
    await laptop.keypad('admin', 'revoke', deviceId, '--lost-at', lostAt, '--yes');
    await expect(readFile(laptop.path('unread'))).rejects.toMatchObject({ errno: EKEYREVOKED });

    expect(statusesIn(await reportOn(laptop, lostAt))).toEqual({ '/folder/read': 'accessed' });
    const report = ['admin', 'report', deviceId, '--lost-at', lostAt];
    expect(await laptop.keypad(...report)).toContain('/folder/read');
    for (const [file, text] of [
      ['report.csv', '/folder/read'],
      ['report.pdf', '%PDF'],
    ]) {
      await laptop.keypad(...report, '--out', file);
      expect(readFileSync(`${laptop.folder}/${file}`, 'latin1')).toContain(text);
    }
    const [{ incidentId }] = await laptop.json('admin', 'incidents', 'list');
    expect(await laptop.json('admin', 'incidents', 'show', incidentId)).toMatchObject({ deviceId, lostAt });
    expect(await laptop.json('admin', 'devices', 'list')).toMatchObject([{ deviceId, state: 'revoked' }]);
    await until('the refusal has raised an alarm', async () =>
      (await laptop.json('admin', 'alarms', 'list')).some(({ kind }) => kind === 'revoked-asks'),
    );

    await laptop.keypad('admin', 'incidents', 'end', incidentId, 'recovered');
    expect(await readFile(laptop.path('unread'), 'utf8')).toBe('two\n');
    await laptop.unmount();
    // A recovery adds entries and alarms of its own, which the release must be able to list.
    await laptop.keypad('admin', 'alarms', 'list');
    expect(await laptop.keypad('admin', 'log')).toContain('device.revoke');
  });

  test('its companion serves a laptop while the service is down, and hands in its log', async () => {
    const site = await newInstallation();
    const laptop = await newLaptop(site.tenant);
    await laptop.put('/read', 'text');
    const phone = await enrolled(site.tenant, 'phone', Phone);
    await phone.switchOn();
    await phone.pairWith(laptop);
    expect(await laptop.json('pin', laptop.volume, '/')).toMatchObject({ hoarded: 1 });

    await site.running.stop();
    const lostAt = await moment();
    expect(await laptop.keypad('cat', laptop.volume, '/read')).toBe('text');
    await site.start();
    await laptop.keypad('admin', 'revoke', laptop.deviceId, '--yes');
    await until(
      "the report has the companion's release",
      async () => statusesIn(await reportOn(laptop, lostAt))['/read'] === 'accessed',
    );
    expect(await laptop.json('admin', 'companions', 'list')).toHaveLength(1);
  });

  test('after the database is restored its agent is suspended, is readmitted, and sees no fork', async () => {
    const site = await newInstallation();
    const laptop = await newLaptop(site.tenant);
    const read = () => laptop.attempt(['cat', laptop.volume, '/file']);
    const signAndRead = async () => {
      await laptop.keypad('admin', 'logs', 'checkpoints', '--device', laptop.deviceId);
      expect(await read()).toMatchObject({ status: 0, stdout: 'text' });
    };
    await laptop.put('/file', 'text');
    await site.backUp();
    await site.start();
    const lostAt = await moment();
    // The second read leaves the agent with a checkpoint that holds the first, which the backup lacks.
    await signAndRead();
    await signAndRead();

    await site.restore();
    await site.start();
    expect(await read()).toMatchObject({ status: 5, stderr: expect.stringContaining('suspended') });
    expect((await laptop.json('admin', 'alarms', 'list')).map(({ kind }) => kind)).toContain('log-gap');
    expect((await reportOn(laptop, lostAt)).files.map(({ path }) => path)).toContain('/file');
    expect(await laptop.json('admin', 'readmit', '--after-gap')).toMatchObject({ readmitted: 1 });
    await signAndRead();
    await signAndRead();
    expect((await laptop.json('status')).forks).toEqual([]);
    expect(await laptop.json('admin', 'logs', 'audit')).toMatchObject({ problems: [] });
  });

  test('its service runs on the present schema, and the present one carries on after it', async () => {
    const site = await newInstallation();
    const laptop = await newLaptop(site.tenant);
    await laptop.put('/before', 'one');
    await site.running.stop();

    const released = await ownService(site.env, site.dataDir, programIn(checkout, 'keypad-server'));
    await laptop.put('/after', 'two');
    const lostAt = await moment();
    expect(await laptop.keypad('cat', laptop.volume, '/before')).toBe('one');
    await laptop.keypad('admin', 'revoke', laptop.deviceId, '--lost-at', lostAt, '--yes');
    expect(statusesIn(await reportOn(laptop, lostAt))).toEqual({ '/before': 'accessed' });
    await released.stop();

    await site.start();
    expect((await laptop.attempt(['cat', laptop.volume, '/after'])).stderr).toContain('revoked');
    expect(statusesIn(await reportOn(laptop, lostAt))).toEqual({ '/before': 'accessed' });
    expect((await audit(site.tenant)).problems).toEqual([]);
  });

  test('a log in which its service signed a gap keeps its origin, so its agent goes on learning checkpoints', async () => {
    const site = await newInstallation();
    const laptop = await newLaptop(site.tenant);
    await laptop.put('/file', 'text');
    const signAndLearn = async () => {
      const { checkpoints } = await laptop.json('admin', 'logs', 'checkpoints', '--device', laptop.deviceId);
      await laptop.keypad('cat', laptop.volume, '/file');
      const memory = JSON.parse(readFileSync(`${laptop.home}/witness/${laptop.volumeId}.json`, 'utf8'));
      const [signed, learnt] = [checkpoints, memory.checkpoint].map((note) => note.split('\n'));
      expect([memory.fork, learnt[0], Number(learnt[1]) >= Number(signed[1])]).toEqual([
        undefined,
        signed[0],
        true,
      ]);
      return signed;
    };
    const [origin] = await signAndLearn();
    await site.running.stop();

    const released = await ownService(site.env, site.dataDir, [
      ...programIn(checkout, 'keypad-server'),
      '--restored',
    ]);
    await laptop.keypad('admin', 'readmit', '--after-gap');
    const gap = (await signAndLearn())[4];
    await released.stop();

    await site.start();
    const signed = await signAndLearn();
    expect([signed[0], signed[4]]).toEqual([origin, gap]);
    expect(gap).toMatch(/^gap /);
  });
});
