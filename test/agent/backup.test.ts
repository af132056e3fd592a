import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { holdSocketPrefix } from '../../libs/agent/src/backup/hold-server.js';
import { socketsNamed } from '../../libs/agent/src/control.js';
import { keyLog, needs, newColleague, newLaptop, newRelay, tidied } from '../support/fixtures.js';
import { newLoopDisk } from '../support/loop-disk.js';
import { Machine } from '../support/machine.js';
import { run, shell, until } from '../support/processes.js';

beforeEach((context) => needs(context, 'fuse', 'rsync'));

/** The same device, with a copy for its volume. */
function withCopy(laptop, volume = `${laptop.folder}/copy`) {
  const copy = tidied(new Machine(laptop.folder, laptop.tenant));
  return Object.assign(copy, { volume, mountPoint: `${laptop.folder}/restored` });
}

/** Moves, links and annexes that leave every file's contents alone, beside a file that is rewritten all the time. */
const CHURN = String.raw`
import os, itertools
busy = os.open('busy', os.O_RDWR | os.O_CREAT)
for n in itertools.count():
    here, there = ('left', 'right') if n % 2 == 0 else ('right', 'left')
    os.pwrite(busy, bytes([n % 256]) * 32768, n % 64 * 32768)
    os.rename(f'{here}/folder', f'{there}/folder')
    os.rename(f'{here}/moving', f'{there}/moving')
    os.setxattr('tagged', 'user.tag', str(n).encode() * 1500)
    os.link('linked', 'second'); os.unlink('second')
    with open(f'new-{n % 5}', 'w') as file: file.write('new')
    if n == 0: print(flush=True)
`;

