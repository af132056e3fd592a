import { expect, test } from 'vitest';
import { codeOf, service } from '../support/fixtures.js';
import { moment } from '../support/processes.js';
import { RawDevice } from '../support/raw-device.js';
import { Visitor } from '../support/visitor.js';
import {
  button,
  column,
  dialog,
  eventually,
  field,
  heading,
  link,
  signedIn,
  submit,
  useChromium,
} from './browser.js';
import { laptopWith, nextSecond } from './scenes.js';

useChromium();

const INCONCLUSIVE = 'Inconclusive It is not proven that no file was exposed';

const caveat = (page, cause) => page.locator('.caveat').filter({ hasText: cause });

async function confirm(page, within, label) {
  await button(within, label).click();
  await submit(page, label);
}

test('a report is inconclusive until each caveat is settled on its page, and only then is it green', async () => {
  const tenant = await service.newTenant();
  const laptop = await laptopWith(tenant, ['/served.txt', '/notes.txt']);
  const gateway = await laptop.device.open(laptop.channel.volumeId, {}, undefined, 'webdav');
  await gateway.confirm((await gateway.read(laptop.ids['/served.txt'])).lease);
  await laptop.channel.release({ fresh: 3 });
  await RawDevice.enroll(tenant, { name: 'same-image', machine: 'machine' });
  const address = `/incident?id=${await laptop.reportLost(await moment())}`;

  const { page: auditor } = await signedIn('auditor', tenant);
  await auditor.goto(address);
  await link(caveat(auditor, 'other enrollment'), 'same-image').waitFor();
  expect(await auditor.locator('.caveat button').count()).toBe(0);

  const { page, visitor } = await signedIn('admin', tenant);
  await page.goto('/');
  await eventually(() => column(page, 'Incidents', 'Verdict')).toEqual([INCONCLUSIVE]);
  await page.goto(address);
  await heading(page, INCONCLUSIVE).waitFor();
  await page.getByText('No file is listed, but that is not an all-clear').waitFor();
  expect(await page.getByRole('main').innerText()).not.toMatch(/keypad admin|nobody read/);
  expect(await page.locator('main .good').count()).toBe(0);
  await button(page, 'Spare keys 3').click();
  await eventually(() => column(page, 'Spare keys', 'Status')).toEqual(Array(3).fill('In memory'));
  await button(page, 'Over WebDAV 1').click();
  await eventually(() => column(page, 'Files served over WebDAV', 'File')).toEqual(['/served.txt']);

  await confirm(page, caveat(page, 'other enrollment'), 'It is another machine');
  await page.getByRole('heading', { name: '2 caveats' }).waitFor();
  await confirm(page, caveat(page, '3 spare keys'), 'Put on record');
  await page.getByRole('heading', { name: '1 caveat' }).waitFor();
  await confirm(page, caveat(page, 'over WebDAV'), 'Put on record');
  await heading(page, 'Clear None of 2 files was exposed').waitFor();
  const onRecord = await page.getByRole('region', { name: 'What this report rests on' }).innerText();
  expect(onRecord).toMatch(new RegExp(`made no file.*Put on record by .*${visitor.email}.* at \\d`, 's'));

  await button(page, 'Questions').click();
  await confirm(page, page.getByRole('listitem').filter({ hasText: 'made no file' }), 'Withdraw');
  await heading(page, INCONCLUSIVE).waitFor();
});

test('a colleague’s reads count until the device is vouched for, and a file is found by any name', async () => {
  const tenant = await service.newTenant();
  const laptop = await laptopWith(tenant, ['/plan.txt', '/team.txt', '/unread.txt']);
  const { channel, ids } = laptop;
  const colleague = await RawDevice.enroll(tenant, { name: 'team-laptop' });
  await tenant.api.grantVolume({
    params: { volumeId: channel.volumeId },
    body: { deviceId: colleague.deviceId, isMember: true },
  });
  await channel.name(ids['/plan.txt'], 'shortcut');
  await channel.release({ fresh: 2 });
  const lostAt = await moment();
  await laptop.open('/plan.txt');
  await channel.name(ids['/unread.txt'], 'renamed');
  await (await colleague.open(channel.volumeId, { machine: 'another' })).read(ids['/team.txt']);
  const { page, visitor } = await signedIn('admin', tenant);
  await page.goto(`/incident?id=${await laptop.reportLost(lostAt)}`);

  await heading(page, 'Exposed 2 of 3 files were exposed').waitFor();
  await eventually(() => column(page, 'Exposed files', 'Status')).toEqual(['Accessed', 'Accessed']);
  expect(await page.getByRole('region', { name: 'Exposed, by status' }).innerText()).not.toContain(
    'In memory',
  );
  await button(page, 'Tree').click();
  await page.getByText('another name of /shortcut').waitFor();
  await button(page, 'Not exposed 1').click();
  await eventually(() => column(page, 'Files not exposed', 'File')).toEqual([
    expect.stringMatching(/^\/unread.txt\s+Later named \/renamed$/),
  ]);

  await confirm(page, caveat(page, 'another device'), 'Its owner has it');
  await heading(page, 'Exposed 1 of 3 files was exposed').waitFor();
  await button(page, 'To vouched devices 1').click();
  await eventually(() => column(page, 'Files released to vouched devices', 'File')).toEqual([
    expect.stringMatching(/^\/team.txt\s+Released to team-laptop$/),
  ]);
  await button(page, 'Questions').click();
  await page.getByText(new RegExp(`Vouched for by .*${visitor.email}`)).waitFor();
  await confirm(page, page, 'Withdraw');
  await heading(page, 'Exposed 2 of 3 files were exposed').waitFor();
});

