import { verifyCertificate } from '@keypad/protocol/node';
import { expect, test } from 'vitest';
import { Custodian } from '../support/custodians.js';
import { codeOf, newRawSetup, scratch, tidied } from '../support/fixtures.js';
import { newInstallation } from '../support/installation.js';
import { keyOf, shred } from '../support/orders.js';
import { until } from '../support/processes.js';
import { bornOffline, handIn, termsOf } from '../support/seals.js';

test('custodians guard sealing keys: their absence loses no seal, and their receipts cover a shredded volume', async () => {
  const site = await newInstallation();
  const { tenant, device, channel } = await newRawSetup(site.running);
  const { api } = tenant;
  const unguarded = (await termsOf(channel)).sealingKey;
  const custodians = await Promise.all([1, 2].map(() => tidied(new Custodian(scratch())).start()));
  for (const { url, secret } of custodians) await site.operator.addCustodian({ body: { url, secret } });
  await site.operator.requireCustodians({ body: { needed: 2 } });
  await until('every secret is shared', async () => (await site.operator.listCustodians()).toShare === 0);
  expect((await termsOf(channel)).sealingKey.keyId, 'backups hold the first key whole').not.toBe(
    unguarded.keyId,
  );

  const guarded = await device.newVolume();
  const { volumeId } = guarded;
  const { sealingKey } = await termsOf(guarded);
  const file = bornOffline(guarded, sealingKey);
  await custodians[0].cleanUp();
  await site.running.stop();
  await site.sql('UPDATE sealing_keys SET replace_at = now()');
  await site.start();
  expect([(await termsOf(guarded)).sealingKey, await codeOf(handIn(guarded, [file]))]).toEqual([
    sealingKey,
    'unavailable',
  ]);
  await custodians[0].start();
  await until('the seal is taken', async () => (await codeOf(handIn(guarded, [file]))) === 'accepted');
  expect(await keyOf(guarded, file.auditId)).toBe(file.key);

  await guarded.name(file.auditId, 'born offline');
  await guarded.files('born online');
  const reachesBackups = async (path) => (await shred(api, { kind: 'files', volumeId, path })).reachesBackups;
  expect([await reachesBackups('born online'), await reachesBackups('born offline')]).toEqual([true, false]);
  const signed = await api.getCertificate({ params: await shred(api, { kind: 'volume', volumeId }) });
  verifyCertificate(signed);
  expect(signed.certificate.caveats).toEqual([]);
  expect(signed.certificate.keys.map(({ key }) => key)).toContain(sealingKey.keyId);
});

test('a hand-in shows up a log that has forgotten the one before, and the seals are taken again after readmission', async () => {
  const site = await newInstallation();
  const { tenant, channel } = await newRawSetup(site.running);
  const file = bornOffline(channel, (await termsOf(channel)).sealingKey);
  const { position } = await handIn(channel, [file]);
  await site.sql(`
    SET session_replication_role = replica;
    DELETE FROM key_log WHERE details ->> 'isBornOffline' = 'true';
    DELETE FROM remote_keys WHERE sealed_to IS NOT NULL`);
  expect(await codeOf(handIn(channel, [file], { position }))).toBe('suspended');
  await tenant.api.readmitDevice({ params: channel.address });
  await handIn(channel, [file], { position });
  expect(await keyOf(channel, file.auditId)).toBe(file.key);
});
