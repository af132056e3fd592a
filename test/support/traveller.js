import { readFile } from 'node:fs/promises';
import { newLaptop, newRelay } from './fixtures.js';
import { shell, until } from './processes.js';
import { reportOn, statusesIn } from './reports.js';

export const [ENOKEY, EKEYREVOKED] = [-126, -128];
const FILES = `
  mkdir -p talk/figures private
  echo slides > talk/slides.txt; echo plot > talk/figures/plot.txt; echo salary > private/salary.txt`;

/** A mount behind a relay, with no key in memory. */
export async function newTraveller({ script = '', policy = {}, env = {} } = {}) {
  const relay = await newRelay();
  const laptop = await newLaptop({ server: relay.url, ...policy });
  Object.assign(laptop.env, env);
  await laptop.mount();
  await shell(`${FILES}; ${script || ':'}; sync .`, laptop.mountPoint);
  const status = async () => (await laptop.json('status')).mounts[0];
  await until('the names are registered', async () => (await status()).unacknowledgedBatches === 0);
  await laptop.keypad('lock');
  const { tenant, deviceId } = laptop;
  return {
    relay,
    laptop,
    api: tenant.api,
    status,
    read: (name) => readFile(laptop.path(name), 'utf8'),
    take: (...words) => laptop.json('offline', '--for', '12h', '--spare', '50', ...words),
    attempt: (...words) => laptop.attempt(['offline', ...words]),
    exposedNow: async () =>
      statusesIn({ files: (await reportOn(tenant, deviceId)).files.filter(({ isSpare }) => !isSpare) }),
    fleet: async () => (await tenant.api.listJourneys({ query: {} })).items,
    auditIdOf: async (search) => (await tenant.api.findFiles({ query: { search } })).items[0].auditId,
  };
}
