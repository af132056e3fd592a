// Files born offline under classes, expiries and orders, and the life of a sealing key.
import { verifyCertificate } from '@keypad/protocol/node';
import { afterAll, expect, test } from 'vitest';
import { Database } from '../../apps/api/dist/database/database.js';
import { OldSealingKeys } from '../../apps/api/dist/retention/old-sealing-keys.js';
import { newRawSetup, service } from '../support/fixtures.js';
import { keyOf, newClass, orderIn, shred } from '../support/orders.js';
import { inDays, until } from '../support/processes.js';
import { RawDevice } from '../support/raw-device.js';
import { bornOffline, handIn, termsOf } from '../support/seals.js';

const FOLDER = '1'.repeat(48);
const idsOf = (files) => files.map(({ auditId }) => auditId);

async function newSetup() {
  const setup = await newRawSetup();
  const { channel, tenant } = setup;
  const { sealingKey } = await termsOf(channel);
  await channel.name(FOLDER, 'clients', { type: 'directory' });
  const born = () => bornOffline(channel, sealingKey);
  const name = (file) => channel.name(file.auditId, file.auditId, { parent: FOLDER });
  return { ...setup, api: tenant.api, volumeId: channel.volumeId, sealingKey, born, name };
}

/** Moves back all that a sealing key's replacement and grace are counted from. */
function ageSealing(volumeId, days) {
  const back = (...columns) =>
    columns.map((column) => `${column} = ${column} - interval '${days} days'`).join();
  const ofVolume = `volume_id = '${volumeId}'`;
  return service.sql(`
    UPDATE sealing_keys SET ${back('replace_at', 'last_used_at')} WHERE ${ofVolume};
    UPDATE sealing_key_holders SET ${back('handed_in_at')} WHERE secret_id IN (SELECT secret_id FROM sealing_keys WHERE ${ofVolume});
    UPDATE grants SET ${back('granted_at', 'ended_at')} WHERE ${ofVolume}`);
}

const database = new Database(service.databaseUrl());
afterAll(() => database.onApplicationShutdown());
const storedState = async ({ keyId }) =>
  (await service.sql('SELECT state FROM secrets WHERE secret_id = $1', [keyId]))[0].state;

/** After a pass of the service's job, made here, as nothing would show that the service has looked at a key and kept it. */
async function stateOfKey(sealingKey) {
  const job = new OldSealingKeys(database, { confirmedTime: () => Date.now() });
  for (const key of await job.list()) await job.destroyIfDue(key);
  return storedState(sealingKey);
}

/** The audit IDs that an order's certificate does not vouch for. */
async function notAssuredBy(api, order) {
  const signed = await api.getCertificate({ params: order });
  verifyCertificate(signed);
  return signed.certificate.caveats.flatMap((caveat) => caveat.match(/\b[0-9a-f]{48}\b/g) ?? []);
}

test("a file comes under its folder's class and date, whether its name or its seal arrives first", async () => {
  const { api, channel, volumeId, born, name } = await newSetup();
  const { classId } = await newClass(api, 'Acme', { volumeId, path: '/clients' });
  await api.placeOrder({ body: { target: { kind: 'expiry', volumeId, path: '/clients', day: inDays(40) } } });
  const [namedFirst, sealedFirst] = [born(), born()];
  await handIn(channel, [sealedFirst]);
  for (const file of [namedFirst, sealedFirst]) await name(file);
  const isWrapped = async ({ auditId }) =>
    (
      await service.sql(
        `SELECT FROM remote_keys JOIN secrets ON secret_id = secret_ids[2] WHERE audit_id = decode($1, 'hex') AND day = $2 AND secret_ids[3] = $3`,
        [auditId, inDays(40), classId],
      )
    ).length > 0;
  // The rules have then passed both names, and do not come back to them.
  await until('the sealed one is wrapped', () => isWrapped(sealedFirst));
  await handIn(channel, [namedFirst]);
  await until('the named one is wrapped', () => isWrapped(namedFirst));
  for (const { auditId, key } of [namedFirst, sealedFirst]) expect(await keyOf(channel, auditId)).toBe(key);
});

