import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { service } from '../support/fixtures.js';
import { moment } from '../support/processes.js';
import { button, column, eventually, heading, signedIn, submit, useChromium } from './browser.js';
import { laptopWith } from './scenes.js';

useChromium();

const mount = ({ device, channel }) =>
  device.open(channel.volumeId, {}, undefined, undefined, { writesOffline: true });

test('a report tells of a journey and of its limit, and a silent mount is settled on the page', async () => {
  const tenant = await service.newTenant();
  const { page } = await signedIn('admin', tenant);

  const traveller = await laptopWith(tenant, ['/Documents/talk/slides.odp', '/Documents/pay.ods']);
  const { ids } = traveller;
  const channel = await mount(traveller);
  const journey = { journeyId: randomUUID(), nodeIds: [ids['/Documents/talk']], lengthMs: 43_200_000 };
  await channel.release({ auditIds: [ids['/Documents/talk/slides.odp']], journey });
  await channel.release({ fresh: 1000, journey });
  await channel.api.confirmErasure({ body: { leases: [], writer: { state: 'sleep', afterLease: 3 } } });
  await page.goto(`/incident?id=${await traveller.reportLost(await moment())}`);
  await eventually(() => page.getByRole('region', { name: '1 journey' }).innerText()).toMatch(
    /finance-laptop.* took \/Documents\/talk.*From .* until .*It exposes 1 file, and held 1,000 spare keys/s,
  );
  await page.getByText('What the log cannot know').waitFor();
  await eventually(() => column(page, 'Exposed files', 'Status')).toEqual(['In memory']);

  const silent = await laptopWith(tenant, ['/notes.txt'], { machine: 'another' });
  await mount(silent);
  await page.goto(`/incident?id=${await silent.reportLost(await moment())}`);
  await button(page.locator('.caveat').filter({ hasText: 'fell silent' }), 'Put on record').click();
  await submit(page, 'Put on record');
  await heading(page, 'Clear None of 1 file was exposed').waitFor();
  const onRecord = page.getByRole('region', { name: 'What this report rests on' });
  expect(await onRecord.innerText()).toContain('No file was being saved or written');
});
