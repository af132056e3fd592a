import { randomUUID } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { NoteKey, Secret, sha256, SigningKey } from '@keypad/crypto';
import { handoverText, sealText } from '@keypad/protocol/node';
import { beforeEach, describe, expect, test } from 'vitest';
import { RELEASES } from '../frozen/releases.js';
import { needs, newRawSetup, scratch } from '../support/fixtures.js';
import { logGap } from '../support/gaps.js';
import { gist, lose } from '../support/losses.js';
import { RawCompanion } from '../support/raw-companion.js';
import { RawDevice } from '../support/raw-device.js';
import { bundleOn, verify } from '../support/reports.js';
import { python, withCodesOnly } from './both-verifiers.js';

beforeEach((context) => needs(context, 'python3 -m cryptography'));

/** The second verifier's verdict, or else its complaint. `trust` holds the texts for `--key` and `--checkpoint`. */
async function check(bundle, trust = {}) {
  const folder = scratch();
  for (const [name, text] of Object.entries({ bundle, ...trust })) writeFileSync(`${folder}/${name}`, text);
  const flags = Object.keys(trust).flatMap((name) => [`--${name}`, name]);
  const { status, stdout, stderr } = await python('check-bundle.py', ['bundle', ...flags], { cwd: folder });
  return status === 0 ? JSON.parse(stdout) : stderr.trim();
}

async function agreedVerdict({ tenant, device }, { lostAt }) {
  const bundle = Buffer.from(await bundleOn(tenant, device.deviceId, lostAt));
  const { conclusion } = await verify(bundle);
  expect(await check(bundle)).toEqual(withCodesOnly(conclusion));
  return gist({ verdict: conclusion });
}

describe('the second verifier accepts', () => {
  test.for(RELEASES)('the bundles of $name, under its key and checkpoints', async ({ folder }) => {
    const read = (name) => readFileSync(`${folder}/${name}`);
    const bundles = readdirSync(folder)
      .filter((name) => name.endsWith('.bundle'))
      .map(read);
    expect(bundles).not.toEqual([]);
    for (const bundle of bundles) {
      const trust = { key: read('key.txt'), checkpoint: read('checkpoints.txt') };
      expect(withCodesOnly((await verify(bundle)).conclusion)).toMatchObject(await check(bundle, trust));
    }
  });

  test('a theft on a shared volume with a companion, before and after vouching', async () => {
    const setup = await newRawSetup();
    const { tenant, device, channel, a, b, c } = setup;
    const { volumeId } = channel;
    const member = await RawDevice.enroll(tenant);
    await tenant.api.grantVolume({
      params: { volumeId },
      body: { deviceId: member.deviceId, isMember: true },
    });
    const theirs = await member.open(volumeId, { machine: randomUUID() });
    const phone = await RawCompanion.pairedWith(tenant, device);
    await phone.hoard(volumeId, a, c);
    const loss = await lose(tenant, device, { meanwhile: () => theirs.read(b) });
    const served = {
      type: 'release',
      deviceId: device.deviceId,
      channelId: randomUUID(),
      lease: 1,
      auditIds: [a],
    };
    await phone.sync([
      phone.write(volumeId, { ...served, prefetched: 0, lifetimeMs: 1000, hint: { reason: 'open' } }),
    ]);
    await phone.close(volumeId);
    expect(await agreedVerdict(setup, loss)).toBe('exposed 3/3 companion-unvouched unvouched-device');
    await loss.answer('vouched', [member, phone]);
    expect(await agreedVerdict(setup, loss)).toBe('exposed 1/3');
  });

  test('a second loss, after a gap that is still open', async () => {
    const setup = await newRawSetup();
    const { tenant, device, channel, params, a } = setup;
    await lose(tenant, device, { meanwhile: () => channel.read(a) });
    await tenant.api.restoreDevice({ params });
    await logGap(tenant, channel.volumeId);
    expect(await agreedVerdict(setup, await lose(tenant, device))).toBe('exposed 3/3 gap-open');
  });
});

describe('the second verifier refuses', () => {
  function newSigner() {
    const signingKey = new SigningKey(Secret.random());
    const key = new NoteKey('keypad', signingKey.publicKey);
    return { key, sign: (text) => key.sign(signingKey, text) };
  }

  test('each kind of forgery by a holder of the key, and follows a handover', async () => {
    const { tenant, device, channel, params, a } = await newRawSetup();
    const { lostAt } = await lose(tenant, device, { meanwhile: () => channel.read(a) });
    const original = Buffer.from(await bundleOn(tenant, params.deviceId, lostAt)).toString();
    const [old, current] = [newSigner(), newSigner()];
    const handover = handoverText(old.key, current.key);
    const signAnew = (note) => old.sign(`${note.split('\n\n')[0]}\n`);
    const [first, ...rest] = original.split('\n').slice(0, -2);
    const { volumes, admin, ...given } = JSON.parse(first);
    const header = {
      ...given,
      key: String(current.key),
      handovers: [old.sign(handover) + current.sign(handover).split('\n\n')[1]],
      volumes: volumes.map((volume) => ({
        ...volume,
        keys: signAnew(volume.keys),
        names: signAnew(volume.names),
      })),
      admin: { ...admin, checkpoint: signAnew(admin.checkpoint) },
    };
    const forge = (fields = {}, ...replacement) => {
      const text = `${rest.join('\n')}\n`;
      const body = `${JSON.stringify({ ...header, ...fields })}\n${replacement.length > 0 ? text.replace(...replacement) : text}`;
      return `${body}${JSON.stringify(current.sign(sealText(sha256(body))))}\n`;
    };
    const [{ keys }] = header.volumes;
    const otherRoot = signAnew(keys.split('\n').with(2, sha256('other').toString('base64')).join('\n'));
    const [entry] = admin.entries;

    const honest = { kind: 'exposed', exposedFiles: 1, totalFiles: 3, caveats: [] };
    expect(await check(forge(), { key: old.key.fingerprint, checkpoint: keys })).toEqual(honest);
    for (const [complaint, bundle, trust] of [
      ['changed after it was sealed', forge().replace('"accessed"', '"unknown"')],
      ['signed by another key', forge(), { key: given.key }],
      ['A handover is not signed', forge({ handovers: [current.sign(handover)] })],
      ['A checkpoint is not signed', forge({ handovers: [] })],
      ['has other leaves', forge({}, '"lease":1', '"lease":9')],
      ['was rewritten', forge(), { checkpoint: otherRoot }],
      ['not in the admin log', forge({ admin: { ...header.admin, entries: [{ ...entry, leaf: '{}' }] } })],
      ['files do not follow', forge({}, '"status":"accessed"', '"status":"unknown"')],
      ['verdict does not follow', forge({}, /"kind": ?"exposed"/, '"kind":"clear"')],
    ])
      expect(await check(bundle, trust)).toContain(complaint);
  });
});
