import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { deriveKey, Secret } from '@keypad/crypto';
import { PERMISSIONS, routes, targetOf } from '@keypad/protocol';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { codeOf, newRawSetup, service } from '../support/fixtures.js';
import { newWebhook } from '../support/inboxes.js';
import { inDays, moment, until } from '../support/processes.js';
import { RawCompanion } from '../support/raw-companion.js';
import { RawChannel, RawDevice } from '../support/raw-device.js';
import { finishedReport } from '../support/reports.js';
import { bornOffline, handIn, termsOf } from '../support/seals.js';
import { apiFor } from '../support/service.js';
import { uniqueEmail, Visitor } from '../support/visitor.js';

const isAdminRoute = ({ access }) => ['account', 'session'].includes(access) || PERMISSIONS.includes(access);
const adminRoutes = Object.entries(routes).filter(([, route]) => isAdminRoute(route));

/** A tenant with one of everything. */
async function populated() {
  const setup = await newRawSetup();
  const { tenant, device, channel } = setup;
  const { userId, email } = await Visitor.as('admin', tenant);
  await tenant.api.updateDevice({ params: device, body: { owner: email } });
  const { incidentId } = await tenant.api.revokeDevice({ params: await RawDevice.enroll(tenant), body: {} });
  await tenant.api.answerIncident({ params: { incidentId }, body: { answer: 'spare-keys' } });
  const [{ device_id: imported }] = await service.sql(
    `INSERT INTO devices (tenant_id, name) VALUES ($1, 'imported') RETURNING device_id`,
    [tenant.tenantId],
  );
  const { destinationId } = await tenant.api.addDestination({
    body: { kind: 'webhook', target: (await newWebhook()).target },
  });
  const { pairingId } = await RawCompanion.pairedWith(tenant, device);
  await device.api.createVolume({ body: { volumeId: randomUUID(), requiresPresence: true } });
  await termsOf(channel);
  await channel.api.takeTurn({ body: { sequence: 1, wantsTurn: true, claims: [] } });
  await tenant.api.setDeviceNetworks({ params: device, body: { networks: ['::1'] } });
  await codeOf(channel.read(setup.a));
  const [{ alarmId }] = (await tenant.api.listAlarms({ query: {} })).items;
  const [{ deliveryId }] = (await tenant.api.listDeliveries({ query: {} })).items;
  const { volumeId: shredded } = await device.api.createVolume({ body: { volumeId: randomUUID() } });
  const done = await tenant.api.placeOrder({
    body: { target: { kind: 'volume', volumeId: shredded }, graceMs: 0 },
  });
  await until(
    'the order is done',
    async () => (await tenant.api.getOrder({ params: done })).state === 'done',
  );
  await tenant.api.setRetention({ body: { needsSecondAdmin: true } });
  const { orderId } = await tenant.api.placeOrder({
    body: { target: { kind: 'expiry', volumeId: channel.volumeId, day: inDays(30) } },
  });
  const { classId } = await tenant.api.createClass({ body: { name: 'class' } });
  const { rules } = await tenant.api.addClassRule({
    params: { classId },
    body: { volumeId: channel.volumeId, path: 'a' },
  });
  const { holdId } = await tenant.api.placeHold({ body: { reason: 'case' } });
  const ids = {
    orderId,
    doneOrder: done.orderId,
    classId,
    ruleId: rules[0].ruleId,
    holdId,
    pairingId,
    destinationId,
    alarmId,
    deliveryId,
    userId,
    incidentId,
    imported,
    auditId: setup.a,
    invitationId: (await tenant.api.invite({ body: { email: uniqueEmail('invited'), role: 'member' } }))
      .invitationId,
    deviceId: device.deviceId,
    volumeId: channel.volumeId,
    reportId: await finishedReport(tenant, device.deviceId),
    apiToken: (await tenant.api.createApiToken({ body: { name: 'spare' } })).tokenId,
    enrollmentToken: (await tenant.api.createEnrollmentToken({ body: {} })).tokenId,
  };
  return { ...setup, ids, email };
}

