import { expect, test } from 'vitest';
import { scratch, service, tidied } from '../support/fixtures.js';
import { Machine } from '../support/machine.js';
import { RawCompanion } from '../support/raw-companion.js';
import { RawDevice } from '../support/raw-device.js';

test('status and the device list say that a device with no volume protects nothing', async () => {
  const laptop = tidied(new Machine(scratch(), await service.newTenant()));
  await laptop.enrollQuickly();
  const shown = () => Promise.all([laptop.keypad('status'), laptop.keypad('admin', 'devices', 'list')]);
  expect(await shown()).toEqual(Array(2).fill(expect.stringContaining('active, protects nothing')));
  await laptop.initQuickly();
  expect(await shown()).toEqual(Array(2).fill(expect.not.stringContaining('protects nothing')));
});

test('an ended grant protects nothing, a companion is counted apart, and the overview agrees with the filters', async () => {
  const tenant = await service.newTenant();
  const { api } = tenant;
  const laptop = await RawDevice.enroll(tenant, { name: 'laptop' });
  const { volumeId } = await laptop.newVolume();
  await RawCompanion.pairedWith(tenant, laptop);
  const { deviceId } = await RawDevice.enroll(tenant, { name: 'former member' });
  await api.grantVolume({ params: { volumeId }, body: { deviceId, isMember: true } });
  await api.endGrant({ params: { volumeId, deviceId } });

  const names = async (protects) =>
    (await api.listDevices({ query: { protects } })).items.map(({ name }) => name);
  expect([await names('volume'), await names('nothing')]).toEqual([['laptop'], ['former member']]);
  expect((await api.getOverview()).devices).toMatchObject({
    active: 3,
    protectsVolume: 1,
    protectsNothing: 1,
  });
});
