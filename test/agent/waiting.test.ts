import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { needs, newColleague, newLaptop, newPhone, newRelay } from '../support/fixtures.js';
import { shell, until } from '../support/processes.js';

beforeEach((context) => needs(context, 'fuse', 'python3'));

const WAITER = new URL('waiter.py', import.meta.url).pathname;
/** Several times as long as the agent takes to notice a signal. */
const NOTICE_MS = 500;

/** A program that is about to make one call. Its outcome is what it prints, or the signal that killed it. */
async function waiter(action, file, ...handledSignals) {
  const child = spawn('python3', [WAITER, action, file, ...handledSignals], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  await lines.next();
  const outcome = lines.next().then(async ({ value }) => (await exited)[1] ?? value);
  return Object.assign(child, { outcome, go: () => child.stdin.write('\n') });
}

const stillWaits = (...programs) =>
  Promise.race([...programs.map(({ outcome }) => outcome), sleep(NOTICE_MS, true)]);
const statusOf = async (laptop) => (await laptop.json('status')).mounts[0];

/** A wait for the owner has no end of its own, so whatever ends it in these tests is the signal. */
async function withOwner(files) {
  const laptop = await newLaptop({ hoardMs: 0 });
  const phone = await newPhone(laptop);
  laptop.volume += '-present';
  await laptop.initQuickly({ requirePresence: true });
  await laptop.mount();
  await shell(`for name in ${files.join(' ')}; do echo old > $name; done; mkdir folder`, laptop.mountPoint);
  const leave = async (programs) => {
    phone.child.kill('SIGSTOP');
    await until('the laptop has secured itself', async () => {
      const { ownerIsAway, keysInMemory } = await statusOf(laptop);
      return ownerIsAway && keysInMemory === 0;
    });
    for (const program of programs) program.go();
    expect(await stillWaits(...programs)).toBe(true);
  };
  return { laptop, leave, comeBack: () => phone.child.kill('SIGCONT') };
}

test('a waiting program can be killed or asked to quit, is left alone by other signals, and changes nothing afterwards', async () => {
  // The call, the signals that it handles, those that it is sent, and how it ends.
  const cases = [
    ['open', [], ['SIGKILL'], 'SIGKILL'],
    ['open', [], ['SIGINT'], 'SIGINT'],
    ['open', ['SIGINT'], ['SIGINT'], 'EINTR'],
    ['open', ['SIGALRM'], ['SIGALRM', 'SIGKILL'], 'SIGKILL'],
    ['open', ['SIGALRM'], ['SIGALRM', 'SIGTERM'], 'SIGTERM'],
    ['read', [], ['SIGKILL'], 'SIGKILL'],
    ['read', ['SIGINT'], ['SIGINT'], 'EINTR'],
    ['write', ['SIGTERM'], ['SIGTERM'], 'EINTR'],
    ['truncate', [], ['SIGKILL'], 'SIGKILL'],
    ['create', ['SIGINT'], ['SIGINT'], 'EINTR'],
    ['load', [], ['SIGKILL'], 'SIGKILL'],
    ['load', ['SIGINT'], ['SIGINT'], 'done'],
    ['open', ['SIGCHLD', 'SIGALRM'], ['SIGCHLD', 'SIGALRM'], 'done'],
    ['read', ['SIGURG', 'SIGWINCH'], ['SIGURG', 'SIGWINCH'], 'done'],
  ];
  const files = cases.map((_, index) => `file-${index}`);
  const { laptop, leave, comeBack } = await withOwner(files);
  const programs = await Promise.all(
    cases.map(([action, handled], index) =>
      waiter(action, laptop.path(action === 'create' ? 'folder/new' : files[index]), ...handled),
    ),
  );
  await leave(programs);

  for (const round of [0, 1]) {
    cases.forEach(([, , sent], index) => sent[round] && programs[index].kill(sent[round]));
    await sleep(NOTICE_MS);
  }
  const patient = programs.filter((_, index) => cases[index][3] === 'done');
  await Promise.all(programs.filter((program) => !patient.includes(program)).map(({ outcome }) => outcome));
  expect(await stillWaits(...patient)).toBe(true);

  comeBack();
  expect(await Promise.all(programs.map(({ outcome }) => outcome))).toEqual(cases.map((row) => row[3]));
  const describe = () => shell('cat file-*; ls folder', laptop.mountPoint);
  expect(await describe()).toBe('old\n'.repeat(files.length));
  await until('no abandoned open has kept its file', () =>
    fs
      .readdirSync(`/proc/${laptop.pid}/fd`)
      .every((fd) => !linkTarget(`/proc/${laptop.pid}/fd/${fd}`).includes('/directories/')),
  );
  await laptop.unmount().then(() => laptop.mount());
  expect(await describe()).toBe('old\n'.repeat(files.length));
});

function linkTarget(link) {
  try {
    return fs.readlinkSync(link);
  } catch {
    return '';
  }
}

test('a waiting program does not keep its control group from freezing', async (context) => {
  const root = ['/sys/fs/cgroup', '/sys/fs/cgroup/unified'].find((at) =>
    fs.existsSync(`${at}/cgroup.controllers`),
  );
  const group = `${root}/keypad-test-${process.pid}`;
  try {
    fs.mkdirSync(group);
  } catch {
    context.skip('making a control group needs root and cgroup v2');
  }
  onTestFinished(() =>
    until('the group is empty', () =>
      shell(`rmdir ${group}`).then(
        () => true,
        () => false,
      ),
    ),
  );
  const { laptop, leave } = await withOwner(['a', 'b']);
  const programs = [await waiter('open', laptop.path('a')), await waiter('read', laptop.path('b'))];
  for (const { pid } of programs) fs.writeFileSync(`${group}/cgroup.procs`, String(pid));
  await leave(programs);

  fs.writeFileSync(`${group}/cgroup.freeze`, '1');
  await until('it is frozen', () => fs.readFileSync(`${group}/cgroup.events`, 'utf8').includes('frozen 1'));
  fs.writeFileSync(`${group}/cgroup.freeze`, '0');
  expect(await Promise.all(programs.map(({ outcome }) => outcome))).toEqual(['EINTR', 'EINTR']);
});

test('a program that waits for another device to finish writing can be asked to quit', async () => {
  const ann = await newLaptop();
  const bob = await newColleague(ann, { isMember: true });
  await Promise.all([ann.mount(), bob.mount()]);
  await shell('echo old > file', ann.mountPoint);
  const [holder, program] = [
    await waiter('write', ann.path('file')),
    await waiter('truncate', bob.path('file'), 'SIGINT'),
  ];
  program.go();
  expect(await stillWaits(program)).toBe(true);
  program.kill('SIGINT');
  expect(await program.outcome).toBe('EINTR');
  holder.go();
  await holder.outcome;
  expect(await shell('cat file', bob.mountPoint)).toBe('new\n');
});

test('a mapped file rides out an outage, in which a read fails and every lease ends', async () => {
  const relay = await newRelay();
  const laptop = await newLaptop({ keyLifetimeMs: 12_000, server: relay.url });
  await laptop.mount();
  await shell(
    "for name in busy idle plain other; do head -c 20M /dev/zero | tr '\\0' x > $name; done",
    laptop.mountPoint,
  );
  await until(
    'the names are registered',
    async () => (await laptop.json('lock')).mounts[0].unacknowledgedBatches === 0,
  );
  const [busy, idle, reader] = await Promise.all([
    waiter('scan', laptop.path('busy')),
    waiter('load', laptop.path('idle')),
    waiter('read', laptop.path('plain')),
  ]);
  busy.go();
  relay.cut = true;
  // After this the service is known to be away, so a wait that is not ridden out fails at once.
  await expect(shell('cat other', laptop.mountPoint)).rejects.toThrow('Required key not available');
  await until('no key is left', async () => (await statusOf(laptop)).keysInMemory === 0);

  idle.go();
  reader.go();
  expect(await reader.outcome).toBe('ENOKEY');
  expect(await stillWaits(busy, idle)).toBe(true);
  relay.cut = false;
  busy.go();
  expect(await Promise.all([busy.outcome, idle.outcome])).toEqual(['done', 'done']);
});
