import { expect, test } from 'vitest';
import { codeOf, service } from '../support/fixtures.js';
import { moment } from '../support/processes.js';
import { RawCompanion } from '../support/raw-companion.js';
import { RawDevice } from '../support/raw-device.js';
import { button, dialog, heading, link, signedIn, submit, useChromium } from './browser.js';
import { laptopWith } from './scenes.js';

useChromium();

async function scene() {
  const tenant = await service.newTenant();
  const laptop = await laptopWith(tenant, ['/notes.txt']);
  const other = await RawDevice.enroll(tenant, { name: 'new laptop' });
  const otherReads = async () =>
    codeOf((await other.open(laptop.channel.volumeId)).read(laptop.ids['/notes.txt']));
  const { page } = await signedIn('admin', tenant);
  const confirm = async (label, done) => {
    await button(dialog(page), label).click();
    await page.getByText(done).waitFor();
  };
  return { tenant, laptop, other, otherReads, page, confirm };
}

test('the incident page leads from the loss to a re-keyed backup on a replacement', async () => {
  const { tenant, laptop, other, otherReads, page, confirm } = await scene();
  const { incidentId } = await tenant.api.revokeDevice({
    params: laptop.params,
    body: { lostAt: await moment() },
  });
  await page.goto(`/incident?id=${incidentId}&tab=recovery`);
  await button(page, 'Choose the replacement').click();
  await dialog(page).getByLabel('new laptop').check();
  await confirm('Grant the volumes', 'Volumes granted');
  await link(page, 'its replacement').waitFor();
  expect([await otherReads(), await codeOf(laptop.open('/notes.txt'))]).toEqual(['accepted', 'revoked']);

  expect(await page.getByText('Done', { exact: true }).count()).toBe(2);
  await other.api.finishRekey({ body: { volumeId: laptop.channel.volumeId, files: 1 } });
  await page.reload();
  await page.getByRole('heading', { name: 'Re-key the exposed files Done' }).waitFor();
});

test('a member is added and removed, a re-key is offered, and the device is retired', async () => {
  const { laptop, otherReads, page, confirm } = await scene();
  await page.goto(`/device?id=${laptop.params.deviceId}`);
  await button(page, 'Grant to another device').click();
  await dialog(page).getByLabel('new laptop').check();
  await dialog(page).getByLabel('As a member').check();
  await confirm('Grant', 'Volume granted');
  await page.getByRole('group', { name: 'Other devices with this volume' }).getByText('Member').waitFor();
  expect(await otherReads()).toBe('accepted');

  await button(page, 'Remove').click();
  await button(dialog(page), 'Remove').click();
  await page.getByText('keypad rekey VOLUME').waitFor();
  await button(page, 'Retire').click();
  await button(dialog(page), 'Retire').click();
  await button(page, 'Restore').waitFor();
  expect([await otherReads(), await codeOf(laptop.open('/notes.txt'))]).toEqual(['no-grant', 'no-grant']);
});

test('the incident page counts a companion’s hoard until it is vouched for, and again if it was stolen too', async () => {
  const { tenant, laptop, page } = await scene();
  const { volumeId } = laptop.channel;
  const phone = await RawCompanion.pairedWith(tenant, laptop.device);
  await phone.hoard(volumeId, laptop.ids['/notes.txt']);
  await page.goto(`/device?id=${laptop.params.deviceId}`);
  await page.getByText('Its companion is').waitFor();
  await button(page, 'End pairing').click();
  await button(dialog(page), 'End pairing').click();
  await page.getByText('Its companion is').waitFor({ state: 'detached' });

  const { incidentId } = await tenant.api.revokeDevice({
    params: laptop.params,
    body: { lostAt: await moment() },
  });
  await phone.close(volumeId);
  await page.goto(`/incident?id=${incidentId}`);
  await heading(page, 'Exposed 1 of 1 file was exposed').waitFor();
  await page.getByText('Its log is complete, but nobody has vouched for it').waitFor();
  await button(page, 'Its owner has it').click();
  await submit(page, 'Its owner has it');
  await heading(page, 'Clear None of 1 file was exposed').waitFor();
  await button(page, 'Questions').click();
  await button(page, 'It was stolen too').click();
  await submit(page, 'It was stolen too');
  await heading(page, 'Exposed 1 of 1 file was exposed').waitFor();
  expect((await tenant.api.getDevice({ params: phone })).state).toBe('revoked');
});
