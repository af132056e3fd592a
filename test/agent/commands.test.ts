import { spawn } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { needs, newColleague, newLaptop, newRelay, scratch, service } from '../support/fixtures.js';
import { Machine, PASSPHRASE } from '../support/machine.js';
import { cleanEnvironment, KEYPAD, run, shell, until } from '../support/processes.js';
import { exposed, reportOn } from '../support/reports.js';

const snapshot = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .map((entry) => [
      `${entry.parentPath}/${entry.name}`,
      entry.isFile() && readFileSync(`${entry.parentPath}/${entry.name}`, 'hex'),
    ])
    .sort();

/** The command fails with a cause and a next step, and leaves the machine as it was. */
async function refuses(machine, parameters, status, cause, options = {}) {
  const before = snapshot(machine.folder);
  const outcome = await machine.attempt(parameters, options);
  expect(outcome).toMatchObject({ status, stdout: '', stderr: expect.stringMatching(/^keypad: .+\n.+\n$/m) });
  expect(outcome.stderr).toContain(cause);
  expect(snapshot(machine.folder)).toEqual(before);
}

describe('without a mount', () => {
  test('a tree goes in, is rearranged, and comes out the same', async () => {
    const laptop = await newLaptop();
    const { volume } = laptop;
    await shell(
      String.raw`mkdir -p tree/sub/empty && seq 300000 > tree/big && : > tree/sub/nothing && ln -s ../big tree/sub/link
      echo x > "tree/$(printf 'caf\303\251')" && chmod 751 tree/big && touch -d @1000000000 tree/big`,
      laptop.folder,
    );
    expect(await laptop.json('put', volume, 'tree', '/backup/tree')).toMatchObject({ files: 3 });
    await laptop.keypad('mv', volume, '/backup/tree', '/');
    await laptop.keypad('rm', volume, 'backup');
    expect(await laptop.keypad('ls', volume, '-R')).toBe(
      '/tree/\n/tree/big\n/tree/café\n/tree/sub/\n/tree/sub/empty/\n/tree/sub/link\n/tree/sub/nothing\n',
    );
    await laptop.keypad('get', volume, '/tree', 'out');
    await shell('diff -r tree out && test -L out/sub/link', laptop.folder);
    expect(statSync(`${laptop.folder}/out/big`)).toMatchObject({ mode: 0o100751, mtimeMs: 1e12 });

    const bytes = randomBytes(1_200_000);
    await laptop.put('/tree/big', bytes);
    expect((await laptop.attempt(['cat', volume, 'tree/big'])).bytes.equals(bytes)).toBe(true);
    await refuses(laptop, ['rm', volume, '/tree'], 2, 'not empty');
    await refuses(laptop, ['cat', volume, '/tree/gone'], 6, 'no /tree/gone');
    await refuses(laptop, ['put', volume, 'missing', '/new/folder'], 6, 'missing');
    await refuses(laptop, ['put', volume, 'tree', `/new/${'n'.repeat(256)}`], 2, '255 bytes');
    await refuses(laptop, ['put', volume, '-', '/new/'], 2, 'no name');
    await refuses(laptop, ['mv', volume, '/tree', '/tree/sub'], 2, 'into itself');
    await refuses(laptop, ['put', volume, '.', '/'], 2, 'holds the volume itself');
    await laptop.keypad('rm', volume, '/tree/sub', '--recursive');
    const { files, notExposed } = await reportOn(laptop.tenant, laptop.deviceId);
    expect([files, notExposed.map((file) => file.path)]).toEqual([[], ['/tree/big', '/tree/café']]);
  });

  test('a folder that cannot be made is named, and a failed init leaves no parents behind', async () => {
    const relay = await newRelay();
    const laptop = await newLaptop({ server: relay.url });
    await laptop.put('doc', 'text');
    await refuses(laptop, ['init', '/proc/keypad/volume'], 6, '/proc/keypad');
    await refuses(laptop, ['init', '/proc/keypad'], 6, '/proc/keypad');
    expect(await laptop.attempt(['get', laptop.volume, 'doc', '/proc/keypad/doc'])).toMatchObject({
      status: 6,
    });
    relay.close();
    await refuses(laptop, ['init', 'new/parents/volume'], 4, 'Cannot reach');
  });

  test('an interrupted put keeps the old file, and confirms its lease', async () => {
    const laptop = await newLaptop();
    await laptop.put('doc', 'old');
    const child = spawn(KEYPAD, ['put', laptop.volume, '-', 'doc'], {
      env: { ...cleanEnvironment(), ...laptop.env },
    });
    child.stdin.write('half of the new');
    await until('it holds a key', async () => '/doc' in (await exposed(laptop.tenant, laptop.deviceId)));
    child.kill('SIGINT');
    await once(child, 'exit');
    expect(await exposed(laptop.tenant, laptop.deviceId)).toEqual({});
    expect(await laptop.keypad('cat', laptop.volume, 'doc')).toBe('old');
  });

  test('plaintext stuck in a full pipe keeps its lease unconfirmed', async () => {
    const laptop = await newLaptop({ keyLifetimeMs: 1000 });
    await laptop.put('big', Buffer.alloc(5_000_000, 'x'));
    const child = spawn(KEYPAD, ['cat', laptop.volume, 'big'], {
      env: { ...cleanEnvironment(), ...laptop.env },
    });
    await once(child.stdout, 'readable');
    await sleep(2500);
    expect(await exposed(laptop.tenant, laptop.deviceId)).toEqual({ '/big': 'unconfirmed' });
    let received = 0;
    for await (const chunk of child.stdout) received += chunk.length;
    expect([received, await exposed(laptop.tenant, laptop.deviceId)]).toEqual([5_000_000, {}]);
  });
});