/** For each route that takes an ID, requests that name one of `theirs`. */
const naming = (theirs, ours, lostAt) => ({
  revokeApiToken: [{ params: { tokenId: theirs.apiToken } }],
  revokeEnrollmentToken: [{ params: { tokenId: theirs.enrollmentToken } }],
  ...Object.fromEntries(
    [
      ...[
        'getDevice',
        'getDevicePolicy',
        'getDeviceActivity',
        'listDeviceEvents',
        'listFileEvents',
        'getIncident',
        'getReport',
        'exportReport',
      ],
      ...[
        'getReportSummary',
        'listExposedFiles',
        'listUnexposedFiles',
        'listFilesSinceBoot',
        'listFilesOverWebdav',
        'listFilesToVouched',
        'getIncidentQuestions',
        'listOtherEnrollments',
        'getVolume',
        'approveCompanion',
        'endPairing',
        'listExposedTree',
        'resetUser',
        'revokeInvitation',
      ],
      ...['acknowledgeAlarm', 'readmitDevice', 'getDeviceNetworks', 'addDecoy', 'removeDecoy'],
      ...['getOwnerSessions', 'endOwnerSessions'],
      ...['retryDelivery', 'testDestination', 'removeDestination'],
    ].map((name) => [name, [{ params: theirs }]]),
  ),
  requestReport: [{ params: theirs, body: { lostAt } }],
  updateDevice: [{ params: theirs, body: { name: 'renamed' } }],
  removeDevice: [{ params: { deviceId: theirs.imported } }],
  setDevicePolicy: [{ params: theirs, body: { prefetch: 'off' } }],
  updateIncident: [{ params: theirs, body: {} }],
  answerIncident: [
    { params: theirs, body: { answer: 'spare-keys' } },
    { params: ours, body: { answer: 'vouched', deviceIds: [theirs.deviceId] } },
  ],
  replaceDevice: [
    { params: theirs, body: { deviceId: ours.deviceId } },
    { params: ours, body: { deviceId: theirs.deviceId } },
  ],
  endIncident: [
    { params: theirs, body: { outcome: 'closed' } },
    { params: ours, body: { outcome: 'replaced', replacementDeviceId: theirs.deviceId } },
  ],
  setUserRole: [{ params: theirs, body: { role: 'admin' } }],
  removeUser: [{ params: theirs }],
  grantVolume: [
    { params: theirs, body: { deviceId: ours.deviceId } },
    { params: ours, body: { deviceId: theirs.deviceId } },
  ],

  moveVolume: [
    { params: theirs, body: { deviceId: ours.deviceId } },
    { params: ours, body: { deviceId: theirs.deviceId } },
  ],

  revokeDevice: [
    { params: theirs, body: {} },
    { params: ours, body: { keep: [theirs.deviceId] } },
  ],
  restoreDevice: [{ params: theirs }],
  setDeviceNetworks: [{ params: theirs, body: { networks: [] } }],
  endGrant: [
    { params: { ...ours, volumeId: theirs.volumeId } },
    { params: { ...ours, deviceId: theirs.deviceId } },
  ],
  getOrder: [{ params: theirs }],
  getCertificate: [{ params: { orderId: theirs.doneOrder } }],
  approveOrder: [{ params: theirs }],
  extendOrder: [{ params: theirs, body: { day: inDays(60) } }],
  cancelOrder: [{ params: theirs }],
  suspendClass: [{ params: theirs, body: { isSuspended: false } }],
  addClassRule: [
    { params: theirs, body: { volumeId: ours.volumeId } },
    { params: ours, body: { volumeId: theirs.volumeId } },
  ],
  removeClassRule: [{ params: theirs }, { params: { ...ours, ruleId: theirs.ruleId } }],
  releaseHold: [{ params: theirs }],
  retireDevice: [{ params: theirs }],
  reportOwnDeviceLost: [{ params: theirs, body: {} }],
});

const inspect = (answer) => (Buffer.isBuffer(answer) ? answer.toString() : JSON.stringify(answer));

const tenantTables = async () =>
  (
    await service.sql(
      `SELECT table_name FROM information_schema.columns WHERE column_name = 'tenant_id' AND table_schema = 'public'`,
    )
  ).map((row) => row.table_name);

const KEPT_UP_BY_JOBS = [
  'device_contacts',
  'device_boots',
  'grown_logs',
  'log_tiles',
  'checkpoints',
  'feed',
  'deliveries',
];

async function everythingOf({ tenantId }) {
  const tables = (await tenantTables()).filter((table) => !KEPT_UP_BY_JOBS.includes(table));
  await until(
    'the alarms are logged',
    async () =>
      (await service.sql('SELECT FROM alarms WHERE tenant_id = $1 AND NOT is_logged', [tenantId])).length ===
      0,
  );
  return service.sql(
    tables.map((table) => `SELECT t::text FROM ${table} t WHERE tenant_id = $1`).join(' UNION ALL ') +
      ' ORDER BY 1',
    [tenantId],
  );
}

