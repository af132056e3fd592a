import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { readConfig } from '@keypad/volume';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { codeOf, keyLog, needs, newLaptop, newRawSetup, newRelay } from '../support/fixtures.js';
import { newLoopDisk } from '../support/loop-disk.js';
import { KEYPAD, shell } from '../support/processes.js';
import { RawDevice } from '../support/raw-device.js';

beforeEach((context) => needs(context, 'fuse'));

/** `text WORD BYTES` prints that word over and over. */
const TEXT = 'text() { head -c "$2" < <(yes "$1"); };';
const SUMS = 'find . -type f -exec md5sum {} + | sort';

/** A laptop with a plain folder on a disk of its own. */
async function withFolder(context, script, type = 'ext4') {
  const disk = await newLoopDisk(context, type);
  const relay = await newRelay();
  const laptop = await newLaptop({ server: relay.url });
  laptop.mountPoint = `${disk.top}/papers`;
  laptop.volume = `${disk.top}/.papers.keypad`;
  await shell(`${TEXT} mkdir papers; cd papers; ${script}; sync -f .`, disk.top);
  const protect = async () => {
    const result = await laptop.json('protect', laptop.mountPoint);
    laptop.pid = result.pid;
    return result;
  };
  const entries = async () =>
    (await keyLog(readConfig(laptop.volume).volumeId))
      .filter(({ kind }) => ['originals', 'free-space-cleared'].includes(kind))
      .map(({ kind, device_id, details }) => ({ kind, deviceId: device_id, ...details }));
  const kinds = async () => (await entries()).map(({ kind }) => kind);
  return { disk, relay, laptop, protect, entries, kinds };
}

/** Runs the command under strace, which kills it as it makes a system call for the given time. */
function killedAt(laptop, parameters, call, count, ...filter) {
  const traced = Object.assign(Object.create(laptop), {
    command: [
      'strace',
      '-f',
      '-qq',
      '-o',
      '/dev/null',
      ...filter,
      `--trace=${call}`,
      `--inject=${call}:signal=KILL:when=${count}`,
      KEYPAD,
    ],
  });
  // Calls are counted for each thread.
  return traced.attempt(parameters, { env: { UV_THREADPOOL_SIZE: '1' } });
}

test.for(['ext4', 'xfs'])(
  'on %s, protect overwrites the originals, and wipe-free-space their earlier versions',
  async (type, context) => {
    const { disk, laptop, protect, entries } = await withFolder(
      context,
      `mkdir deep; text PLAIN-big 2500000 > deep/big; text PLAIN-small 40 > small; chmod 400 small
       text PLAIN-twice 9000 > twice; ln twice deep/again
       truncate -s 60M sparse; text PLAIN-sparse 5000 >> sparse`,
      type,
    );
    const before = await shell(SUMS, laptop.mountPoint);
    await shell(`${TEXT} text PLAIN-draft 300000 > draft; sync -f .`, disk.top);
    const originals = ['PLAIN-big', 'PLAIN-small', 'PLAIN-twice', 'PLAIN-sparse'];
    expect(await disk.find(...originals)).toEqual(originals);

    expect(await protect()).toMatchObject({ notOverwritten: [] });
    rmSync(`${disk.top}/draft`);
    expect(await disk.find(...originals, 'PLAIN-draft')).toEqual(['PLAIN-draft']);
    expect(await shell(SUMS, laptop.mountPoint)).toBe(before);
    const [logged] = await entries();
    expect(logged).toEqual({ kind: 'originals', deviceId: laptop.deviceId, fileSystem: expect.any(String) });

    expect(await laptop.json('wipe-free-space')).toMatchObject({
      cleared: [{ mountPoint: disk.top, method: 'wiped' }],
    });
    expect(await disk.find('PLAIN-')).toEqual([]);
    expect(await entries()).toEqual([logged, { ...logged, kind: 'free-space-cleared', method: 'wiped' }]);
    expect(await laptop.json('wipe-free-space')).toEqual({ cleared: [] });
  },
);

