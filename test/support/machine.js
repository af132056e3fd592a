import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { enroll, Home, initVolume } from '@keypad/agent';
import { Secret } from '@keypad/crypto';
import { detach, mountAt } from '@keypad/fuse';
import { readConfig, unlockWithPassphrase } from '@keypad/volume';
import { cleanEnvironment, KEYPAD, run, succeeded, until } from './processes.js';

export const PASSPHRASE = 'correct horse battery staple';

/** A computer with the `keypad` command, which its user and their administrator both use. */
export class Machine {
  command = [KEYPAD];
  children = [];

  constructor(folder, tenant, server = tenant.service.url) {
    mkdirSync(folder, { recursive: true });
    Object.assign(this, {
      folder,
      tenant,
      server,
      home: `${folder}/home`,
      volume: `${folder}/volume`,
      mountPoint: `${folder}/mnt`,
    });
    this.env = {
      KEYPAD_HOME: this.home,
      KEYPAD_PASSPHRASE: PASSPHRASE,
      KEYPAD_SERVER: tenant.service.url,
      KEYPAD_TOKEN: tenant.token,
      // The real machine's sleep, keyring and units are none of a test's business.
      DBUS_SYSTEM_BUS_ADDRESS: `unix:path=${folder}/no-bus`,
      DBUS_SESSION_BUS_ADDRESS: `unix:path=${folder}/no-bus`,
      XDG_CONFIG_HOME: `${folder}/config`,
      XDG_RUNTIME_DIR: `${folder}/no-run`,
    };
  }

  attempt(parameters, { env, ...options } = {}) {
    return run(this.command[0], [...this.command.slice(1), ...parameters], {
      cwd: this.folder,
      env: { ...this.env, ...env },
      ...options,
    });
  }

  async keypad(...parameters) {
    return succeeded(await this.attempt(parameters));
  }

  async json(...parameters) {
    return JSON.parse(await this.keypad(...parameters, '--json'));
  }

  async enroll(name = 'laptop') {
    const { token } = await this.tenant.api.createEnrollmentToken({ body: {} });
    this.deviceId = (
      await this.json('enroll', '--server', this.server, '--token', token, '--name', name)
    ).deviceId;
  }

  async init() {
    Object.assign(this, await this.json('init', this.volume));
  }

  async enrollQuickly(name = 'laptop') {
    const { token } = await this.tenant.api.createEnrollmentToken({ body: {} });
    this.deviceId = (await enroll(new Home(this.home), { server: this.server, token, name })).deviceId;
  }

  /** As `enroll` and `init` leave it, without their two processes, and with a passphrase that is quick to check. */
  async setUpQuickly() {
    await this.enrollQuickly();
    await this.initQuickly();
  }

  async initQuickly(options = {}) {
    const passphrase = () => Secret.take(Buffer.from(PASSPHRASE));
    const { volumeId, recoveryCode } = await initVolume(
      new Home(this.home),
      this.volume,
      async () => passphrase(),
      {
        cost: { passes: 1, memoryKiB: 8 },
        ...options,
      },
    );
    Object.assign(this, { volumeId, recoveryCode: recoveryCode.bytes.toString() });
  }

  async mount(...flags) {
    this.pid = (await this.json('mount', this.volume, this.mountPoint, ...flags)).pid;
  }

  serve() {
    return this.announced(['serve', this.volume]);
  }

  /** Leaves a command running, and resolves with what it announced. */
  async announced(parameters, env = {}) {
    const child = this.start([...parameters, '--json'], env);
    let text = '';
    for await (const chunk of child.stdout.iterator({ destroyOnReturn: false }))
      if ((text += chunk).endsWith('}\n')) break;
    return { ...JSON.parse(text), child };
  }

  /** A command that is left running. */
  start(parameters, env = {}) {
    const child = spawn(this.command[0], [...this.command.slice(1), ...parameters], {
      env: { ...cleanEnvironment(), ...this.env, ...env },
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    this.children.push(child);
    return child;
  }

  /** Runs a command on a terminal, and types each answer once its question shows. Gives all that was shown. */
  async onTerminal(words, answers, env = {}) {
    const child = spawn('script', ['-qec', `'${KEYPAD}' ${words}`, '/dev/null'], {
      cwd: this.folder,
      env: { ...cleanEnvironment(), ...this.env, ...env },
    });
    this.children.push(child);
    const closed = once(child, 'close');
    let screen = '';
    child.stdout.on('data', (chunk) => (screen += chunk));
    for (const [question, answer] of Object.entries(answers)) {
      await until(`it asks "${question}"`, () => screen.includes(question));
      child.stdin.write(`${answer}\r`);
    }
    await closed;
    return screen;
  }

  unmount() {
    return this.keypad('unmount', this.mountPoint);
  }

  volumeKey() {
    return unlockWithPassphrase(readConfig(this.volume), Secret.take(Buffer.from(PASSPHRASE)));
  }

  path(name) {
    return `${this.mountPoint}/${name}`;
  }

  async put(path, contents) {
    succeeded(await this.attempt(['put', this.volume, '-', path], { input: contents }));
  }

  /** What a thief has: the disk and the device's state. */
  copyTo(folder) {
    const copy = new Machine(folder, this.tenant, this.server);
    cpSync(this.home, copy.home, { recursive: true });
    cpSync(this.volume, copy.volume, { recursive: true });
    return Object.assign(copy, { deviceId: this.deviceId, volumeId: this.volumeId });
  }

  async cleanUp() {
    for (const child of this.children) child.kill('SIGKILL');
    if (this.pid && isAgent(this.pid)) process.kill(this.pid, 'SIGKILL');
    if (mountAt(this.mountPoint)) await detach(this.mountPoint, true);
  }
}

export function isAgent(pid) {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('daemon-main');
  } catch {
    return false;
  }
}
