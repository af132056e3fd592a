import {
  ServiceError,
  SILENT_DAYS,
  type Device,
  type DeviceDetail,
  type DeviceFilter,
  type Grant,
} from '@keypad/protocol';
import { allOf, sql, THIS_TENANT, type Sql, type Transaction } from '../database/transaction.js';
import { travelOf } from '../keys/journey-records.js';
import { keysInMemory } from '../keys/running-leases.js';

export type DeviceRow = Omit<Device, 'keysInMemory' | 'travel'>;

/** A retired device, or a revoked one whose incident has ended, needs no more attention, and is no longer anyone's twin. */
const isUnsettled = (device: Sql) => sql`
  (coalesce(${device}.revoked_at, ${device}.retired_at) IS NULL OR EXISTS (SELECT FROM incidents WHERE device_id = ${device}.device_id AND outcome IS NULL))`;

/** A condition uses these in place of the columns that they give, so that it is planned as a join and not row by row. */
const HAS_VOLUME = sql`EXISTS (SELECT FROM grants WHERE grants.tenant_id = ${THIS_TENANT} AND grants.device_id = device.device_id AND ended_at IS NULL)`;
const IS_COMPANION = sql`EXISTS (
  SELECT FROM pairings WHERE companion_id = device.device_id AND laptop_id IS NOT NULL AND ended_at IS NULL AND expires_at > now()
)`;

const DEVICES = sql`(
  SELECT device.device_id, kind, name, serial, owner, agent_version, enrolled_at, contact.at AS last_contact_at, device.revoked_at,
    retired_at, enrollment_token_id, search_text,
    CASE WHEN device.revoked_at IS NOT NULL THEN (
      SELECT incident_id FROM incidents WHERE device_id = device.device_id AND recovered_at IS NULL
    ) END AS incident_id,
    CASE WHEN enrolled_at IS NULL THEN 'unprotected' WHEN device.revoked_at IS NOT NULL THEN 'revoked'
      WHEN retired_at IS NOT NULL THEN 'retired' WHEN is_suspended THEN 'suspended' ELSE 'active' END AS state,
    CASE WHEN serial_reused THEN ${isUnsettled(sql`device`)} AND EXISTS (
      SELECT FROM devices twin WHERE twin.serial_key = device.serial_key AND twin.device_id <> device.device_id AND ${isUnsettled(sql`twin`)}
    ) ELSE false END AS shares_serial,
    ${HAS_VOLUME} AS has_volume, ${IS_COMPANION} AS is_companion
  FROM devices device
  LEFT JOIN device_contacts contact USING (tenant_id, device_id)
  CROSS JOIN LATERAL (SELECT device.device_id IN (SELECT device_id FROM suspensions) AS is_suspended) suspension
  WHERE tenant_id = ${THIS_TENANT}
) device`;

export const SELECT_DEVICES = sql`
  SELECT device_id, kind, name, serial, owner, state, agent_version, enrolled_at, last_contact_at, revoked_at, shares_serial, incident_id,
    has_volume, is_companion FROM ${DEVICES}`;

/** By columns, because the planner takes any test of the computed `state` to be rare, and then joins row by row. */
export const IN_STATE = {
  active: sql`enrolled_at IS NOT NULL AND revoked_at IS NULL AND state NOT IN ('suspended', 'retired')`,
  retired: sql`state = 'retired'`,
  suspended: sql`state = 'suspended'`,
  revoked: sql`revoked_at IS NOT NULL`,
  unprotected: sql`enrolled_at IS NULL`,
};

/** In a subquery, a cut-off is worked out once and not for each device. */
export const CONTACT = {
  recent: sql`last_contact_at > (SELECT now() - interval '1 day')`,
  silent: sql`${IN_STATE.active} AND kind = 'computer' AND last_contact_at < (SELECT now() - ${SILENT_DAYS} * interval '1 day')`,
};

/** Among active devices. A companion that has no volume of its own is neither. */
const PROTECTS = {
  volume: HAS_VOLUME,
  nothing: sql`NOT ${HAS_VOLUME} AND NOT ${IS_COMPANION}`,
};

const SORT_KEYS: Record<DeviceFilter['sort'], Sql> = {
  name: sql`lower(name)`,
  serial: sql`upper(serial)`,
  owner: sql`lower(owner)`,
  state: sql`state`,
  agentVersion: sql`agent_version`,
  lastContactAt: sql`last_contact_at`,
  enrolledAt: sql`enrolled_at`,
};

