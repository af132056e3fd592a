import { readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { needs, ownService, scratch, tidied } from '../support/fixtures.js';
import { Machine } from '../support/machine.js';
import { ADDRESSES, makeNetwork } from '../support/namespaces.js';
import { Phone } from '../support/phone.js';
import { KEYPAD, moment, shell, until } from '../support/processes.js';
import { SERVER } from '../support/service.js';

/** A service under TLS, a laptop and its phone, each on a host of its own. */
async function threeHosts(context) {
  needs(context, 'fuse', 'ip', 'nft', 'nsenter', 'openssl');
  if (process.getuid() !== 0) context.skip('a network namespace needs root');
  const network = await makeNetwork();
  onTestFinished(network.remove);
  const folder = scratch();
  const names = ['127.0.0.1', ADDRESSES.serviceForLaptop, ADDRESSES.serviceForPhone].map(
    (address) => `IP:${address}`,
  );
  await shell(
    `openssl req -x509 -newkey ed25519 -nodes -keyout key -out cert -subj /CN=keypad -addext subjectAltName=${names}`,
    folder,
  );
  const settings = {
    KEYPAD_HOST: '0.0.0.0',
    KEYPAD_PORT: '4700',
    KEYPAD_TLS_CERT: `${folder}/cert`,
    KEYPAD_TLS_KEY: `${folder}/key`,
  };
  const service = await ownService(settings, scratch(), [
    ...network.within('service'),
    process.execPath,
    SERVER,
  ]);
  const tenant = { service: { url: 'https://127.0.0.1:4700' }, token: service.file('admin-token') };
  const on = (host, Kind = Machine) => {
    const machine = tidied(new Kind(scratch(), tenant));
    machine.env.NODE_EXTRA_CA_CERTS = `${folder}/cert`;
    return Object.assign(machine, { command: [...network.within(host), KEYPAD] });
  };
  const [admin, laptop, phone] = [on('service'), on('laptop'), on('phone', Phone)];
  await admin.keypad('admin', 'policy', 'set', '--prefetch', 'off');
  const { token } = await admin.json('admin', 'enroll-token', '--uses', '2');
  for (const [machine, address] of [
    [laptop, ADDRESSES.serviceForLaptop],
    [phone, ADDRESSES.serviceForPhone],
  ])
    Object.assign(
      machine,
      await machine.json('enroll', '--server', `https://${address}:4700`, '--token', token),
    );
  await phone.switchOn(`${ADDRESSES.phone}:4710`);
  await phone.pairWith(laptop);
  return { network, admin, laptop, phone };
}

const named = ({ files }) =>
  Object.fromEntries(files.filter(({ path }) => path).map(({ path, status }) => [path, status]));

test(
  'a flight, a theft in flight, the theft of both, and a poor link',
  { timeout: 300_000 },
  async (context) => {
    const { network, admin, laptop, phone } = await threeHosts(context);
    const report = (lostAt) => admin.json('admin', 'report', laptop.deviceId, '--lost-at', lostAt);
    const work = (script) => shell(script, laptop.mountPoint);
    await laptop.init();
    await laptop.mount();
    await work('mkdir trip; for name in a b c d; do echo $name > trip/$name; done; sync trip');
    expect(await laptop.json('pin', laptop.volume, 'trip')).toMatchObject({ files: 4, hoarded: 4 });

    // The keys of these files are still in memory at take-off, so even their erasure is told through the phone.
    await network.lose('service', 100);
    await laptop.keypad('lock');
    const takeOff = await moment();
    expect(
      await work(
        'cat trip/a; mkdir notes; echo new > notes/draft; sync notes/draft; mv notes/draft notes/final; mv trip/b trip/renamed; mv notes ideas',
      ),
    ).toBe('a\n');
    await laptop.keypad('lock');
    expect(await work('cat ideas/final trip/renamed')).toBe('new\nb\n');
    expect(await laptop.json('lock')).toMatchObject({ confirmed: true });
    await phone.kill();
    await phone.switchOn();

    // The service dates each record a little late, to be safe, so the theft must not follow at once.
    await sleep(1500);
    const theft = await moment();
    expect(await work('cat trip/c; mv trip/c trip/hidden')).toBe('c\n');
    await phone.keypad('companion', 'cut-off');
    await expect(work('cat trip/d')).rejects.toThrow('Required key not available');

    await admin.keypad('admin', 'revoke', laptop.deviceId, '--yes', '--keep', phone.deviceId);
    const before = await report(theft);
    const everything = {
      '/trip/a': 'hoarded',
      '/trip/b': 'hoarded',
      '/trip/c': 'hoarded',
      '/trip/d': 'hoarded',
    };
    expect([before.final, before.companions, Object.keys(named(before)).sort()]).toMatchObject([
      false,
      [{ state: 'outstanding' }],
      Object.keys(everything),
    ]);

    await network.lose('service', 0);
    const stolen = await until('the log is in', async () => (await report(theft)).final && report(theft));
    expect(stolen.files).toMatchObject([
      {
        path: '/trip/c',
        status: 'accessed',
        laterPaths: ['/trip/hidden'],
        releases: 1,
        addresses: ['companion'],
      },
    ]);
    expect(stolen.notExposed.map(({ path }) => path)).toEqual([
      '/ideas/final',
      '/trip/a',
      '/trip/d',
      '/trip/renamed',
    ]);
    await admin.keypad('admin', 'report', laptop.deviceId, '--lost-at', theft, '--out', 'theft.bundle');
    expect(await admin.keypad('verify', 'theft.bundle')).toContain('1 of 5 files was exposed');
    const whole = Object.entries(named(await report(takeOff))).filter(([, status]) => status === 'accessed');
    // The rename joins the chain of the first name, unless that was acknowledged first.
    const made = expect.stringMatching(/^\/(notes|ideas)\/(draft|final)$/);
    expect(whole.map(([path]) => path)).toEqual([made, '/trip/a', '/trip/b', '/trip/c']);

    await admin.keypad('admin', 'revoke', phone.deviceId, '--yes');
    const both = await report(theft);
    expect([both.final, both.companions]).toMatchObject([true, [{ state: 'lost' }]]);
    expect(Object.keys(named(both))).toEqual(
      expect.arrayContaining([...Object.keys(everything), '/notes/draft']),
    );
    // Its erasure was told through the phone, whose word no longer counts.
    expect(named(both)['/trip/d']).toBe('in-memory');
    await laptop.unmount();

    for (const { deviceId } of [laptop, phone]) await admin.keypad('admin', 'restore', deviceId);
    await phone.pairWith(laptop);
    laptop.volume += '-present';
    await laptop.keypad('init', laptop.volume, '--require-presence');
    await laptop.mount();
    await work('echo here > note');
    const note = await open(laptop.path('note'));
    await Promise.all(['laptop', 'phone'].map((host) => network.lose(host, 10)));
    for (const end = performance.now() + 6000; performance.now() < end; await sleep(100))
      expect((await note.read({ position: 0, length: 4 })).bytesRead).toBe(4);
    expect(readFileSync(laptop.path('note'), 'utf8')).toBe('here\n');
    await note.close();
  },
);
