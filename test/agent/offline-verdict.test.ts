import { writeFile } from 'node:fs/promises';
import { beforeEach, expect, test } from 'vitest';
import { keyLog, needs, newLaptop, newRelay } from '../support/fixtures.js';
import { isAgent } from '../support/machine.js';
import { until } from '../support/processes.js';
import { reportOn } from '../support/reports.js';

beforeEach((context) => needs(context, 'fuse'));

/** What a report would say of writing offline, if the laptop were lost now. */
async function standing({ tenant, deviceId }) {
  const { verdict, limits } = await reportOn(tenant, deviceId);
  const has = (items) => items.some(({ code }) => code === 'writing-offline');
  return has(verdict.caveats) ? 'caveat' : has(limits) ? 'limit' : 'nothing';
}

test('a mount is a caveat until it is locked, and a killed one until the next is unmounted', async () => {
  const relay = await newRelay();
  const laptop = await newLaptop({ server: relay.url });
  await laptop.mount();
  await writeFile(laptop.path('first'), 'written in contact', { flush: true });
  expect(await standing(laptop)).toBe('caveat');
  await laptop.keypad('lock');
  expect(await standing(laptop)).toBe('limit');

  relay.cut = true;
  await writeFile(laptop.path('second'), 'born offline', { flush: true });
  relay.cut = false;
  await until('its seal is handed in', async () =>
    (await keyLog(laptop.volumeId, 'release')).some(({ details }) => details.isBornOffline),
  );
  process.kill(laptop.pid, 'SIGKILL');
  await until('it is dead', () => !isAgent(laptop.pid));
  expect(await standing(laptop)).toBe('caveat');

  await laptop.mount();
  await writeFile(laptop.path('third'), 'written in contact', { flush: true });
  await laptop.unmount();
  expect(await standing(laptop)).toBe('limit');
});
