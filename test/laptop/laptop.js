// A day in the life of a laptop, from its first login to its theft. Run it with: npm run test:laptop
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { service } from '../support/fixtures.js';
import { gist, lose } from '../support/losses.js';
import { shell } from '../support/processes.js';
import { reportOn, statusesIn } from '../support/reports.js';
import { SERVICE_URL, VirtualLaptop } from './virtual-laptop.js';

const laptop = new VirtualLaptop();
let tenant;
let deviceId;

const keypad = async (words) => JSON.parse(await laptop.asAlice(`keypad ${words} --json`));
const init = async (folder) =>
  JSON.parse(await laptop.asAlice(`/opt/keypad/node /opt/keypad/quick-init/quick-init.js ${folder}`));
const hookVerdict = async () =>
  (await keypad('doctor')).checks.find(({ check }) => check === 'sleep hook').verdict;
const untilMounted = () => laptop.until('the volume is mounted', 'mountpoint -q Documents');
const untilReadable = (file) => laptop.until(`${file} opens`, `cat Documents/${file}`);

/**
 * Alice reads a document, leaves it open, and closes the lid. Her link is slow: each packet waits for a second in the
 * laptop, as it can on a poor wireless network, and goes nowhere if the link is taken down meanwhile.
 */
async function closeLidOn(file) {
  await untilReadable(file);
  await laptop.asAlice(`setsid sleep infinity <Documents/${file} & echo $! >reader`);
  await laptop.asRoot('tc qdisc replace dev eth0 root netem delay 1s');
  return laptop.suspend();
}

async function openLid() {
  await laptop.wake();
  await laptop.asRoot('tc qdisc delete dev eth0 root; kill $(cat /home/alice/reader)');
}

beforeAll(async () => {
  tenant = await service.newTenant();
  await tenant.api.setPolicy({ body: { prefetch: 'off' } });
  await laptop.switchOn(service.url);
  await laptop.asRoot(`
    printf '#!/bin/sh\\nexec /opt/keypad/node /opt/keypad/bin/keypad.js "$@"\\n' >/usr/bin/keypad
    chmod 755 /usr/bin/keypad
    mkdir /etc/systemd/system/getty@tty1.service.d && cd $_
    printf '[Service]\\nExecStart=\\nExecStart=agetty --autologin alice %%I linux\\n' >alice.conf
    systemctl daemon-reload
    systemctl restart getty@tty1`);
  await laptop.until('alice has logged in', 'systemctl --user is-active default.target && nm-online');
});
afterEach(async ({ task }) => {
  if (task.result.state === 'fail') console.error(await laptop.journal());
});
afterAll(() => laptop.cleanUp());

test('an ordinary user enrolls, and has systemd mount her volume', async () => {
  const { token } = await tenant.api.createEnrollmentToken({ body: {} });
  ({ deviceId } = await keypad(
    `enroll --server ${SERVICE_URL} --ca-file /opt/keypad/ca.crt --token ${token}`,
  ));
  await laptop.asAlice('printf "correct horse battery staple" >passphrase');
  await init('.volume');
  const installed = await keypad('service install .volume Documents --askpass "cat /home/alice/passphrase"');
  expect(installed).toMatchObject([{ started: true }]);
  await untilMounted();
  await laptop.asAlice(
    'cd Documents; mkdir talk; echo plan >plan; echo slides >talk/slides; sync plan talk/*',
  );
  expect(await laptop.asRoot('systemd-inhibit --list')).toMatch(/Keypad +1000 +alice .* delay/);
});

