import { randomUUID } from 'node:crypto';
import { Recipient } from '@keypad/crypto';
import { describe, expect, test } from 'vitest';
import { codeOf, keyLog, newRawSetup, ownService, service } from '../support/fixtures.js';
import { RawCompanion } from '../support/raw-companion.js';

async function setUp(rules = {}, on = service) {
  const setup = await newRawSetup(on);
  const { api } = setup.tenant;
  await api.setAlarmRules({ body: rules });
  const alarms = async () => (await api.listAlarms({ query: { state: 'open' } })).items;
  return { ...setup, api, alarms, volumeId: setup.channel.volumeId };
}

/** The laptop has a second volume, which requires presence. */
async function paired(rules = {}, on = service) {
  const setup = await setUp(rules, on);
  const { tenant, device, volumeId } = setup;
  const phone = await RawCompanion.pairedWith(tenant, device);
  await device.api.createVolume({ body: { volumeId: randomUUID(), requiresPresence: true } });
  const recipient = new Recipient().publicKey.toString('base64');
  const hoard = (order) =>
    phone.api.hoardKeys({
      body: {
        storeId: phone.storeId,
        volumeId,
        lease: ++phone.lastLease,
        auditIds: [],
        fresh: 0,
        recipient,
        ...order,
      },
    });
  const getsPresenceKey = async () =>
    (await phone.sync()).volumes.some(({ presence }) => presence?.sealedKey);
  await expect.poll(getsPresenceKey, { timeout: 30_000 }).toBe(true);
  return { ...setup, phone, hoard, getsPresenceKey };
}

const bulkRead = (action, files) => ({ 'bulk-read': { action, files, withinMs: 60_000 } });

/** As if the device had asked for nothing for so long. */
const letPass = ({ deviceId }, interval) =>
  service.sql(
    `UPDATE read_windows SET started_at = started_at - $2::interval, burst_began_at = burst_began_at - $2::interval,
      over_limit_at = over_limit_at - $2::interval WHERE device_id = $1`,
    [deviceId, interval],
  );

