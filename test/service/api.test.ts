import { setTimeout as sleep } from 'node:timers/promises';
import { Secret, SigningKey } from '@keypad/crypto';
import { routes } from '@keypad/protocol';
import { describe, expect, test } from 'vitest';
import { codeOf, newRawSetup, service } from '../support/fixtures.js';
import { moment, until } from '../support/processes.js';
import { RawDevice } from '../support/raw-device.js';
import { finishedReport } from '../support/reports.js';
import { apiFor } from '../support/service.js';

describe('enrollment tokens', () => {
  test.each([1, 3])('one for %i devices admits exactly that many, even at once', async (maxUses) => {
    const tenant = await service.newTenant();
    const { token } = await tenant.api.createEnrollmentToken({
      body: { maxUses, owner: 'finance@example.com' },
    });
    const outcomes = await Promise.all(
      Array.from({ length: 8 }, () => codeOf(RawDevice.enroll(tenant, { token }))),
    );
    expect(outcomes.sort()).toEqual([
      ...Array(maxUses).fill('accepted'),
      ...Array(8 - maxUses).fill('enrollment-token-used'),
    ]);
    expect((await tenant.api.listDevices()).items).toMatchObject(
      Array(maxUses).fill({ owner: 'finance@example.com', state: 'active' }),
    );
  });

  test('a revoked one is refused', async () => {
    const tenant = await service.newTenant();
    const { token, tokenId } = await tenant.api.createEnrollmentToken({ body: {} });
    await tenant.api.revokeEnrollmentToken({ params: { tokenId } });
    expect(await codeOf(RawDevice.enroll(tenant, { token }))).toBe('enrollment-token-invalid');
  });

  test('asking again with the same key gives the same device, and does not lift its revocation', async () => {
    const tenant = await service.newTenant();
    const { token } = await tenant.api.createEnrollmentToken({ body: {} });
    const application = { token, publicKey: new SigningKey(Secret.random()).publicKey.toString('base64') };
    const { deviceId } = await RawDevice.enroll(tenant, application);
    await tenant.api.revokeDevice({ params: { deviceId }, body: {} });
    expect((await RawDevice.enroll(tenant, application)).deviceId).toBe(deviceId);
    expect((await tenant.api.listDevices()).items).toMatchObject([{ state: 'revoked' }]);
  });
});

test('API tokens expire, can be revoked, and cannot pass on more than they hold', async () => {
  const { api } = await service.newTenant();
  const brief = await api.createApiToken({ body: { name: 'brief', expiresInMs: 1000 } });
  const narrow = await api.createApiToken({ body: { name: 'narrow', permissions: ['tokens:write'] } });
  const asNarrow = apiFor(service.url, narrow.token);
  expect(
    await codeOf(asNarrow.createApiToken({ body: { name: 'wider', permissions: ['devices:revoke'] } })),
  ).toBe('forbidden');
  await api.revokeApiToken({ params: narrow });
  await sleep(1100);
  for (const { token } of [brief, narrow])
    expect(await codeOf(apiFor(service.url, token).whoAmI())).toBe('unauthenticated');
});

test('the admin log has every action and export, with who did it and from where', async () => {
  const { tenant, device, params } = await newRawSetup();
  const { api } = tenant;
  await api.setPolicy({ body: { prefetch: 'off' } });
  await api.revokeDevice({ params, body: {} });
  await api.exportReport({
    params: { reportId: await finishedReport(tenant, device.deviceId) },
    query: { format: 'csv' },
  });
  await api.restoreDevice({ params });
  // A job logs the notice of the restoration, sooner or later.
  const items = (await api.readAdminLog()).items.filter(({ action }) => action !== 'alarm.raise');
  expect(items.map(({ action }) => action).reverse()).toEqual([
    ...['tenant.create', 'enrollment-token.create', 'device.enroll', 'policy.set'],
    ...['device.revoke', 'report.request', 'report.export', 'device.restore'],
  ]);
  expect(items[0]).toMatchObject({
    actor: expect.stringContaining('token owner'),
    address: '127.0.0.1',
    details: params,
  });
});

