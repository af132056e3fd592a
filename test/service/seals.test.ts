import { randomBytes, randomUUID } from 'node:crypto';
import { auditIdOfSeal } from '@keypad/protocol/node';
import { describe, expect, test } from 'vitest';
import { codeOf, keyLog, newRawSetup, service } from '../support/fixtures.js';
import { keyOf, newClass, shred } from '../support/orders.js';
import { RawDevice } from '../support/raw-device.js';
import { bornOffline, handIn, newDraft, openDrafts, termsOf } from '../support/seals.js';

const idsOf = (files) => files.map(({ auditId }) => auditId);
const loggedIds = ({ audit_ids: ids }) => ids.map((id) => id.toString('hex'));
const sealingKeysOf = ({ volumeId }) =>
  service.sql('SELECT FROM sealing_keys WHERE volume_id = $1', [volumeId]);

async function offlineSetup() {
  const setup = await newRawSetup();
  const terms = await termsOf(setup.channel);
  return { ...setup, ...terms, born: () => bornOffline(setup.channel, terms.sealingKey) };
}

describe('the terms for work out of contact', () => {
  test('give one sealing key to requests that come together, and follow the policy', async () => {
    const { tenant, channel, params } = await newRawSetup();
    const [first, ...others] = await Promise.all([1, 2, 3, 4].map(() => termsOf(channel)));
    expect(first).toMatchObject({ sealingKey: { keyId: expect.any(String) }, journeyMs: 86_400_000 });
    expect([others, await sealingKeysOf(channel)]).toEqual([[first, first, first], [{}]]);

    const labels = ['HR', 'Legal'].map((name) => ({ name, patterns: [`/${name}`] }));
    await tenant.api.setLabels({ body: { labels } });
    await tenant.api.setPolicy({ body: { journeyMs: 5000, journeyExcludes: ['HR'] } });
    await tenant.api.setDevicePolicy({ params, body: { offlineWriting: 'off', journeyExcludes: ['Legal'] } });
    expect(await termsOf(channel)).toMatchObject({
      sealingKey: null,
      draftKey: first.draftKey,
      journeyMs: 5000,
      excludedLabels: [labels[1]],
      policy: { offlineWriting: 'off', keyLifetimeMs: 100_000 },
    });
    await tenant.api.setDeviceNetworks({ params, body: { networks: ['127.0.0.1'] } });
    expect((await termsOf(channel)).journeyMs).toBe(0);
  });

  test('are refused to a device that gets no keys, and no key is made for it', async () => {
    const { tenant, channel, params } = await newRawSetup();
    const { volumeId } = channel;
    for (const stranger of [await RawDevice.enroll(tenant), (await newRawSetup()).device])
      expect(await codeOf(stranger.api.offlineTerms({ body: { volumeId } }))).toBe('no-grant');
    await tenant.api.revokeDevice({ params, body: {} });
    expect([await codeOf(termsOf(channel)), await sealingKeysOf(channel)]).toEqual(['revoked', []]);
  });
});

