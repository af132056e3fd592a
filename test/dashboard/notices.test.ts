import { expect, test } from 'vitest';
import { codeOf, service } from '../support/fixtures.js';
import { moment } from '../support/processes.js';
import { RawCompanion } from '../support/raw-companion.js';
import { RawDevice } from '../support/raw-device.js';
import { Visitor } from '../support/visitor.js';
import {
  alertIn,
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
import { laptopWith } from './scenes.js';

useChromium();

test('a device with no volume is nowhere called protected, and a companion is called one', async () => {
  const tenant = await service.newTenant();
  const { page, visitor } = await signedIn('admin', tenant);
  await RawCompanion.pairedWith(tenant, (await laptopWith(tenant, [])).device);
  const { token } = await tenant.api.createEnrollmentToken({ body: { owner: visitor.email } });
  await RawDevice.enroll(tenant, { name: 'bare-laptop', token });

  await page.goto('/devices');
  await eventually(() => column(page, 'Devices', 'State')).toEqual([
    'Protects nothing',
    'Protected',
    'Companion',
  ]);
  await link(page, 'My devices').click();
  await eventually(() => column(page, 'My devices', 'State')).toEqual([
    expect.stringMatching(/^Protects nothing/),
  ]);
  await link(page, 'Overview').click();
  await link(page, 'Protected 1').waitFor();
  await link(page, '1 device protects nothing').click();
  await eventually(() => column(page, 'Devices', 'Name')).toEqual(['bare-laptop']);
  await link(page, 'bare-laptop').click();
  await heading(page, 'bare-laptop Protects nothing').waitFor();
});

test('a list never repeats the all-clear of a report that has no verdict', async () => {
  const tenant = await service.newTenant();
  const laptop = await laptopWith(tenant, ['/a']);
  const incidentId = await laptop.reportLost(await moment());
  const { page } = await signedIn('auditor', tenant);
  await page.goto(laptop.page);
  await eventually(() => column(page, 'Incidents', 'Verdict')).toEqual(['Clear None of 1 file was exposed']);

  // The earlier release leaves this column empty. A trigger keeps a finished report from changing.
  await service.sql(
    `SET session_replication_role = replica; UPDATE reports SET verdict_kind = NULL WHERE incident_id = '${incidentId}'`,
  );
  await page.reload();
  await eventually(() => column(page, 'Incidents', 'Verdict')).toEqual([
    'Inconclusive It is not proven that no file was exposed',
  ]);
});

test('a restore shows among the alarms until it is acknowledged, and a saved token names its device', async () => {
  const tenant = await service.newTenant();
  const laptop = await laptopWith(tenant, []);
  await laptop.reportLost();
  await tenant.api.restoreDevice({ params: laptop.params });
  await tenant.api.saveApiToken({ body: laptop.params });
  const { page } = await signedIn('owner', tenant);

  await page.goto('/alarms');
  await eventually(() => column(page, 'Alarms', 'Alarm')).toEqual([
    expect.stringMatching(/^Notice A revoked device was restored by/),
  ]);
  await button(page, 'Acknowledge').click();
  await submit(page, 'Acknowledge');
  await page.getByText('No open alarms').waitFor();
  await link(page, 'API tokens').click();
  await page.getByText('Tied to finance-laptop').waitFor();
});

test('readmitting all asks again when the record of revocations is missing', async () => {
  const tenant = await service.newTenant();
  const laptop = await laptopWith(tenant, ['/a']);
  // What a restore leaves in a tenant. The shared service has replayed no record for it.
  await service.sql('INSERT INTO suspensions VALUES ($1, $2, true)', [tenant.tenantId, laptop.deviceId]);
  await service.sql(
    `INSERT INTO alarms (tenant_id, kind, subject, suspended, details) VALUES ($1, 'log-gap', 'restored', true, '{"cause": "restored"}')`,
    [tenant.tenantId],
  );
  const { page } = await signedIn('admin', tenant);
  await page.goto('/alarms');
  await button(page, 'Readmit all').click();
  await button(dialog(page), 'Readmit all').click();
  expect(await alertIn(dialog(page))).toContain('The record of revocations is missing');
  expect(await codeOf(laptop.open('/a'))).toBe('suspended');

  await field(page, 'I have revoked again every device that is lost').check();
  await submit(page, 'Readmit anyway');
  expect(await codeOf(laptop.open('/a'))).toBe('accepted');
});

test('a refusal to end the owner’s sessions is shown, and the time of loss can still be given', async () => {
  const tenant = await service.newTenant();
  const owner = await Visitor.as('owner', tenant);
  const laptop = await laptopWith(tenant, [], { owner: owner.email });
  const { page } = await signedIn('admin', tenant);
  await page.goto(laptop.page);
  await button(page, 'Report lost').click();
  await button(page, 'Revoke now').click();
  await button(page, 'End sessions and tokens').click();
  expect(await alertIn(dialog(page))).toContain('owner');
  expect(await codeOf(owner.api.whoAmI())).toBe('accepted');
  await button(page, '1 h ago').click();
  await submit(page, 'Save time of loss');
  await page.waitForURL(/\/incident\?id=/);
});
