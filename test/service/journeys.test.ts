import { randomBytes, randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { codeOf, keyLog, newRawSetup, service } from '../support/fixtures.js';
import { RawCompanion } from '../support/raw-companion.js';
import { apiFor } from '../support/service.js';

const HOUR = 3_600_000;

/** The volume has the folder /work/talk beside its three files. */
async function setUp() {
  const setup = await newRawSetup();
  const { tenant, channel } = setup;
  const [work, talk] = [randomBytes(24).toString('hex'), randomBytes(24).toString('hex')];
  await channel.name(work, 'work', { type: 'directory' });
  await channel.name(talk, 'talk', { type: 'directory', parent: work });
  const journey = { journeyId: randomUUID(), nodeIds: [talk], lengthMs: 12 * HOUR };
  return {
    ...setup,
    api: tenant.api,
    volumeId: channel.volumeId,
    talk,
    journey,
    take: (order, changes = {}) => channel.release({ ...order, journey: { ...journey, ...changes } }),
    journeys: async (query = {}) => (await tenant.api.listJourneys({ query })).items,
    alarms: async () => (await tenant.api.listAlarms({ query: {} })).items,
  };
}

/** As if the device's journeys had begun so much earlier. */
const letPass = ({ deviceId }, interval) =>
  service.sql(
    'UPDATE journeys SET began_at = began_at - $2::interval, ends_at = ends_at - $2::interval WHERE device_id = $1',
    [deviceId, interval],
  );

describe('a lease for a journey', () => {
  test('is logged with its length and its folders, and leaves the policy and later leases as they were', async () => {
    const { take, channel, volumeId, journey, talk, a, b, c } = await setUp();
    const stored = await take({ auditIds: [a, b], prefetch: [c] });
    expect(stored).toMatchObject({
      auditIds: [a, b],
      journeyMs: 12 * HOUR,
      policy: { keyLifetimeMs: 100_000 },
    });
    expect(stored.keys).toEqual((await channel.read(a, b)).keys);
    const spare = await take({ fresh: 5 });
    expect([spare.auditIds.length, spare.journeyMs]).toEqual([5, 12 * HOUR]);
    expect((await channel.read(spare.auditIds[0])).journeyMs).toBeUndefined();

    const claim = { journeyId: journey.journeyId, nodeIds: [talk] };
    const entries = (await keyLog(volumeId, 'release')).slice(1);
    expect(entries.map((entry) => [entry.lifetime_ms, entry.details.journey])).toEqual([
      [12 * HOUR, claim],
      [100_000, undefined],
      [12 * HOUR, claim],
      [100_000, undefined],
    ]);
  });

  test("is refused past the policy's longest time, and the refusal is logged", async () => {
    const { take, api, params, volumeId, journeys, a } = await setUp();
    for (const lengthMs of [24 * HOUR + 1, Number.MAX_SAFE_INTEGER])
      await expect(take({ auditIds: [a] }, { lengthMs })).rejects.toMatchObject({
        code: 'forbidden',
        message: 'The policy allows journeys of at most 24h',
      });
    await api.setPolicy({ body: { journeyMs: 0 } });
    await expect(take({ fresh: 1 })).rejects.toThrow('does not allow this device to take folders offline');
    expect(await journeys()).toEqual([]);
    expect((await keyLog(volumeId, 'refusal')).map(({ details }) => details.reason)).toEqual(
      Array(3).fill('limit'),
    );

    await api.setDevicePolicy({ params, body: { journeyMs: 14 * 24 * HOUR } });
    expect(await codeOf(take({ auditIds: [a] }, { lengthMs: 14 * 24 * HOUR }))).toBe('accepted');
  });

  test('is refused where presence is required, to a device that is tied to networks, and to a revoked one', async () => {
    const { take, api, tenant, device, channel, params, journey, a } = await setUp();
    await RawCompanion.pairedWith(tenant, device);
    const { volumeId } = await device.api.createVolume({
      body: { volumeId: randomUUID(), requiresPresence: true },
    });
    await expect((await device.open(volumeId)).release({ fresh: 1, journey })).rejects.toThrow(
      "owner's presence",
    );

    await api.setDeviceNetworks({ params, body: { networks: ['127.0.0.0/8'] } });
    expect(await codeOf(channel.read(a))).toBe('accepted');
    await expect(take({ auditIds: [a] })).rejects.toThrow('only in its allowed networks');

    await api.revokeDevice({ params, body: {} });
    expect(await codeOf(take({ auditIds: [a] }))).toBe('revoked');
  });

  test('leaves out a decoy in its folders, on record and with no alarm, and rings for one that it names', async () => {
    const { take, api, volumeId, journeys, alarms, a, b } = await setUp();
    await api.addDecoy({ params: { volumeId, auditId: b } });
    expect((await take({ auditIds: [a, b] })).auditIds).toEqual([a]);
    expect(await codeOf(take({ auditIds: [b] }))).toBe('unknown-key');
    const refusal = { audit_ids: [Buffer.from(b, 'hex')], details: { reason: 'decoy' } };
    expect(await keyLog(volumeId, 'refusal')).toMatchObject([refusal, refusal]);
    expect([await journeys(), await alarms()]).toMatchObject([[{ keys: 1, decoys: 1 }], []]);

    expect(await codeOf(take({ auditIds: [a, b] }, { nodeIds: [a, b] }))).toBe('suspended');
    expect(await alarms()).toMatchObject([{ kind: 'decoy', suspended: true, details: { auditId: b } }]);
  });

  test('counts towards the bulk-read limit', async () => {
    const { take, api, alarms, a, b, c } = await setUp();
    await api.setAlarmRules({ body: { 'bulk-read': { action: 'suspend', files: 2, withinMs: 60_000 } } });
    await take({ fresh: 10 });
    await take({ auditIds: [a, b] });
    expect(await codeOf(take({ auditIds: [c] }))).toBe('suspended');
    expect(await alarms()).toMatchObject([{ kind: 'bulk-read', suspended: true }]);
  });
});

describe('the fleet', () => {
  test('shows who travels with what until the last lease is confirmed on its own channel', async () => {
    const { take, api, device, channel, params, volumeId, journeys, talk, a, b, c } = await setUp();
    const nodeIds = [talk, c, '0'.repeat(48), 'f'.repeat(48)];
    const hint = { reason: 'open', process: 'text that PostgreSQL cannot parse: \0' };
    const leases = [];
    for (const order of [{ auditIds: [a, b], hint }, { auditIds: [c] }, { fresh: 4 }])
      leases.push((await take(order, { nodeIds })).lease);

    const [running] = await journeys({ state: 'open' });
    expect(running).toMatchObject({
      ...params,
      deviceName: 'raw device',
      state: 'running',
      keys: 3,
      spareKeys: 4,
    });
    expect(running.taken.map(({ path }) => path)).toEqual(['/work/talk', '/c', '/', null]);
    expect(running.endsAt).toBe((await keyLog(volumeId, 'release')).at(-1).ends_at.toISOString());
    const travel = { endsAt: running.endsAt, isRunning: true, keys: 3 };
    expect((await api.listDevices({ query: {} })).items[0].travel).toEqual(travel);

    await (await device.open(volumeId)).confirm(...leases);
    await channel.confirm(leases[0], leases[2]);
    expect((await api.getDevice({ params })).travel).toEqual(travel);
    await channel.confirm(leases[1]);
    expect(await journeys(params)).toMatchObject([{ state: 'ended', endedAt: expect.any(String) }]);
    expect([await journeys({ state: 'open' }), (await api.getDevice({ params })).travel]).toEqual([
      [],
      undefined,
    ]);
  });

  test('shows a journey that ran out as unconfirmed, until the same machine reports a later boot', async () => {
    const { take, api, device, params, volumeId, journeys, a } = await setUp();
    await take({ auditIds: [a] });
    await letPass(device, '13 hours');
    expect((await api.getDevice({ params })).travel.isRunning).toBe(false);
    for (const boot of [
      {},
      { machine: 'another', boot: 'second' },
      { boot: null },
      { boot: 'clone', uptimeMs: 14 * HOUR },
    ])
      await device.open(volumeId, boot);
    expect(await journeys({ state: 'open' })).toMatchObject([{ state: 'unconfirmed' }]);
    await device.open(volumeId, { boot: 'second' });
    expect(await journeys()).toMatchObject([{ state: 'ended' }]);
  });

  test('shows paths only to those who may see names, and nothing to another organisation', async () => {
    const { take, api, params, talk, a } = await setUp();
    await take({ auditIds: [a] });
    const { token } = await api.createApiToken({ body: { name: 'fleet', permissions: ['devices:read'] } });
    const { items } = await apiFor(service.url, token).listJourneys({ query: {} });
    expect(items).toMatchObject([{ taken: [{ nodeId: talk, path: null }] }]);
    const stranger = (await service.newTenant()).api;
    expect((await stranger.listJourneys({ query: {} })).total).toBe(0);
    expect(await codeOf(stranger.listJourneys({ query: params }))).toBe('not-found');
  });
});
