import { expect, test } from 'vitest';
import { scratch, service } from '../support/fixtures.js';
import { ROOT, run, succeeded } from '../support/processes.js';
import {
  alertIn,
  button,
  column,
  copyable,
  dialog,
  download,
  eventually,
  field,
  fill,
  heading,
  link,
  signedIn,
  submit,
  useChromium,
} from './browser.js';
import { laptopWith } from './scenes.js';

useChromium();

const csvFile = (buffer: Buffer) => ({ name: 'inventory.csv', mimeType: 'text/csv', buffer });

test('the pasted command enrolls a device, whatever its name, and the page shows it arriving', async () => {
  const tenant = await service.newTenant();
  const { page } = await signedIn('admin', tenant);
  const name = `Finance's "spare" $(echo run); \`echo too\` *`;
  await page.goto('/');
  await link(page, 'Enroll the first device').click();
  await fill(page, { 'Device name': name, Owner: 'finance@example.com' });
  await button(page, 'Make the command').click();
  await page.getByText('Waiting for the device').waitFor();

  // Installing needs the registry, so test/deployment covers it.
  const HOME = scratch();
  const npm = `npm() { mkdir "$4" && ln -s '${ROOT}node_modules/.bin' "$4/bin"; }`;
  const command = await copyable(page, 'Enrollment command');
  succeeded(await run('sh', ['-c', `${npm}; ${command}`], { env: { HOME, KEYPAD_HOME: scratch() } }));

  await link(page, name).waitFor();
  expect((await tenant.api.listDevices({ query: {} })).items).toMatchObject([
    { name, owner: 'finance@example.com' },
  ]);
  await eventually(() => column(page, 'Enrollment tokens', 'State')).toEqual(['Used up']);
});

test('an inventory is previewed, mapped and imported once, and a bad row is named', async () => {
  const tenant = await service.newTenant();
  const { page } = await signedIn('admin', tenant);
  const sheet = csvFile(
    Buffer.from(
      'Name;Serial number;Looked after by\r\nBüro;0012345;office@example.com\r\nCafé;A7;cafe@example.com\r\n',
      'latin1',
    ),
  );
  await page.goto('/import');

  await field(page, 'Choose a file').setInputFiles(
    csvFile(Buffer.from(`name,serial\ngood,A1\n${'long '.repeat(50)},A2\n`)),
  );
  expect(await alertIn(page)).toContain('Line 3');
  expect(await button(page, 'Import').count()).toBe(0);
  await button(page, 'Choose another file').click();

  for (const outcome of ['2 new, 0 updated, 0 unchanged', '0 new, 0 updated, 2 unchanged']) {
    await field(page, 'Choose a file').setInputFiles(sheet);
    await field(page, 'Owner column').selectOption({ label: 'Looked after by' });
    await eventually(() => column(page, 'Preview', 'Owner')).toEqual([
      'office@example.com',
      'cafe@example.com',
    ]);
    await button(page, 'Import').click();
    await page.getByText(`Imported: ${outcome}`).waitFor();
  }
  await link(page, 'See the devices').click();
  await eventually(() => column(page, 'Devices', 'Name')).toEqual(['Büro', 'Café']);
  expect(await column(page, 'Devices', 'Serial')).toEqual(['0012345', 'A7']);
  expect(await column(page, 'Devices', 'State')).toEqual(Array(2).fill('Not yet protected'));
});

test('the device list keeps its search, order and page in the address, and its export honours them', async () => {
  const tenant = await service.newTenant();
  const rows = Array.from({ length: 60 }, (_, index) => `desk-${index + 10},S${index}`);
  await tenant.api.importInventory({ body: { contents: btoa(['name,serial', ...rows].join('\n')) } });
  await laptopWith(tenant, []);
  const { page } = await signedIn('auditor', tenant);
  const names = () => column(page, 'Devices', 'Name');

  await page.goto('/');
  await link(page, '60 devices are not yet protected').click();
  await button(page, 'Name').click();
  await button(page, 'Next').click();
  await page.waitForURL('/devices?state=unprotected&sort=name&order=desc&page=2');
  await page.reload();
  await eventually(names).toEqual(Array.from({ length: 10 }, (_, index) => `desk-${19 - index}`));

  await page.keyboard.press('/');
  await page.keyboard.type('desk-42');
  await eventually(names).toEqual(['desk-42']);
  expect(
    String(await download(page, 'Export CSV'))
      .trim()
      .split('\n')
      .slice(1),
  ).toEqual([expect.stringContaining('desk-42')]);

  await page.goBack();
  await eventually(names).toHaveLength(50);
  expect(await field(page, 'Search by name, serial or owner').inputValue()).toBe('');

  await page.goto('/devices?state=nonsense&page=-1&search=finance');
  await eventually(names).toEqual(['finance-laptop']);
});