describe('passphrases', () => {
  test('can be changed, or replaced with the recovery code', async () => {
    const laptop = await newLaptop();
    const { volume } = laptop;
    const opensWith = async (KEYPAD_PASSPHRASE) =>
      (await laptop.attempt(['ls', volume], { env: { KEYPAD_PASSPHRASE } })).status === 0;
    await laptop.attempt(['passwd', volume], { env: { KEYPAD_NEW_PASSPHRASE: 'caf\u00e9' } });
    expect([await opensWith(PASSPHRASE), await opensWith('cafe\u0301')]).toEqual([false, true]);
    await laptop.attempt(['passwd', volume, '--recover'], {
      env: { KEYPAD_RECOVERY_CODE: laptop.recoveryCode, KEYPAD_NEW_PASSPHRASE: 'third' },
    });
    expect(await opensWith('third')).toBe(true);
  });

  test('are read from a file however an editor saved it', async () => {
    const laptop = await newLaptop();
    const marked = `\uFEFF${PASSPHRASE}\r\n`;
    for (const contents of [
      PASSPHRASE,
      marked,
      Buffer.from(marked, 'utf16le'),
      Buffer.from(marked, 'utf16le').swap16(),
    ]) {
      writeFileSync(`${laptop.folder}/secret`, contents);
      expect(
        await laptop.attempt(['ls', laptop.volume, '--passphrase-file', 'secret'], {
          env: { KEYPAD_PASSPHRASE: '' },
        }),
      ).toMatchObject({ status: 0 });
    }
  });

  test('are asked for on a terminal, and not shown', async (context) => {
    needs(context, 'script');
    const laptop = await newLaptop();
    await laptop.put('file', 'the contents');
    const typed = { 'passphrase: ': `${PASSPHRASE}é\x7f` };
    const screen = await laptop.onTerminal('cat volume file', typed, { KEYPAD_PASSPHRASE: '' });
    expect(screen).toBe('Enter the passphrase: \r\nthe contents');
  });
});