describe("another tenant's IDs", () => {
  test('are not found on any admin route, appear in no list, and change nothing', async () => {
    const [theirs, ours] = [await populated(), await populated()];
    // The same address as the owner of their device.
    const attacker = await Visitor.as('owner', ours.tenant, theirs.email);
    const owner = await Visitor.as('owner', theirs.tenant);
    const before = await everythingOf(theirs.tenant);
    const lostAt = await moment();
    const requests = naming(theirs.ids, ours.ids, lostAt);
    expect(Object.keys(requests).sort()).toEqual(
      adminRoutes
        .filter(([, route]) => route.params)
        .map(([name]) => name)
        .sort(),
    );

    for (const [name, inputs] of Object.entries(requests)) {
      for (const input of inputs)
        expect([name, await codeOf(attacker.api[name](input))]).toEqual([name, 'not-found']);
    }
    for (const [name] of adminRoutes.filter(([, route]) => route.method === 'GET' && !route.params)) {
      const answer = inspect(
        await attacker.api[name]({ query: name === 'findFiles' ? { search: 'a' } : {} }),
      );
      for (const id of [theirs.tenant.tenantId, ...Object.values(theirs.ids)])
        expect(answer).not.toContain(id);
    }
    expect(await everythingOf(theirs.tenant)).toEqual(before);

    await owner.api.updateDevice({ params: theirs.ids, body: { owner: owner.email } });
    // The same requests succeed for their owner, so it was the tenant that was refused.
    for (const [name, [input]] of Object.entries(naming(theirs.ids, theirs.ids, lostAt)))
      await owner.api[name](input);
  });

  test('give a device nothing on any agent route', async () => {
    const [theirs, ours] = [await newRawSetup(), await newRawSetup()];
    const { sealingKey } = await termsOf(theirs.channel);
    const before = await everythingOf(theirs.tenant);
    const { tenantId } = theirs.tenant;
    const { volumeId } = theirs.channel;

    expect(await codeOf(ours.device.open(volumeId))).toBe('not-found');
    expect(await codeOf(ours.channel.read(theirs.a))).toBe('unknown-key');
    await ours.channel.name(theirs.a, 'renamed');
    for (const claim of [{ tenantId }, { tenantId, deviceId: theirs.device.deviceId }]) {
      const impostor = new RawDevice({ ...ours.device.credential, ...claim });
      const calls = [impostor.api.deviceStatus({ body: {} }), impostor.newVolume(), impostor.open(volumeId)];
      expect(await Promise.all(calls.map(codeOf))).toEqual(calls.map(() => 'unknown-device'));
    }
    for (const claim of [{ tenantId }, { volumeId }, theirs.channel.address]) {
      const impostor = new RawChannel({ ...ours.channel.address, ...claim }, ours.channel.key);
      const calls = [impostor.read(theirs.a), impostor.confirm(1), impostor.name(theirs.a, 'x')];
      expect(await Promise.all(calls.map(codeOf))).toEqual(calls.map(() => 'unauthenticated'));
    }
    await ours.device.api.createVolume({ body: { volumeId } });
    const twin = await ours.device.open(volumeId);
    expect(await codeOf(twin.read(theirs.a))).toBe('unknown-key');
    await termsOf(twin, sealingKey.keyId);
    expect((await handIn(twin, [bornOffline(theirs.channel, sealingKey)])).auditIds).toEqual([]);

    const relabel = (token) => token.replace(/_\w{32}_/, `_${tenantId.replaceAll('-', '')}_`);
    const { token } = await ours.tenant.api.createEnrollmentToken({ body: {} });
    expect(await codeOf(RawDevice.enroll(ours.tenant, { token: relabel(token) }))).toBe(
      'enrollment-token-invalid',
    );
    expect(await codeOf(apiFor(service.url, relabel(ours.tenant.token)).whoAmI())).toBe('unauthenticated');
    expect(await everythingOf(theirs.tenant)).toEqual(before);
  });
});

describe('routes deny by default', () => {
  const call = async (route, authorization) => {
    const params = new Proxy({}, { get: () => randomUUID() });
    const response = await fetch(service.url + targetOf(route, { params }), {
      method: route.method,
      headers: authorization ? { authorization } : {},
    });
    return response.status;
  };

  test('every route that is not public refuses no credential and the wrong kind', async () => {
    const { token } = await service.newTenant();
    const operator = service.file('operator-token');
    const open = Object.values(routes).filter(({ access }) => access === 'public');
    expect(open.map(({ path }) => path)).toEqual([
      '/healthz',
      '/readyz',
      '/v1/openapi.json',
      '/v1/service',
      '/v1/sessions',
      '/v1/sign-ups',
      '/v1/links/describe',
      '/v1/links/accept',
      '/v1/sso/start',
      '/v1/sso/callback',
      '/v1/enrollments',
    ]);
    for (const route of Object.values(routes).filter((candidate) => !open.includes(candidate))) {
      const wrongKind = `Bearer ${isAdminRoute(route) ? operator : token}`;
      expect([
        route.path,
        await call(route),
        await call(route, wrongKind),
        await call(route, 'Bearer'),
      ]).toEqual([route.path, 401, 401, 401]);
    }
    expect((await fetch(`${service.url}/v1/me?access_token=${token}`)).status).toBe(401);
  });

  test('every route refuses a token that holds all permissions but its own', async () => {
    const { api } = await service.newTenant();
    for (const [name, route] of adminRoutes.filter(([, { access }]) => access !== 'account')) {
      const { token } = await api.createApiToken({
        body: { name, permissions: PERMISSIONS.filter((held) => held !== route.access) },
      });
      expect([name, await call(route, `Bearer ${token}`)]).toEqual([name, 403]);
    }
  });
});