test('the policy for work offline is set for the organisation, and overridden for a device', async () => {
  const tenant = await service.newTenant();
  const { api } = tenant;
  const { params, page: devicePage } = await laptopWith(tenant, []);
  await api.setLabels({ body: { labels: ['HR', 'Legal'].map((name) => ({ name, patterns: [name] })) } });
  const { page } = await signedIn('admin', tenant);
  await page.goto('/policy');
  await field(page, 'Longest journey in hours').fill('8');
  for (const choice of ['Refuse', 'HR']) await field(page, choice).check();
  await button(page, 'Save policy').click();
  await eventually(() => api.getPolicy()).toMatchObject({
    offlineWriting: 'off',
    journeyMs: 8 * 3_600_000,
    journeyExcludes: ['HR'],
  });

  await page.goto(devicePage);
  await button(page, 'Override').click();
  await field(dialog(page), 'Longest journey in hours').fill('0');
  await field(dialog(page), 'Exclude what the organisation does (HR)').uncheck();
  await field(dialog(page), 'Legal').check();
  await submit(page, 'Save');
  expect((await api.getDevicePolicy({ params })).overrides).toEqual({
    journeyMs: 0,
    journeyExcludes: ['HR', 'Legal'],
  });
});

test('a device shows releases as they happen, takes an override, and its files can be traced', async () => {
  const tenant = await service.newTenant();
  const laptop = await laptopWith(tenant, ['/finance/payroll.xlsx'], { owner: 'finance@example.com' });
  const { page } = await signedIn('admin', tenant);
  await page.goto(laptop.page);
  await eventually(() => column(page, 'Key log', 'Event')).toContain('Erased');
  await laptop.open('/finance/payroll.xlsx');
  await eventually(async () => (await column(page, 'Key log', 'Event'))[0]).toContain('Released');
  await eventually(() => page.locator('dl').first().innerText()).toMatch(/Keys in memory now\s+1\b/);

  await button(page, 'Override').click();
  await field(dialog(page), 'Key lifetime in seconds').fill('30');
  await submit(page, 'Save');
  expect((await tenant.api.getDevicePolicy({ params: laptop.params })).overrides).toEqual({
    keyLifetimeMs: 30_000,
  });

  await button(page, 'Edit').click();
  await field(dialog(page), 'Name').fill('payroll-laptop');
  await submit(page, 'Save');
  await heading(page, 'payroll-laptop').waitFor();

  await link(page, 'Files').click();
  await field(page, 'Search by file name').fill('payroll');
  await page.getByRole('table', { name: 'Files' }).getByText('payroll.xlsx').click();
  await eventually(() => column(page, 'Key log', 'Owner')).toEqual(Array(2).fill('finance@example.com'));
});

test('a volume is granted, a device restored and an imported one removed, each from its page', async () => {
  const tenant = await service.newTenant();
  const [lost, spare] = [
    await laptopWith(tenant, []),
    await laptopWith(tenant, [], { name: 'spare-laptop' }),
  ];
  await lost.reportLost();
  await tenant.api.importInventory({ body: { contents: btoa('name,serial\nsold-laptop,S1') } });
  const { page } = await signedIn('admin', tenant);

  await page.goto(lost.page);
  await button(page, 'Grant to another device').click();
  await field(page, 'spare-laptop').check();
  await submit(page, 'Grant');
  expect((await tenant.api.getDevice({ params: spare.params })).grants).toHaveLength(2);
  await button(page, 'Restore').click();
  await submit(page, 'Restore');

  await page.goto('/devices');
  await link(page, 'sold-laptop').click();
  await button(page, 'Remove').click();
  await submit(page, 'Remove');
  await eventually(() => column(page, 'Devices', 'State')).toEqual(['Protected', 'Protected']);
});

test('a page says when the service is out of reach, and a revocation fails in plain sight', async () => {
  const tenant = await service.newTenant();
  const laptop = await laptopWith(tenant, []);
  const { page } = await signedIn('admin', tenant);
  await page.route('**/v1/devices/*', (route) => route.abort());
  await page.goto(laptop.page);
  expect(await alertIn(page)).toContain('cannot be reached');
  await page.unrouteAll();
  await button(page, 'Try again').click();

  await button(page, 'Report lost').click();
  await page.context().setOffline(true);
  await button(page, 'Revoke now').click();
  expect(await alertIn(dialog(page))).toContain('cannot be reached');
  await page.keyboard.press('Escape');
  await eventually(() => page.locator(':focus').innerText()).toBe('Report lost');
  await page.getByText('This may be out of date').first().waitFor();
  expect((await tenant.api.getDevice({ params: laptop.params })).state).toBe('active');
});