describe('bad input', () => {
  test('about volumes', async () => {
    const laptop = await newLaptop();
    const { volume } = laptop;
    const wrong = { env: { KEYPAD_PASSPHRASE: 'wrong', KEYPAD_NEW_PASSPHRASE: 'new' } };
    await refuses(laptop, ['put', volume, '-', 'file'], 3, 'Wrong passphrase', wrong);
    await refuses(laptop, ['passwd', volume], 3, 'Wrong passphrase', wrong);
    await refuses(laptop, ['ls', volume], 2, 'no terminal', { env: { KEYPAD_PASSPHRASE: '' } });
    await refuses(laptop, ['mount', 'home', 'mnt'], 6, 'not a Keypad volume');
    await refuses(laptop, ['init', volume], 8, 'already a Keypad volume');
    await refuses(laptop, ['init', 'home'], 8, 'not an empty folder');
    await refuses(laptop, ['init', 'new'], 3, 'not enrolled', { env: { KEYPAD_HOME: 'elsewhere' } });
    cpSync(volume, `${laptop.folder}/future`, { recursive: true });
    writeFileSync(`${laptop.folder}/future/keypad.json`, '{"format": "keypad-volume", "version": 99}');
    await refuses(laptop, ['ls', 'future'], 7, 'newer version');

    const withoutFuse = await run(process.execPath, [KEYPAD, 'mount', volume, laptop.mountPoint], {
      env: { ...laptop.env, PATH: '/nonexistent' },
    });
    expect(withoutFuse).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/Mounting needs .*\n.*put, get and cat/),
    });
  });

  test('about enrollment', async () => {
    const relay = await newRelay();
    const tenant = await service.newTenant();
    const [first, second] = [new Machine(scratch(), tenant), new Machine(scratch(), tenant)];
    const enroll = (token, server = relay.url) => ['enroll', '--server', server, '--token', token];
    const [{ token }, expiring] = [
      await first.json('admin', 'enroll-token'),
      await first.json('admin', 'enroll-token', '--expires-in', '1s'),
    ];
    relay.after = () => !(relay.after = () => {});
    expect((await first.attempt(enroll(token))).status).toBe(4);
    await first.keypad(...enroll(token));
    await sleep(1000);

    await refuses(first, enroll(token), 8, 'already enrolled');
    await refuses(second, enroll(token), 3, 'already used');
    await refuses(second, enroll(expiring.token), 3, 'expired');
    await refuses(second, enroll(token.slice(0, -1)), 3, 'unknown');
    await refuses(second, enroll(token, 'keypad'), 2, 'not a server address');
    await refuses(second, enroll(token, 'http://keypad.invalid'), 2, 'TLS');
    expect(await first.json('admin', 'devices', 'list')).toHaveLength(1);
  });

  test('from an administrator', async () => {
    const laptop = await newLaptop();
    const report = (lostAt, deviceId = laptop.deviceId) => [
      'admin',
      'report',
      deviceId,
      '--lost-at',
      lostAt,
      '--out',
      'report.json',
    ];
    await refuses(laptop, ['admin', 'revoke', randomUUID(), '--yes'], 6, 'no device');
    await refuses(laptop, report('1h ago', randomUUID()), 6, 'no device');
    await refuses(laptop, report('2999-01-01'), 2, 'in the future');
    await refuses(laptop, report('01/02/2026'), 2, 'ambiguous');
    await refuses(laptop, ['admin', 'policy', 'set', '--key-lifetime', '1ms'], 2, 'at least 1 s');
    await refuses(laptop, ['admin', 'devices', 'list'], 3, 'API token', { env: { KEYPAD_TOKEN: 'wrong' } });
    await refuses(laptop, ['admin', 'revoke', laptop.deviceId], 2, 'not confirmed');
    expect(await laptop.json('admin', 'devices', 'list')).toMatchObject([
      { deviceId: laptop.deviceId, name: 'laptop', owner: null, state: 'active' },
    ]);
  });
});

test('an administrator signs in once, confirms a revocation, and is told how the time was read', async () => {
  const lost = await newLaptop();
  const laptop = await newColleague(lost);
  await laptop.keypad('admin', 'login');
  const env = { KEYPAD_SERVER: '', KEYPAD_TOKEN: '', TZ: 'Asia/Kolkata' };
  expect((await laptop.attempt(['admin', 'revoke', lost.deviceId], { env, input: 'y\n' })).stdout).toContain(
    'Revoked "laptop"',
  );
  expect(
    await laptop.attempt(['admin', 'report', lost.deviceId, '--lost-at', '2024-05-06 19:30'], { env }),
  ).toMatchObject({
    stderr: expect.stringMatching(
      /2024-05-06 19:30:00 \+05:30 \(Asia\/\w+\), which is 2024-05-06T14:00:00.000Z/,
    ),
    stdout: expect.stringContaining('The report is final'),
  });
  const relay = await newRelay();
  await refuses(laptop, ['admin', 'log'], 2, 'not signed in', { env: { ...env, KEYPAD_SERVER: relay.url } });
  expect(relay.exchanges).toEqual([]);
});