test('without the hook, the link goes before the confirmation, and a loss during sleep exposes the file', async () => {
  expect(await hookVerdict()).toBe('warning');
  const lostAt = await closeLidOn('plan');
  expect(statusesIn(await reportOn(tenant, deviceId, lostAt))).toHaveProperty(['/plan']);
  await openLid();
  expect(await laptop.asRoot('journalctl -u NetworkManager')).toMatch(
    /eth0.*-> unmanaged \(reason 'sleeping'/,
  );
});

test('with the hook, which only root can install, the confirmation wins', async () => {
  await expect(keypad('sleep-hook install')).rejects.toThrow('Run: sudo keypad sleep-hook install');
  await laptop.asRoot('keypad sleep-hook install');
  expect(await hookVerdict()).toBe('ok');
  const lostAt = await closeLidOn('plan');
  expect(gist(await reportOn(tenant, deviceId, lostAt))).toBe('inconclusive 0/2 not-revoked');
  await openLid();
});

test('after a reboot with no network, the volume is mounted at login and documents can be saved', async () => {
  await laptop.setCable(false);
  await laptop.reboot();
  await untilMounted();
  await laptop.asAlice('cd Documents; echo new >letter; echo second plan >plan; sync letter plan');
  await expect(laptop.asAlice('cat Documents/talk/slides')).rejects.toThrow('Required key not available');
  await laptop.setCable(true);
  await untilReadable('talk/slides');
  expect(await laptop.asAlice('cat Documents/{letter,plan}')).toBe('new\nsecond plan\n');
  expect(await laptop.asAlice('cat .local/state/keypad/logs/*')).toMatch(
    /Unmounted .* is confirmed\n.* Mounted .*\n.* is offline.*\n.* back online/,
  );
});

test('a journey goes on through sleep, with no network after it', async () => {
  await keypad('offline --for 2h Documents/talk');
  const lostAt = await closeLidOn('plan');
  // The journey's spare keys are listed too, with no path.
  expect(statusesIn(await reportOn(tenant, deviceId, lostAt))).toEqual({
    '/talk/slides': 'in-memory',
    null: 'in-memory',
  });
  await laptop.setCable(false);
  await openLid();
  await laptop.asAlice('cd Documents/talk; echo notes >notes; sleep 2');
  expect(await laptop.asAlice('cat Documents/talk/{slides,notes}')).toBe('slides\nnotes\n');
  await expect(laptop.asAlice('cat Documents/plan')).rejects.toThrow('Required key not available');
  await laptop.setCable(true);
  await untilReadable('plan');
  await keypad('offline --end');
});

test('a volume on a FAT32 stick is a drive, and keeps its files when the stick is pulled out', async () => {
  await shell('truncate -s 128M stick && mkfs.vfat -F 32 -n STICK stick', laptop.folder);
  const plugIn = async () => {
    await laptop.plugIn(`${laptop.folder}/stick`);
    await laptop.asRoot('mount --mkdir -o uid=alice,gid=alice,flush,utf8 LABEL=STICK /media/stick');
  };
  const mount = () => keypad('mount /media/stick/volume Stick --passphrase-file passphrase');
  await plugIn();
  expect(await init('/media/stick/volume')).toEqual({ isDrive: true });
  await mount();
  await laptop.asAlice(`
    mkdir -p tree/folder && cd tree
    echo upper >Name; echo lower >name; head -c 300000 /dev/urandom >'folder/a: b?'; ln -s name link; chmod 751 Name
    cp -a . ../Stick; sync ../Stick/{Name,name,folder/*,folder,.}`);
  await laptop.pullOut();
  await laptop.asRoot('umount --lazy /media/stick');
  await laptop.until(
    'the mount has ended',
    'grep -q "Unmounted /home/alice/Stick" .local/state/keypad/logs/*',
  );

  await plugIn();
  await mount();
  expect(await laptop.asAlice('diff -r --no-dereference tree Stick; stat -c %a Stick/Name')).toBe('751\n');
  await keypad('unmount Stick');
});

test('a loss during sleep is clear, and the thief who wakes the laptop can open nothing', async () => {
  const lostAt = await closeLidOn('plan');
  const loss = await lose(tenant, { deviceId }, { lostAt });
  expect(gist(await loss.report(lostAt))).toMatch(/^clear 0\/\d+$/);
  await openLid();
  await laptop.until('the key is refused', '(cat Documents/plan || true) 2>&1 | grep "Key has been revoked"');
  expect(gist(await loss.report(lostAt))).toMatch(/^clear 0\/\d+$/);
});
