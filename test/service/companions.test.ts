import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { codeOf, keyLog, newRawSetup, service } from '../support/fixtures.js';
import { moment } from '../support/processes.js';
import { RawCompanion } from '../support/raw-companion.js';
import { RawDevice } from '../support/raw-device.js';
import { reportOn, statusesIn } from '../support/reports.js';

const linkKey = Buffer.alloc(32, 9).toString('base64');

async function paired() {
  const setup = await newRawSetup();
  return {
    ...setup,
    volumeId: setup.channel.volumeId,
    phone: await RawCompanion.pairedWith(setup.tenant, setup.device),
  };
}

test('a code works once, for five minutes, in its own tenant, however it is typed', async () => {
  const { tenant, phone } = await paired();
  const [first, second, foreign] = [
    await RawDevice.enroll(tenant),
    await RawDevice.enroll(tenant),
    await RawDevice.enroll(await service.newTenant()),
  ];
  const pair = (laptop, code) => codeOf(laptop.api.pair({ body: { code, linkKey } }));
  const { code } = await phone.invite();
  expect([
    await pair(foreign, code),
    await pair(phone, code),
    await pair(first, ` ${code.toLowerCase().replaceAll('-', ' ')}`),
    await pair(second, code),
    await pair(first, code),
  ]).toEqual(['pairing-code-invalid', 'conflict', 'accepted', 'pairing-code-invalid', 'accepted']);
  const late = await phone.invite();
  await service.sql(
    `UPDATE pairings SET expires_at = expires_at - interval '5 min' WHERE companion_id = $1`,
    [phone.deviceId],
  );
  expect([await pair(second, late.code), (await phone.sync()).laptops.length]).toEqual([
    'pairing-code-invalid',
    2,
  ]);
});

test('a companion hoards only what its laptop may open, no decoy, and no more than a release limit', async () => {
  const { tenant, phone, volumeId, params, a, b, c } = await paired();
  const other = await (await RawDevice.enroll(tenant)).newVolume();
  expect(await codeOf(phone.hoard(other.volumeId, ...(await other.files('x'))))).toBe('no-grant');
  await tenant.api.addDecoy({ params: { volumeId, auditId: c } });
  expect((await phone.hoard(volumeId, a, c)).auditIds).toEqual([a]);
  await tenant.api.setAlarmRules({
    body: { 'bulk-read': { action: 'suspend', files: 1, withinMs: 60_000 } },
  });
  expect((await phone.hoard(volumeId, a, b)).auditIds).toEqual([a]);

  const BARS = [
    [
      () => tenant.api.setDevicePolicy({ params, body: { hoardMs: 0 } }),
      () => tenant.api.setDevicePolicy({ params, body: { hoardMs: null } }),
    ],
    [
      () => tenant.api.setDeviceNetworks({ params, body: { networks: ['::1'] } }),
      () => tenant.api.setDeviceNetworks({ params, body: { networks: [] } }),
    ],
    ...[params, phone].map((lost) => [
      () => tenant.api.revokeDevice({ params: lost, body: {} }),
      () => tenant.api.restoreDevice({ params: lost }),
    ]),
  ];
  for (const [bar, lift] of BARS) {
    await bar();
    expect(await codeOf(phone.hoard(volumeId, a))).toMatch(/no-grant|revoked/);
    await lift();
    expect(await codeOf(phone.hoard(volumeId, a))).toBe('accepted');
  }
  await tenant.api.endPairing({ params: phone });
  expect(await codeOf(phone.hoard(volumeId, a))).toBe('no-grant');
});

