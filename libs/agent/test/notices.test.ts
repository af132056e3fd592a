import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import type { KeyringStatus } from '@keypad/keyring';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Home } from '../src/home.js';
import { MountLog } from '../src/notices/mount-log.js';
import { MountNotices } from '../src/notices/mount-notices.js';
import { ShownNotices } from '../src/notices/shown-notices.js';

const [MINUTE, HOUR] = [60_000, 3_600_000];
const FULL = Object.assign(new Error('ENOSPC: no space left on device'), { code: 'ENOSPC' });

let home: Home;
let desktop: { isThere: boolean; shown: string[] };

beforeEach(() => {
  home = new Home(mkdtempSync(`${tmpdir()}/keypad-test-`));
  desktop = { isThere: true, shown: [] };
  vi.useFakeTimers();
});
afterEach(() => {
  vi.useRealTimers();
  rmSync(home.folder, { recursive: true });
});

function newMount(first: Partial<KeyringStatus> = {}) {
  const status = {
    offline: false,
    access: 'granted',
    journeys: [],
    unsentSeals: 0,
    ...first,
  } as KeyringStatus;
  const keyring = { status: () => status, checkAccess: vi.fn(() => Promise.resolve('granted' as const)) };
  const log: string[] = [];
  const notices = new MountNotices(
    { deviceId: 'device', volumeId: 'volume', keyring },
    {
      log: (line) => log.push(line),
      show: ({ kind }) => Promise.resolve(desktop.isThere && desktop.shown.push(kind) > 0),
      shown: new ShownNotices(home),
    },
    () => Date.now(),
  );
  notices.start();
  return {
    ...{ notices, log, keyring },
    kinds: () => notices.list().map(({ kind }) => kind),
    async becomes(change: Partial<KeyringStatus>, { failsRequest = false } = {}) {
      Object.assign(status, change);
      notices.update();
      if (failsRequest) notices.requestFailed();
      await notices.settled();
    },
  };
}

const journey = (lengthMs: number, spareKeys = 5) => ({
  ...{ journeyId: 'journey', nodeIds: [], keys: 1, spareKeys },
  endsAt: Date.now() + lengthMs,
});

/** The date moves on, and timers stand still. */
async function sleepFor(lengthMs: number) {
  vi.setSystemTime(Date.now() + lengthMs);
  await vi.advanceTimersByTimeAsync(1000);
}

test('an outage that nobody ran into is in the log and the status, and not on the desktop', async () => {
  const mount = newMount();
  await mount.becomes({ offline: true });
  expect(mount.kinds()).toEqual(['offline']);
  await mount.becomes({ offline: false });
  expect([mount.kinds(), mount.log.length, desktop.shown]).toEqual([['online'], 2, []]);
  await sleepFor(HOUR);
  expect(mount.kinds()).toEqual([]);
});

test('a flapping link under two mounts is shown once, and an outage that then lasts is shown after all', async () => {
  const mounts = [newMount(), newMount()];
  for (let flap = 0; flap < 5; flap++)
    for (const offline of [true, false])
      for (const mount of mounts) await mount.becomes({ offline }, { failsRequest: offline });
  expect(desktop.shown).toEqual(['offline', 'online']);

  await mounts[0].becomes({ offline: true, unsentSeals: 1 });
  expect(desktop.shown).toHaveLength(2);
  await sleepFor(20 * MINUTE);
  expect(desktop.shown).toEqual(['offline', 'online', 'offline']);
});

test('a refusal waits for the desktop to start, is shown once, and the mount asks until it is lifted', async () => {
  desktop.isThere = false;
  const mounts = [newMount({ access: 'suspended' }), newMount({ access: 'suspended' })];
  await vi.advanceTimersByTimeAsync(5000);
  desktop.isThere = true;
  await vi.advanceTimersByTimeAsync(MINUTE);
  expect(desktop.shown).toEqual(['suspended']);
  expect(mounts[0].keyring.checkAccess).toHaveBeenCalledTimes(2);
  for (const mount of mounts) await mount.becomes({ access: 'granted' });
  expect(desktop.shown).toEqual(['suspended', 'access-restored']);
});

test('a mount that is online and has nothing to say keeps no timer', async () => {
  await newMount().becomes({});
  expect(vi.getTimerCount()).toBe(0);
});

test("a journey's end is announced ahead, counting sleep, and so are its last spare key and the end itself", async () => {
  const taken = journey(12 * HOUR);
  const mount = newMount({ journeys: [taken] });
  await sleepFor(11 * HOUR);
  expect(desktop.shown).toEqual([]);
  await sleepFor(40 * MINUTE);
  await sleepFor(10 * MINUTE);
  expect(desktop.shown).toEqual(['journey-ending']);
  await mount.becomes({ journeys: [{ ...taken, spareKeys: 0 }] });
  await sleepFor(10 * MINUTE);
  await mount.becomes({ journeys: [] });
  expect(desktop.shown).toEqual(['journey-ending', 'journey-out-of-keys', 'journey-ended']);
  expect([mount.kinds(), mount.log.length]).toEqual([['journey-ended'], 3]);
});

test('a journey that its owner ends is only logged', async () => {
  const mount = newMount({ journeys: [journey(HOUR)] });
  await mount.becomes({ journeys: [] });
  expect([mount.kinds(), desktop.shown]).toEqual([['journey-ended'], []]);
});

test('many lost writes make one notification, and a later loss in the same file makes another', async () => {
  const { notices, log } = newMount();
  for (let file = 0; file < 200; file++)
    for (let page = 0; page < 3; page++) notices.writeFailed(`/file-${file}`, FULL, 'lost');
  await notices.settled();
  expect([desktop.shown, log.length, notices.list().length]).toEqual([['write-lost'], 200, 50]);
  await sleepFor(HOUR);
  notices.writeFailed('/file-199', FULL, 'lost');
  notices.writeFailed('/other', FULL, 'old-version-kept');
  await notices.settled();
  expect(desktop.shown).toEqual(['write-lost', 'write-lost', 'save-failed']);
});

test('the log stays within its bounds, and keeps a line that it cannot write until it can', async () => {
  const log = new MountLog(home, 'logs/volume.log');
  writeFileSync(`${home.folder}/logs`, '');
  log.write('two\nlines');
  rmSync(`${home.folder}/logs`);
  mkdirSync(`${home.folder}/logs`);
  await vi.advanceTimersByTimeAsync(5000);
  expect(readFileSync(log.file, 'utf8')).toMatch(/^\S+ two\\u000alines\n$/);

  for (let line = 0; line < 400; line++) log.write('x'.repeat(100_000));
  const sizes = readdirSync(`${home.folder}/logs`).map(
    (name) => statSync(`${home.folder}/logs/${name}`).size,
  );
  expect(sizes).toHaveLength(2);
  expect(Math.max(...sizes)).toBeLessThan(550_000);
});
