import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { codeOf, keyLog, newRawSetup, service } from '../support/fixtures.js';
import { gapEnds, logGap } from '../support/gaps.js';
import { moment } from '../support/processes.js';
import { RawCompanion } from '../support/raw-companion.js';
import { BOOT, RawDevice } from '../support/raw-device.js';
import { audit } from '../support/reports.js';

const { machine } = BOOT;

const open = (device, volumeId, more = {}) =>
  device.api.openChannel({
    body: {
      channelId: randomUUID(),
      volumeId,
      recipient: Buffer.alloc(32, 9).toString('base64'),
      boot: BOOT,
      agentVersion: '0.1.0',
      ...more,
    },
  });

async function logRestore({ tenantId }) {
  await moment();
  const [{ at }] = await service.sql(
    `INSERT INTO admin_log (tenant_id, actor, action, details) VALUES ($1, 'service', 'log.restore', '{}') RETURNING at`,
    [tenantId],
  );
  await moment();
  return at.toISOString();
}

test('a suspended device hears of a gap, and ends it once in every volume that it ever had', async () => {
  const { tenant, device, channel } = await newRawSetup();
  const { deviceId } = device;
  const former = await device.newVolume();
  await service.sql('UPDATE grants SET ended_at = now() WHERE volume_id = $1', [former.volumeId]);
  const hears = async () => [
    (await open(device, channel.volumeId)).openGap,
    (await channel.api.confirmErasure({ body: { leases: [], gapQuery: { machine } } })).openGap,
  ];
  expect([await hears(), await device.endGap()]).toEqual([[undefined, undefined], null]);

  const through = await logGap(tenant, former.volumeId);
  await service.sql('INSERT INTO suspensions VALUES ($1, $2, true)', [tenant.tenantId, deviceId]);
  expect(await hears()).toEqual([through, through]);
  await Promise.all([1, 2, 3].map(() => device.api.endGap({ body: { machine, through } })));
  for (const { volumeId } of [channel, former])
    expect(await gapEnds(volumeId)).toEqual([{ deviceId, machine, through }]);
  expect([await hears(), await device.findGap({ machine: 'another' })]).toEqual([
    [undefined, undefined],
    through,
  ]);
});

test('only the time of the latest gap is taken', async () => {
  const { tenant, device, channel } = await newRawSetup();
  const claim = (through) => device.api.endGap({ body: { machine, through } });
  await claim(await moment());
  const first = await logGap(tenant, channel.volumeId);
  expect(await codeOf(claim(await moment()))).toBe('invalid-request');
  const second = await logGap(tenant, channel.volumeId);
  expect([await claim(first), await gapEnds(channel.volumeId)]).toEqual([{ openGap: second }, []]);
  expect(await channel.endGap()).toBe(second);
});

test('a tree that is begun anew is a gap as of its checkpoint', async () => {
  const { tenant, device, channel } = await newRawSetup();
  await audit(tenant);
  await service.sql(`SET session_replication_role = replica;
    UPDATE name_log SET address = '192.0.2.1' WHERE volume_id = '${channel.volumeId}'`);
  await audit(tenant);
  const [{ note }] = await service.sql('SELECT note FROM checkpoints WHERE log = $1', [
    `names/${channel.volumeId}`,
  ]);
  expect(await device.endGap()).toBe(/\ngap (\S+)/.exec(note)[1]);
});

test('a restore is ended once by each device that was enrolled, even if its volumes are all new', async () => {
  const tenant = await service.newTenant();
  const device = await RawDevice.enroll(tenant);
  const restoredAt = await logRestore(tenant);
  const newcomer = await RawDevice.enroll(tenant);
  await Promise.all([device.newVolume(), newcomer.newVolume()]);
  expect([await device.endGap(), await newcomer.endGap()]).toEqual([restoredAt, null]);
  await device.newVolume();
  expect(await device.findGap()).toBeNull();
});