test('a backup under constant change has every untouched file, and needs no passphrase, state or key', async () => {
  const laptop = await newLaptop();
  await laptop.mount();
  await shell(
    `mkdir -p left/folder right && for n in {1..30}; do echo $n > left/folder/$n; done
     for name in left/moving tagged linked; do echo kept > $name; done
     truncate -s 1T sparse && echo end >> sparse`,
    laptop.mountPoint,
  );
  const churn = spawn('python3', ['-c', CHURN], {
    cwd: laptop.mountPoint,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(() => churn.kill('SIGKILL'));
  await once(churn.stdout, 'data');
  const copy = withCopy(laptop);
  const env = { KEYPAD_PASSPHRASE: 'wrong', KEYPAD_HOME: `${laptop.folder}/nobody` };
  for (let round = 0; round < 2; round++) {
    expect(await laptop.attempt(['backup', laptop.volume, copy.volume], { env })).toMatchObject({
      status: 0,
      stderr: '',
    });
    expect((await copy.json('fsck', copy.volume)).findings).toEqual([]);
  }
  expect(churn.exitCode).toBe(null);
  churn.kill('SIGKILL');
  expect(Number(await shell(`du -sm copy | cut -f1`, laptop.folder))).toBeLessThan(100);

  await copy.mount();
  expect(
    await shell('cat */folder/* | wc -l; cat */moving tagged linked; tail -c 4 sparse', copy.mountPoint),
  ).toBe('30\nkept\nkept\nkept\nend\n');
  const refusal = async (...folders) => (await laptop.attempt(['backup', ...folders])).stderr;
  expect(await refusal(laptop.volume, copy.volume)).toContain(`is mounted at ${copy.mountPoint}`);
  expect(await refusal(laptop.volume, laptop.path('copy'))).toContain('lies in a mount of this volume');
  expect(await refusal(laptop.volume, `${laptop.volume}/copy`)).toContain('inside each other');
  expect(await refusal(laptop.mountPoint, `${laptop.folder}/other`)).toContain('is in a mount');
  await copy.unmount();
  await laptop.unmount();

  const logged = (await keyLog(laptop.volumeId)).length;
  await laptop.keypad('backup', laptop.volume, copy.volume);
  expect(await laptop.json('backup', laptop.volume, copy.volume)).toMatchObject({ copiedFiles: 0 });
  expect(await keyLog(laptop.volumeId)).toHaveLength(logged);
  await copy.put('work', 'done in the copy');
  expect(await refusal(laptop.volume, copy.volume)).toContain('may hold newer work');
});

test('a hold makes writers wait, and ends when the backup dies', async () => {
  const laptop = await newLaptop();
  await laptop.mount();
  const [file] = socketsNamed((name) => name.startsWith(holdSocketPrefix(laptop.volume)));
  const socket = connect(file);
  socket.write('hold 30000\n');
  await once(socket, 'data');
  let isWritten = false;
  const written = writeFile(laptop.path('doc'), 'text').then(() => (isWritten = true));
  await laptop.keypad('status');
  expect(isWritten).toBe(false);
  socket.destroy();
  await until('the write goes through', () => isWritten);
  await written;
});

test('a full disk leaves the last backup as it was', async (context) => {
  const [disk, laptop] = [await newLoopDisk(context), await newLaptop()];
  const copy = withCopy(laptop, `${disk.top}/copy`);
  await laptop.put('doc', 'old');
  await laptop.keypad('backup', laptop.volume, copy.volume);
  await laptop.put('doc', Buffer.alloc(4_000_000, 1));
  await shell('fallocate -l 2M room; cat /dev/zero > filler || true; rm room', disk.top);
  expect((await laptop.attempt(['backup', laptop.volume, copy.volume])).stderr).toContain('is full');
  expect([await copy.keypad('cat', copy.volume, 'doc'), fs.readdirSync(`${copy.volume}/backup`)]).toEqual([
    'old',
    ['last.json'],
  ]);
});

test('a backup on exFAT follows writes of the same size, and is still known after the stick was out', async (context) => {
  needs(context, 'mkfs.exfat', 'mount.exfat-fuse');
  if (process.getuid() !== 0 || !fs.existsSync('/dev/loop-control')) context.skip('a loop device needs root');
  const laptop = await newLaptop();
  const stick = `${laptop.folder}/stick`;
  const device = (
    await shell(
      'mkdir stick && truncate -s 64M image && mkfs.exfat image > /dev/null && losetup -f --show image',
      laptop.folder,
    )
  ).trim();
  onTestFinished(async () => {
    await run('umount', ['-l', stick]);
    await run('losetup', ['-d', device]);
  });
  const plugIn = () => shell(`mount.exfat-fuse ${device} stick`, laptop.folder);
  await plugIn();
  await laptop.mount();
  fs.writeFileSync(laptop.path('doc'), '');
  for (const text of ['one', 'two']) {
    fs.writeFileSync(laptop.path('doc'), text, { flag: 'r+' });
    await laptop.keypad('backup', laptop.volume, stick);
    expect(await laptop.keypad('cat', stick, 'doc')).toBe(text);
  }
  await laptop.unmount();
  await laptop.keypad('backup', laptop.volume, stick);
  await shell('umount stick', laptop.folder);
  await plugIn();
  expect(await laptop.json('backup', laptop.volume, stick)).toMatchObject({
    copiedFiles: 0,
    removedFiles: 0,
  });
});

test('a shared volume is backed up while one of its members writes', async () => {
  const laptop = await newLaptop();
  const colleague = await newColleague(laptop, { isMember: true });
  await laptop.put('doc', 'kept');
  await colleague.mount();
  expect((await colleague.json('status')).mounts).toMatchObject([{ isShared: true }]);
  const writer = spawn('sh', ['-c', 'while date > busy; do echo; done'], { cwd: colleague.mountPoint });
  onTestFinished(() => writer.kill('SIGKILL'));
  await once(writer.stdout, 'data');
  const copy = withCopy(laptop);
  await laptop.keypad('backup', laptop.volume, copy.volume);
  expect([writer.exitCode, await copy.keypad('cat', copy.volume, 'doc')]).toEqual([null, 'kept']);
  expect(await copy.json('fsck', copy.volume, '--dry-run')).toMatchObject({ damaged: 0, repairable: 0 });
});

test('two runs of rsync around a rename leave one folder, which the old name cannot empty', async () => {
  const laptop = await newLaptop();
  const copy = withCopy(laptop);
  const rsync = () => shell('rsync -a --exclude /lock volume/ copy/', laptop.folder);
  await laptop.mount();
  await shell('mkdir old && echo kept > old/doc && sync old/doc', laptop.mountPoint);
  await rsync();
  await shell('mv old new', laptop.mountPoint);
  await laptop.unmount();
  await rsync();
  expect((await copy.attempt(['rm', '--recursive', copy.volume, 'old'])).status).toBe(6);
  await copy.mount();
  expect(await shell('rm -rf old; ls; mkdir old; ls old; rmdir old; cat new/doc', copy.mountPoint)).toBe(
    'new\nkept\n',
  );
});

test('cp -r that takes a locked header early and the batches late still has the file', async () => {
  const relay = await newRelay();
  const laptop = await newLaptop({ server: relay.url });
  const [copy, bare] = [withCopy(laptop), withCopy(laptop, `${laptop.folder}/bare`)];
  await laptop.mount();
  await writeFile(laptop.path('first'), 'fetches spare keys');
  relay.cut = true;
  await shell('mkdir folder && echo kept > folder/doc && sync folder/doc', laptop.mountPoint);
  await shell('mkdir copy && cp -r volume/directories copy/', laptop.folder);
  relay.cut = false;
  await until(
    'the names are registered',
    async () => (await laptop.attempt(['cat', laptop.volume, 'folder/doc'])).status === 0,
  );
  await laptop.unmount();
  expect(fs.readdirSync(`${laptop.volume}/batches`)).toEqual([]);
  await shell('cp -rn volume/. copy/; cp -r copy bare && rm -r bare/grace', laptop.folder);
  expect(await copy.keypad('cat', copy.volume, 'folder/doc')).toBe('kept\n');
  expect((await bare.attempt(['fsck', bare.volume])).stdout).toMatch(
    /damaged: \/folder\/doc: The batch \w+, which unlocks/,
  );
});
