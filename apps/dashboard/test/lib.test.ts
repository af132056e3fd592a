import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { timelineScale } from '../src/features/reports/timeline-scale';
import { nextPage } from '../src/lib/next-page';
import { printable, shellWord } from '../src/lib/text';
import { duration } from '../src/lib/time';
import { momentOf, settle, wallClock } from '../src/lib/wall-clock';

test.each([
  ['2025-07-01T12:00', 'Europe/Berlin', '2025-07-01T10:00:00.000Z'],
  ['2025-01-01T00:00:30', 'Asia/Kathmandu', '2024-12-31T18:15:30.000Z'],
  ['2025-11-02T02:00', 'America/New_York', '2025-11-02T07:00:00.000Z'],
  ['2025-03-09T03:00', 'America/New_York', '2025-03-09T07:00:00.000Z'],
])('%s in %s is %s', (wall, zone, moment) => {
  expect(momentOf(wall, zone)).toBe(moment);
  expect(wallClock(Date.parse(moment), zone)).toContain(wall);
});

test.each([
  ['2025-11-02T01:30', 'America/New_York', 'happened twice'],
  ['2025-04-06T01:45', 'Australia/Lord_Howe', 'happened twice'],
  ['2025-03-09T02:30', 'America/New_York', 'never happened'],
  ['0025-03-09T02:30', 'UTC', 'too long ago'],
  ['', 'UTC', 'not a whole date'],
])('"%s" in %s is refused: %s', (wall, zone, reason) => {
  expect(() => momentOf(wall, zone)).toThrow(reason);
});

test('a time that leaves its zone keeps its moment, and is dropped if it had none', () => {
  const secondHalfPastTwo = Date.parse('2024-10-27T01:30Z');
  expect(
    [secondHalfPastTwo, '2024-07-01T09:00', '2024-10-27T02:30', '2024-03-31T02:30', ''].map((entry) =>
      settle(entry, 'Europe/Berlin'),
    ),
  ).toEqual([secondHalfPastTwo, Date.parse('2024-07-01T07:00Z'), '', '', '']);
});

test('the page after sign-in is always one of this origin', () => {
  const origin = 'https://keypad.example';
  expect(nextPage('/devices?state=active', origin)).toBe('/devices?state=active');
  for (const wanted of [
    undefined,
    '//other.example',
    '/\\other.example',
    '/\t/other.example',
    '/.//other.example',
    'https://other.example/a',
    'javascript:alert(1)',
    `blob:${origin}/a`,
    'https://',
    '/v1/device-export',
  ])
    expect(nextPage(wanted, origin), wanted).toBe('/');
});

test('a shell reads a quoted word back unchanged', () => {
  for (const word of [
    'plain',
    '',
    "it's",
    '$(id) `id` $HOME',
    'a\nb',
    '~',
    '*',
    '\\',
    '#x',
    'a;b|c&d',
    '報告',
  ])
    expect(execFileSync('sh', ['-c', `printf '[%s]' ${shellWord(word)}`], { encoding: 'utf8' })).toBe(
      `[${word}]`,
    );
});

test('controls are spelled out, and scripts and their joiners are left alone', () => {
  expect(printable('a\n\u202e\u2066\u001bb')).toBe('a\\n\\u202e\\u2066\\u001bb');
  expect(printable('می\u200cخواهم 報告')).toBe('می\u200cخواهم 報告');
});

test('durations keep their two largest units', () => {
  expect([40, 1500, 100_000, 150_000, 71.5 * 3_600_000, 59.5 * 86_400_000].map(duration)).toEqual([
    '40 ms',
    '1.5 s',
    '100 s',
    '2 min 30 s',
    '71 h 30 min',
    '59 days 12 h',
  ]);
});

test('a key lifetime of seconds stays visible beside a loss of days', () => {
  const [lostAt, revokedAt] = [1e12, 1e12 + 3 * 86_400_000];
  const { place } = timelineScale(
    { keyLifetimeMs: 2000, resolutionMs: 1, events: [] },
    lostAt,
    revokedAt,
    revokedAt + 50,
  );
  expect([lostAt - 2000, lostAt - 1000, lostAt, revokedAt, revokedAt + 50].map(place)).toEqual([
    0, 11, 22, 74, 100,
  ]);
});
