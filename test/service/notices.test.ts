import { AlarmKind } from '@keypad/protocol';
import { expect, test } from 'vitest';
import { codeOf, newRawSetup, ownService } from '../support/fixtures.js';
import { newMailServer, newWebhook } from '../support/inboxes.js';
import { until } from '../support/processes.js';

const hoursAgo = (hours) => new Date(Date.now() - hours * 3_600_000).toISOString();

async function noticesOf(api) {
  const { items } = await api.listAlarms({ query: { state: 'open', notices: 'include' } });
  return items.filter(({ kind }) => !AlarmKind.options.includes(kind)).reverse();
}

test('each way of restoring a device raises a notice of its own, with every rule off', async () => {
  const { tenant, params } = await newRawSetup();
  const { api } = tenant;
  const rules = Object.entries(await api.getAlarmRules());
  await api.setAlarmRules({
    body: Object.fromEntries(rules.map(([name, rule]) => [name, { ...rule, action: 'off' }])),
  });
  await api.revokeDevice({ params, body: {} });
  await api.restoreDevice({ params });
  const { incidentId } = await api.revokeDevice({ params, body: {} });
  await api.endIncident({ params: { incidentId }, body: { outcome: 'recovered' } });
  await api.retireDevice({ params });
  await api.restoreDevice({ params });
  // The device is active, so this changes nothing.
  await api.restoreDevice({ params });

  const notices = await noticesOf(api);
  expect(
    notices.map(({ summary }) => /^A (\w+) device was restored by .+, from 127/.exec(summary)[1]),
  ).toEqual(['revoked', 'revoked', 'retired']);
  expect(notices[0]).toMatchObject({ kind: 'restore', device: params, details: { address: '127.0.0.1' } });
});

test('a later time of loss raises a notice by either route, and a first or earlier one does not', async () => {
  const { tenant, params } = await newRawSetup();
  const { api } = tenant;
  const [five, four, three, two] = [5, 4, 3, 2].map(hoursAgo);
  const { incidentId } = await api.revokeDevice({ params, body: {} });
  const update = (lostAt) => api.updateIncident({ params: { incidentId }, body: { lostAt } });
  await update(four);
  await api.revokeDevice({ params, body: { lostAt: five } });
  await api.revokeDevice({ params, body: { lostAt: three } });
  await update(three);
  await update(two);
  expect(await noticesOf(api)).toMatchObject([
    { kind: 'later-loss', details: { before: five, lostAt: three } },
    { kind: 'later-loss', details: { before: three, lostAt: two } },
  ]);
});

test('readmissions reach mail and webhooks, and a client that knows no notices is given none', async () => {
  const [mailServer, webhook] = [await newMailServer(), await newWebhook()];
  const own = await ownService({
    KEYPAD_SMTP_URL: mailServer.url,
    KEYPAD_MAIL_FROM: 'keypad@example.com',
    KEYPAD_ALLOW_PRIVATE_TARGETS: 'true',
  });
  const { tenant, channel, params, a } = await newRawSetup(own);
  const { api } = tenant;
  await api.addDecoy({ params: { volumeId: channel.volumeId, auditId: a } });
  expect(await codeOf(channel.read(a))).toBe('suspended');
  await api.addDestination({ body: { kind: 'webhook', target: webhook.target } });
  await api.addDestination({ body: { kind: 'email', target: 'security@example.com' } });
  await api.readmitDevice({ params });
  await api.readmitAfterGap();

  await until('both are delivered', () => webhook.requests.length === 2 && mailServer.mails.length === 2);
  const [single, bulk] = await noticesOf(api);
  expect(webhook.requests.map(({ body }) => JSON.parse(body))).toMatchObject([
    { type: 'alarm.raised', data: { kind: 'readmission', summary: single.summary, device: params } },
    { type: 'alarm.raised', data: { kind: 'readmission', summary: bulk.summary, device: null } },
  ]);
  expect(mailServer.mails[0].raw.replaceAll('=\r\n', '')).toContain(
    `${single.details.actor}, from 127.0.0.1`,
  );

  expect(await api.listAlarms()).toMatchObject({ total: 1, items: [{ kind: 'decoy' }] });
  const { alarmId } = single;
  expect(await codeOf(api.acknowledgeAlarm({ params: { alarmId } }))).toBe('invalid-request');
  await api.acknowledgeAlarm({ params: { alarmId }, query: { notices: 'include' } });
  expect(await noticesOf(api)).toEqual([bulk]);
});