describe('handing in seals', () => {
  test('stores their keys under one lease, again and again, whatever garbage comes with them', async () => {
    const { tenant, device, channel, sealingKey, born } = await offlineSetup();
    await tenant.api.setPolicy({ body: { keyLifetimeMs: 7000, offlineWriting: 'off' } });
    await tenant.api.setDevicePolicy({ params: device, body: { offlineWriting: 'on' } });
    const ofAnotherVolume = (await termsOf(await device.newVolume())).sealingKey;
    const [one, two] = [born(), born()];
    const garbage = [
      { keyId: sealingKey.keyId, box: randomBytes(80).toString('base64') },
      { keyId: sealingKey.keyId, box: randomBytes(81).toString('base64') },
      { keyId: randomUUID(), box: one.seal.box },
      bornOffline(channel, ofAnotherVolume).seal,
    ].map((seal) => ({ seal, auditId: auditIdOfSeal(channel.volumeId, seal) }));
    expect(await keyOf(channel, one.auditId)).toBe('unknown-key');

    const reply = await handIn(channel, [one, ...garbage, two, one]);
    expect(reply).toMatchObject({
      auditIds: idsOf([one, two]),
      destroyed: [],
      policy: { keyLifetimeMs: 7000 },
    });
    const [release, refusal] = (await keyLog(channel.volumeId)).slice(-2);
    expect([release, loggedIds(release), refusal.details, loggedIds(refusal)]).toMatchObject([
      {
        lease: String(channel.lastLease),
        lifetime_ms: 7000,
        details: { hint: { reason: 'create' }, isBornOffline: true },
      },
      idsOf([one, two]),
      { reason: 'unknown-key' },
      idsOf(garbage),
    ]);

    // A file that was made while the policy allowed it is not lost when the policy changes.
    await tenant.api.setDevicePolicy({ params: device, body: { offlineWriting: null } });
    const three = born();
    expect((await handIn(channel, [two, three], { position: reply.position })).auditIds).toEqual(
      idsOf([two, three]),
    );
    for (const { auditId, key } of [one, two, three]) expect(await keyOf(channel, auditId)).toBe(key);
    expect(await handIn(channel, garbage)).toEqual({
      auditIds: [],
      destroyed: [],
      policy: expect.anything(),
    });
  });

  test('takes 10,000 in ten requests, and they count as no bulk read', async () => {
    const { tenant, channel, born } = await offlineSetup();
    await tenant.api.setAlarmRules({
      body: { 'bulk-read': { action: 'suspend', files: 100, withinMs: 60_000 } },
    });
    const files = Array.from({ length: 10_000 }, born);
    for (let at = 0; at < files.length; at += 1000) {
      const some = files.slice(at, at + 1000);
      expect((await handIn(channel, some)).auditIds).toEqual(idsOf(some));
    }
    expect(await keyOf(channel, files[7777].auditId)).toBe(files[7777].key);
  });

  test('is refused, logged and stores nothing wherever a release would be refused', async () => {
    const { tenant, channel, params, born } = await offlineSetup();
    const { api } = tenant;
    const file = born();
    const isRefusedAs = async (reason, more = {}) => {
      expect(await codeOf(handIn(channel, [file], more))).toBe(reason);
      const entry = (await keyLog(channel.volumeId, 'refusal')).at(-1);
      expect([entry.details.reason, loggedIds(entry)]).toEqual([reason, [file.auditId]]);
    };
    await isRefusedAs('lease-reused', { lease: 1 });
    await api.setDeviceNetworks({ params, body: { networks: ['192.0.2.0/24'] } });
    await isRefusedAs('network-not-allowed');
    await api.setDeviceNetworks({ params, body: { networks: [] } });
    const { classId } = await newClass(api, 'All', { volumeId: channel.volumeId });
    await api.suspendClass({ params: { classId }, body: { isSuspended: true } });
    await isRefusedAs('class-suspended');
    await api.suspendClass({ params: { classId }, body: { isSuspended: false } });
    await api.revokeDevice({ params, body: {} });
    await isRefusedAs('revoked');
    await api.restoreDevice({ params });
    expect(await keyOf(channel, file.auditId)).toBe('unknown-key');

    await handIn(channel, [file]);
    expect(await keyOf(channel, file.auditId)).toBe(file.key);
    await api.suspendClass({ params: { classId }, body: { isSuspended: true } });
    expect(await keyOf(channel, file.auditId)).toBe('class-suspended');
  });

  test('revives no key, and a shredded volume takes none', async () => {
    const { tenant, channel, sealingKey, born } = await offlineSetup();
    const { volumeId } = channel;
    const [doomed, spared, late, later] = [born(), born(), born(), born()];
    await handIn(channel, [doomed, spared]);
    await channel.name(doomed.auditId, 'doomed');
    await shred(tenant.api, { kind: 'files', volumeId, path: 'doomed' });
    // The order has rolled the escrow key over, and the sealing key has outlived that.
    expect(await handIn(channel, [doomed, spared, late])).toMatchObject({
      auditIds: idsOf([spared, late]),
      destroyed: [doomed.auditId],
    });
    expect([await keyOf(channel, doomed.auditId), await keyOf(channel, late.auditId)]).toEqual([
      'key-deleted',
      late.key,
    ]);

    await shred(tenant.api, { kind: 'volume', volumeId });
    expect(await handIn(channel, [spared, later])).toMatchObject({
      auditIds: [],
      destroyed: idsOf([spared, later]),
    });
    expect((await termsOf(channel)).sealingKey).toBeNull();
    expect(
      await service.sql('SELECT state, wrapped FROM secrets WHERE secret_id = $1', [sealingKey.keyId]),
    ).toEqual([{ state: 'destroyed', wrapped: null }]);
  });
});

