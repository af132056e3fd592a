import { describe, expect, test } from 'vitest';
import { attestationsIn, journeyParagraphs } from '../src/index.js';
import {
  channel,
  confirmation,
  folder,
  idOf,
  LAPTOP,
  link,
  LOSS,
  OTHER,
  release,
  reportOf,
  unlink,
  volume,
} from './logs.js';

const [PHONE, JOURNEY, EARLIER] = [3, 4, 5].map((last) => `00000000-0000-4000-8000-00000000000${last}`);

const incident = (more = {}) => ({
  ...{ kind: 'incident', at: LOSS + 5500, incidentId: 'present', deviceId: LAPTOP, deviceKind: 'computer' },
  ...{ lostAt: LOSS, noticedAt: LOSS + 5000, revokedAt: LOSS + 5000, recoveredAt: null, alarmAt: null },
  ...{ restores: [], otherEnrollments: 0, vouched: [], attested: [], ...more },
});
const earlier = (more = {}) =>
  incident({
    incidentId: EARLIER,
    lostAt: 1000,
    noticedAt: 1100,
    revokedAt: 1100,
    recoveredAt: 5000,
    ...more,
  });
const answered = (answer) => [{ ...answer, at: LOSS + 5100, by: 'IT' }];
const mount = (at, more = {}) => channel(at, { uptimeMs: at, writesOffline: true, lockId: 'lock', ...more });
const word = (at, state, afterLease, more = {}) => ({
  ...{ kind: 'writer', at, deviceId: LAPTOP, channelId: 'channel', address: '192.0.2.1' },
  ...{ state, afterLease, ...more },
});
const used = (at, lease, files = ['a'], more = {}) => [
  release(at, lease, files, more),
  confirmation(at + 1, [lease]),
];
const born = { isBornOffline: true };

function reportWith(entries, { incidents = [incident()], names = [link(0, 'a')], rules = 3 } = {}) {
  const keyLog = [...entries.flat(), ...incidents].sort((first, second) => first.at - second.at);
  return reportOf([], { rules, volumes: [volume(keyLog, names, { incidents })] });
}

async function gist(...given) {
  const { verdict, limits = [] } = await reportWith(...given);
  const { kind, exposedFiles, totalFiles, caveats } = verdict;
  const codes = [...caveats.map(({ code }) => code), ...limits.map(() => 'with the limit')];
  return [kind, `${exposedFiles}/${totalFiles}`, ...codes].join(' ');
}

