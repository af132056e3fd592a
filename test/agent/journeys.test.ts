import { readdir, readFile, writeFile } from 'node:fs/promises';
import { beforeEach, describe, expect, test } from 'vitest';
import { mockLogind, newBus } from '../support/buses.js';
import { needs, newColleague, tidied } from '../support/fixtures.js';
import { Machine } from '../support/machine.js';
import { shell, until } from '../support/processes.js';
import { EKEYREVOKED, ENOKEY, newTraveller } from '../support/traveller.js';

beforeEach((context) => needs(context, 'fuse'));

test('sleep and the screen lock erase every key but those of the journey', async (context) => {
  needs(context, 'dbus-daemon', 'busctl', 'python3 -m dbusmock');
  const bus = await newBus();
  const logind = await mockLogind(bus);
  const session = await logind.addSession('c1', process.getuid());
  const { relay, laptop, read, take, status, exposedNow } = await newTraveller({
    env: { DBUS_SYSTEM_BUS_ADDRESS: bus.address },
  });
  await take('mnt/talk');
  const onlyTheJourneyIsLeft = () =>
    expect
      .poll(exposedNow, { timeout: 30_000 })
      .toEqual({ '/talk/slides.txt': 'in-memory', '/talk/figures/plot.txt': 'in-memory' });

  await read('private/salary.txt');
  await session.lock();
  await onlyTheJourneyIsLeft();
  await read('private/salary.txt');
  await logind.prepareForSleep(true);
  await until('the machine may sleep', async () => (await logind.inhibitors()).length === 0);
  await onlyTheJourneyIsLeft();

  relay.cut = true;
  await logind.prepareForSleep(false);
  await writeFile(laptop.path('talk/new.txt'), 'new');
  await logind.prepareForSleep(true);
  await until('the machine may sleep', async () => (await logind.inhibitors()).length === 0);
  await logind.prepareForSleep(false);
  expect([await read('talk/slides.txt'), await read('talk/new.txt')]).toEqual(['slides\n', 'new']);
  expect((await status()).journeys).toHaveLength(1);
});

describe('a journey ends', () => {
  test('by time, and its files count as exposed until the service hears of that', async () => {
    const { relay, laptop, read, status, exposedNow, fleet } = await newTraveller();
    // The link goes as soon as the spare keys, which come last, have passed.
    relay.after = ({ body }) =>
      void (relay.cut ||= body.includes('"journey"') && body.includes('"fresh":1,'));
    await laptop.json('offline', '--for', '5s', '--spare', '1', 'mnt/talk');
    relay.after = () => {};
    await until('it has run out', async () => (await fleet())[0].state === 'unconfirmed');
    await until('its keys are gone', async () => (await status()).keysInMemory === 0);
    await expect(read('talk/slides.txt')).rejects.toMatchObject({ errno: ENOKEY });
    expect(await exposedNow()).toEqual({
      '/talk/slides.txt': 'in-memory',
      '/talk/figures/plot.txt': 'in-memory',
    });

    relay.cut = false;
    await until('its end is confirmed', async () => (await fleet())[0].state === 'ended');
    expect(await exposedNow()).toEqual({});
  });

  test('with the process that holds it, and what was saved on it opens when the service is back', async () => {
    const { relay, laptop, read, take, status, fleet } = await newTraveller();
    await take('mnt/talk');
    relay.cut = true;
    await shell(
      'mkdir new; echo notes > new/notes.txt; mv figures new/; sed -i s/slides/deck/ slides.txt',
      laptop.path('talk'),
    );
    await laptop.cleanUp();
    await laptop.mount();
    expect((await status()).journeys).toEqual([]);
    await expect(read('talk/slides.txt')).rejects.toMatchObject({ errno: ENOKEY });

    relay.cut = false;
    const contents = () =>
      Promise.all(
        ['slides.txt', 'new/notes.txt', 'new/figures/plot.txt'].map((name) => read(`talk/${name}`)),
      );
    await expect.poll(contents, { timeout: 60_000 }).toEqual(['deck\n', 'notes\n', 'plot\n']);
    // Only a new boot shows that the memory of a killed process is gone.
    expect((await fleet())[0].state).toBe('running');
  });

  test('by --end, also offline, by keypad lock, by unmounting and on revocation', async () => {
    const { relay, laptop, api, read, take, attempt, status, fleet } = await newTraveller();
    const isOver = async () => {
      expect(await status()).toMatchObject({ journeys: [], keysInMemory: 0 });
      expect((await fleet())[0].state).toBe('ended');
    };
    await take('mnt/talk');
    expect(await laptop.keypad('status')).toMatch(
      /^Journey until .*, with 2 keys and 50 spare keys: \/.*\/mnt\/talk$/m,
    );
    expect(await laptop.keypad('admin', 'journeys')).toMatch(/laptop +- +running .* 2 +\/talk$/m);
    expect(await laptop.keypad('admin', 'devices', 'list')).toMatch(/JOURNEY\n.* until \d/);
    relay.cut = true;
    expect(await attempt('--end')).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('could not be told'),
    });
    relay.cut = false;
    expect(await laptop.json('offline', '--end')).toEqual({ ended: 0, confirmed: true });
    await isOver();

    await take('mnt/talk');
    await laptop.keypad('lock');
    await isOver();

    await take('mnt/talk');
    await laptop.unmount();
    await laptop.mount();
    await isOver();

    await take('mnt/talk');
    await read('talk/slides.txt');
    await api.revokeDevice({ params: { deviceId: laptop.deviceId }, body: {} });
    await until('the mount has heard', async () => (await fleet())[0].state === 'ended');
    await isOver();
    await expect(read('talk/slides.txt')).rejects.toMatchObject({ errno: EKEYREVOKED });
    expect(await attempt('--for', '1h', 'mnt/talk')).toMatchObject({
      status: 5,
      stderr: expect.stringContaining('revoked'),
    });
  });
});

