import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { codeOf, needs, newRawSetup, scratch, tidied } from '../support/fixtures.js';
import { newInstallation } from '../support/installation.js';
import { Machine } from '../support/machine.js';
import { shred } from '../support/orders.js';
import { freePort, moment, shell } from '../support/processes.js';
import { RawChannel, RawDevice } from '../support/raw-device.js';
import { audit, bundleOn, exposed, verify } from '../support/reports.js';
import { newDraft, openDrafts, termsOf } from '../support/seals.js';
import { operate } from '../support/service.js';

const NAME = 'merger-plans.txt';

async function newPair() {
  const [keysPort, namesPort] = [await freePort(), await freePort()];
  const secrets = { 'peer-secret': randomBytes(32).toString('hex') };
  const half = (KEYPAD_ROLE, own, other) =>
    newInstallation(
      { KEYPAD_ROLE, KEYPAD_PORT: String(own), KEYPAD_PEER_URL: `http://127.0.0.1:${other}` },
      secrets,
    );
  return { names: await half('names', namesPort, keysPort), keys: await half('all', keysPort, namesPort) };
}

const everythingIn = async (site) =>
  (
    await site.sql(
      `SELECT string_agg(query_to_xml(format('SELECT * FROM %I', tablename), false, false, '')::text, '') AS text FROM pg_tables WHERE schemaname = 'public'`,
    )
  )[0].text;

test('apart, the key service holds no name and the name service no key, and a report still comes out', async (context) => {
  needs(context, 'fuse');
  const { keys, names } = await newPair();
  const { tenant } = keys;
  await tenant.api.setPolicy({ body: { prefetch: 'off' } });
  const laptop = tidied(new Machine(scratch(), tenant));
  await laptop.setUpQuickly();
  await laptop.mount();
  await shell(
    `mkdir drafts; echo plans > drafts/${NAME}; echo other > other; mv drafts final`,
    laptop.mountPoint,
  );
  await laptop.unmount();
  const lostAt = await moment();
  expect(await laptop.keypad('cat', laptop.volume, `/final/${NAME}`)).toBe('plans\n');

  const holdsName = async (site) =>
    (await everythingIn(site)).includes(btoa(NAME)) || (await everythingIn(site)).includes(NAME);
  expect([await holdsName(keys), await holdsName(names)]).toEqual([false, true]);
  expect(await names.sql('SELECT FROM remote_keys UNION ALL SELECT FROM key_log')).toEqual([]);
  expect(readFileSync(`${keys.dataDir}/root-key`)).not.toEqual(readFileSync(`${names.dataDir}/root-key`));
  expect(names.running.output()).not.toContain('asked for names');

  await tenant.api.revokeDevice({ params: laptop, body: {} });
  expect(await exposed(tenant, laptop.deviceId, lostAt)).toEqual({ [`/final/${NAME}`]: 'accessed' });
  expect(await verify(await bundleOn(tenant, laptop.deviceId, lostAt))).toMatchObject({
    final: true,
    verdict: '1 of 2 files was exposed',
  });
  expect(names.running.output()).toContain(`asked for names of the volume ${laptop.volumeId}`);
  expect((await audit(tenant)).problems).toEqual([]);
});

test('the name service opens drafts and refuses a revoked device, and its credential releases no key', async () => {
  const { keys } = await newPair();
  const { tenant, channel, params, a, b } = await newRawSetup(keys.running);
  expect(await codeOf(new RawChannel(channel.address, channel.names.key).read(a))).toBe('unauthenticated');
  await shred(tenant.api, { kind: 'files', volumeId: channel.volumeId, path: '/b' });
  expect([await codeOf(channel.read(a)), await codeOf(channel.read(b))]).toEqual(['accepted', 'key-deleted']);
  const draft = newDraft(channel, (await termsOf(channel)).draftKey, 'draft');
  expect(await openDrafts(channel, draft.batch)).toEqual([draft.key]);
  await tenant.api.revokeDevice({ params, body: {} });
  expect(await codeOf(channel.name(a, 'renamed'))).toBe('revoked');
});

test('while the name service is away, keys are released, no token is spent and a report waits; if it loses names, the report says so', async () => {
  const { keys, names } = await newPair();
  const { tenant, channel, params, a } = await newRawSetup(keys.running);
  const lostAt = await moment();
  await names.backUp();
  await channel.read(a);
  const { token } = await tenant.api.createEnrollmentToken({ body: { maxUses: 1 } });
  expect(await codeOf(RawDevice.enroll(tenant, { token }))).toBe('unavailable');
  const waiting = exposed(tenant, params.deviceId, lostAt);
  await names.start();
  expect(await codeOf(RawDevice.enroll(tenant, { token }))).toBe('accepted');
  expect(await waiting).toEqual({ '/a': 'accessed' });

  await channel.files('d');
  await names.restore();
  await names.start();
  expect(await exposed(tenant, params.deviceId, lostAt)).toMatchObject({ '/b': 'unknown' });

  const whole = { ...keys.env, KEYPAD_PORT: '0', KEYPAD_PEER_URL: '' };
  expect((await operate(whole)).stderr).toContain(
    'set up for keys, and these settings need one for keys and names',
  );
});