describe('a process that can write offline', () => {
  const [SILENT, QUIET] = ['inconclusive 0/1 writing-offline', 'clear 0/1 with the limit'];
  const remount = (at, more = {}) => [
    mount(at, { channelId: 'later', ...more }),
    word(at + 1, 'exit', 0, { channelId: 'later', deviceId: more.deviceId ?? LAPTOP }),
  ];

  test.each([
    ['falls silent', [], SILENT],
    ['sleeps', [word(300, 'sleep', 1)], QUIET],
    ['is locked', [word(300, 'lock', 1)], QUIET],
    ['exits', [word(300, 'exit', 1)], QUIET],
    ['says so only at the loss', [word(LOSS, 'exit', 1)], SILENT],
    ['sleeps and wakes', [word(300, 'sleep', 2), word(400, 'active', 3)], SILENT],
    ['sleeps again', [word(300, 'sleep', 2), word(400, 'active', 3), word(500, 'sleep', 4)], QUIET],
    ['is woken by the thief', [word(300, 'sleep', 2), word(LOSS, 'active', 3)], QUIET],
    ['is unlocked and takes a lease', [word(300, 'lock', 1), used(400, 2)], SILENT],
    ['has its word held up past a lease', [used(300, 2), word(400, 'lock', 1)], SILENT],
    ['has its word held up past its waking', [word(300, 'active', 1), word(400, 'sleep', 1)], SILENT],
    ['has a request held up past its word', [word(300, 'sleep', 2), used(400, 2)], QUIET],
    ['has its waking held up past its next sleep', [word(300, 'sleep', 3), word(400, 'active', 2)], QUIET],
    ['is killed, and its lock is taken again', [remount(300)], QUIET],
    ['is killed, and the thief takes its lock', [remount(LOSS)], SILENT],
    ['runs beside a process that shares the volume', [remount(300, { lockId: undefined })], SILENT],
    ['runs beside a mount of a backup', [remount(300, { lockId: 'copy' })], SILENT],
    ['runs beside a clone', [remount(300, { boot: 'clone' })], SILENT],
    ['runs beside another user', [remount(300, { deviceId: OTHER })], SILENT],
    ['ends with its boot', [channel(300, { channelId: 'later', boot: 'second' })], QUIET],
  ])('%s', async (_, entries, expected) => {
    expect(await gist([mount(100), used(200, 1), ...entries])).toBe(expected);
  });

  test('is told from one that cannot, until that says that it can', async () => {
    expect(await gist([channel(100), used(200, 1)])).toBe('clear 0/1');
    expect(await gist([channel(100), word(200, 'lock', 0), used(300, 1)])).toBe(SILENT);
    expect(await gist([channel(100), word(200, 'active', 1)])).toBe(SILENT);
  });

  test('is one process in all of its channels, and at its companion', async () => {
    const alias = { companionChannelId: 'alias', lockId: undefined };
    const retried = [mount(100, { ...alias, channelId: 'lost' }), mount(110, alias), word(200, 'lock', 1)];
    expect(await gist(retried)).toBe(QUIET);
    const common = { deviceId: LAPTOP, channelId: 'alias', earliest: 250, latest: 260 };
    const records = [
      { ...release(0, 2, ['a']), ...common, type: 'release' },
      { ...common, type: 'confirmation', leases: [2] },
    ];
    const upload = { kind: 'companion', at: 300, deviceId: PHONE, channelId: 'store', first: 0, records };
    expect(await gist([...retried, upload])).toBe(SILENT);
  });

  test('may be one that only a companion has heard of', async () => {
    const common = { deviceId: LAPTOP, channelId: 'alone', earliest: 250, latest: 260 };
    const records = [
      { ...release(0, 1, ['a']), ...common, type: 'release' },
      { ...common, type: 'confirmation', leases: [1] },
    ];
    const upload = { kind: 'companion', at: 500, deviceId: PHONE, channelId: 'store', first: 0, records };
    const before = [mount(100), word(200, 'exit', 0), upload];
    expect([await gist(before), await gist([...before, remount(300)])]).toEqual([SILENT, QUIET]);
  });

  test('may be the first of its volume, and never have been heard of', async () => {
    const grant = { kind: 'grant', at: 50, deviceId: LAPTOP };
    expect([await gist([grant]), await gist([grant, channel(100)])]).toEqual([QUIET, 'clear 0/1']);
  });

  test('may have woken in a gap, but not come back from an exit', async () => {
    const gap = [
      { kind: 'gap', at: 300 },
      { kind: 'gap-end', at: 400, deviceId: LAPTOP, address: '192.0.2.1', machine: 'machine', through: 300 },
    ];
    expect(await gist([mount(100), word(200, 'sleep', 0), gap])).toBe(SILENT);
    expect(await gist([mount(100), word(200, 'exit', 0), gap])).toBe(QUIET);
  });

  test.each([
    ["a colleague's computer", {}, 'clear 0/1'],
    ['another enrollment of the lost machine', { sameMachine: [OTHER] }, SILENT],
    ['a computer that opened the lost drive', { deviceKind: 'drive' }, SILENT],
    ['one that is vouched for', { deviceKind: 'drive', vouched: answered({ deviceId: OTHER }) }, 'clear 0/1'],
  ])('on %s', async (_, more, expected) => {
    expect(await gist([mount(100, { deviceId: OTHER })], { incidents: [incident(more)] })).toBe(expected);
  });

  test('is settled by its own attestation, which released clients are not shown', async () => {
    const attesting = (code) => ({ incidents: [incident({ attested: answered({ code }) })] });
    expect(await gist([mount(100)], attesting('spare-keys'))).toBe(SILENT);
    const report = await reportWith([mount(100)], attesting('writing-offline'));
    expect(report).toMatchObject({ verdict: { kind: 'clear' }, attested: [] });
    expect(attestationsIn(report)).toMatchObject([{ code: 'writing-offline', by: 'IT' }]);
  });

  test('stays a caveat of an earlier loss, until it is settled there', async () => {
    const entries = [mount(100), word(6000, 'exit', 0)];
    const { verdict } = await reportWith(entries, { incidents: [earlier(), incident()] });
    expect(verdict.caveats).toMatchObject([{ code: 'writing-offline', incidentId: EARLIER }]);
    const attested = answered({ code: 'writing-offline' });
    expect(await gist(entries, { incidents: [earlier({ attested }), incident()] })).toBe(QUIET);
  });
});