describe("PostgreSQL itself binds the API's role", () => {
  async function asApi(tenantId) {
    const [{ usename }] = await service.sql(
      `SELECT usename FROM pg_stat_activity WHERE usename <> 'keypad' AND datname = 'postgres' LIMIT 1`,
    );
    const password = deriveKey(
      Secret.take(readFileSync(`${service.dataDir}/root-key`)),
      'database-password',
    ).bytes.toString('hex');
    const client = new pg.Client({
      host: '127.0.0.1',
      port: service.postmaster.port,
      database: 'postgres',
      user: usename,
      password,
    });
    await client.connect();
    onTestFinished(() => client.end());
    await client.query(`SET keypad.tenant = '${tenantId}'`);
    return client;
  }
  const DENIED = '42501';

  test.each(['key_log', 'name_log', 'admin_log', 'remote_keys'])(
    '%s cannot be changed, emptied or unguarded',
    async (table) => {
      const { tenant } = await newRawSetup();
      const api = await asApi(tenant.tenantId);
      const changes = [
        table === 'remote_keys'
          ? 'UPDATE remote_keys SET wrapped = NULL'
          : `UPDATE ${table} SET tenant_id = tenant_id`,
        `DELETE FROM ${table}`,
        `TRUNCATE ${table}`,
      ];
      const unguarding = [
        `ALTER TABLE ${table} DISABLE TRIGGER append_only`,
        `ALTER TABLE ${table} DISABLE ROW LEVEL SECURITY`,
        `DROP POLICY own_tenant ON ${table}`,
        `DROP TABLE ${table}`,
        'SET session_replication_role = replica',
        'SET ROLE keypad',
      ];
      expect((await api.query(`SELECT FROM ${table}`)).rowCount).toBeGreaterThan(0);
      for (const statement of [...changes, ...unguarding])
        expect([statement, await codeOf(api.query(statement))]).toEqual([statement, DENIED]);
      for (const statement of changes)
        expect([statement, await codeOf(service.sql(statement))]).toEqual([statement, DENIED]);
    },
  );

  test("it sees and writes one tenant's rows, cannot backdate an entry, and cannot alter a finished report", async () => {
    const [theirs, ours] = [await populated(), await populated()];
    const [api, noTenant] = [await asApi(ours.tenant.tenantId), await asApi('')];
    for (const table of await tenantTables()) {
      const foreign = await api.query(`SELECT FROM ${table} WHERE tenant_id <> $1`, [ours.tenant.tenantId]);
      expect([table, foreign.rowCount, (await noTenant.query(`SELECT FROM ${table}`)).rowCount]).toEqual([
        table,
        0,
        0,
      ]);
    }
    const insert = ({ tenant, ids }) =>
      api.query(
        `INSERT INTO key_log (tenant_id, volume_id, seq, at, kind, details) VALUES ($1, $2, -1, '2001-01-01', 'gap', '{}') RETURNING seq, at`,
        [tenant.tenantId, ids.volumeId],
      );
    expect(await codeOf(insert(theirs))).toBe(DENIED);
    const [{ seq, at }] = (await insert(ours)).rows;
    expect([Number(seq) > 0, at.getFullYear() > 2001]).toEqual([true, true]);
    expect(await codeOf(api.query(`UPDATE reports SET exposed = 0`))).toBe(DENIED);
    expect(await codeOf(api.query('DELETE FROM grants'))).toBe(DENIED);
  });

  test('a dump holds no token and no key', async () => {
    const { tenant, channel, a } = await newRawSetup();
    const { token } = await tenant.api.createEnrollmentToken({ body: {} });
    const secrets = [
      tenant.token.slice(-48),
      token.slice(-48),
      (await channel.read(a)).keys.toString('hex'),
      channel.key.bytes.toString('hex'),
    ];
    const dump = JSON.stringify(await everythingOf(tenant));
    expect(dump).toContain(a);
    for (const secret of secrets)
      for (const form of [secret, Buffer.from(secret).toString('hex')]) expect(dump).not.toContain(form);
  });
});
