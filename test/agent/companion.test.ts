import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { keyLog, needs, newColleague, newLaptop, newPhone, newRelay } from '../support/fixtures.js';
import { clockShiftedBy, moment, run, until } from '../support/processes.js';
import { reportOn, statusesIn } from '../support/reports.js';

/** A laptop and its phone behind one link to the service, which can be cut. */
async function travellers(...names) {
  const relay = await newRelay();
  const laptop = await newLaptop({ server: relay.url });
  for (const name of names) await laptop.put(name, `text of ${name}`);
  const phone = await newPhone(laptop, relay.url);
  await until('the hoard is filled', async () =>
    (await keyLog(laptop.volumeId, 'release')).some(
      ({ details }) => details.isHoard && details.hint.reason === 'create',
    ),
  );
  await laptop.keypad('pin', laptop.volume);
  return { relay, laptop, phone, read: (name) => laptop.attempt(['cat', laptop.volume, name]) };
}

async function finalReport({ tenant, deviceId }, phone, lostAt) {
  await tenant.api.revokeDevice({ params: { deviceId }, body: { keep: [phone.deviceId] } });
  return until('the report is final', async () => {
    const report = await reportOn(tenant, deviceId, lostAt);
    return report.final && report;
  });
}

test('a killed companion loses no entry, hands each in once, and a wrong clock only widens the report', async (context) => {
  needs(context, 'faketime');
  const { relay, laptop, phone, read } = await travellers('early', 'late', 'never');

  relay.cut = true;
  expect((await read('early')).stdout).toBe('text of early');
  await sleep(1000);
  const lostAt = await moment();
  await phone.kill();
  await phone.switchOn(undefined, await clockShiftedBy('-1h'));
  expect((await read('late')).stdout).toBe('text of late');
  await phone.kill();
  writeFileSync(`${phone.home}/companion/log`, Buffer.of(0, 0, 1, 0, 7), { flag: 'a' });
  await phone.switchOn();

  let lostReplies = 0;
  relay.after = ({ path, body }) =>
    !(path.endsWith('/syncs') && body.includes('"release"') && lostReplies++ === 0);
  relay.cut = false;
  const { files } = await finalReport(laptop, phone, lostAt);
  expect([lostReplies, files]).toMatchObject([2, [{ path: '/late', status: 'accessed', releases: 1 }]]);
});

test('a replayed, altered or unpaired message gets nothing, and the companion stores nothing in the clear', async () => {
  const { relay, laptop, phone, read } = await travellers('secret');
  const [host, port] = phone.address.split(':');
  const tap = { sent: [], alter: (chunk) => chunk };
  const server = createServer((near) => {
    const far = connect(port, host).on('error', () => near.destroy());
    const sent = tap.sent[tap.sent.push([]) - 1];
    near.on('data', (chunk) => far.write(tap.alter(chunk, sent.push(chunk)))).on('error', () => {});
    near.on('close', () => far.destroy());
    far.pipe(near);
  });
  await once(server.listen(0, host), 'listening');
  onTestFinished(() => server.close());
  await laptop.keypad('pair', `${host}:${server.address().port}`);
  relay.cut = true;
  await laptop.put('made offline', 'text');
  const lostAt = await moment();
  expect((await read('secret')).stdout).toBe('text of secret');

  const exchange = async (chunks) => {
    const socket = connect(port, host);
    for (const chunk of chunks) await sleep(50, socket.write(chunk));
    return (await buffer(socket).catch(() => '')).length;
  };
  const HANDSHAKE_REPLY_BYTES = 2 + 32 + 16;
  expect(await exchange(tap.sent.at(-1).slice(0, 2))).toBe(HANDSHAKE_REPLY_BYTES);
  expect(await exchange([Buffer.from('\0\x05hello')])).toBe(0);
  tap.alter = (chunk, number) =>
    number === 1 ? chunk : chunk.map((byte, index) => (index === 9 ? byte ^ 1 : byte));
  const stranger = await newColleague(laptop, {});
  const pairing = { ...JSON.parse(readFileSync(`${laptop.home}/pairing.json`)), laptopId: stranger.deviceId };
  writeFileSync(`${stranger.home}/pairing.json`, JSON.stringify(pairing));
  const [altered, unpaired] = await Promise.all([read('secret'), stranger.attempt(['pair', phone.address])]);
  expect([altered.status, altered.stdout, unpaired.stderr]).toEqual([
    4,
    '',
    expect.stringContaining('not paired'),
  ]);

  const { auditId } = (await laptop.json('ls', laptop.volume, 'secret'))[0];
  const stored = (await run('tar', ['-c', `${phone.home}/companion`])).bytes;
  for (const hidden of [
    auditId,
    Buffer.from(auditId, 'hex'),
    laptop.deviceId,
    'made offline',
    btoa('made offline'),
  ])
    expect(stored.includes(hidden)).toBe(false);
  relay.cut = false;
  const report = await finalReport(laptop, phone, lostAt);
  expect(report.files.find(({ path }) => path === '/secret')).toMatchObject({ releases: 1 });
  expect(Object.keys({ ...statusesIn(report), ...statusesIn({ files: report.notExposed }) })).toContain(
    '/made offline',
  );
});

