// The file systems under test. Each has a `name`, a `mountPoint`, `mount()` and `unmount()`.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { Machine } from '../support/machine.js';
import { Phone } from '../support/phone.js';
import { shell } from '../support/processes.js';
import { startShare } from '../support/share.js';

export function requirePrograms(...programs) {
  const missing = programs.filter(
    (program) => spawnSync('sh', ['-c', 'command -v "$0"', program]).status !== 0,
  );
  if (missing.length > 0)
    throw new Error(`This suite needs ${missing.join(', ')}; docs/performance.md lists the packages.`);
}

/** A scratch folder, and whatever is mounted or started in it, for the length of `work`. */
export async function inArena(service, work) {
  const arena = new Arena(service);
  try {
    return await work(arena);
  } finally {
    for (const cleanUp of arena.cleanUps) await cleanUp();
    rmSync(arena.folder, { recursive: true, force: true });
  }
}

class Arena {
  folder = realpathSync(mkdtempSync(`${tmpdir()}/keypad-bench-`));
  storage = this.folder;
  cleanUps = [];
  relays = [];

  constructor(service) {
    this.service = service;
  }

  /** From now on, every contender stores its files on one SFTP share. */
  async moveToShare() {
    const share = await startShare(`${this.folder}/server`);
    this.cleanUps.push(() => share.close());
    this.storage = await share.mount(`${this.folder}/share`);
  }

  bareDisk() {
    const mountPoint = mkdtempSync(`${this.storage}/bare-`);
    return { name: 'bare disk', mountPoint, mount: async () => {}, unmount: async () => {} };
  }

  gocryptfs(flags = '') {
    return this.#external(
      `gocryptfs ${flags}`.trim(),
      'gocryptfs -q -init -passfile pass cipher/',
      `gocryptfs -q -nosyslog ${flags} -passfile pass cipher/ mnt`,
    );
  }

  encfs() {
    const mount = 'encfs --standard --extpass="cat $PWD/pass" "$PWD/cipher" "$PWD/mnt"';
    return this.#external('EncFS', `${mount} && fusermount3 -u mnt`, mount);
  }

  /** With no round trip to add, it talks to the service directly. */
  async keypad({ roundTripMs = 0, without = '', policy = {}, server = undefined } = {}) {
    const tenant = await this.service.newTenant();
    await tenant.api.setPolicy({ body: policy });
    const machine = new Machine(
      mkdtempSync(`${this.folder}/keypad-`),
      tenant,
      roundTripMs > 0 ? `http://${await this.#relay(new URL(this.service.url).port, roundTripMs)}` : server,
    );
    machine.env.KEYPAD_WITHOUT = without;
    machine.volume = mkdtempSync(`${this.storage}/volume-`);
    this.cleanUps.unshift(() => machine.cleanUp());
    await machine.enroll();
    await machine.init();
    return Object.assign(machine, { name: 'Keypad' });
  }

  /** Pairs a companion with a contender, that far from it. Gives a switch for the link between the two. */
  async companionOf(laptop, roundTripMs = 0) {
    const phone = new Phone(mkdtempSync(`${this.folder}/phone-`), laptop.tenant, laptop.server);
    this.cleanUps.push(() => phone.cleanUp());
    await phone.enrollQuickly('phone');
    await phone.switchOn();
    await phone.pairWith(laptop, await this.#relay(phone.address.split(':')[1], roundTripMs));
    const relay = this.relays.at(-1);
    return (isNear) => relay.stdin.write(isNear ? 'pass\n' : 'drop\n');
  }

  async #relay(port, roundTripMs) {
    const script = fileURLToPath(new URL('delay-relay.js', import.meta.url));
    const relay = spawn(process.execPath, [script, port, roundTripMs], {
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    this.cleanUps.push(() => relay.kill());
    this.relays.push(relay);
    return `127.0.0.1:${Number((await once(relay.stdout, 'data'))[0])}`;
  }

  async #external(name, init, mount) {
    const folder = mkdtempSync(`${this.folder}/other-`);
    mkdirSync(`${folder}/mnt`);
    symlinkSync(mkdtempSync(`${this.storage}/cipher-`), `${folder}/cipher`);
    writeFileSync(`${folder}/pass`, 'passphrase\n');
    const quietly = (script) => shell(`{ ${script}; } > log 2>&1 || { cat log; exit 1; }`, folder);
    this.cleanUps.unshift(() => shell('fusermount3 -uqz mnt || true', folder));
    await quietly(init);
    return {
      name,
      mountPoint: `${folder}/mnt`,
      mount: () => quietly(mount),
      unmount: () => quietly('fusermount3 -u mnt'),
    };
  }
}