test('an original that is open, mapped or linked from outside is not overwritten, and holds up the record of a wipe', async (context) => {
  needs(context, 'python3');
  const { disk, laptop, kinds } = await withFolder(
    context,
    'for name in open mapped linked other; do text PLAIN-$name 50000 > $name; done; ln linked ../outside',
  );
  const contents = (name) => `PLAIN-${name}\n`.repeat(9000).slice(0, 50000);
  const descriptor = openSync(laptop.path('open'), 'r');
  const mapper = spawn('python3', [
    '-uc',
    `import mmap, os, sys
mapping = mmap.mmap(os.open(sys.argv[1], os.O_RDONLY), 0, prot=mmap.PROT_READ)
os.closerange(3, 99)
print(); input(); print(mapping[:12].decode()); input()`,
    laptop.path('mapped'),
  ]);
  onTestFinished(() => void mapper.kill());
  await once(mapper.stdout, 'data');

  const said = await laptop.keypad('protect', laptop.mountPoint);
  laptop.pid = (await laptop.json('status')).mounts[0].pid;
  expect(
    said
      .split('\n')
      .filter((line) => line.startsWith('  '))
      .sort(),
  ).toEqual([
    `  ${laptop.path('linked')}: it has a hard link outside the folder`,
    `  ${laptop.path('mapped')}: a program had it open`,
    `  ${laptop.path('open')}: a program had it open`,
  ]);
  expect(said).toContain('keypad wipe-free-space');
  mapper.stdin.write('\n');
  expect(String((await once(mapper.stdout, 'data'))[0])).toContain('PLAIN-mapped');
  expect(readFileSync(descriptor, 'utf8')).toBe(contents('open'));
  expect(readFileSync(`${disk.top}/outside`, 'utf8')).toBe(contents('linked'));
  expect(await disk.find('PLAIN-other')).toEqual([]);

  const refusal = async () => (await laptop.attempt(['wipe-free-space', '--trim'])).stderr;
  await shell('mkdir moved && mv outside moved/away', disk.top);
  expect(await refusal()).toContain(`still on the disk, as ${disk.top}/moved/away`);
  rmSync(`${disk.top}/moved/away`);
  expect(await refusal()).toMatch(/still has the original of .* open/);
  closeSync(descriptor);
  expect(await refusal()).toContain(
    `(process ${mapper.pid}) still has the original of ${laptop.path('mapped')}`,
  );
  mapper.kill();
  await once(mapper, 'exit');
  expect(await kinds()).toEqual(['originals']);

  expect(await disk.find('PLAIN-')).toEqual(['PLAIN-']);
  expect(await laptop.json('wipe-free-space', laptop.mountPoint, '--trim')).toMatchObject({
    cleared: [{ method: 'trimmed' }],
  });
  expect([await disk.find('PLAIN-'), await kinds()]).toEqual([[], ['originals', 'free-space-cleared']]);
});

test('no original is touched until that is logged, and a run that was killed while overwriting resumes', async (context) => {
  needs(context, 'strace');
  const { disk, relay, laptop, protect, kinds } = await withFolder(
    context,
    'text PLAIN-big 3000000 > big; ln big second; for n in 1 2 3; do text PLAIN-$n 9000 > $n; done',
  );
  const before = await shell(SUMS, laptop.mountPoint);
  relay.before = ({ path }) => (path.endsWith('/originals') ? Promise.reject(new Error('cut')) : undefined);
  expect((await laptop.attempt(['protect', laptop.mountPoint])).status).toBe(4);
  expect([await shell(SUMS, laptop.mountPoint), await kinds()]).toEqual([before, []]);
  relay.before = () => {};

  const staging = laptop.path(`.keypad-overwriting-${readConfig(laptop.volume).volumeId}`);
  const staged = `${staging}/${statSync(laptop.path('big')).ino}`;
  await killedAt(laptop, ['protect', laptop.mountPoint], 'pwrite64', 2, '-P', staged);
  const half = readFileSync(staged);
  expect([half[0], half.includes('PLAIN-big')]).toEqual([0, true]);
  expect((await laptop.attempt(['wipe-free-space'])).stderr).toContain('was not finished');

  await protect();
  expect(await shell(SUMS, laptop.mountPoint)).toBe(before);
  expect(await disk.find('PLAIN-')).toEqual([]);
  await laptop.unmount();
  expect(readdirSync(laptop.mountPoint)).toEqual([]);
});