test.for([
  ['an honest log', 'accounted', async () => {}],
  [
    'a log whose abandoned upload arrives after its successors',
    'accounted',
    async ({ phone, volumeId }) => {
      const erased = () => phone.write(volumeId, { type: 'erased', leases: [9] });
      const [abandoned, sentAt] = [erased(), phone.clock()];
      await phone.sync([abandoned]);
      await phone.sync([erased()]);
      expect(await codeOf(phone.sync([abandoned], sentAt))).toBe('unavailable');
    },
  ],
  [
    'a log that skips a record',
    'gap',
    async ({ phone, volumeId }) => phone.write(volumeId, { type: 'erased', leases: [9] }),
  ],
  [
    'a log that was rolled back',
    'gap',
    async ({ phone }) => Object.assign(phone.head, { first: 0, previous: '0'.repeat(64) }),
  ],
  [
    'the log of a revoked companion',
    'lost',
    ({ tenant, phone }) => tenant.api.revokeDevice({ params: phone, body: {} }),
  ],
])('%s leaves its hoard %s', async ([, state, spoil]) => {
  const setup = await paired();
  const { tenant, phone, volumeId, params, a, b } = setup;
  await phone.hoard(volumeId, a, b);
  const lostAt = await moment();
  const served = {
    type: 'release',
    ...params,
    channelId: randomUUID(),
    lease: 1,
    auditIds: [a],
    prefetched: 0,
    lifetimeMs: 1000,
    hint: { reason: 'open', process: '\0' },
  };
  const upload = phone.write(volumeId, served);
  await Promise.all([phone.sync([upload]), phone.sync([upload])]);
  expect(await keyLog(volumeId, 'companion')).toHaveLength(1);
  await spoil(setup);
  await tenant.api.revokeDevice({ params, body: { keep: [phone.deviceId] } });
  await phone.close(volumeId);
  const report = await reportOn(tenant, params.deviceId, lostAt);
  expect([report.companions, statusesIn(report)]).toEqual([
    [{ deviceId: phone.deviceId, volumeId, state, isVouched: state !== 'lost' }],
    { '/a': 'accessed', ...(state !== 'accounted' && { '/b': 'hoarded' }) },
  ]);
});

test("a lost companion's own report lists its hoard, and its loss stops no laptop", async () => {
  const { tenant, phone, channel, volumeId, a, b } = await paired();
  await phone.hoard(volumeId, a);
  const lostAt = await moment();
  await phone.sync([phone.write(volumeId, { type: 'erased', leases: [1] })]);
  await tenant.api.revokeDevice({ params: phone, body: {} });
  expect(statusesIn(await reportOn(tenant, phone.deviceId, lostAt))).toEqual({ '/a': 'hoarded' });
  expect(await codeOf(channel.read(b))).toBe('accepted');
});

test("a shared volume's presence key goes to approved companions only, and is replaced when a member leaves", async () => {
  const { tenant, device, phone } = await paired();
  const volumeId = randomUUID();
  const member = await RawDevice.enroll(tenant);
  expect(await codeOf(member.api.createVolume({ body: { volumeId, requiresPresence: true } }))).toBe(
    'conflict',
  );
  await device.api.createVolume({ body: { volumeId, requiresPresence: true } });
  await tenant.api.grantVolume({ params: { volumeId }, body: { deviceId: member.deviceId, isMember: true } });
  const theirs = await RawCompanion.pairedWith(tenant, member);
  const keyAt = async (companion) => {
    const { sealedKey } = (await companion.sync()).volumes.find(
      (volume) => volume.volumeId === volumeId,
    ).presence;
    return sealedKey && companion.boxKey.open(Buffer.from(sealedKey, 'base64')).bytes.toString('hex');
  };
  expect(await keyAt(theirs)).toBeNull();
  await tenant.api.approveCompanion({ params: theirs });
  const shared = await keyAt(theirs);
  expect([shared.length, await keyAt(phone)]).toEqual([64, shared]);
  await tenant.api.endGrant({ params: { volumeId, deviceId: member.deviceId } });
  expect([await keyAt(theirs), await keyAt(phone)]).toEqual([null, expect.not.stringMatching(shared)]);
});

test('a companion orders no report by closing its log for a revocation that never was, and once revoked cannot fill the log', async () => {
  const { tenant, params, phone, volumeId } = await paired();
  await tenant.api.revokeDevice({ params, body: { lostAt: await moment() } });
  const reports = async () =>
    (await service.sql('SELECT FROM reports WHERE device_id = $1', [params.deviceId])).length;
  const claims = (count) =>
    phone.sync([
      phone.write(
        volumeId,
        ...Array.from({ length: count }, (_, index) => ({ type: 'closed', revocation: 1e6 + index })),
      ),
    ]);
  await claims(1);
  expect(await reports()).toBe(1);
  await phone.close(volumeId);
  expect(await reports()).toBe(2);

  await tenant.api.revokeDevice({ params: phone, body: {} });
  const outcomes = [];
  while (outcomes.length < 7) outcomes.push(await codeOf(claims(2000)));
  expect([outcomes[0], outcomes.at(-1)]).toEqual(['accepted', 'throttled']);
});
