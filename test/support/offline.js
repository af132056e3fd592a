import { newLaptop, newRelay } from './fixtures.js';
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
