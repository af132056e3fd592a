import { DeviceFilter, DeviceState } from '@keypad/protocol';
import { medianMs, requestFigures, timed } from '../figures.js';

const DEVICES = 50_000;
const TARGET_MS = 200;
const LAST_PAGE = DEVICES - 100;

export const title = `lists of ${DEVICES.toLocaleString('en-US')} devices`;

/** The multiplier scatters names and owners, so that no order of a list is the order of the table. */
const inventory = () =>
  Array.from(
    { length: DEVICES },
    (_, n) => `laptop-${(n * 7919) % DEVICES},SN${n},team-${(n * 31) % 4000}@example.com`,
  );

/**
 * Nine devices in ten enroll, each with a volume and four entries in its key log. Of all devices, 10% hold a
 * running lease, 1% each are revoked with an incident, suspended, retired or left with no volume, and 0.4% share a serial.
 */
const enrollInBulk = (tokenId) => `
  CREATE TEMPORARY VIEW numbered AS SELECT tenant_id, device_id, substr(name, 8)::int AS n FROM devices;
  CREATE TEMPORARY TABLE enrolled AS SELECT * FROM numbered WHERE n % 10 <> 9;
  -- Stamping each entry would take a lock for every volume, and would not let entries lie in the past.
  SET session_replication_role = replica;

  UPDATE devices SET public_key = sha256(uuid_send(devices.device_id)), enrollment_token_id = '${tokenId}',
    enrolled_at = now() - (30 + n % 300) * interval '1 day', revoked_at = CASE WHEN n % 100 = 1 THEN now() - interval '1 day' END,
    retired_at = CASE WHEN n % 100 = 4 THEN now() END,
    serial = CASE WHEN n % 500 IN (2, 3) THEN 'TWIN' || n / 500 ELSE serial END, serial_reused = n % 500 IN (2, 3)
  FROM enrolled WHERE enrolled.device_id = devices.device_id;
  INSERT INTO device_contacts
    SELECT tenant_id, device_id, now() - CASE WHEN n % 7 = 0 THEN n ELSE n % 600 END * interval '1 minute', '0.1.' || n % 4 FROM enrolled;
  INSERT INTO suspensions SELECT tenant_id, device_id, false FROM enrolled WHERE n % 100 = 5;
  INSERT INTO volumes (tenant_id, volume_id, owner_device_id, secret_ids) SELECT tenant_id, device_id, device_id, '{}' FROM enrolled;
  INSERT INTO grants (tenant_id, volume_id, device_id) SELECT tenant_id, device_id, device_id FROM enrolled;
  UPDATE grants SET ended_at = now() WHERE device_id IN (SELECT device_id FROM enrolled WHERE n % 100 = 6);
  INSERT INTO incidents (tenant_id, device_id, reported_by, noticed_at, revoked_at, outcome, ended_at)
    SELECT tenant_id, device_id, 'benchmark', revoked_at, revoked_at, CASE WHEN n > 5000 THEN 'closed' END, CASE WHEN n > 5000 THEN now() END
    FROM enrolled JOIN devices USING (tenant_id, device_id) WHERE revoked_at IS NOT NULL;

  INSERT INTO key_log (tenant_id, volume_id, device_id, channel_id, address, seq, at, kind, lease, lifetime_ms, ends_at, audit_ids, leases, details)
    SELECT tenant_id, device_id, device_id, device_id, '192.0.2.1', seq, at, kind, lease, lifetime_ms, at + lifetime_ms * interval '1 ms',
      CASE WHEN leases IS NULL THEN ARRAY(SELECT substr(sha256(int4send(file)), 1, 24) FROM generate_series(1, 8) file) END, leases, details::json
    FROM enrolled, LATERAL (VALUES
      (0, now() - interval '3 days', 'release', 1, 100000, NULL, '{"hint":{"reason":"open"}}'),
      (1, now() - interval '3 days', 'confirmation', NULL, NULL, ARRAY[1], '{}'),
      (2, now() - interval '2 days', 'release', 2, 100000, NULL, '{"hint":{"reason":"open"}}'),
      (3, now() - interval '2 days', 'confirmation', NULL, NULL, ARRAY[2], '{}'),
      (4, now(), 'release', 3, 3600000, NULL, '{"hint":{"reason":"open"}}'),
      (5, now(), 'refusal', NULL, NULL, NULL, '{"reason":"revoked"}')
    ) entry (seq, at, kind, lease, lifetime_ms, leases, details)
    WHERE seq < 4 OR (seq = 4 AND n % 10 = 0) OR (seq = 5 AND n % 100 = 1)`;

