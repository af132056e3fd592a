import { describe, expect, test } from 'vitest';
import { verdictOf } from '../src/index.js';
import { channel, confirmation, idOf, LAPTOP, link, LOSS, OTHER, release, reportOf, volume } from './logs.js';

const PHONE = '00000000-0000-4000-8000-000000000003';
const GAP = LOSS - 50_000;

const incident = (more = {}) => ({
  ...{ kind: 'incident', at: LOSS + 5500, incidentId: 'present', deviceId: LAPTOP, deviceKind: 'computer' },
  ...{ lostAt: LOSS, noticedAt: LOSS + 5000, revokedAt: LOSS + 5000, recoveredAt: null, alarmAt: null },
  ...{ restores: [], otherEnrollments: 0, vouched: [], attested: [], ...more },
});
const event = (kind, at, deviceId = LAPTOP, more = {}) => ({ kind, at, deviceId, ...more });
const gap = (at = GAP, cause = 'restored') => ({ kind: 'gap', at, cause });
const gapEnd = (at, deviceId = LAPTOP, more = {}) =>
  event('gap-end', at, deviceId, { address: '192.0.2.1', machine: 'machine', through: GAP, ...more });
const vouched = (...deviceIds) => ({
  vouched: deviceIds.map((deviceId) => ({ deviceId, at: LOSS + 5100, by: 'IT' })),
});

/** The laptop has the files a, b and c, and is revoked after the loss. */
function reportWith(entries, incidents = [incident()], more = {}) {
  const keyLog = [
    event('grant', 0),
    channel(100),
    release(200, 1, ['a', 'b', 'c']),
    confirmation(300, [1]),
    ...entries,
    event('revocation', LOSS + 5000),
    ...incidents,
  ].sort((first, second) => first.at - second.at);
  const names = ['a', 'b', 'c'].map((label) => link(250, label));
  return reportOf([], { rules: 2, volumes: [volume(keyLog, names, { incidents, ...more })] });
}

async function gist(...given) {
  const { kind, exposedFiles, caveats } = (await reportWith(...given)).verdict;
  return [kind, exposedFiles, ...caveats.map(({ code }) => code)].join(' ');
}

describe('a gap before the loss', () => {
  const [OPEN, COMPANION] = ['exposed 3 gap-open', 'exposed 3 companion-gap-open'];
  const boot = (at, uptimeMs, more = {}) =>
    channel(at, { channelId: 'later', boot: 'second', uptimeMs, bootedAfter: at - uptimeMs, ...more });
  const colleague = [event('grant', 10, OTHER), channel(20, { deviceId: OTHER, channelId: 'theirs' })];
  const paired = event('pairing', 400, PHONE, { channelId: 'store', laptopId: LAPTOP, pairedAt: 400 });

  test.each([
    ['stays open with no word from the device', [], OPEN],
    [
      'is not ended by an ordinary confirmation',
      [release(GAP + 1, 2, ['a']), confirmation(GAP + 2, [2])],
      OPEN,
    ],
    ['ends when the device says that it holds nothing', [gapEnd(GAP + 10)], 'clear 0'],
    ['is not ended by that after the loss', [gapEnd(LOSS)], OPEN],
    ['is not ended by a word about an earlier gap', [gapEnd(GAP + 10, LAPTOP, { through: GAP - 1 })], OPEN],
    ['is not ended from another machine', [gapEnd(GAP + 10, LAPTOP, { machine: 'other' })], OPEN],
    ['is not ended by another device', [gapEnd(GAP + 10, OTHER)], OPEN],
    ['ends with a boot that began after it', [boot(GAP + 100, 50)], 'clear 0'],
    ['is not ended by a boot that is only heard after it', [boot(GAP + 100, 150)], OPEN],
    [
      'is not ended by a boot beside which the old one runs on',
      [boot(GAP + 100, 50), confirmation(GAP + 200, [])],
      OPEN,
    ],
    [
      'is not ended by an old boot that slept before it was heard',
      [boot(GAP + 100, 50, { bootedAfter: GAP - 900 })],
      OPEN,
    ],
    ['is not ended by a boot after the loss', [boot(LOSS + 100, 50)], OPEN],
    ['stays open for a colleague', [...colleague, gapEnd(GAP + 10)], OPEN],
    ['stays open for the companion', [paired, gapEnd(GAP + 10)], COMPANION],
    [
      'stays open for a companion whose pairing it forgot',
      [gapEnd(GAP + 10, LAPTOP, { companionId: PHONE })],
      COMPANION,
    ],
    ['ends when the companion says so too', [paired, gapEnd(GAP + 10), gapEnd(GAP + 20, PHONE)], 'clear 0'],
  ])('%s', async (_, entries, expected) => expect(await gist([gap(), ...entries])).toBe(expected));

  test("is settled by vouching for a colleague, and not for the lost device's companion", async () => {
    const answered = [incident(vouched(OTHER, PHONE))];
    expect(await gist([gap(), gapEnd(GAP + 10), ...colleague], answered)).toBe('clear 0');
    expect(await gist([gap(), gapEnd(GAP + 10), paired], answered)).toBe(COMPANION);
    const attested = [{ code: 'companion-gap-open', at: LOSS + 5100, by: 'IT' }];
    expect(await gist([gap(), gapEnd(GAP + 10), paired], [incident({ attested })])).toBe('clear 0');
  });

  test("stays open for a shared companion, even if a former member's word names it for an earlier gap", async () => {
    const former = [...colleague, event('grant-end', GAP + 30, OTHER)];
    const firstGap = [gap(), gapEnd(GAP + 10, OTHER, { companionId: PHONE }), gapEnd(GAP + 20, PHONE)];
    const secondGap = [gap(GAP + 100), gapEnd(GAP + 110, LAPTOP, { through: GAP + 100 })];
    expect(await gist([paired, ...former, ...firstGap, ...secondGap])).toBe(COMPANION);
  });

  test('may be a tree that was begun anew, or a restore from before the volume was made', async () => {
    expect(await gist([], undefined, { rebuiltAt: GAP })).toBe(OPEN);
    expect(await gist([], [incident({ restores: [GAP] })])).toBe(OPEN);
    expect(await gist([gapEnd(GAP + 10)], [incident({ restores: [GAP] })], { rebuiltAt: GAP })).toBe(
      'clear 0',
    );
  });
});

