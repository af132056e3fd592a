import { describe, expect, test } from 'vitest';
import { channel, confirmation, LAPTOP, link, LOSS, OTHER, release, reportOf, volume } from './logs.js';

const [PHONE, THIRD] = ['00000000-0000-4000-8000-000000000003', '00000000-0000-4000-8000-000000000004'];
const GAP = LOSS - 50_000;

const incident = (deviceId, lostAt, more = {}) => ({
  ...{ kind: 'incident', at: LOSS + 5500, incidentId: deviceId, deviceId, deviceKind: 'computer' },
  ...{ lostAt, noticedAt: lostAt + 5000, revokedAt: lostAt + 5000, recoveredAt: null, alarmAt: null },
  ...{ restores: [], otherEnrollments: 0, vouched: [], attested: [], ...more },
});
const event = (kind, at, deviceId, more = {}) => ({ kind, at, deviceId, ...more });
const gap = { kind: 'gap', at: GAP, cause: 'restored' };
const gapEnd = (more = {}) =>
  event('gap-end', GAP + 10, LAPTOP, { address: '192.0.2.1', machine: 'machine', through: GAP, ...more });

/** The files that the report on the laptop lists. Each incident's device is revoked. */
async function listed(entries, incidents = [incident(LAPTOP, LOSS)]) {
  const keyLog = [
    ...[event('grant', 0, LAPTOP), channel(100), release(200, 1, ['a', 'b']), confirmation(300, [1])],
    ...entries,
    ...incidents.flatMap((one) => [event('revocation', one.revokedAt, one.deviceId), one]),
  ].sort((first, second) => first.at - second.at);
  const logs = volume(keyLog, [link(250, 'a'), link(250, 'b')], { incidents });
  return (await reportOf([], { rules: 2, volumes: [logs] })).files.map(
    ({ path, status }) => `${path} ${status}`,
  );
}
const ALL_UNKNOWN = ['/a unknown', '/b unknown'];

describe('another enrollment of a lost machine', () => {
  test('is not excused from that loss by a later one of its own', async () => {
    const read = [release(2000, 2, ['a']), confirmation(2100, [2])];
    const incidents = (sameMachine) => [incident(OTHER, 1000, { sameMachine }), incident(LAPTOP, LOSS)];
    expect(await listed(read, incidents([LAPTOP]))).toEqual(['/a accessed']);
    expect(await listed(read, incidents([]))).toEqual([]);
  });

  test('may have had keys that a later restore forgot, until it is revoked too', async () => {
    const entries = [event('grant', 10, THIRD), gap, gapEnd()];
    const incidents = [incident(OTHER, 1000, { sameMachine: [THIRD] }), incident(LAPTOP, LOSS)];
    expect(
      await listed([...entries, event('gap-end', GAP + 10, THIRD, { through: GAP })], incidents),
    ).toEqual(ALL_UNKNOWN);
    expect(await listed(entries, [...incidents, incident(THIRD, 1000)])).toEqual([]);
  });

  test('has to end a gap that may have forgotten its only channel', async () => {
    const entries = [event('grant', 10, OTHER), gap, gapEnd()];
    const incidents = [incident(LAPTOP, LOSS, { sameMachine: [OTHER] })];
    expect(await listed(entries, incidents)).toEqual(ALL_UNKNOWN);
    expect(await listed([...entries, gapEnd({ deviceId: OTHER })], incidents)).toEqual([]);
  });

  test('may be served by its own companion until that has heard of its revocation', async () => {
    const store = { deviceId: PHONE, channelId: 'store' };
    const entries = [
      event('pairing', 400, PHONE, { ...store, laptopId: OTHER, pairedAt: 400 }),
      release(500, 1, ['a'], { ...store, isHoard: true }),
    ];
    const vouched = [{ deviceId: PHONE, at: LOSS + 5100, by: 'IT' }];
    const incidents = [incident(OTHER, LOSS), incident(LAPTOP, LOSS, { vouched })];
    const [otherRevoked, laptopRevoked] = [6, 7];
    const closing = (...revocations) =>
      event('companion', LOSS + 5200, PHONE, {
        ...{ ...store, first: 0 },
        records: revocations.map((revocation) => ({
          type: 'closed',
          revocation,
          earliest: LOSS,
          latest: LOSS + 5200,
        })),
      });
    expect(await listed([...entries, closing(laptopRevoked)], incidents)).toEqual(['/a hoarded']);
    expect(await listed([...entries, closing(laptopRevoked, otherRevoked)], incidents)).toEqual([]);
  });
});

describe('a lease whose confirmation a restore forgot', () => {
  test('is confirmed by the end of the gap', async () =>
    expect(await listed([release(GAP - 1, 2, ['a']), gap, gapEnd()])).toEqual([]));

  test('is not confirmed by the first rules, which know no end of a gap', async () =>
    expect((await reportOf([channel(100), release(GAP - 1, 2, ['a']), gap, gapEnd()])).files).toMatchObject([
      { path: '/a' },
    ]));

  test('is not confirmed from another machine, and no later lease is', async () => {
    expect(await listed([release(GAP - 1, 2, ['a']), gap, gapEnd({ machine: 'other' })])).toContain(
      '/a unconfirmed',
    );
    expect(await listed([gap, release(GAP + 1, 2, ['a']), gapEnd()])).toEqual(['/a unconfirmed']);
  });
});