test.concurrent.each([
  ['a shredded folder', 'files', '/clients'],
  ["a folder's class", 'class', '/clients'],
  ["a volume's class", 'class', undefined],
  ["a folder's expiry", 'expiry', '/clients'],
  ["a volume's expiry", 'expiry', undefined],
])(
  '%s takes the named files whose seals come late, and its certificate does not vouch for them',
  async (_, kind, path) => {
    const { api, channel, volumeId, born, name } = await newSetup();
    const [early, late, unheardOf] = [born(), born(), born()];
    await handIn(channel, [early]);
    const [online] = (await channel.release({ fresh: 1 })).auditIds;
    for (const file of [early, late, { auditId: online }]) await name(file);
    const target = {
      files: async () => ({ kind, volumeId, path }),
      class: async () => ({ kind, classId: (await newClass(api, 'Acme', { volumeId, path })).classId }),
      expiry: async () => ({ kind, volumeId, path, day: inDays(2) }),
    };
    const order = await api.placeOrder({ body: { target: await target[kind](), graceMs: 0 } });
    await service.sql('UPDATE orders SET due_at = now() WHERE order_id = $1', [order.orderId]);
    await orderIn(api, order, 'done');

    expect(await handIn(channel, [early, late, unheardOf])).toMatchObject({
      auditIds: [unheardOf.auditId],
      destroyed: idsOf([early, late]),
    });
    expect(await keyOf(channel, late.auditId)).toBe('key-deleted');
    expect(await notAssuredBy(api, order)).toEqual(idsOf([early, late]).sort());
  },
);

test('a sealing key is replaced after an order and after 30 days, and goes a grace after every holder has handed in', async () => {
  const { tenant, api, channel, volumeId, sealingKey: first, born, name } = await newSetup();
  const colleague = await RawDevice.enroll(tenant);
  await api.grantVolume({ params: { volumeId }, body: { deviceId: colleague.deviceId } });
  const theirs = await colleague.open(volumeId);
  await termsOf(theirs);
  const [doomed, stored, straggler, forgotten] = [born(), born(), born(), born()];
  await handIn(channel, [doomed, stored]);
  for (const file of [doomed, stored]) await name(file);
  const shredFile = ({ auditId }) => shred(api, { kind: 'files', volumeId, path: `/clients/${auditId}` });
  await shredFile(doomed);
  const second = (await termsOf(channel)).sealingKey;
  expect(second.keyId).not.toBe(first.keyId);

  await termsOf(channel, second.keyId);
  await ageSealing(volumeId, 29);
  expect((await termsOf(channel)).sealingKey).toEqual(second);
  await ageSealing(volumeId, 2);
  expect(await stateOfKey(first), 'the colleague has not handed in').toBe('live');
  const third = (await termsOf(theirs, second.keyId)).sealingKey;
  expect(third.keyId).not.toBe(second.keyId);
  await ageSealing(volumeId, 20);
  await handIn(channel, [straggler]);
  await ageSealing(volumeId, 20);
  expect(await stateOfKey(first), 'a seal came within the grace').toBe('live');
  const hold = await api.placeHold({ body: { volumeId, reason: 'case' } });
  await ageSealing(volumeId, 20);
  expect(await stateOfKey(first), 'the volume is held').toBe('live');
  await api.releaseHold({ params: hold });
  expect([await stateOfKey(first), await stateOfKey(second)]).toEqual(['destroyed', 'live']);

  expect(await handIn(channel, [stored, forgotten, doomed])).toMatchObject({
    auditIds: [stored.auditId],
    destroyed: [doomed.auditId],
  });
  expect(await keyOf(channel, stored.auditId)).toBe(stored.key);
  expect(await notAssuredBy(api, await shredFile(stored))).toEqual([]);
});

test("a thief's word does not cost the owner the files in a backup", async () => {
  const { tenant, api, channel, volumeId, params, sealingKey: first, born } = await newSetup();
  const inBackup = born();
  await ageSealing(volumeId, 31);
  const second = (await termsOf(channel)).sealingKey;
  await termsOf(channel, second.keyId);
  await api.revokeDevice({ params, body: {} });
  await ageSealing(volumeId, 100);
  expect(await stateOfKey(first), 'its holder is revoked').toBe('live');

  const replacement = await RawDevice.enroll(tenant);
  await api.moveVolume({ params: { volumeId }, body: { deviceId: replacement.deviceId } });
  await ageSealing(volumeId, 100);
  expect(await stateOfKey(first), 'nobody has spoken for the backup').toBe('live');

  const restored = await replacement.open(volumeId);
  const { sealingKey } = await termsOf(restored);
  await handIn(restored, [inBackup]);
  await termsOf(restored, sealingKey.keyId);
  await ageSealing(volumeId, 31);
  await until('the service destroys the key', async () => (await storedState(first)) === 'destroyed');
  expect(await keyOf(restored, inBackup.auditId)).toBe(inBackup.key);
});
