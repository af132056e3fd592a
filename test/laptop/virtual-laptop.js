import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { createInterface } from 'node:readline';
import tls from 'node:tls';
import { makeCertificates } from '../support/certificates.js';
import { run, succeeded, until } from '../support/processes.js';
import { laptopImage } from './image.js';
import { makeProductDisk } from './product-disk.js';

const QEMU = 'qemu-system-x86_64';
/** The one address that the laptop can reach. QEMU joins it to the test's service. */
const SERVICE_HOST = '10.0.2.100';
export const SERVICE_URL = `https://${SERVICE_HOST}`;
/** An emulated processor on a busy host is very slow. */
export const WAIT_MS = 600_000;

const words = (text) => text.trim().split(/\s+/);
const BARE = words('-machine q35 -cpu max -m 1536 -nodefaults -display none');
/** Its clock counts instructions, so the race before sleep goes the same way however slow or busy the host is. */
const EMULATED = '-accel tcg -icount shift=0';

/** A host can have /dev/kvm and still fail to run a guest. With no disk, a kernel that runs ends in a panic. */
async function hasWorkingKvm(kernel) {
  const boot = ['-kernel', kernel, '-append', 'console=ttyS0 panic=-1', '-no-reboot', '-serial', 'stdio'];
  const { stdout } = await run(QEMU, [...BARE, '-accel', 'kvm', ...boot], {
    timeout: 15_000,
    killSignal: 'SIGKILL',
  });
  return stdout.includes('Unable to mount root fs');
}

