import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { keyLog, needs, newColleague } from '../support/fixtures.js';
import { newTraveller } from '../support/offline.js';
import { moment, shell, until } from '../support/processes.js';
import { reportOn, statusesIn } from '../support/reports.js';

beforeEach((context) => needs(context, 'fuse'));

const NO_KEY = 'Required key not available';
const REVOKED = 'Key has been revoked';
const namesIn = ({ volume }, folder) =>
  existsSync(`${volume}/${folder}`) ? readdirSync(`${volume}/${folder}`) : [];
const revoke = ({ tenant, deviceId }) => tenant.api.revokeDevice({ params: { deviceId }, body: {} });

/** A shell that stays, so that it can keep descriptors open. Each call gives the exit status of one command. */
function newShell(cwd) {
  const child = spawn('bash', ['--norc'], { cwd, stdio: ['pipe', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const send = async (command) => {
    child.stdin.write(`${command}; echo $?\n`);
    return Number((await lines.next()).value);
  };
  return Object.assign(send, { exit: () => (child.stdin.end(), once(child, 'close')) });
}

describe('with the service away', () => {
  test('a fresh mount saves in every common way, and all opens and is logged once the service is back', async () => {
    const laptop = await newTraveller();
    const ways = {
      redirect: 'echo new > redirect',
      copy: 'cp ../new copy',
      forced: 'cp --remove-destination ../new forced',
      unpacked: 'tar cf - -C .. --transform s/new/unpacked/ new | tar xf -',
      installed: 'install ../new installed',
      moved: 'cp ../new ../other && mv ../other moved',
      renamed: 'echo new > draft && mv draft renamed',
      truncated: 'truncate -s 0 truncated && echo new >> truncated',
      'a/b/created': 'mkdir -p a/b && echo new > a/b/created',
    };
    const names = Object.keys(ways);
    await laptop.mount();
    await laptop.sh(
      `echo new > ../new; for name in ${names.slice(0, -1).join(' ')} kept; do echo old > $name; done`,
    );
    await laptop.restartOffline();
    await laptop.sh(`${Object.values(ways).join('\n')}\necho more >> kept`);
    await until('no key is left', async () => (await laptop.status()).keysInMemory === 0);
    await laptop.restartOffline();

    await laptop.reconnect();
    expect([namesIn(laptop, 'seals'), namesIn(laptop, 'pending')]).toEqual([[], []]);
    await laptop.keypad('lock');
    const lostAt = await moment();
    expect(await laptop.sh(`cat ${names.join(' ')} kept`)).toBe(`${'new\n'.repeat(names.length)}old\nmore\n`);
    const report = await reportOn(laptop.tenant, laptop.deviceId, lostAt);
    expect(statusesIn(report)).toEqual(
      Object.fromEntries([...names, 'kept'].map((name) => [`/${name}`, 'accessed'])),
    );
    // The keys of what was replaced have lost their names.
    expect(report.notExposed).toEqual([]);
    await laptop.unmount();
    expect((await laptop.json('fsck', laptop.volume, '--decrypt')).findings).toEqual([]);
  });

  test('a backup has what was saved offline, and opens although the volume never reaches the service again', async () => {
    const laptop = await newTraveller();
    await laptop.mount();
    await laptop.sh('echo old > appended; echo old > emptied');
    await laptop.restartOffline();
    const sh = newShell(laptop.mountPoint);
    await sh('echo new >> appended; mkdir a; echo new > a/born; exec 3> emptied; echo half >&3');
    const copy = `${laptop.folder}/copy`;
    await laptop.keypad('backup', laptop.volume, copy);
    await sh.exit();
    await laptop.unmount();
    laptop.relay.cut = false;
    laptop.volume = copy;
    await laptop.mount();
    expect(await laptop.sh('cat appended a/born emptied')).toMatch(/^old\nnew\nnew\n(old|half)\n$/);
    await laptop.unmount();
    expect((await laptop.json('fsck', copy, '--decrypt')).findings).toEqual([]);
  });

  test('a file with layers has one name in a copy that rsync made around its renames', async () => {
    const laptop = await newTraveller();
    const rsync = () => shell(`rsync -a --modify-window=-1 '${laptop.volume}/' copy`, laptop.folder);
    const appendOffline = async (name) => {
      await laptop.restartOffline();
      await laptop.sh(`echo more >> ${name}`);
    };
    await laptop.mount();
    await laptop.restartOffline();
    await laptop.sh('echo old > a');
    await appendOffline('a');
    await laptop.sh('sync a');
    await rsync();
    await laptop.sh('mv a b');
    await laptop.unmount();
    await rsync();
    const [original, copy] = [laptop.volume, `${laptop.folder}/copy`];
    laptop.volume = copy;
    await laptop.mount();
    expect(await laptop.sh('ls')).toBe('b\n');
    await laptop.unmount();

    // Online, a write makes one file of it again. It then gets a new name, and a new layer.
    laptop.volume = original;
    await laptop.mount();
    await laptop.reconnect();
    await laptop.sh('echo merged >> b; mv b c');
    await appendOffline('c');
    await laptop.reconnect();
    await laptop.unmount();
    await rsync();
    laptop.volume = copy;
    await laptop.mount();
    expect(await laptop.sh('ls; cat c')).toBe('c\nold\nmore\nmerged\nmore\n');
  });

  test('a file that is renamed on a journey more often than it has room for locks is unlocked after a restart', async () => {
    const laptop = await newTraveller();
    await laptop.mount();
    await laptop.sh('echo text > 0');
    await laptop.keypad('offline', '--for', '1h', laptop.mountPoint);
    laptop.relay.cut = true;
    await laptop.sh('for n in {1..10}; do mv $((n - 1)) $n; done');
    await laptop.restartOffline();
    await laptop.reconnect();
    await laptop.unmount();
    // The spare batches would hide the fault until their grace was over.
    await shell('rm -r grace', laptop.volume);
    expect(await laptop.keypad('cat', laptop.volume, '/10')).toBe('text\n');
  });

  test('a thief who finds a file that was born offline cannot read it unlogged', async () => {
    const laptop = await newTraveller();
    await laptop.mount();
    await laptop.restartOffline();
    await laptop.sh('echo one > read; echo two > unread');
    await laptop.unmount();
    const lostAt = await moment();
    laptop.relay.cut = false;
    expect(await laptop.keypad('cat', laptop.volume, '/read')).toBe('one\n');
    expect(statusesIn(await reportOn(laptop.tenant, laptop.deviceId, lostAt))).toEqual({
      '/read': 'accessed',
    });
  });

  test('a writer keeps its key past the name grace, and goes on under a new one after a lock and the key lifetime', async () => {
    const laptop = await newTraveller({ keyLifetimeMs: 3000, unnamedKeyMs: 200 });
    await laptop.mount();
    await laptop.restartOffline();
    const sh = newShell(laptop.mountPoint);
    await sh('exec 3<> film; seq 1 20000 >&3');
    await sleep(600);
    expect(await sh('[ "$(dd if=film iflag=direct bs=4k count=1 status=none | head -1)" = 1 ]')).toBe(0);
    await laptop.attempt(['lock']);
    expect((await laptop.status()).keysInMemory).toBe(0);
    expect(await sh('seq 20001 40000 >&3')).toBe(0);
    await until('the second key has had its time', async () => (await laptop.status()).keysInMemory === 0);
    expect(
      await sh('seq 40001 60000 >&3 && printf 0 | dd of=film conv=notrunc status=none && mv film movie'),
    ).toBe(0);
    await sh.exit();
    expect(namesIn(laptop, 'layers').length).toBeGreaterThan(1);
    await laptop.unmount();

    laptop.relay.cut = false;
    const whole = (await shell('seq 1 60000', '/')).replace('1', '0');
    expect(await laptop.keypad('cat', laptop.volume, '/movie')).toBe(whole);
    // The next writer who has all its keys makes one file of it again.
    await laptop.mount();
    expect(await laptop.sh('echo end >> movie; cat movie')).toBe(`${whole}end\n`);
    expect(namesIn(laptop, 'layers')).toEqual([]);
    await laptop.reconnect();
    await laptop.unmount();
    const { files, notExposed } = await reportOn(laptop.tenant, laptop.deviceId);
    expect([files, notExposed.map(({ path }) => path)]).toEqual([[], ['/movie']]);
  });

  test('a program can copy its temporary file over the document, however long that takes', async () => {
    const laptop = await newTraveller({ unnamedKeyMs: 200 });
    await laptop.mount();
    await laptop.restartOffline();
    await laptop.sh(`python3 -c '
import time
with open("temporary", "wb") as file: file.write(b"0123456789" * 1000)
with open("temporary", "rb", 0) as source, open("doc", "wb", 0) as target:
    while target.write(source.read(500)): time.sleep(0.05)'`);
    await until('no key is left', async () => (await laptop.status()).keysInMemory === 0);
    await laptop.reconnect();
    await laptop.sh('cmp temporary doc');
  });

  test('a key that is still in use when contact returns is leased, and the others are confirmed at once', async () => {
    const laptop = await newTraveller({ unnamedKeyMs: 100 });
    await laptop.mount();
    await laptop.restartOffline();
    const sh = newShell(laptop.mountPoint);
    await sh('echo 1 > closed; exec 3> open; echo 1 >&3');
    await until('only one key is left', async () => (await laptop.status()).keysInMemory === 1);
    await laptop.reconnect();
    expect(statusesIn(await reportOn(laptop.tenant, laptop.deviceId))).toEqual({ '/open': 'in-memory' });
    expect([await sh('echo 2 >&3'), await laptop.sh('cat open'), namesIn(laptop, 'layers')]).toEqual([
      0,
      '1\n2\n',
      [],
    ]);
  });

  test('a network that swallows requests holds up only the first save, and readers soon fail at once', async () => {
    const laptop = await newTraveller();
    await laptop.mount();
    await laptop.sh('for n in {1..40}; do echo old > $n; done');
    await laptop.keypad('lock');
    let requests = 0;
    laptop.relay.before = () => (requests++, new Promise(() => {}));
    await laptop.sh('for n in {1..20}; do echo new > $n; done');
    await until('it knows that it is offline', async () => (await laptop.status()).offline);
    expect((await laptop.complaint('cat {21..40}')).split(NO_KEY)).toHaveLength(21);
    // Each program that waited would have sent one of its own.
    expect(requests).toBeLessThan(30);
  });
});

describe('what cannot be replaced cannot be destroyed', () => {
  const ATTEMPTS = [
    'rm doc',
    'mv other doc',
    'echo new > doc',
    'truncate -s 1 doc',
    'install /etc/hostname doc',
  ];

  async function withDocument(policy = {}) {
    const laptop = await newTraveller(policy);
    await laptop.mount();
    await laptop.sh('echo old > doc; echo other > other');
    await laptop.reconnect();
    return laptop;
  }

  test('on a revoked device, which need not have heard of it yet', async () => {
    const laptop = await withDocument();
    await revoke(laptop);
    await sleep(300);
    // On a busy machine the answer can come too late to wait for. The removal then goes through, and so does its successor.
    await laptop.keypad('status');
    await laptop.attempt(['lock']);
    for (const attempt of ATTEMPTS) expect(await laptop.complaint(attempt)).toContain(REVOKED);
    await laptop.keypad('admin', 'restore', laptop.deviceId);
    expect(await laptop.sh('cat doc other; rm other')).toBe('old\nother\n');
  });

  test('offline, with the policy off', async () => {
    const laptop = await withDocument({ offlineWriting: 'off' });
    await laptop.restartOffline();
    for (const attempt of [...ATTEMPTS, 'touch new'])
      expect(await laptop.complaint(attempt)).toContain(NO_KEY);
    expect(namesIn(laptop, 'seals')).toEqual([]);
    laptop.relay.cut = false;
    expect(await laptop.sh('cat doc other; rm other')).toBe('old\nother\n');
    expect(
      (await keyLog(laptop.volumeId, 'channel')).map(({ details }) => details.writesOffline),
    ).not.toContain(true);
  });

  test('offline, with terms so old that their sealing key may be gone', async () => {
    const laptop = await newTraveller();
    await laptop.put('doc', 'old');
    await laptop.mount();
    await laptop.unmount();
    const file = `${laptop.home}/offline/${laptop.volumeId}.${laptop.deviceId}.json`;
    const terms = JSON.parse(readFileSync(file, 'utf8'));
    writeFileSync(file, JSON.stringify({ ...terms, heardOn: terms.heardOn - 30 }));
    laptop.relay.cut = true;
    await laptop.mount();
    expect(await laptop.complaint('rm doc')).toContain(NO_KEY);
    laptop.relay.cut = false;
    await until(
      'it has new terms',
      async () => (await laptop.complaint('mktemp -p .')) === '' && (await laptop.status()).writesOffline,
    );
  });

  test('offline, on a shared volume', async () => {
    const laptop = await withDocument();
    await newColleague(laptop, {});
    await laptop.unmount();
    await laptop.mount();
    await laptop.restartOffline();
    for (const attempt of ATTEMPTS) expect(await laptop.complaint(attempt)).toContain(NO_KEY);
    laptop.relay.cut = false;
    expect(await laptop.sh('cat doc')).toBe('old\n');
  });

  test('a file that was removed just before a revocation can still be written anew', async () => {
    const laptop = await withDocument();
    await laptop.sh('rm doc');
    await revoke(laptop);
    await laptop.attempt(['lock']);
    expect(await laptop.complaint('echo new > unrelated')).toContain(REVOKED);
    await laptop.sh('seq 50000 > doc');
    await laptop.keypad('admin', 'restore', laptop.deviceId);
    await laptop.sh('seq 50000 | cmp - doc');
  });
});

describe('contents that were truncated', () => {
  test('come back if the disk fills, and emptying a file still frees a full disk', async (context) => {
    const laptop = await newTraveller();
    const disk = await laptop.useSmallDisk(context);
    await laptop.mount();
    await laptop.sh(
      'seq 100000 > doc; ln doc link; setfattr -n user.a -v b doc 2> /dev/null || true; head -c 5M /dev/zero > junk; sync doc junk .',
    );
    const isOld = () => laptop.sh('seq 100000 | cmp - doc && cmp doc link');

    expect(await laptop.complaint('head -c 60M /dev/zero > doc')).toContain('No space left');
    await isOld();
    // Each of these closes the file once, and only the second fails.
    expect(await laptop.complaint('{ /bin/echo start; head -c 60M /dev/zero; } > doc')).toContain(
      'No space left',
    );
    await isOld();
    await disk.fill();
    expect(await laptop.complaint('cp /etc/passwd doc')).toContain('No space left');
    await isOld();
    expect(JSON.stringify((await laptop.status()).notices)).toContain(laptop.path(''));

    await laptop.sh(': > junk; echo new > doc');
    await laptop.unmount();
    expect(await laptop.keypad('cat', laptop.volume, '/link')).toBe('new\n');
    expect((await laptop.json('fsck', laptop.volume)).findings).toEqual([]);
  });

  test('come back if one program of a script gives up, though the next would find space', async (context) => {
    const laptop = await newTraveller();
    const disk = await laptop.useSmallDisk(context);
    await laptop.mount();
    await laptop.sh('seq 100000 > doc; sync doc .');
    const makeRoom = `rm ${disk.top}/filler`;
    const script = (rest) =>
      `fallocate -l 20M ${disk.top}/filler; { head -c 60M /dev/zero; ${makeRoom}; ${rest}; } > doc`;

    expect(await laptop.complaint(script('head -c 2M /dev/zero || echo refused >&2'))).toContain('refused');
    await laptop.sh('seq 100000 | cmp - doc');

    await laptop.complaint(script('echo anew > doc'));
    expect(await laptop.sh('cat doc')).toBe('anew\n');
  });

  test.each([
    ['online', false],
    ['offline', true],
  ])('outlast a kill of the agent until their successor is closed, %s', async (_, isOffline) => {
    const laptop = await newTraveller();
    await laptop.mount();
    await laptop.sh('echo old | tee unfinished finished');
    if (isOffline) await laptop.restartOffline();
    const writer = spawn('bash', ['-c', 'exec 3> unfinished; exec dd bs=1 of=/dev/stdout status=none >&3'], {
      cwd: laptop.mountPoint,
    });
    onTestFinished(() => void writer.kill('SIGKILL'));
    writer.stdin.write('half');
    await until(
      'it has written',
      async () =>
        (await laptop.sh('stat -c %s unfinished')) === '4\n' && namesIn(laptop, 'pending').length > 0,
    );
    await laptop.sh('echo new > finished');
    await laptop.kill();

    laptop.relay.cut = false;
    expect(await laptop.keypad('cat', laptop.volume, '/unfinished')).toBe('old\n');
    await laptop.mount();
    expect(await laptop.sh('cat unfinished finished')).toBe('old\nnew\n');
    expect(namesIn(laptop, 'pending')).toEqual([]);
  });
});

test.each([
  ['online', false],
  ['offline', true],
])('every file that was closed survives a kill of the agent, under its name, %s', async (_, isOffline) => {
  const laptop = await newTraveller();
  await laptop.mount();
  if (isOffline) await laptop.restartOffline();
  // The kill comes within the same few milliseconds as the last close, long before that file's batch ends.
  const script = `
import os
for n in range(30):
    os.mkdir(f"d{n}")
    with open(f"d{n}/draft", "w") as file: file.write(f"{n}\\n")
    if n % 2: os.rename(f"d{n}/draft", f"d{n}/file")
os.kill(${laptop.pid}, 9)`;
  await laptop.sh(`python3 -c '${script}'`);
  const paths = Array.from({ length: 30 }, (_, n) => `/d${n}/${n % 2 ? 'file' : 'draft'}`);
  expect(namesIn(laptop, 'drafts')).toHaveLength(1);

  laptop.relay.cut = false;
  const lostAt = await moment();
  expect(await laptop.keypad('cat', laptop.volume, paths[29])).toBe('29\n');
  await laptop.mount();
  expect(await laptop.sh(`cat ${paths.map((path) => `.${path}`).join(' ')}`)).toBe(
    await shell('seq 0 29', '/'),
  );
  await laptop.unmount();
  const { files } = await reportOn(laptop.tenant, laptop.deviceId, lostAt);
  const logged = files
    .filter(({ status }) => status === 'accessed')
    .flatMap(({ path, laterPaths }) => [path, ...laterPaths]);
  expect(logged).toEqual(expect.arrayContaining(paths));
  // A directory's link count is saved a little later, and nothing relies on it.
  const { findings } = await laptop.json('fsck', laptop.volume, '--decrypt');
  expect(findings.filter(({ problem }) => !problem.includes('link count'))).toEqual([]);
  expect(namesIn(laptop, 'drafts')).toEqual([]);
});