describe('a companion', () => {
  test('gets no key of any kind while commits are not durable, and a laptop no key to a lock', async () => {
    const own = await ownService();
    const { hoard, getsPresenceKey, channel, a } = await paired({}, own);
    await own.sql('ALTER SYSTEM SET fsync = off');
    await own.sql('SELECT pg_reload_conf()');
    await expect.poll(() => codeOf(channel.read(a)), { timeout: 30_000 }).toBe('unavailable');
    expect([
      await codeOf(hoard({ auditIds: [a] })),
      await codeOf(hoard({ fresh: 1 })),
      await getsPresenceKey(),
      await codeOf(channel.name(a, 'renamed')),
    ]).toEqual(['unavailable', 'unavailable', false, 'unavailable']);
  });

  test('gets no key of any kind outside its allowed networks, and is advised not to ask', async () => {
    const { api, phone, hoard, getsPresenceKey, alarms, volumeId, a } = await paired();
    await api.setDeviceNetworks({ params: phone, body: { networks: ['192.0.2.0/24'] } });
    expect([
      await codeOf(hoard({ auditIds: [a] })),
      await codeOf(hoard({ fresh: 1 })),
      await getsPresenceKey(),
    ]).toEqual(['network-not-allowed', 'network-not-allowed', false]);
    expect((await phone.sync()).volumes.map(({ hoardMs }) => hoardMs)).toEqual([0, 0]);
    expect(await alarms()).toMatchObject([{ kind: 'blocked-network', device: { deviceId: phone.deviceId } }]);
    const refusal = { device_id: phone.deviceId, details: { reason: 'network-not-allowed' } };
    expect(await keyLog(volumeId, 'refusal')).toMatchObject([refusal, refusal]);

    await api.setDeviceNetworks({ params: phone, body: { networks: ['127.0.0.0/8'] } });
    expect([(await hoard({ fresh: 2 })).auditIds.length, await getsPresenceKey()]).toEqual([2, true]);
  });

  test('is suspended on a new network, if the rule says so', async () => {
    const { phone, hoard, getsPresenceKey, alarms, a } = await paired({
      'new-network': { action: 'suspend' },
    });
    await service.sql(`UPDATE device_networks SET network = '192.0.2.0/24' WHERE device_id = $1`, [
      phone.deviceId,
    ]);
    expect([await codeOf(hoard({ auditIds: [a] })), await getsPresenceKey()]).toEqual(['suspended', false]);
    expect(await alarms()).toMatchObject([{ kind: 'new-network', suspended: true }]);
  });

  test('raises bulk-read with the keys that it adds to its hoard, and not with those that it renews', async () => {
    const { phone, hoard, alarms, volumeId, a, b, c } = await paired(bulkRead('notify', 2));
    await hoard({ auditIds: [a, b] });
    await hoard({ auditIds: [a, b] });
    expect(await alarms()).toEqual([]);
    const { auditIds, lifetimeMs } = await hoard({ auditIds: [c, a, b] });
    expect([auditIds, lifetimeMs]).toEqual([[c, a, b], 3 * 86_400_000]);
    expect(await alarms()).toMatchObject([{ kind: 'bulk-read', device: { deviceId: phone.deviceId } }]);
    expect((await keyLog(volumeId, 'release')).at(-1)).toMatchObject({
      channel_id: phone.storeId,
      prefetched: 3,
      lifetime_ms: lifetimeMs,
      details: { isHoard: true, hint: { reason: 'prefetch' } },
    });
  });

  test('never holds more than a suspending limit, however long it waits', async () => {
    const { phone, hoard, alarms, a, b, c } = await paired(bulkRead('suspend', 2));
    await hoard({ fresh: 5 });
    expect((await hoard({ auditIds: [a, b, c] })).auditIds).toEqual([a, b]);
    await letPass(phone, '2 min');
    expect([(await hoard({ auditIds: [c] })).auditIds, (await hoard({ auditIds: [c, b] })).auditIds]).toEqual(
      [[], [b]],
    );
    expect(await alarms()).toEqual([]);
  });

  test("is refused a used lease number, and writes to no log of a volume that is not its tenant's", async () => {
    const { hoard, a } = await paired();
    await hoard({ auditIds: [a], lease: 7 });
    expect(await codeOf(hoard({ auditIds: [a], lease: 7 }))).toBe('lease-reused');
    const volumeId = randomUUID();
    expect([await codeOf(hoard({ volumeId, auditIds: [a] })), await keyLog(volumeId)]).toEqual([
      'no-grant',
      [],
    ]);
  });

  test('exposes a key log that has forgotten its last hoard', async () => {
    const { hoard, volumeId, a, b } = await paired();
    const { position } = await hoard({ auditIds: [a] });
    expect(await codeOf(hoard({ auditIds: [a], position }))).toBe('accepted');
    await service.sql(`SET session_replication_role = replica;
      DELETE FROM key_log WHERE volume_id = '${volumeId}' AND seq >= ${parseInt(position)}`);
    expect(await codeOf(hoard({ auditIds: [b], position }))).not.toBe('accepted');
    expect(await keyLog(volumeId, 'gap')).not.toEqual([]);
  });
});

describe('bulk-read rings', () => {
  test('when prefetch alone crosses the limit', async () => {
    const { channel, alarms, a, b, c } = await setUp(bulkRead('notify', 2));
    expect((await channel.release({ auditIds: [a], prefetch: [b, c] })).auditIds).toEqual([a, b, c]);
    expect(await alarms()).toMatchObject([{ kind: 'bulk-read', suspended: false }]);
  });

  test('once for each burst while earlier alarms are open, and at most ten times an hour', async () => {
    const { device, channel, alarms, a, b, c } = await setUp(bulkRead('notify', 2));
    const counts = [];
    for (let burst = 0; burst < 12; burst++) {
      for (let request = 0; request < 3; request++) await channel.read(a, b, c);
      counts.push((await alarms()).length);
      await letPass(device, '2 min');
    }
    expect(counts).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 10, 10]);
  });

  test('once for a burst that spans windows and volumes, and again after an hour of it', async () => {
    const { device, channel, alarms, a, b, c } = await setUp(bulkRead('notify', 2));
    const other = await device.newVolume();
    const files = await other.files('x');
    const age = (column, interval) =>
      service.sql(`UPDATE read_windows SET ${column} = ${column} - $2::interval WHERE device_id = $1`, [
        device.deviceId,
        interval,
      ]);
    await channel.read(a, b, c);
    await other.read(...files);
    await age('started_at', '2 min');
    await channel.read(a, b, c);
    expect(await alarms()).toHaveLength(1);
    await age('burst_began_at', '61 min');
    await channel.read(a);
    expect(await alarms()).toHaveLength(2);
  });
});
