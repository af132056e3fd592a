import { newLaptop, newRelay, service } from './fixtures.js';
import { newLoopDisk } from './loop-disk.js';
import { run, shell, until } from './processes.js';

/** A laptop whose link to the service can be cut. Every call on its mount is a program's, as the relay shares this process. */
export async function newTraveller(policy = {}) {
  const relay = await newRelay();
  const laptop = await newLaptop({ server: relay.url, ...policy });
  const status = async () => (await laptop.json('status')).mounts[0];
  return Object.assign(laptop, {
    relay,
    status,
    sh: (script) => shell(script, laptop.mountPoint),
    /** What a script that is expected to fail prints. */
    complaint: async (script) => (await run('bash', ['-c', script], { cwd: laptop.mountPoint })).stderr,
    /** Gives it a new volume on a small disk, which a test can fill. */
    async useSmallDisk(context) {
      const disk = await newLoopDisk(context);
      laptop.volume = `${disk.top}/volume`;
      await laptop.initQuickly();
      return disk;
    },
    suspend: () =>
      service.sql('INSERT INTO suspensions VALUES ($1, $2, false)', [
        laptop.tenant.tenantId,
        laptop.deviceId,
      ]),
    /** Mounts anew with no network, and so with no key in memory, as after a reboot. */
    async restartOffline() {
      await laptop.unmount();
      relay.cut = true;
      await laptop.mount();
    },
    async reconnect() {
      relay.cut = false;
      await until('the service has all that was saved', async () => {
        const { unsentSeals, unacknowledgedBatches, unconfirmedLeases } = await status();
        return unsentSeals + unacknowledgedBatches + unconfirmedLeases === 0;
      });
    },
    async kill() {
      process.kill(laptop.pid, 'SIGKILL');
      await until(
        'the mount is dead',
        async () => (await run('stat', ['-f', laptop.mountPoint])).status !== 0,
      );
    },
  });
}