test("a writer's last word follows its confirmation, also from a revoked device, and is in no list that released clients parse", async () => {
  const { tenant, device, channel: first, a, params } = await newRawSetup();
  const channel = await device.open(first.volumeId, {}, undefined, undefined, { writesOffline: true });
  const say = (leases, state) =>
    channel.api.confirmErasure({ body: { leases, writer: { state, afterLease: 1 } } });
  await say([(await channel.read(a)).lease], 'sleep');
  await channel.confirm();
  await tenant.api.revokeDevice({ params, body: {} });
  expect((await say([], 'exit')).access).toBe('revoked');
  const entries = (await keyLog(channel.volumeId)).filter(
    (entry) => entry.channel_id === channel.address.channelId,
  );
  expect(entries).toMatchObject([
    { kind: 'channel', details: { writesOffline: true } },
    { kind: 'release' },
    { kind: 'confirmation' },
    { kind: 'writer', details: { state: 'sleep', afterLease: 1 } },
    { kind: 'writer', details: { state: 'exit' } },
  ]);
  const { items } = await tenant.api.listDeviceEvents({ params, query: {} });
  expect(items.map(({ kind }) => kind)).not.toContain('writer');
});

describe('the key of a draft', () => {
  const ZEROS = '0'.repeat(64);

  test('is given only for the very records that it vouched for, once they are logged', async () => {
    const { tenant, channel, draftKey, params } = await offlineSetup();
    const [good, forged, broken, plain] = ['good', 'forged', 'broken', 'plain'].map((name) =>
      newDraft(channel, draftKey, name),
    );
    const { records, draft } = forged.batch;
    const batches = [
      { ...forged.batch, records: [{ ...records[0], name: btoa('harmless') }] },
      { ...plain.batch, draft: undefined, extract: true },
      good.batch,
      { ...broken.batch, draft: { ...draft, box: randomBytes(80).toString('base64') } },
    ];
    expect(await openDrafts(channel, ...batches)).toEqual([ZEROS, good.key, ZEROS]);
    expect((await tenant.api.findFiles({ query: { search: 'good' } })).items).toHaveLength(1);
    expect(await openDrafts(channel, good.batch)).toEqual([good.key]);

    expect(await codeOf(openDrafts(channel, { ...forged.batch, extract: true }))).toBe('invalid-request');
    expect(await codeOf(openDrafts(channel, { ...forged.batch, parents: [ZEROS] }))).toBe('unknown-parent');
    await tenant.api.revokeDevice({ params, body: {} });
    expect(await codeOf(openDrafts(channel, forged.batch))).toBe('revoked');
  });

  test('is not given in another volume, or in another tenant that has a volume of the same ID', async () => {
    const { device, channel, draftKey } = await offlineSetup();
    const { batch } = newDraft(channel, draftKey, 'secret');
    const stranger = await RawDevice.enroll(await service.newTenant());
    await stranger.api.createVolume({ body: { volumeId: channel.volumeId } });
    for (const other of [await device.newVolume(), await stranger.open(channel.volumeId)])
      expect(await openDrafts(other, batch)).toEqual([ZEROS]);
  });
});