/** For the list and its export alike. */
export function matchingDevices(filter: DeviceFilter): { select: Sql; order: Sql } {
  const { search, state, kind, contact, protects, sharesSerial, agentVersion, enrollmentTokenId } = filter;
  const conditions = allOf(
    search && sql`strpos(search_text, lower(${search.trim()})) > 0`,
    state && IN_STATE[state],
    kind && sql`(kind = 'computer') = ${kind === 'computer'}`,
    contact && CONTACT[contact],
    protects && sql`${IN_STATE.active} AND ${PROTECTS[protects]}`,
    sharesSerial && sql`shares_serial`,
    agentVersion && sql`agent_version = ${agentVersion}`,
    enrollmentTokenId && sql`enrollment_token_id = ${enrollmentTokenId}`,
  );
  const direction = filter.order === 'asc' ? sql`ASC` : sql`DESC`;
  return {
    select: sql`${SELECT_DEVICES} WHERE ${conditions}`,
    order: sql`${SORT_KEYS[filter.sort]} ${direction} NULLS LAST, device_id`,
  };
}

export async function withKeysInMemory(tx: Transaction, devices: DeviceRow[]): Promise<Device[]> {
  const deviceIds = devices.map((device) => device.deviceId);
  const counts = await keysInMemory(tx, deviceIds);
  const travel = await travelOf(tx, deviceIds);
  return devices.map((device) => ({
    ...device,
    keysInMemory: counts.get(device.deviceId) ?? 0,
    travel: travel.get(device.deviceId),
  }));
}

async function findOrExplain<Row>(tx: Transaction, deviceId: string, statement: Sql): Promise<Row> {
  const row = await tx.first<Row>(statement);
  if (row) return row;
  throw noSuchDevice(deviceId);
}

export const noSuchDevice = (deviceId: string): ServiceError =>
  new ServiceError(
    'not-found',
    `There is no device with the ID ${deviceId}`,
    'List them with: keypad admin devices list',
  );

export function findDevice(tx: Transaction, deviceId: string): Promise<DeviceRow> {
  return findOrExplain(tx, deviceId, sql`${SELECT_DEVICES} WHERE device_id = ${deviceId}`);
}

export type LockedDevice = Pick<
  Device,
  'deviceId' | 'kind' | 'name' | 'serial' | 'owner' | 'enrolledAt' | 'revokedAt'
> & { retiredAt: string | null };

/** Orders whatever changes a device's grants, state or incidents. Lock order: device, its volumes by ID, the admin log. */
export function lockDevice(tx: Transaction, deviceId: string): Promise<LockedDevice> {
  return findOrExplain(
    tx,
    deviceId,
    sql`
    SELECT device_id, kind, name, serial, owner, enrolled_at, revoked_at, retired_at FROM devices WHERE device_id = ${deviceId} FOR NO KEY UPDATE`,
  );
}

/** A report on a device that never ran Keypad would read as "nothing was exposed". */
export async function lockEnrolledDevice(tx: Transaction, deviceId: string): Promise<LockedDevice> {
  const device = await lockDevice(tx, deviceId);
  if (device.enrolledAt) return device;
  throw new ServiceError(
    'conflict',
    `"${device.name}" never enrolled, so Keypad protects nothing on it and knows nothing of its files`,
    'Enroll it first.',
  );
}

export const GRANT_COLUMNS = sql`volume_id, device_id, granted_at, ended_at, access, is_member`;

/** Grants are never deleted, so these are all the volumes that the device ever had. */
export function grantsOf(tx: Transaction, deviceId: string): Promise<Grant[]> {
  return tx.rows(
    sql`SELECT ${GRANT_COLUMNS} FROM grant_access WHERE device_id = ${deviceId} ORDER BY volume_id`,
  );
}

export async function currentVolumesOf(tx: Transaction, deviceId: string): Promise<string[]> {
  return (await grantsOf(tx, deviceId)).flatMap((grant) => (grant.endedAt ? [] : grant.volumeId));
}

export async function describeDevice(tx: Transaction, deviceId: string): Promise<DeviceDetail> {
  const device = await findDevice(tx, deviceId);
  return {
    ...device,
    keysInMemory: (await keysInMemory(tx, [deviceId])).get(deviceId) ?? 0,
    travel: (await travelOf(tx, [deviceId])).get(deviceId),
    grants: await grantsOf(tx, deviceId),
  };
}
