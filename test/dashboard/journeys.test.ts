import { randomBytes, randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { newRawSetup, service } from '../support/fixtures.js';
import { RawDevice } from '../support/raw-device.js';
import { column, eventually, link, signedIn, useChromium } from './browser.js';

useChromium();

const journeyOf = (...nodeIds) => ({ journeyId: randomUUID(), nodeIds, lengthMs: 12 * 3_600_000 });

test('the overview, the list and the device say who is travelling with what, and whose journey ran out', async () => {
  const { tenant, channel, params, a, b, c } = await newRawSetup();
  await tenant.api.updateDevice({ params, body: { name: 'Speaker', owner: 'speaker@example.com' } });
  await tenant.api.addDecoy({ params: { volumeId: channel.volumeId, auditId: b } });
  const talk = randomBytes(24).toString('hex');
  await channel.name(talk, '<b>talk', { type: 'directory' });
  await channel.confirm((await channel.release({ auditIds: [c], journey: journeyOf(c) })).lease);
  await channel.release({ auditIds: [a, b, c], journey: journeyOf(talk, c) });

  const overdue = await RawDevice.enroll(tenant, { name: 'Sleeper' });
  await (await overdue.newVolume()).release({ fresh: 1, journey: journeyOf('0'.repeat(48)) });
  await service.sql('UPDATE journeys SET ends_at = began_at WHERE device_id = $1', [overdue.deviceId]);

  const { page } = await signedIn('admin', tenant);
  await page.goto('/');
  await eventually(() => column(page, 'Journeys', 'Device')).toEqual(['Speaker', 'Sleeper']);
  expect(await column(page, 'Journeys', 'Taken offline')).toEqual(['/<b>talk\n/c', 'The whole volume']);
  expect(await column(page, 'Journeys', 'State')).toEqual([
    'Travelling\n1 decoy withheld',
    'Journey unconfirmed',
  ]);

  await page.goto('/devices');
  await eventually(() => column(page, 'Devices', 'State')).toEqual([
    'Protected\nJourney unconfirmed',
    'Protected\nTravelling',
  ]);
  await link(page, 'Speaker').click();
  await eventually(() => column(page, 'Journeys', 'Keys')).toEqual(['2', '1']);
  expect((await column(page, 'Journeys', 'State')).at(-1)).toBe('Ended');
});
