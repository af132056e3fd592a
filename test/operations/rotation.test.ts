import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { URI } from 'otpauth';
import { expect, test } from 'vitest';
import { codeOf, newRawSetup, ownService, scratch, tidied } from '../support/fixtures.js';
import { newWebhook } from '../support/inboxes.js';
import { newInstallation } from '../support/installation.js';
import { Machine } from '../support/machine.js';
import { keyOf, newClass } from '../support/orders.js';
import { succeeded, until } from '../support/processes.js';
import { audit, bundleOn, verify } from '../support/reports.js';
import { bornOffline, handIn, newDraft, openDrafts, termsOf } from '../support/seals.js';
import { operate } from '../support/service.js';
import { PASSWORD, Visitor } from '../support/visitor.js';

test('after the root key is rotated, all that it wrapped still opens, and the old key opens nothing', async () => {
  const site = await newInstallation({ KEYPAD_CUSTODIANS: '2/3', KEYPAD_ALLOW_PRIVATE_TARGETS: 'on' });
  const { tenant, channel, a } = await newRawSetup(site.running);
  await newClass(tenant.api, 'Acme', { volumeId: channel.volumeId });
  const key = await keyOf(channel, a);
  const { sealingKey, draftKey } = await termsOf(channel);
  const [born, draft] = [bornOffline(channel, sealingKey), newDraft(channel, draftKey, 'draft')];
  const hook = await newWebhook();
  const destination = await tenant.api.addDestination({ body: { kind: 'webhook', target: hook.target } });
  const admin = await Visitor.as('admin', tenant);
  const codes = URI.parse((await admin.api.beginSecondFactor({ body: { password: PASSWORD } })).uri);
  await admin.api.confirmSecondFactor({ body: { code: codes.generate() } });

  expect((await operate(site.env, 'rotate-root-key')).stderr).toContain('A service is using the database');
  await site.running.stop();
  const retired = /is now (\S+)/.exec(succeeded(await operate(site.env, 'rotate-root-key')))[1];
  await site.start();
  expect(await keyOf(channel, a)).toBe(key);
  await handIn(channel, [born]);
  expect([await keyOf(channel, born.auditId), await openDrafts(channel, draft.batch)]).toEqual([
    born.key,
    [draft.key],
  ]);
  await admin.signIn({ email: admin.email, code: codes.generate({ timestamp: Date.now() + 30_000 }) });
  await tenant.api.testDestination({ params: destination });
  await until('the webhook is called', () => hook.requests.length > 0);

  const stale = { ...site.env, KEYPAD_PORT: '0', KEYPAD_DATA_DIR: scratch() };
  writeFileSync(`${stale.KEYPAD_DATA_DIR}/root-key`, readFileSync(retired));
  expect((await operate(stale)).stderr).toContain('does not belong to this database');
  expect((await operate({ ...stale, KEYPAD_MIGRATE: 'off' })).stderr).toContain('not permitted to log in');
});

test('replicas change their root key one by one, while keys are released and made', async () => {
  const site = await newInstallation();
  const { device, channel, a } = await newRawSetup(site.running);
  const key = await keyOf(channel, a);
  const [old, next] = [readFileSync(`${site.dataDir}/root-key`), randomBytes(32).toString('hex')];
  const stage = async (first, other) => {
    const env = { ...site.env, KEYPAD_SECRETS_DIR: scratch(), KEYPAD_DATA_DIR: scratch(), KEYPAD_PORT: '0' };
    const secrets = {
      'root-key': first,
      'other-root-key': other,
      'operator-token': site.running.file('operator-token'),
    };
    for (const [name, value] of Object.entries(secrets))
      if (value) writeFileSync(`${env.KEYPAD_SECRETS_DIR}/${name}`, value);
    const migrate = async () => succeeded(await operate(env, 'migrate'));
    await migrate();
    const { host, pathname } = new URL(env.DATABASE_URL);
    const replica = await ownService({
      ...env,
      KEYPAD_ROLE: 'api',
      KEYPAD_MIGRATE: 'off',
      DATABASE_URL: `postgres://${host}${pathname}`,
    });
    return { ...replica, migrate, device: device.via(replica.url) };
  };
  const files = [{ volumeId: channel.volumeId, id: a, key }];
  const work = async (...replicas) => {
    for (const replica of replicas) {
      const made = await replica.device.newVolume();
      const [id] = await made.files('file');
      files.push({ volumeId: made.volumeId, id, key: await keyOf(made, id) });
    }
    for (const replica of replicas)
      for (const file of files)
        expect(await keyOf(await replica.device.open(file.volumeId), file.id)).toBe(file.key);
  };

  const knowing = await stage(old, next);
  await work({ device }, knowing);
  await site.running.stop();
  const using = await stage(next, old);
  await work(knowing, using);
  await expect(stage(next)).rejects.toThrow('A replica is still running with an earlier root key');
  await knowing.stop();
  await expect(stage(next)).rejects.toThrow('Some secrets are still wrapped under an earlier root key');
  expect(await using.migrate()).toContain('anew: 1');
  await work(using, await stage(Buffer.from(`\ufeff${next}\r\n`, 'utf16le')));
});

test('a new checkpoint key is vouched for by the old, so agents, pinned keys and saved checkpoints carry on', async () => {
  const site = await newInstallation();
  const { tenant } = site;
  const laptop = tidied(new Machine(scratch(), tenant));
  await laptop.setUpQuickly();
  await laptop.put('/before', 'contents');
  const checkpoints = Buffer.from(
    await tenant.api.exportCheckpoints({ query: { deviceId: laptop.deviceId } }),
  ).toString();
  await laptop.keypad('cat', laptop.volume, '/before');
  const old = await tenant.api.getLogProof();

  const key = /signs with (\S+)/.exec(succeeded(await operate(site.env, 'rotate-checkpoint-key')))[1];
  await until('the new key signs', async () => (await tenant.api.getLogProof()).key === key);
  await laptop.put('/after', 'contents');
  const bundle = await bundleOn(tenant, laptop.deviceId);
  for (const pinned of [old.key, key])
    expect((await verify(bundle, { key: pinned, checkpoints })).anchors).toHaveLength(2);
  expect(await laptop.keypad('cat', laptop.volume, '/after')).toBe('contents');
  expect([(await audit(tenant)).problems, (await tenant.api.listAlarms({ query: {} })).items]).toEqual([
    [],
    [],
  ]);
  expect((await tenant.api.getLogProof()).formerKeys).toEqual([old.key]);
});

test('a replica runs on the schema of a later release, unless that forbids it, and never on an earlier one', async () => {
  const site = await newInstallation();
  const { device, channel, a } = await newRawSetup(site.running);
  await site.sql(
    `INSERT INTO migrations (timestamp, name) VALUES (1900000000000, 'Later1900000000000'); ALTER TABLE volumes ADD later text`,
  );
  const replica = await site.addReplica();
  for (const open of [channel, await device.via(replica.url).open(channel.volumeId)])
    expect(await codeOf(open.read(a))).toBe('accepted');

  const refusal = async () =>
    (await operate({ ...site.env, KEYPAD_PORT: '0', KEYPAD_MIGRATE: 'off' })).stderr;
  await site.sql('UPDATE service_state SET least_migrations = (SELECT count(*) FROM migrations)');
  expect(await refusal()).toContain('a release that this one cannot follow');
  await site.sql('DELETE FROM migrations');
  expect(await refusal()).toContain('not yet migrated');
});