test('in the CSV, names and hints stay text', async () => {
  const { tenant, device, channel } = await newRawSetup();
  const auditIds = await channel.files('a,"b"\nc', 'Zoë 文件');
  const lostAt = await moment();
  await channel.release({ auditIds, hint: { reason: 'open', process: '=cmd|calc' } });
  const reportId = await finishedReport(tenant, device.deviceId, lostAt);
  const csv = Buffer.from(
    await tenant.api.exportReport({ params: { reportId }, query: { format: 'csv' } }),
  ).toString();
  expect(csv.split('\r\n').map((line) => line.split(',"accessed"')[0])).toEqual([
    expect.stringMatching(/^\uFEFFpath,status,/),
    '"/Zoë 文件"',
    '"/a,""b""\nc"',
    '',
  ]);
  expect(csv).toContain('"open by =cmd|calc"');
});

test('a report that never reached the queue is built all the same', async () => {
  const { tenant, device } = await newRawSetup();
  const [{ report_id: reportId }] = await service.sql(
    `INSERT INTO reports (tenant_id, device_id, lost_at, context, labels) VALUES ($1, $2, now(), '{}', '[]') RETURNING report_id`,
    [tenant.tenantId, device.deviceId],
  );
  const job = await until('it is finished', async () => {
    const current = await tenant.api.getReport({ params: { reportId } });
    return current.state === 'finished' && current;
  });
  expect(job).toMatchObject({ exposed: 0, verdictKind: 'inconclusive' });
});

test.each([
  [
    'an oversized body',
    { body: JSON.stringify({ owner: 'x'.repeat(1_100_000) }) },
    413,
    'too-large',
    '1048576 bytes',
  ],
  ['broken JSON', { body: '{"maxUses":' }, 400, 'invalid-request', 'JSON'],
  ['a wrong value', { body: '{"maxUses":0}' }, 400, 'invalid-request', 'maxUses'],
  ['a misspelt field', { body: '{"maxUse":2}' }, 400, 'invalid-request', 'maxUse'],
  ['text that cannot be stored', { body: '{"owner":"a\\u0000"}' }, 400, 'invalid-request', 'NUL'],
  [
    'another media type',
    { body: '<a/>', type: 'application/xml' },
    415,
    'unsupported-media-type',
    'Media Type',
  ],
  ['an unknown route', { path: '/v1/nothing' }, 404, 'not-found', 'no such route'],
  ['a malformed address', { path: '/v1/devices/%zz/revoke' }, 400, 'invalid-request', 'url'],
])(
  '%s gets a problem document, and changes nothing',
  async (
    _,
    { path = '/v1/enrollment-tokens', type = 'application/json', body = '{}' },
    status,
    code,
    cause,
  ) => {
    const { token, api } = await service.newTenant();
    const response = await fetch(service.url + path, {
      method: 'POST',
      headers: { authorization: `Bearer ${token}`, 'content-type': type },
      body,
    });
    expect([response.status, response.headers.get('content-type')]).toEqual([
      status,
      expect.stringContaining('application/problem+json'),
    ]);
    expect(await response.json()).toMatchObject({
      status,
      code,
      detail: expect.stringContaining(cause),
      hint: expect.any(String),
    });
    expect((await api.listEnrollmentTokens()).total).toBe(0);
  },
);

test('OpenAPI describes every route, from the schemas that check it', async () => {
  const { paths } = await (await fetch(`${service.url}/v1/openapi.json`)).json();
  const operations = Object.values(paths).flatMap((methods) => Object.values(methods));
  expect(operations.map(({ operationId }) => operationId).sort()).toEqual(Object.keys(routes).sort());
  expect(
    paths['/v1/policy'].patch.requestBody.content['application/json'].schema.properties.keyLifetimeMs,
  ).toMatchObject({ minimum: 1000 });
  expect(paths['/v1/devices/{deviceId}'].get).toMatchObject({
    parameters: [{ name: 'deviceId', in: 'path', required: true }],
    security: [{ apiToken: ['devices:read'] }, { session: ['devices:read'] }],
  });
});
