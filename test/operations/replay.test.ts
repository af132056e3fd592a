import { cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createClient } from '@keypad/protocol';
import { expect, test } from 'vitest';
import { codeOf, newRawSetup, ownService, scratch } from '../support/fixtures.js';
import { newInstallation } from '../support/installation.js';
import { freePort, KEYPAD, moment, run, succeeded } from '../support/processes.js';
import { RawDevice } from '../support/raw-device.js';
import { reportOn } from '../support/reports.js';
import { operate } from '../support/service.js';

const hoursAgo = (hours) => new Date(Date.now() - hours * 3_600_000).toISOString();
const stateOf = async (api, { deviceId }) => (await api.getDevice({ params: { deviceId } })).state;
const revoke = (api, { deviceId }, body = {}) => api.revokeDevice({ params: { deviceId }, body });
const restore = (api, { deviceId }) => api.restoreDevice({ params: { deviceId } });
const incidentsIn = (site) =>
  site.sql(`
    SELECT incident_id, device_id, reported_by, lost_at, noticed_at, incidents.revoked_at, recovered_at, outcome, devices.revoked_at AS since
    FROM incidents JOIN devices USING (device_id) ORDER BY 1`);

async function addColleague({ tenant, channel }) {
  const device = await RawDevice.enroll(tenant);
  const { volumeId } = channel;
  await tenant.api.grantVolume({ params: { volumeId }, body: { deviceId: device.deviceId } });
  return Object.assign(device, { channel: await device.open(volumeId) });
}

function folderWithRootKey(site) {
  const folder = scratch();
  cpSync(`${site.dataDir}/root-key`, `${folder}/root-key`);
  return folder;
}

test('every incident since the backup comes back as it was, and readmitting lets no lost device in', async () => {
  const site = await newInstallation();
  const { tenant, channel, device: stolen, a } = await newRawSetup(site.running);
  const { api } = tenant;
  const [kept, closed] = [await addColleague({ tenant, channel }), await addColleague({ tenant, channel })];
  const [found, lostTwice, retired] = await Promise.all([1, 2, 3].map(() => RawDevice.enroll(tenant)));
  const shared = await found.newVolume();
  await revoke(api, lostTwice, { lostAt: hoursAgo(9) });
  const { token } = await api.createEnrollmentToken({ body: {} });
  const [{ device_id: importedId }] = await site.sql(
    `INSERT INTO devices (tenant_id, name, serial) VALUES ($1, 'imported', 'SERIAL') RETURNING device_id`,
    [tenant.tenantId],
  );
  await site.backUp();
  await site.start();

  const { incidentId } = await revoke(api, stolen, { lostAt: hoursAgo(5), keep: [kept.deviceId] });
  await api.updateIncident({ params: { incidentId }, body: { lostAt: hoursAgo(3), noticedAt: hoursAgo(2) } });
  await api.grantVolume({ params: { volumeId: channel.volumeId }, body: { deviceId: found.deviceId } });
  await revoke(api, found, { lostAt: hoursAgo(1) });
  await restore(api, found);
  await restore(api, lostTwice);
  await api.grantVolume({
    params: { volumeId: shared.volumeId },
    body: { deviceId: lostTwice.deviceId, isMember: true },
  });
  await revoke(api, lostTwice);
  await api.retireDevice({ params: { deviceId: retired.deviceId } });
  await revoke(api, retired);
  await restore(api, retired);
  const [newcomer, imported] = [
    await RawDevice.enroll(tenant, { token }),
    await RawDevice.enroll(tenant, { serial: 'SERIAL' }),
  ];
  expect(imported.deviceId).toBe(importedId);
  await revoke(api, imported);
  await revoke(api, newcomer);
  await api.requestReport({ params: { deviceId: newcomer.deviceId }, body: { lostAt: hoursAgo(7) } });
  // What a call has answered must not depend on any later work.
  await site.running.stop('SIGKILL');
  const before = await incidentsIn(site);
  await site.restore();
  await site.start();

  expect(await incidentsIn(site)).toEqual(before);
  expect(await api.readmitAfterGap()).toEqual({ readmitted: 4 });
  expect(
    await Promise.all([channel, kept.channel, closed.channel].map((each) => codeOf(each.read(a)))),
  ).toEqual(['revoked', 'accepted', 'volume-closed']);
  expect(
    await Promise.all([found, retired, lostTwice, imported, newcomer].map((each) => stateOf(api, each))),
  ).toEqual(['active', 'retired', 'revoked', 'revoked', 'revoked']);
  expect((await api.getDevice({ params: { deviceId: lostTwice.deviceId } })).grants).toMatchObject([
    { volumeId: shared.volumeId },
  ]);
  // The recovered loss is on record in the volume whose grant was forgotten too, so only the stated time is in doubt.
  const { verdict } = await reportOn(tenant, stolen.deviceId, await moment());
  const codes = verdict.caveats.map(({ code }) => code);
  expect(codes).toContain('loss-after-first-sign');
  expect(codes.filter((code) => ['not-revoked', 'earlier-loss-untimed'].includes(code))).toEqual([]);

  // The backup has the newcomer's token unspent.
  const { signingKey, transport } = newcomer.credential;
  const body = { token, name: 'again', publicKey: signingKey.publicKey.toString('base64') };
  expect((await createClient(transport).enroll({ body })).deviceId).toBe(newcomer.deviceId);
  expect(await codeOf(newcomer.newVolume())).toBe('revoked');
  expect(await codeOf(RawDevice.enroll(tenant, { token }))).toBe('enrollment-token-used');
});