describe('a key that was born offline', () => {
  test('is a file even with no name, whenever its seal is handed in', async () => {
    expect(await gist([release(LOSS + 1, 1, ['new'], born)])).toBe('exposed 1/2');
    expect(await gist([release(LOSS - 1, 1, ['new'], born)])).toBe('exposed 1/2');
    expect(await gist([used(200, 1, ['new'], born)])).toBe('clear 0/1');
  });

  test('may be older than a gap that its seal came after', async () => {
    const entries = [
      { kind: 'gap', at: 2000, cause: 'altered' },
      used(6000, 1, ['new'], born),
      used(6100, 2, ['fresh']),
    ];
    const gapEnd = { kind: 'gap-end', at: 7000, deviceId: LAPTOP, machine: null, through: 2000 };
    const { files } = await reportWith([...entries, gapEnd], {
      incidents: [earlier(), incident()],
      names: [link(6000, 'new'), link(6100, 'fresh')],
    });
    expect(files).toMatchObject([{ path: '/new', status: 'unknown' }]);
  });

  describe('and continues a file', () => {
    const names = [link(0, 'a'), link(300, 'second', 'a'), link(300, 'third', 'a')];
    const handedIn = used(300, 1, ['second', 'third'], born);

    test('is counted and listed with that file', async () => {
      expect(await gist([handedIn], { names })).toBe('clear 0/1');
      const entries = [
        handedIn,
        release(LOSS - 1, 2, ['a']),
        release(LOSS, 3, ['third'], { deviceId: OTHER }),
      ];
      expect(await gist(entries, { names })).toBe('exposed 1/1 unvouched-device');
      expect(await reportWith(entries, { names })).toMatchObject({
        files: [
          {
            auditId: idOf('third'),
            status: 'accessed',
            otherKeys: [{ auditId: idOf('a'), status: 'in-memory' }],
          },
        ],
        notExposed: [],
      });
    });

    test('is not merged by what a thief says', async () => {
      const read = release(LOSS + 9, 2, ['a', 'second', 'third']);
      const renamed = [
        link(0, 'a'),
        link(300, 'second'),
        link(LOSS, 'second', 'a'),
        unlink(LOSS, 'second'),
        link(LOSS, 'third', 'a'),
      ];
      expect(await gist([handedIn, read], { names: renamed })).toBe('exposed 3/3');
      expect(await gist([release(LOSS, 1, ['second', 'third'], born), read], { names })).toBe('exposed 3/3');
    });
  });
});

describe('a journey', () => {
  const names = [folder(0, 'talk'), link(0, 'a', 'a', 'talk'), link(0, 'b'), link(0, 'c')];
  const taking = (labels, lifetimeMs = 5000, journeyId = JOURNEY) => ({
    lifetimeMs,
    journey: { journeyId, nodeIds: labels.map(idOf) },
  });
  const journey = [
    used(100, 1, ['a', 'b', 'c']),
    release(1000, 2, ['a', 'b'], taking(['talk', 'b'])),
    release(1010, 3, ['spare', 'other spare'], taking(['talk', 'b'])),
  ];

  test('keeps its files in memory past its recorded end, and is described', async () => {
    const report = await reportWith(journey, { names: [...names, folder(LOSS, 'talk', 'nothing')] });
    expect(report.files.filter(({ isSpare }) => !isSpare)).toMatchObject([
      { path: '/b', status: 'in-memory', onJourney: true },
      { path: '/talk/a', status: 'in-memory', onJourney: true },
    ]);
    expect(report.verdict).toMatchObject({
      exposedFiles: 2,
      totalFiles: 3,
      caveats: [{ code: 'spare-keys' }],
    });
    expect(report.timeline.keyLifetimeMs).toBe(100);
    expect(journeyParagraphs(report, (time) => time.slice(17))).toEqual([
      'laptop took /talk, /b on a journey, from 01.000Z until 06.010Z. Its time had run out, but its end was not confirmed before the loss. It exposes 2 files, and held 2 spare keys for new ones.',
    ]);
  });

  test('leaves no trace once its end is confirmed before the loss', async () => {
    const ended = (at) => reportWith([...journey, confirmation(at, [2, 3])], { names });
    expect(await ended(LOSS - 1)).toMatchObject({ verdict: { kind: 'clear' }, journeys: [] });
    expect((await ended(LOSS)).journeys).toMatchObject([{ files: 2 }]);
  });

  test('counts a file that was made with one of its spare keys', async () => {
    const { journeys } = await reportWith(journey, { names: [...names, link(LOSS + 1, 'spare')] });
    expect(journeys).toMatchObject([{ files: 3, spareKeys: 1 }]);
  });

  test("is neither changed nor crowded out by a thief's", async () => {
    const flood = Array.from({ length: 30 }, (_, index) =>
      release(
        LOSS + index,
        10 + index,
        ['c'],
        taking(['/', 'nowhere'], 9000, index === 0 ? JOURNEY : crypto.randomUUID()),
      ),
    );
    const report = await reportWith([...journey, flood], { names });
    expect(report.journeys[0]).toEqual((await reportWith(journey, { names })).journeys[0]);
    expect(report.journeys[1]).toMatchObject({ paths: ['/', null], files: 1 });
    expect(journeyParagraphs(report, String).slice(-2)).toEqual([
      expect.stringContaining('It began after the loss'),
      'The files of 11 more journeys are listed too.',
    ]);
  });
});

test('the second rules pass over all of it', async () => {
  const entries = [mount(100), release(200, 1, ['a']), release(LOSS, 2, ['new'])];
  const journey = { journeyId: JOURNEY, nodeIds: [idOf('/')] };
  const marked = [mount(100), { ...entries[1], journey }, { ...entries[2], ...born }];
  const report = await reportWith(marked, { rules: 2 });
  expect(report).toEqual(await reportWith(entries.with(0, channel(100, { uptimeMs: 100 })), { rules: 2 }));
  expect([report.limits, report.journeys, report.summary.journeys]).toEqual([
    undefined,
    undefined,
    undefined,
  ]);
});