describe('keypad offline', () => {
  test('says first what a loss would expose, and releases nothing until the user agrees', async (context) => {
    needs(context, 'script');
    const { laptop, attempt, fleet } = await newTraveller();
    const dry = await attempt('--for', '1h', '--dry-run', 'mnt/talk');
    expect(dry.stdout).toMatch(
      /would expose 2 files[^]*A reboot, keypad lock or unmounting ends the journey/,
    );
    expect(await laptop.onTerminal('offline --for 1h mnt/talk', { '[y/N]': 'n' })).toMatch(
      /expose 2 files[^]*nothing changed/,
    );
    expect(await fleet()).toEqual([]);
    expect(await laptop.onTerminal('offline --for 1h mnt', { '[y/N]': 'y' })).toMatch(
      /expose 3 files[^]*Took 3 files offline until/,
    );
    expect(await fleet()).toMatchObject([{ keys: 3, spareKeys: 2000, taken: [{ path: '/' }] }]);
  });

  test('leaves behind what is labelled under any name, damaged, a decoy or beyond a link, and counts it', async () => {
    const { laptop, api, take, attempt, auditIdOf, exposedNow } = await newTraveller({
      script: `
        ln talk/slides.txt talk/figures/again.txt; ln private/salary.txt talk/innocent.txt
        echo key > talk/figures/server.PEM; echo bait > talk/bait.txt; echo far > far.txt
        ln -s ../far.txt talk/out; ln -s slides.txt talk/in; ln -s talk shortcut; mkfifo talk/pipe
        head -c 300000 /dev/zero > talk/damaged.bin`,
    });
    const labels = [
      { name: 'Payroll', patterns: ['/private'] },
      { name: 'Keys', patterns: ['*.pem'] },
      { name: 'Figures', patterns: ['figures'] },
    ];
    await api.setLabels({ body: { labels } });
    await api.setPolicy({ body: { journeyExcludes: ['Payroll', 'Keys'] } });
    await api.addDecoy({ params: { volumeId: laptop.volumeId, auditId: await auditIdOf('bait') } });
    await laptop.unmount();
    await shell(
      'find . -type f -size +250k -exec dd if=/dev/urandom of={} bs=2048 count=1 conv=notrunc status=none \\;',
      laptop.volume,
    );
    await laptop.mount();

    const { stdout, stderr } = await attempt('--for', '1h', 'mnt/shortcut', 'mnt/talk/figures');
    expect(stderr).toMatch(
      /expose 3 files[^]*2 files labelled Keys or Payroll[^]*1 damaged item[^]*1 symbolic link/,
    );
    expect(stdout).toMatch(
      /Took 2 files offline until .*\/mnt\/talk\n[^]*1 file for which the service gives no key/,
    );
    expect(Object.keys(await exposedNow())).toHaveLength(2);
    expect((await api.listAlarms({ query: {} })).items).toEqual([]);

    for (const path of ['mnt/private', 'mnt/talk/innocent.txt'])
      expect(await attempt('--for', '1h', path)).toMatchObject({
        status: 3,
        stderr: expect.stringContaining('the label "Payroll"'),
      });
    expect(await take('mnt/talk/out')).toMatchObject({
      files: 1,
      journeys: [{ paths: ['/far.txt'], spareKeys: 0 }],
    });
  });

  test('takes paths of several mounts, more files than fit one lease, and warns of a shared volume', async () => {
    const { relay, laptop, read, attempt, fleet } = await newTraveller({
      script: 'mkdir talk/many; for n in $(seq 1030); do echo $n > talk/many/$n; done',
    });
    const second = tidied(new Machine(`${laptop.folder}/second`, laptop.tenant, relay.url));
    second.env.KEYPAD_HOME = second.home = laptop.home;
    await second.initQuickly();
    await second.put('plan.txt', 'plan');
    await newColleague(second, { isMember: true });
    await second.mount();

    const { stderr, stdout } = await attempt('--for', '1h', '--json', 'mnt/talk', second.mountPoint);
    expect(stderr).toMatch(
      /expose 1,033 files[^]*second\/mnt is shared, so offline it can be read but not written/,
    );
    expect(JSON.parse(stdout)).toMatchObject({ files: 1033, journeys: [{ files: 1032 }, { files: 1 }] });
    expect((await fleet()).map(({ keys }) => keys)).toEqual([1, 1032]);
    relay.cut = true;
    const names = await readdir(laptop.path('talk/many'));
    for (const name of names) expect(await read(`talk/many/${name}`)).toBe(`${name}\n`);
    expect([names.length, await readFile(second.path('plan.txt'), 'utf8')]).toEqual([1030, 'plan']);
    relay.cut = false;
    expect(await laptop.json('offline', '--end')).toEqual({ ended: 2, confirmed: true });
  });

  test('names the cause when it cannot begin, and releases nothing', async () => {
    const { relay, api, attempt, fleet } = await newTraveller({
      script: 'mkfifo pipe; for n in $(seq 65); do mkdir -p wide/$n; done',
      policy: { journeyMs: 7_200_000 },
    });
    const fails = async (words, status, cause) =>
      expect(await attempt(...words.split(' '))).toMatchObject({
        status,
        stdout: '',
        stderr: expect.stringContaining(cause),
      });
    await fails('mnt/talk', 2, 'Say how long');
    await fails('--for soon mnt/talk', 2, 'not a length of time');
    await fails('--end mnt/talk', 2, 'takes no paths');
    await fails('--for 1h home', 2, 'home is not in a mounted volume');
    await fails('--for 1h mnt/nothing', 6, 'There is no mnt/nothing');
    await fails('--for 1h mnt/pipe', 2, 'neither a file nor a folder');
    await fails(
      `--for 1h ${Array.from({ length: 65 }, (_, n) => `mnt/wide/${n + 1}`).join(' ')}`,
      2,
      'at most 64 paths',
    );
    await fails('--for 3h mnt/talk', 3, 'journeys of at most 2h');

    relay.cut = true;
    await fails('--for 1h mnt/talk', 4, 'A journey begins online');
    relay.cut = false;
    await api.setPolicy({ body: { journeyMs: 0 } });
    await fails('--for 1h mnt/talk', 3, 'may not take folders offline');
    expect(await fleet()).toEqual([]);
  });
});