test('a thief cannot fill a log by making up machines, nor add to it once revoked', async () => {
  const { tenant, device, channel, params } = await newRawSetup();
  await logGap(tenant, channel.volumeId);
  for (let made = 0; made < 64; made++) await device.endGap({ machine: `made up ${made}` });
  expect(await codeOf(device.endGap({ machine: 'one more' }))).toBe('conflict');

  const through = await logGap(tenant, channel.volumeId);
  await tenant.api.revokeDevice({ params, body: {} });
  await device.api.endGap({ body: { machine, through } });
  expect(await gapEnds(channel.volumeId)).toHaveLength(64);
});

test("a companion ends a gap in its laptop's volumes, and in those of a pairing that was forgotten", async () => {
  const { tenant, device, channel, a } = await newRawSetup();
  const companion = await RawCompanion.pairedWith(tenant, device);
  await companion.hoard(channel.volumeId, a);
  const unhoarded = await device.newVolume();
  const first = await logGap(tenant, channel.volumeId);
  expect(await companion.endGap()).toBe(first);
  expect(await gapEnds(unhoarded.volumeId)).toEqual([
    { deviceId: companion.deviceId, machine, through: first },
  ]);

  for (const table of ['pairings', 'companion_logs'])
    await service.sql(`DELETE FROM ${table} WHERE tenant_id = $1`, [tenant.tenantId]);
  await logGap(tenant, unhoarded.volumeId);
  const second = await logGap(tenant, channel.volumeId);
  const stranger = await newRawSetup();
  companion.hoardedVolumes.add(stranger.channel.volumeId);
  expect([await companion.endGap(), await gapEnds(stranger.channel.volumeId)]).toEqual([second, []]);

  // Once the laptop has named it, it is asked for the laptop's other volumes too.
  await device.endGap({ companions: [companion] });
  await companion.endGap();
  expect((await gapEnds(unhoarded.volumeId)).slice(1)).toEqual([
    { deviceId: device.deviceId, machine, through: second, companionId: companion.deviceId },
    { deviceId: companion.deviceId, machine, through: second },
  ]);
});

test('what a companion releases after a gap is logged, even if only the pairing is remembered', async () => {
  const { tenant, device, channel, a } = await newRawSetup();
  const companion = await RawCompanion.pairedWith(tenant, device);
  await service.sql('DELETE FROM companion_logs WHERE tenant_id = $1', [tenant.tenantId]);
  await logGap(tenant, channel.volumeId);
  await device.endGap({ companions: [companion] });
  const release = {
    type: 'release',
    deviceId: device.deviceId,
    channelId: randomUUID(),
    lease: 1,
    auditIds: [a],
    prefetched: 0,
    lifetimeMs: 100_000,
    hint: { reason: 'open' },
  };
  await companion.sync([companion.write(channel.volumeId, release)]);
  expect(await keyLog(channel.volumeId, 'companion')).toMatchObject([{ details: { records: [release] } }]);
});

test('a companion whose pairing is known to have ended before the gap is not named', async () => {
  const { tenant, device, channel } = await newRawSetup();
  const companions = [
    await RawCompanion.pairedWith(tenant, device),
    await RawCompanion.pairedWith(tenant, device),
  ];
  await logGap(tenant, channel.volumeId);
  await device.endGap({ companions });
  expect(await gapEnds(channel.volumeId)).toMatchObject([{ companionId: companions[1].deviceId }]);
});

test('a request that was held up across a gap does not prove a boot after it', async () => {
  const { tenant, device, channel, a } = await newRawSetup();
  const { position } = await channel.read(a);
  const claimedAfter = await moment();
  const gapAt = Date.parse(await logGap(tenant, channel.volumeId));
  await moment();
  const logged = async (more) => {
    await open(device, channel.volumeId, more);
    const { at, details } = (await keyLog(channel.volumeId, 'channel')).at(-1);
    expect(at - details.uptimeMs).toBeGreaterThan(gapAt);
    return details.bootedAfter;
  };
  expect(await logged({})).toBeUndefined();
  expect(await logged({ position })).toBeLessThan(gapAt);
  expect(await logged({ position, claimedAfter })).toBe(Date.parse(claimedAfter));
  expect(await logged({ claimedAfter: await moment() })).toBeGreaterThan(gapAt);
  expect(await logged({ claimedAfter: '2999-01-01T00:00:00Z' })).toBeLessThanOrEqual(Date.now());
});
