import { readFileSync, rmSync } from 'node:fs';
import {
  consistencyRanges,
  HASH_BYTES,
  NoteKey,
  nodeHash,
  Secret,
  sha256,
  SigningKey,
  TreeHasher,
} from '@keypad/crypto';
import { originOf } from '@keypad/protocol/node';
import { expect, test } from 'vitest';
import { newLaptop, newRawSetup, service } from '../support/fixtures.js';
import { newInstallation } from '../support/installation.js';
import { moment, succeeded } from '../support/processes.js';
import { audit, bundleOn, verify } from '../support/reports.js';
import { operate } from '../support/service.js';
import { Witness } from '../support/witness.js';

const textOf = async (download) => Buffer.from(await download).toString();
const originIn = (note) => note.split('\n')[0];

/** These logs are short enough for all their leaves to be in the first tile. */
const proverOf = (database, note) => async (oldSize, size) => {
  const [, tenantId, ...log] = originIn(note)
    .replace(/\/\d+$/, '')
    .split('/');
  const [{ hashes }] = await database.sql(
    'SELECT hashes FROM log_tiles WHERE tenant_id = $1 AND log = $2 AND level = 0',
    [tenantId, log.join('/')],
  );
  return consistencyRanges(oldSize, size).map(([start, end]) => {
    const tree = new TreeHasher();
    for (let leaf = start; leaf < end; leaf++)
      tree.add(hashes.subarray(leaf * HASH_BYTES, (leaf + 1) * HASH_BYTES));
    return tree.root();
  });
};

/** Gives a function that has every log of the tenant signed, shows the checkpoints to one witness, and returns their origins. */
async function witnessed(tenant, database) {
  const witness = new Witness((await tenant.api.getLogProof()).key);
  return async () => {
    await audit(tenant);
    const notes = (await textOf(tenant.api.exportCheckpoints({ query: {} }))).split(/\n(?=keypad\/)/);
    for (const note of notes) expect(await witness.add(note, proverOf(database, note)), note).toBe(200);
    return notes.map(originIn);
  };
}

const tamperWith = (volumeId) =>
  service.sql(
    `SET session_replication_role = replica; UPDATE key_log SET address = gen_random_uuid() WHERE volume_id = '${volumeId}' AND seq = 1`,
  );

test('the witness refuses a second history under one origin, and takes it under another', async () => {
  const signingKey = new SigningKey(Secret.random());
  const key = new NoteKey('keypad', signingKey.publicKey);
  const witness = new Witness(String(key));
  const [a, b, c] = ['a', 'b', 'c'].map((leaf) => sha256(leaf));
  const add = (origin, size, root) =>
    witness.add(key.sign(signingKey, `${origin}\n${size}\n${root.toString('base64')}\n`), () => [b]);
  expect([
    await add('log', 1, a),
    await add('log', 1, c),
    await add('log', 2, nodeHash(c, b)),
    await add('log', 2, nodeHash(a, b)),
    await add('log', 1, a),
    await add('log/1', 1, c),
  ]).toEqual([200, 409, 422, 200, 400, 200]);
});

test('each repair gives the log a new origin, which a witness can follow and a verifier accepts', async () => {
  const { tenant, channel, params, a } = await newRawSetup();
  const show = await witnessed(tenant, service);
  const save = () => textOf(tenant.api.exportCheckpoints({ query: params }));
  const first = await show();
  const seen = new Set(first);
  const beforeRepair = await save();
  for (let repairs = 1; repairs <= 2; repairs++) {
    await tamperWith(channel.volumeId);
    const origins = await show();
    expect(origins.filter((origin) => !seen.has(origin))).toEqual([
      expect.stringMatching(`^${originOf(tenant.tenantId, `keys/${channel.volumeId}`)}/\\d+$`),
    ]);
    for (const origin of origins) seen.add(origin);
    await tenant.api.readmitDevice({ params });
    await channel.read(a);
    expect(await show()).toEqual(origins);
  }

  const checkpoints = await save();
  const bundle = await bundleOn(tenant, params.deviceId, await moment());
  expect((await verify(bundle, { checkpoints })).anchors).toMatchObject([
    { savedAt: expect.any(String) },
    { savedAt: expect.any(String) },
  ]);
  // The new origin must not hide that the log departs from what the customer saved under the old one.
  await expect(verify(bundle, { checkpoints: beforeRepair })).rejects.toThrow('does not extend');
});

test('each restore gives every log a new origin, even from a backup that is older than all their checkpoints', async () => {
  const site = await newInstallation();
  const { tenant, device, channel, a, b } = await newRawSetup(site.running);
  const show = await witnessed(tenant, site);
  await show();
  await site.backUp();
  await site.start();

  const seen = new Set();
  const diverge = async (auditId, name) => {
    await channel.read(auditId);
    await channel.name(auditId, name);
    const origins = await show();
    expect([origins.length, origins.filter((origin) => seen.has(origin))]).toEqual([3, []]);
    for (const origin of origins) seen.add(origin);
  };
  const restore = async (prepare) => {
    await site.restore();
    await prepare?.();
    await site.start();
    await tenant.api.readmitDevice({ params: device });
  };
  await diverge(a, 'before any restore');
  await restore();
  await diverge(b, 'after a restore');
  await restore(async () => {
    await site.sql('DELETE FROM checkpoints; DELETE FROM log_tiles');
    rmSync(`${site.dataDir}/checkpoints`, { recursive: true });
    succeeded(await operate(site.env, 'declare-restore'));
  });
  await tenant.api.exportCheckpoints({ query: { deviceId: device.deviceId } });
  await diverge(a, 'after a restore on a new machine');

  // A volume that is made afterwards has no earlier history.
  const { volumeId } = await device.newVolume();
  expect(await show()).toContain(originOf(tenant.tenantId, `keys/${volumeId}`));
});

test('an agent follows its log into a new generation, and sees no fork', async () => {
  const laptop = await newLaptop();
  const { tenant, volumeId, deviceId } = laptop;
  const signAndLearn = async () => {
    const signed = await textOf(tenant.api.exportCheckpoints({ query: { deviceId } }));
    await laptop.put('file', 'text');
    const { checkpoint, fork } = JSON.parse(readFileSync(`${laptop.home}/witness/${volumeId}.json`, 'utf8'));
    expect([originIn(checkpoint), fork]).toEqual([originIn(signed), undefined]);
    return originIn(checkpoint);
  };
  await laptop.put('file', 'text');
  const first = await signAndLearn();
  await tamperWith(volumeId);
  await audit(tenant);
  await tenant.api.readmitDevice({ params: { deviceId } });
  const second = await signAndLearn();
  expect([second === first, await signAndLearn()]).toEqual([false, second]);
});
