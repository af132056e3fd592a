import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { mockLogind, newBus } from '../support/buses.js';
import { needs, newLaptop } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { exposed } from '../support/reports.js';

test.for([
  ['says nothing more', () => undefined],
  ['restarts', async (bus, logind) => (await logind.stop(), mockLogind(bus))],
])('a mount keeps keys again if logind announces sleep and then %s', async ([, goOn], context) => {
  needs(context, 'fuse', 'dbus-daemon', 'busctl', 'python3 -m dbusmock');
  const bus = await newBus();
  const [first, laptop] = [await mockLogind(bus), await newLaptop()];
  laptop.env.DBUS_SYSTEM_BUS_ADDRESS = bus.address;
  await laptop.put('file', 'text');
  await laptop.mount();

  // The mock sends the signal alone, and its property goes on saying that no sleep is being prepared.
  await first.prepareForSleep(true);
  await until('the machine may sleep', async () => (await first.inhibitors()).length === 0);
  const logind = (await goOn(bus, first)) ?? first;
  await until('the lock is taken again', async () => (await logind.inhibitors()).length === 1);
  await readFile(laptop.path('file'));
  await sleep(500);
  expect(await exposed(laptop.tenant, laptop.deviceId)).toEqual({ '/file': 'in-memory' });
});
