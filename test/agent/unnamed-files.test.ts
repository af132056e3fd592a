import fs from 'node:fs';
import { promisify } from 'node:util';
import koffi from 'koffi';
import { beforeEach, expect, test } from 'vitest';
import { needs, newLaptop, newRelay } from '../support/fixtures.js';
import { isAgent } from '../support/machine.js';
import { until } from '../support/processes.js';
import { reportOn } from '../support/reports.js';

beforeEach((context) => needs(context, 'fuse'));

const O_TMPFILE = 0o20000000 | fs.constants.O_DIRECTORY;
const [AT_FDCWD, AT_SYMLINK_FOLLOW] = [-100, 0x400];

async function unnamedFile(folder, contents) {
  // The open may need the relay, which runs in this process.
  const descriptor = await promisify(fs.open)(folder, O_TMPFILE | fs.constants.O_RDWR, 0o666);
  fs.writeSync(descriptor, contents);
  fs.fsyncSync(descriptor);
  return descriptor;
}

function giveName(descriptor, file) {
  const linkat = koffi.load(null).func('int linkat(int, const char *, int, const char *, int)');
  expect(linkat(AT_FDCWD, `/proc/self/fd/${descriptor}`, AT_FDCWD, file, AT_SYMLINK_FOLLOW)).toBe(0);
}

const namesIn = (folder) => (fs.existsSync(folder) ? fs.readdirSync(folder) : []);

test('an O_TMPFILE file takes a name that the log knows, or goes when it is closed', async () => {
  const laptop = await newLaptop();
  await laptop.mount();
  fs.mkdirSync(laptop.path('folder'));
  const [kept, dropped] = await Promise.all(
    ['first', 'scratch'].map((text) => unnamedFile(laptop.mountPoint, text)),
  );
  const before = fs.fstatSync(kept);
  expect([before.nlink, before.mode & 0o777]).toEqual([0, 0o666 & ~process.umask()]);
  expect(fs.readdirSync(laptop.mountPoint)).toEqual(['folder']);

  giveName(kept, laptop.path('folder/named'));
  expect(fs.statSync(laptop.path('folder/named'))).toMatchObject({ ino: before.ino, nlink: 1 });
  fs.writeSync(kept, 'F', 0);
  giveName(kept, laptop.path('second'));
  for (const descriptor of [kept, dropped]) fs.closeSync(descriptor);
  await until('the other has gone', () => namesIn(`${laptop.volume}/pending`).length === 0);

  await laptop.unmount();
  expect(await laptop.keypad('cat', laptop.volume, 'folder/named')).toBe('First');
  await laptop.keypad('fsck', laptop.volume);
  expect(JSON.stringify(await reportOn(laptop.tenant, laptop.deviceId))).toContain('"/folder/named"');
});

test('after a kill, a file that was named offline opens and is logged, and an unnamed one is gone', async () => {
  const relay = await newRelay();
  const laptop = await newLaptop({ server: relay.url });
  await laptop.mount();
  const [named, unnamed] = await Promise.all(
    ['named', 'unnamed'].map((text) => unnamedFile(laptop.mountPoint, text)),
  );
  relay.cut = true;
  giveName(named, laptop.path('file'));
  fs.fsyncSync(named);
  expect(namesIn(`${laptop.volume}/batches`)).toHaveLength(1);
  process.kill(laptop.pid, 'SIGKILL');
  await until('it is dead', () => !isAgent(laptop.pid));
  for (const descriptor of [named, unnamed]) fs.close(descriptor, () => {});

  const [left] = namesIn(`${laptop.volume}/pending`);
  const headerBytes = fs.readFileSync(`${laptop.volume}/pending/${left}`, 'latin1').slice(0, 2048);
  expect(headerBytes.replaceAll('\0', '')).toBe('unborn');

  relay.cut = false;
  await laptop.mount();
  expect([
    await fs.promises.readFile(laptop.path('file'), 'utf8'),
    namesIn(`${laptop.volume}/pending`),
  ]).toEqual(['named', []]);
  expect(JSON.stringify(await reportOn(laptop.tenant, laptop.deviceId))).toContain('"/file"');
});
