import { expect, test } from 'vitest';
import { codeOf, service } from '../support/fixtures.js';
import { newWebhook } from '../support/inboxes.js';
import { button, dialog, field, link, signedIn, useChromium } from './browser.js';
import { laptopWith } from './scenes.js';

useChromium();

test('a decoy and a webhook are set up, the alarm shows, and one click revokes and opens the incident', async () => {
  const tenant = await service.newTenant();
  const [{ page }, hook] = [await signedIn('admin', tenant), await newWebhook()];
  const laptop = await laptopWith(tenant, ['/passwords.xlsx', '/notes.txt']);

  await page.goto(`/files?volume=${laptop.channel.volumeId}&file=${laptop.ids['/passwords.xlsx']}`);
  await button(page, 'Use as a decoy').click();
  await button(dialog(page), 'Use as a decoy').click();
  await dialog(page).waitFor({ state: 'detached' });
  await button(page, 'Stop using as a decoy').waitFor();

  await link(page, 'Alarm rules').click();
  await field(page, 'More files than').fill('77');
  await button(page, 'Save rules').click();
  await page.getByText('Rules saved').waitFor();
  await button(page, 'Add destination').click();
  await field(page, 'Email address or webhook').fill(hook.target);
  await button(dialog(page), 'Add').click();
  await dialog(page)
    .getByText(/whsec_/)
    .waitFor();
  await button(page, 'Done').click();

  expect(await codeOf(laptop.open('/passwords.xlsx'))).toBe('suspended');
  await page.getByText('Delivered').waitFor();
  await link(page, 'Overview').click();
  await link(page, '1 alarm is open').click();
  await button(page, 'Readmit').click();
  await button(dialog(page), 'Readmit').click();
  await page.getByText('Device readmitted').waitFor();
  expect(await codeOf(laptop.open('/notes.txt'))).toBe('accepted');

  // The readmission has a notice of its own, with the same button.
  await button(page.getByRole('row').filter({ hasText: 'decoy' }), 'Revoke and open incident').click();
  await page.waitForURL(/\/incident\?id=/);
  expect([
    await codeOf(laptop.open('/notes.txt')),
    (await tenant.api.getAlarmRules())['bulk-read'].files,
  ]).toEqual(['revoked', 77]);
});