test('wrong PINs lock it until an administrator allows more, the PIN runs out, and a pairing ends from the laptop', async () => {
  const laptop = await newLaptop();
  const phone = await newPhone(laptop);
  const list = (pin) => phone.attempt(['companion', 'list', '--json'], { env: { KEYPAD_PIN: pin } });
  for (const left of [4, 3, 2, 1])
    expect(await list('0000')).toMatchObject({
      status: 3,
      stderr: expect.stringContaining(`Tries left: ${left}`),
    });
  await phone.kill();
  for (const pin of ['0000', '2468']) expect((await list(pin)).stderr).toContain('locked after 5 wrong PINs');
  expect(await laptop.json('admin', 'companions', 'list')).toMatchObject([{ isLockedOut: true }]);
  await laptop.keypad('admin', 'companions', 'approve', phone.pairing.pairingId);
  expect(JSON.parse((await list('2468')).stdout)).toMatchObject([{ deviceId: laptop.deviceId }]);

  expect((await phone.attempt(['companion', 'cut-off', phone.deviceId])).stderr).toContain('never paired');
  await laptop.keypad('unpair');
  expect(
    await phone.attempt(['companion', 'serve', '--listen', phone.address, '--unlock-for', '2s']),
  ).toMatchObject({ status: 3, stderr: expect.stringContaining('locked itself') });
  expect((await list('2468')).stdout.trim()).toBe('[]');
});

test('names made offline reach the service in order, even if the companion never hands them in', async () => {
  const { relay, laptop, phone } = await travellers();
  relay.cut = true;
  await laptop.put('first', 'text');
  await laptop.put('kept', 'text');
  await laptop.keypad('mv', laptop.volume, 'first', 'second');
  await phone.kill();
  relay.cut = false;
  await laptop.keypad('mv', laptop.volume, 'second', 'third');
  const { files } = await reportOn(laptop.tenant, laptop.deviceId, await moment());
  expect(files.flatMap(({ path }) => path ?? []).sort()).toEqual(['/kept', '/third']);
  expect(readdirSync(`${laptop.volume}/relayed`)).toEqual([]);
});

test('restoring a laptop ends the pairings made since its loss, and a phone runs one companion at a time', async () => {
  const laptop = await newLaptop();
  const lostAt = await moment();
  const phone = await newPhone(laptop);
  await laptop.tenant.api.revokeDevice({ params: laptop, body: { lostAt } });
  await laptop.tenant.api.restoreDevice({ params: laptop });
  expect(await laptop.json('admin', 'companions', 'list')).toMatchObject([{ endedAt: expect.any(String) }]);

  await phone.kill();
  const env = { NODE_OPTIONS: `--import=${new URL('../support/other-system.js?android', import.meta.url)}` };
  await phone.switchOn(undefined, env);
  expect((await phone.attempt(['companion', 'serve', '--listen', '127.0.0.1:0'], { env })).stderr).toContain(
    'running already',
  );
});

test('pinned keys are renewed after a restart while the laptop stays shut, and a store without its log is refused', async () => {
  const laptop = await newLaptop({ hoardMs: 60_000 });
  const phone = await newPhone(laptop);
  await laptop.put('pinned', 'text');
  await laptop.keypad('pin', laptop.volume, 'pinned');
  const [{ auditId }] = await laptop.json('ls', laptop.volume, 'pinned');
  await phone.kill();
  const hoardings = async () =>
    (await keyLog(laptop.volumeId, 'release')).filter(
      (entry) => entry.details.isHoard && entry.audit_ids.some((id) => id.toString('hex') === auditId),
    ).length;
  const before = await hoardings();
  expect(readdirSync(`${phone.home}/companion/pins`)).toEqual([laptop.volumeId]);
  rmSync(`${phone.home}/companion/leases`, { recursive: true });
  await phone.switchOn();
  await until('it is hoarded again', async () => (await hoardings()) > before);

  await phone.kill();
  rmSync(`${phone.home}/companion/log`);
  expect((await phone.attempt(['companion', 'serve', '--listen', phone.address])).stderr).toContain(
    'log is damaged',
  );
});

test('a destroyed key leaves the hoard, and the others stay', async () => {
  const { relay, laptop, read } = await travellers('doomed', 'kept');
  await laptop.keypad('admin', 'shred-files', laptop.volumeId, 'doomed', '--grace', '0s', '--yes');
  expect(await laptop.json('pin', laptop.volume)).toMatchObject({ files: 0 });
  expect(await laptop.json('pin', laptop.volume, '/')).toMatchObject({ files: 2, hoarded: 1 });
  relay.cut = true;
  expect((await read('kept')).stdout).toBe('text of kept');
});