function listRequests(api, tokenId) {
  const list = (query) => () => api.listDevices({ query });
  const each = (values, name, query) =>
    Object.fromEntries(values.map((value) => [name(value), list(query(value))]));
  const { sort, contact } = DeviceFilter.shape;
  return {
    Overview: () => api.getOverview(),
    Incidents: () => api.listIncidents({ query: {} }),
    ...each(
      sort.unwrap().options,
      (key) => `By ${key}`,
      (key) => ({ sort: key }),
    ),
    ...each(
      sort.unwrap().options,
      (key) => `By ${key}, descending, last page`,
      (key) => ({ sort: key, order: 'desc', offset: LAST_PAGE }),
    ),
    'By name, middle page': list({ offset: DEVICES / 2 }),
    ...each(
      DeviceState.options,
      (state) => `State ${state}`,
      (state) => ({ state }),
    ),
    ...each(
      contact.unwrap().options,
      (when) => `Contact ${when}`,
      (when) => ({ contact: when }),
    ),
    'With a volume': list({ protects: 'volume' }),
    'Protecting nothing': list({ protects: 'nothing' }),
    'Shared serial': list({ sharesSerial: 'true' }),
    'Agent version': list({ agentVersion: '0.1.2' }),
    'Enrollment token': list({ enrollmentTokenId: tokenId }),
    'Search, one match': list({ search: 'sn49999' }),
    'Search, all match': list({ search: 'laptop' }),
    'Search, all match, last page': list({ search: 'laptop', offset: LAST_PAGE }),
    'Search, state, contact and sort': list({
      search: 'team-1',
      state: 'active',
      contact: 'recent',
      sort: 'lastContactAt',
    }),
  };
}

export async function run(service) {
  const { api } = await service.newTenant();
  const body = { contents: Buffer.from(['name,serial,owner', ...inventory()].join('\n')).toString('base64') };
  const imported = await timed(() => api.importInventory({ body }));
  const again = await timed(() => api.importInventory({ body }));
  const fresh = await requestFigures(
    { 'By name, right after the import': () => api.listDevices({ query: {} }) },
    TARGET_MS,
  );

  const { tokenId } = await api.createEnrollmentToken({ body: {} });
  await service.sql(enrollInBulk(tokenId));
  // Autovacuum would have done this long before a real fleet had enrolled.
  await service.sql('VACUUM ANALYZE');
  const { items } = await api.listDevices({ query: {} });
  if (!items.some(({ keysInMemory }) => keysInMemory > 0)) throw new Error('No lease is running');
  const params = { deviceId: items[0].deviceId };

  const requests = {
    ...listRequests(api, tokenId),
    'One device': () => api.getDevice({ params }),
    'One device: activity': () => api.getDeviceActivity({ params, query: { range: '30d' } }),
    'One device: events': () => api.listDeviceEvents({ params, query: {} }),
  };
  return [
    ...fresh,
    ...(await requestFigures(requests, TARGET_MS)),
    { name: 'Import', value: imported.ms / 1000, unit: 's' },
    { name: 'Import again', value: again.ms / 1000, unit: 's' },
    {
      name: 'CSV export',
      value: (await medianMs(() => api.exportDevices({ query: {} }), 3)) / 1000,
      unit: 's',
    },
  ];
}