/** An agent speaks plain HTTP only to its own loopback. */
async function terminateTls({ cert, key }, serviceUrl) {
  const server = tls.createServer({ cert: fs.readFileSync(cert), key: fs.readFileSync(key) }, (client) => {
    const service = net.connect(new URL(serviceUrl).port, '127.0.0.1');
    for (const socket of [client, service])
      socket.on('error', () => {}).on('close', () => (client.destroy(), service.destroy()));
    client.pipe(service).pipe(client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

/** Both QEMU and the guest take one JSON value a line, and answer in order. */
function converse(input, output, isReply) {
  const waiting = [];
  const conversation = {
    events: [],
    ask: (request) =>
      new Promise((resolve) => {
        waiting.push(resolve);
        output.write(`${JSON.stringify(request)}\n`);
      }),
  };
  createInterface(input).on('line', (line) => {
    // The firmware writes to the serial port too.
    if (!line.includes('{"')) return;
    const message = JSON.parse(line.slice(line.indexOf('{"')));
    if (isReply(message)) waiting.shift()(message);
    else conversation.events.push(message);
  });
  return conversation;
}

/** Debian in QEMU, with systemd, NetworkManager and the user alice. Nothing that it writes outlives it. */
export class VirtualLaptop {
  folder = fs.mkdtempSync(`${tmpdir()}/keypad-laptop-`);
  #tls;
  #qemu;
  #monitor;
  #guest;
  #wakingsBefore;

  async switchOn(serviceUrl) {
    const { folder } = this;
    const image = laptopImage();
    const certificates = await makeCertificates(folder, SERVICE_HOST);
    const product = await makeProductDisk(folder, certificates.ca);
    this.#tls = await terminateTls(certificates, serviceUrl);
    const processor = (await hasWorkingKvm(`${image}/vmlinuz`)) ? '-accel kvm' : EMULATED;
    const forward = `tcp:${SERVICE_HOST}:443-cmd:socat - TCP:127.0.0.1:${this.#tls.address().port}`;
    const commandLine = [
      ...BARE,
      ...words(`${processor} -global ICH9-LPC.disable_s3=0 -qmp stdio -device qemu-xhci`),
      ...['-kernel', `${image}/vmlinuz`, '-initrd', `${image}/initrd.img`],
      ...['-append', 'root=/dev/vda rw console=ttyS0 net.ifnames=0 quiet'],
      ...['-drive', `file=${image}/disk,format=raw,if=virtio,snapshot=on`],
      ...['-drive', `file=${product},format=raw,if=virtio,readonly=on`],
      ...['-nic', `user,model=e1000,restrict=on,ipv6=off,guestfwd=${forward}`],
      ...[
        '-serial',
        `file:${folder}/console`,
        '-chardev',
        'socket,id=guest,fd=3',
        '-serial',
        'chardev:guest',
      ],
    ];
    // If the tests are killed, so is QEMU.
    this.#qemu = spawn('setpriv', ['--pdeathsig', 'KILL', QEMU, ...commandLine], {
      env: { ...process.env, TMPDIR: folder },
      stdio: ['pipe', 'pipe', 'inherit', 'pipe'],
    });
    const [stdin, stdout, , serial] = this.#qemu.stdio;
    this.#monitor = converse(stdout, stdin, (message) => 'return' in message || 'error' in message);
    this.#guest = converse(serial, serial, (message) => 'status' in message);
    await this.#control('qmp_capabilities');
    await this.#booted();
  }

  async cleanUp() {
    if (this.#qemu?.kill('SIGKILL')) await once(this.#qemu, 'exit');
    this.#tls?.close();
    fs.rmSync(this.folder, { recursive: true, force: true });
  }

  async asRoot(script) {
    return succeeded(await this.#guest.ask(['bash', '-euo', 'pipefail', '-c', script]));
  }

  async asAlice(script) {
    const inSession = ['runuser', '-u', 'alice', '--', 'env', '-C', '/home/alice'];
    const shell = ['XDG_RUNTIME_DIR=/run/user/1000', 'bash', '-euo', 'pipefail', '-c', script];
    return succeeded(await this.#guest.ask([...inSession, ...shell]));
  }

  /** The end of the system's log, for a failure's report. */
  async journal() {
    if (await this.#isAsleep()) await this.wake();
    return this.asRoot('journalctl --no-hostname -o short-precise -n 150 | grep -v runuser');
  }

  /** Waits until a script of alice's succeeds. */
  until(what, script) {
    return until(
      what,
      () =>
        this.asAlice(`sleep 0.5; ${script}`).then(
          () => true,
          () => false,
        ),
      WAIT_MS,
    );
  }

  /** Asks logind for sleep, as closing the lid does. Resolves with the time at which the processor stopped. */
  async suspend() {
    this.#monitor.events.length = 0;
    this.#wakingsBefore = this.#wakings();
    await this.#soon('suspend');
    const stopped = () => this.#monitor.events.find(({ event }) => event === 'SUSPEND');
    const { seconds, microseconds } = (await until('the laptop sleeps', stopped, WAIT_MS)).timestamp;
    return new Date(seconds * 1000 + microseconds / 1000).toISOString();
  }

  async wake() {
    await this.#control('system_wakeup');
    // What is sent to a serial port while the kernel resumes is lost.
    await until('the laptop is awake', () => this.#wakings() > this.#wakingsBefore, WAIT_MS);
  }

  async reboot() {
    await this.#soon('reboot');
    await this.#booted();
  }

  setCable(isPluggedIn) {
    return this.#control('set_link', { name: 'e1000.0', up: isPluggedIn });
  }

  async plugIn(image) {
    const file = { driver: 'file', filename: image };
    await this.#control('blockdev-add', { 'node-name': 'stick', driver: 'raw', file });
    await this.#control('device_add', { id: 'usb', driver: 'usb-storage', drive: 'stick', removable: true });
    await this.until('the stick is there', 'test -e /dev/disk/by-label/STICK');
  }

  async pullOut() {
    await this.#control('device_del', { id: 'usb' });
    await this.until('the stick is gone', 'test ! -e /dev/disk/by-label/STICK');
    await this.#control('blockdev-del', { 'node-name': 'stick' });
  }

  /** The delay lets the reply out first. */
  #soon(verb) {
    return this.asRoot(
      `systemd-run --quiet --on-active=0.2 --timer-property=AccuracySec=1ms systemctl ${verb}`,
    );
  }

  #wakings() {
    return fs.readFileSync(`${this.folder}/console`, 'utf8').split('keypad-test: awake').length;
  }

  async #isAsleep() {
    return (await this.#control('query-status')).status === 'suspended';
  }

  async #booted() {
    await until(
      'the laptop has booted',
      () => {
        if (this.#qemu.exitCode !== null) throw new Error(`QEMU ended with status ${this.#qemu.exitCode}`);
        return this.#guest.events.pop();
      },
      2 * WAIT_MS,
    );
    await this.asRoot('install -D /opt/keypad/after-sleep.sh /usr/lib/systemd/system-sleep/after-sleep');
  }

  async #control(execute, parameters = {}) {
    const reply = await this.#monitor.ask({ execute, arguments: parameters });
    if (reply.error) throw new Error(`QEMU refused ${execute}: ${reply.error.desc}`);
    return reply.return;
  }
}