test('a wipe that is killed or cannot be logged records nothing, and leaves the disk as free as it was', async (context) => {
  needs(context, 'strace');
  const { disk, laptop, protect, kinds } = await withFolder(context, 'text PLAIN 9000 > file');
  await protect();
  await laptop.unmount();
  const state = async () => [await disk.freeBlocks(), readdirSync(disk.top)];
  const before = await state();

  const killed = await killedAt(laptop, ['wipe-free-space'], 'fsync', 1);
  expect([killed.status, killed.stderr]).toEqual([null, expect.stringContaining('Filling')]);
  expect(await state()).toEqual(before);

  await laptop.tenant.api.revokeDevice({ params: laptop, body: {} });
  expect((await laptop.attempt(['wipe-free-space'])).status).toBe(5);
  expect([await state(), await kinds()]).toEqual([before, ['originals']]);

  await laptop.tenant.api.restoreDevice({ params: laptop });
  await laptop.keypad('wipe-free-space');
  expect([await state(), await kinds()]).toEqual([before, ['originals', 'free-space-cleared']]);
});

test('another disk in the same place is not wiped in its stead', async (context) => {
  const { disk, laptop, protect, kinds } = await withFolder(context, 'text PLAIN 9000 > file');
  await protect();
  await laptop.unmount();
  const other = await newLoopDisk(context);
  await shell(`mount --bind '${other.top}' '${disk.top}'`);
  const outcome = await laptop.attempt(['wipe-free-space']).finally(() => shell(`umount '${disk.top}'`));
  expect(outcome).toMatchObject({ status: 2, stderr: expect.stringContaining('is not mounted there') });
  expect(await laptop.json('wipe-free-space', other.top)).toMatchObject({ cleared: [{ volumeIds: [] }] });
  expect(await kinds()).toEqual(['originals']);
});

test('the service takes these entries only from a device that may open the volume', async () => {
  const { tenant, device, channel } = await newRawSetup();
  const { volumeId } = channel;
  const log = (from, body) =>
    codeOf(from.api.logOriginals({ body: { volumeId, fileSystem: 'f'.repeat(32), ...body } }));
  expect([
    await log(await RawDevice.enroll(tenant), { kind: 'originals' }),
    await log(device, { kind: 'free-space-cleared' }),
    await log(device, { kind: 'revocation' }),
    await log(device, { kind: 'originals' }),
  ]).toEqual(['no-grant', 'invalid-request', 'invalid-request', 'accepted']);
  expect(await keyLog(volumeId, 'originals')).toMatchObject([{ device_id: device.deviceId }]);
});

test('a user who cannot fill the blocks that are reserved for root, or trim, is told so and records nothing', async (context) => {
  const { disk, laptop, protect, kinds } = await withFolder(context, 'text PLAIN 9000 > file');
  await protect();
  await laptop.unmount();
  await shell(`chown -R 65534 '${laptop.folder}' '${disk.top}'`);
  const asUser = (...flags) => laptop.attempt(['wipe-free-space', ...flags], { uid: 65534, gid: 65534 });
  if ((await asUser('--help').catch(() => ({}))).status !== 0)
    context.skip('other users cannot run this checkout');
  expect((await asUser()).stderr).toContain('reserved for root');
  expect((await asUser('--trim')).stderr).toContain('Only root can trim');
  expect(await kinds()).toEqual(['originals']);
});