test('caveats about an earlier loss of the volume lead to its incident, where they are settled', async () => {
  const tenant = await service.newTenant();
  const first = await laptopWith(tenant, ['/plan.txt'], { name: 'first-laptop' });
  const { volumeId } = first.channel;
  const member = async (name) => {
    const device = await RawDevice.enroll(tenant, { name, machine: name });
    await tenant.api.grantVolume({
      params: { volumeId },
      body: { deviceId: device.deviceId, isMember: true },
    });
    return device;
  };
  const [second, colleague] = [await member('second-laptop'), await member('team-laptop')];
  const firstLostAt = await nextSecond();
  await first.reportLost();
  const channel = await colleague.open(volumeId, { machine: 'team-laptop' });
  await channel.confirm((await channel.read(first.ids['/plan.txt'])).lease);
  const { incidentId } = await tenant.api.revokeDevice({
    params: { deviceId: second.deviceId },
    body: { lostAt: await moment() },
  });
  const { page } = await signedIn('admin', tenant);
  const recompute = async (cause) => {
    await page.goto(`/incident?id=${incidentId}`);
    await button(caveat(page, cause), 'Recompute').click();
  };

  await page.goto(`/incident?id=${incidentId}`);
  await page.getByRole('heading', { name: '2 caveats' }).waitFor();
  await link(page, 'Open its incident').click();
  await field(page, 'Last had it at').fill(firstLostAt);
  await button(page, 'Build the report').click();
  await heading(page, 'Exposed 1 of 1 file was exposed').waitFor();
  await recompute('nobody recorded when');
  await page.getByRole('heading', { name: '1 caveat' }).waitFor();

  await link(page, 'Open the earlier incident').click();
  await confirm(page, caveat(page, 'another device'), 'Its owner has it');
  await recompute('earlier loss');
  await heading(page, 'Clear None of 1 file was exposed').waitFor();
});

test('reporting a device lost offers the rest of its machine, and its owner’s sessions', async () => {
  const tenant = await service.newTenant();
  const owner = await Visitor.as('member', tenant);
  const laptop = await laptopWith(tenant, ['/a'], { owner: owner.email });
  const second = await laptopWith(tenant, ['/b'], { name: 'second-user' });
  const { page } = await signedIn('admin', tenant);
  await page.goto(laptop.page);
  await button(page, 'Report lost').click();
  await button(page, 'Revoke now').click();

  await dialog(page).getByText('second-user').waitFor();
  await button(page, 'Revoke it too').click();
  await page.getByText('or to 1 other enrollment of its machine').waitFor();
  await button(page, 'End sessions and tokens').click();
  await page.getByText('Ended 1 session and 0 API tokens').waitFor();
  expect([await codeOf(second.open('/b')), await codeOf(owner.api.whoAmI())]).toEqual([
    'revoked',
    'unauthenticated',
  ]);

  await field(page, 'Last had it at').fill('2025-01-02T03:04');
  await submit(page, 'Save time of loss');
  const { items } = await tenant.api.listIncidents({ query: {} });
  expect(items.map(({ lostAt }) => lostAt)).toEqual(Array(2).fill('2025-01-02T03:04:00.000Z'));
});

test('a change of zone moves no chosen time, even in the hour that the clocks repeat', async () => {
  const tenant = await service.newTenant();
  const incidentId = await (await laptopWith(tenant, [])).reportLost();
  const savedLoss = async () => (await tenant.api.getIncident({ params: { incidentId } })).lostAt;
  const { page } = await signedIn('admin', tenant, { timezoneId: 'America/New_York' });
  await page.clock.setFixedTime('2024-10-28T01:30:00Z');
  await page.goto(`/incident?id=${incidentId}`);

  await button(page, '24 h ago').click();
  await field(page, 'Time zone').selectOption('Europe/Berlin');
  expect(await field(page, 'Last had it at').inputValue()).toMatch(/^2024-10-27T02:30/);
  await button(page, 'Build the report').click();
  await eventually(savedLoss).toBe('2024-10-27T01:30:00.000Z');

  await button(page, 'Change times').click();
  await field(dialog(page), 'Lost at').fill('2024-07-01T09:00');
  await field(dialog(page), 'Time zone').selectOption('Asia/Tokyo');
  expect(await field(dialog(page), 'Lost at').inputValue()).toMatch(/^2024-07-01T22:00/);
  await submit(page, 'Save and recompute');
  expect(await savedLoss()).toBe('2024-07-01T13:00:00.000Z');
});