describe('a gap after an earlier loss', () => {
  const earlier = incident({
    incidentId: 'earlier',
    deviceId: OTHER,
    lostAt: 1000,
    noticedAt: 2000,
    revokedAt: 2000,
  });
  const gistWith = (...entries) => gist([gapEnd(GAP + 10), ...entries], [earlier, incident()]);

  test('does not count if the log still holds that revocation', async () =>
    expect(await gistWith(event('revocation', 2000, OTHER), gap())).toBe('clear 0'));

  test('counts if it forgot that revocation, or if entries were altered', async () => {
    expect(await gistWith(gap(), event('revocation', GAP + 1, OTHER))).toBe('exposed 3');
    expect(await gistWith(event('revocation', 2000, OTHER), gap(GAP, 'altered'))).toBe('exposed 3');
  });
});

describe('originals on the disk', () => {
  const left = (at, deviceId = LAPTOP) => event('originals', at, deviceId, { fileSystem: 'home' });
  const wiped = (at, fileSystem = 'home') => event('free-space-cleared', at, LAPTOP, { fileSystem });
  const formerEnrollment = (machine) => channel(20, { deviceId: OTHER, channelId: 'former', machine });
  const DOUBT = 'inconclusive 0 originals-on-disk';

  test.each([
    ['are a caveat', [left(500)], DOUBT],
    ['are settled by a later wipe', [left(500), wiped(600)], 'clear 0'],
    ['are not settled by an earlier one', [wiped(400), left(500)], DOUBT],
    ['are not settled by one of another file system', [left(500), wiped(600, 'stick')], DOUBT],
    ['are not settled by the thief', [left(500), wiped(LOSS)], DOUBT],
    ['outlive the enrollment that left them', [formerEnrollment('machine'), left(500, OTHER)], DOUBT],
    [
      "do not count if they are on a colleague's machine",
      [formerEnrollment('theirs'), left(500, OTHER)],
      'clear 0',
    ],
  ])('%s', async (_, entries, expected) => expect(await gist(entries)).toBe(expected));
});

test('a file that was served over WebDAV is a caveat, and is not called not exposed', async () => {
  const gateway = { channelId: 'gateway' };
  const report = await reportWith([
    channel(400, { ...gateway, gateway: 'webdav' }),
    release(500, 1, ['a'], gateway),
    confirmation(600, [1], gateway),
  ]);
  expect(report.verdict).toMatchObject({
    kind: 'inconclusive',
    totalFiles: 3,
    caveats: [{ code: 'served-over-webdav' }],
  });
  expect([report.servedOverWebdav, report.notExposed].map((files) => files.map(({ path }) => path))).toEqual([
    ['/a'],
    ['/b', '/c'],
  ]);
});

test('a WebDAV cache outlives the enrollment that filled it, and a gap that forgot it', async () => {
  const former = { deviceId: OTHER, channelId: 'gateway' };
  const served = (machine) => [
    channel(400, { ...former, machine, gateway: 'webdav' }),
    release(500, 1, ['a'], former),
    confirmation(600, [1], former),
  ];
  expect(await gist(served('machine'))).toBe('inconclusive 0 served-over-webdav');
  expect(await gist(served('theirs'))).toBe('clear 0');
  expect(await gist([gap(), gapEnd(GAP + 10, LAPTOP, { hasServedWebdav: true })])).toBe(
    'inconclusive 0 served-over-webdav',
  );
});

test("a drive's time of loss does not excuse what a laptop's thief read with its credential", async () => {
  const earlier = incident({
    incidentId: 'earlier',
    deviceId: OTHER,
    lostAt: 1000,
    noticedAt: 2000,
    revokedAt: 2000,
  });
  const read = [release(1500, 2, ['a']), confirmation(1600, [2])];
  expect(await gist(read, [earlier, incident()])).toBe('clear 0');
  expect(await gist(read, [earlier, incident({ deviceKind: 'portable-drive' })])).toBe('exposed 1');
});

test('no key is spare in a log with a deleted entry, which may be the one that made it', async () => {
  const logs = volume([event('grant', 0), release(LOSS + 1, 1, ['x']), incident()], [], {
    incidents: [incident()],
  });
  const isSpare = async () =>
    (await reportOf([], { rules: 2, volumes: [logs] })).files.find(({ auditId }) => auditId === idOf('x'))
      .isSpare;
  expect(await isSpare()).toBe(true);
  logs.keyLog[1].seq++;
  expect(await isSpare()).toBeUndefined();
});

test('a revocation of which the log has no record is a caveat', async () =>
  expect(await gist([event('revocation', 2000, OTHER)])).toBe('inconclusive 0 earlier-loss-untimed'));

test('a report by the first rules is never clear', async () => {
  expect(verdictOf(await reportOf([]))).toMatchObject({
    kind: 'inconclusive',
    caveats: [{ code: 'earlier-rules' }],
  });
  expect(verdictOf(await reportOf([release(LOSS, 1, ['a'])])).kind).toBe('exposed');
});
