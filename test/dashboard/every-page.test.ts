import axe from 'axe-core';
import { expect, test } from 'vitest';
import { codeOf, service } from '../support/fixtures.js';
import { newClass } from '../support/orders.js';
import { inDays, moment } from '../support/processes.js';
import { button, dialog, field, link, settled, signedIn, useChromium } from './browser.js';
import { laptopWith } from './scenes.js';

useChromium();

const MARKUP = '<img src=x onerror=alert(1)>';
const HOSTILE = `=1+1 "${MARKUP}"\n報告 \u202efdp.exe`;
const SHOWN = `=1+1 "${MARKUP}"\\n報告 \\u202efdp.exe`;
const LONG = 'W'.repeat(200);

/** A tenant in which every name that a person or a device can choose is awkward. */
async function awkwardTenant() {
  const tenant = await service.newTenant(HOSTILE);
  const { page, visitor } = await signedIn('owner', tenant);
  const paths = [`/${HOSTILE}/${HOSTILE}`, `/${LONG}`, '/שלום/עולם/unread.txt'];
  await tenant.api.setLabels({
    body: {
      labels: [
        { name: HOSTILE, patterns: ['*img*'] },
        { name: LONG, patterns: ['W*'] },
      ],
    },
  });
  await tenant.api.createApiToken({ body: { name: HOSTILE } });
  await tenant.api.invite({ body: { email: 'finance@example.com', role: 'member' } });
  const kept = await laptopWith(tenant, [], { name: LONG, owner: visitor.email, serial: HOSTILE });
  const lost = await laptopWith(tenant, paths, { name: HOSTILE, owner: HOSTILE, serial: HOSTILE });
  const { volumeId } = lost.channel;
  await newClass(tenant.api, HOSTILE, { volumeId, path: LONG });
  await tenant.api.placeOrder({
    body: { target: { kind: 'expiry', volumeId, path: HOSTILE, day: inDays(30) }, reason: LONG },
  });
  await tenant.api.placeHold({ body: { volumeId, reason: HOSTILE } });
  await lost.open(paths[1]);
  const lostAt = await moment();
  await lost.open(paths[0]);
  const incidentId = await lost.reportLost(lostAt);
  expect(await codeOf(lost.open(paths[2]))).toBe('revoked');
  const incident = `/incident?id=${incidentId}`;
  const { url: invitation } = await tenant.api.invite({
    body: { email: 'legal@example.com', role: 'auditor' },
  });

  const withNames = [
    '/',
    '/devices',
    lost.page,
    '/alarms',
    '/incidents',
    incident,
    `${incident}&view=tree`,
    '/files?search=img',
    `/files?volume=${lost.channel.volumeId}&file=${lost.ids[paths[0]]}`,
    '/enroll',
    '/policy',
    '/retention',
    '/tokens',
    '/log',
    '/my-devices',
    invitation,
  ];
  const others = [
    '/alarm-rules',
    '/proof',
    `${incident}&list=boot`,
    `${incident}&tab=questions`,
    `${incident}&tab=entries`,
    `${incident}&tab=reports`,
    `${incident}&tab=recovery`,
    '/import',
    '/users',
    '/organisation',
    '/account',
    '/sign-in',
    '/sign-up',
    '/no-such-page',
    kept.page,
  ];
  return { page, withNames, addresses: [...withNames, ...others] };
}

async function seriousFindings(page) {
  await page.evaluate(`if (!window.axe) { ${axe.source} }; undefined`);
  const findings = [];
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    // Only colours differ between the two, so the second run checks only those.
    const runOnly = colorScheme === 'dark' ? ['color-contrast', 'link-in-text-block'] : undefined;
    const { violations } = await page.evaluate((options) => window.axe.run(options), {
      runOnly,
      preload: false,
      resultTypes: ['violations'],
    });
    for (const { id, impact, nodes } of violations)
      if (['serious', 'critical'].includes(impact))
        findings.push(`${page.url()} ${colorScheme} ${id}: ${nodes[0].html}`);
  }
  return findings;
}

/** On a phone, a tablet and a small laptop. */
async function widthsThatOverflow(page) {
  const overflowing = [];
  for (const width of [360, 800, 1280]) {
    await page.setViewportSize({ width, height: 740 });
    if ((await page.evaluate(() => document.documentElement.scrollWidth)) > width) overflowing.push(width);
  }
  return overflowing;
}

test(
  'every page keeps names as text, fits the screen, and has no serious axe finding in light or dark',
  { timeout: 300_000 },
  async () => {
    const { page, withNames, addresses } = await awkwardTenant();
    for (const address of addresses) {
      await page.goto(address);
      await settled(page);
      const text = await page.getByRole('main').innerText();
      if (withNames.includes(address)) expect.soft(text, address).toContain(SHOWN);
      expect.soft(text, address).not.toContain('\u202e');
      expect.soft(await page.locator('img').count(), address).toBe(0);
      expect.soft(await seriousFindings(page)).toEqual([]);
      expect.soft(await widthsThatOverflow(page), address).toEqual([]);
    }

    await button(page, 'Report lost').click();
    await button(page, 'Revoke now').click();
    await field(dialog(page), 'Last had it at').waitFor();
    expect(await seriousFindings(page)).toEqual([]);
  },
);

test('on a phone the menu folds away, and opens by keyboard', async () => {
  const { page } = await signedIn('admin', await service.newTenant(), {
    viewport: { width: 360, height: 740 },
  });
  await page.goto('/');
  await settled(page);
  expect(await link(page, 'Incidents').count()).toBe(0);
  for (const key of ['Tab', 'Tab', 'Enter', 'Tab', 'Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  await page.waitForURL('/alarms');
  expect(await button(page, 'Menu').getAttribute('aria-expanded')).toBe('false');
});