test('a database that forgets a revocation under a running service gives no key, and gets a gap', async () => {
  const site = await newInstallation();
  const { tenant, channel, device, a } = await newRawSetup(site.running);
  const { incidentId } = await revoke(tenant.api, device);
  await site.sql('DELETE FROM incidents; UPDATE devices SET revoked_at = NULL');
  expect(await codeOf(channel.read(a))).toBe('revoked');
  expect(await site.sql('SELECT incident_id FROM incidents')).toEqual([{ incident_id: incidentId }]);
  expect((await site.sql('SELECT kind FROM key_log ORDER BY seq')).slice(-3).map(({ kind }) => kind)).toEqual(
    ['gap', 'revocation', 'refusal'],
  );
});

test('readmitting asks until every replica has replayed its record, and a late one keeps its earlier times', async () => {
  const site = await newInstallation();
  const { tenant, channel, device, a } = await newRawSetup(site.running);
  const { api } = tenant;
  const [copied, revokedAgain] = [await RawDevice.enroll(tenant), await RawDevice.enroll(tenant)];
  await site.backUp();
  await site.start();
  const folder = folderWithRootKey(site);
  const startOther = () => ownService({ ...site.env, KEYPAD_PORT: '0', KEYPAD_DATA_DIR: folder });
  const other = await startOther();
  const otherApi = other.tenantFor(tenant.token).api;
  await revoke(otherApi, copied);
  await site.running.stop();
  const lostAt = hoursAgo(4);
  await revoke(otherApi, device);
  await revoke(otherApi, revokedAgain, { lostAt });
  await other.stop();
  await site.restore();

  await site.start();
  expect([await stateOf(api, copied), await stateOf(api, device)]).toEqual(['revoked', 'suspended']);
  await expect(api.readmitAfterGap()).rejects.toThrow('1 of the data folders');
  const { incidentId } = await revoke(api, revokedAgain, { lostAt: hoursAgo(1) });
  await startOther();
  await api.readmitAfterGap();
  expect(await codeOf(channel.read(a))).toBe('revoked');
  expect([
    await stateOf(api, revokedAgain),
    (await api.getIncident({ params: { incidentId } })).lostAt,
  ]).toEqual(['revoked', lostAt]);
});

const entryIn = (record) => `${record}/${readdirSync(record).find((name) => name.endsWith('.entry'))}`;
const MISHAPS = {
  'is missing': (record) => rmSync(record, { recursive: true }),
  'lacks a file': (record) => rmSync(entryIn(record)),
  'has a damaged file': (record) => writeFileSync(entryIn(record), '{"version":'),
  'comes from a copy'(record) {
    const copy = scratch();
    cpSync(record, copy, { recursive: true, preserveTimestamps: true });
    rmSync(record, { recursive: true });
    cpSync(copy, record, { recursive: true, preserveTimestamps: true });
  },
  'began after the backup': (_, site) => site.sql('DELETE FROM record_keepers'),
};

test.each(Object.keys(MISHAPS))('readmitting says so and asks when the record %s', async (mishap) => {
  const site = await newInstallation();
  const { tenant, channel, a } = await newRawSetup(site.running);
  const lost = await RawDevice.enroll(tenant);
  await site.backUp();
  await site.start();
  await revoke(tenant.api, lost);
  await site.restore();
  await MISHAPS[mishap](`${site.dataDir}/revocations`, site);
  await site.start();
  expect(await codeOf(tenant.api.readmitAfterGap())).toBe('revocations-missing');
  if (mishap !== 'is missing') return;

  const env = { KEYPAD_SERVER: site.running.url, KEYPAD_TOKEN: tenant.token, KEYPAD_HOME: scratch() };
  const readmit = (...flags) =>
    run(process.execPath, [KEYPAD, 'admin', 'readmit', '--after-gap', ...flags], { env });
  const declined = await readmit();
  expect(declined.stderr).toMatch(/may have forgotten revocations.*\n.*\[y\/N\]/);
  expect([declined.status === 0, await codeOf(channel.read(a))]).toEqual([false, 'suspended']);
  expect(await readmit('--yes')).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('may have forgotten'),
  });
  expect(await codeOf(channel.read(a))).toBe('accepted');
});

test('a revocation just after a live backup outlives keypad-server restore, and readmitting does not ask', async () => {
  const env = { KEYPAD_PORT: String(await freePort()), KEYPAD_DATA_DIR: scratch() };
  const first = await ownService(env, env.KEYPAD_DATA_DIR);
  const { tenant, channel, device, a } = await newRawSetup(first);
  const backup = `${scratch()}/backup`;
  succeeded(await operate(env, 'backup', backup));
  await revoke(tenant.api, device);
  await first.stop();
  succeeded(await operate(env, 'restore', backup));
  await ownService(env, env.KEYPAD_DATA_DIR);
  expect([await tenant.api.readmitAfterGap(), await codeOf(channel.read(a))]).toEqual([
    { readmitted: 0 },
    'revoked',
  ]);
});
