import type { DeviceDetail } from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import { notify, notifyIfLossIsLater } from '../alerts/notices.js';
import type { Actor, Admin } from '../auth/callers.js';
import {
  endPairingsSinceLoss,
  replacePresenceKeys,
  volumesHoardedBy,
  withdrawApprovals,
} from '../companions/companion-records.js';
import { sql, type Sql, type Transaction } from '../database/transaction.js';
import {
  currentVolumesOf,
  describeDevice,
  findDevice,
  grantsOf,
  lockEnrolledDevice,
  type LockedDevice,
} from '../devices/device-records.js';
import type { InputOf } from '../http/endpoint.js';
import { appendKeyEntry } from '../keys/key-log.js';
import type { ReportOrders } from '../reports/report-orders.js';
import { giveAnswer, incidentsRestingOn } from './answers.js';
import { checkPastTime, closeLoss, openLoss } from './losses.js';

export type Revocation = InputOf<'revokeDevice'>['body'];

export async function revokeDevice(
  tx: Transaction,
  reports: ReportOrders,
  admin: Actor | Admin,
  deviceId: string,
  { lostAt, keep }: Revocation,
  latestLoss: Sql,
): Promise<DeviceDetail> {
  const device = await lockEnrolledDevice(tx, deviceId);
  const stated = lostAt === undefined ? undefined : await checkPastTime(tx, lostAt);
  for (const kept of keep) await findDevice(tx, kept);
  if (!device.revokedAt) {
    await logInEachVolume(tx, deviceId, 'revocation');
    const revokedAt = await tx.now();
    await tx.run(sql`UPDATE devices SET revoked_at = ${revokedAt} WHERE device_id = ${deviceId}`);
    await closeVolumes(tx, device, keep);
    await withdrawApprovals(tx, deviceId);
    await replacePresenceKeys(tx, await currentVolumesOf(tx, deviceId));
    await openLoss(tx, admin, deviceId, revokedAt);
  } else for (const kept of keep) await reopenFor(tx, kept, deviceId);
  const incident = await tx.one<{ incidentId: string; lostAt: string | null; before: string | null }>(sql`
      UPDATE incidents SET lost_at = ${stated ? sql`least(${stated}, ${latestLoss})` : sql`lost_at`}
      WHERE device_id = ${deviceId} AND recovered_at IS NULL
      RETURNING incident_id, lost_at, (SELECT lost_at FROM incidents former WHERE former.incident_id = incidents.incident_id) AS before`);
  if (device.revokedAt) await notifyIfLossIsLater(tx, admin, deviceId, incident.before, incident.lostAt);
  await recordAction(tx, admin, 'device.revoke', { deviceId, name: device.name, lostAt: stated, keep });
  // A revocation that is replayed keeps devices but vouches for none, as that may have been withdrawn since.
  const which = sql`incident_id = ${incident.incidentId}`;
  const vouchedIn = 'permissions' in admin ? await giveAnswer(tx, admin, which, 'vouched', keep) : [];
  if (incident.lostAt && (stated !== undefined || !device.revokedAt || vouchedIn.length > 0))
    await reports.place(tx, admin, device, incident.lostAt, incident.incidentId);
  if (!device.revokedAt) await reports.renewIncidents(tx, admin, await incidentsRestingOn(tx, deviceId));
  return describeDevice(tx, deviceId);
}

export async function restoreDevice(
  tx: Transaction,
  admin: Actor,
  { deviceId, name, revokedAt }: LockedDevice,
): Promise<void> {
  if (!revokedAt) return;
  const volumeIds = await logInEachVolume(tx, deviceId, 'restoration');
  await tx.run(sql`UPDATE devices SET revoked_at = NULL WHERE device_id = ${deviceId}`);
  await tx.run(
    sql`UPDATE grants SET closed_by = array_remove(closed_by, ${deviceId}) WHERE volume_id = ANY (${volumeIds})`,
  );
  await endPairingsSinceLoss(tx, deviceId);
  await closeLoss(tx, deviceId);
  await notify(tx, admin, { kind: 'restore', deviceId, what: 'A revoked device was restored' });
  await recordAction(tx, admin, 'device.restore', { deviceId, name });
}

/**
 * A lost drive is closed even to its members. A computer that was retired or removed could ask for no keys, so its loss
 * closes only the portable drives whose credential it may hold.
 */
async function closeVolumes(
  tx: Transaction,
  { deviceId, kind, retiredAt }: LockedDevice,
  keep: string[],
): Promise<void> {
  const isDrive = kind !== 'computer';
  const current = retiredAt && !isDrive ? [] : await currentVolumesOf(tx, deviceId);
  await tx.run(sql`
    UPDATE grants SET closed_by = closed_by || ${deviceId}::uuid
    WHERE volume_id IN (SELECT volume_id FROM grants WHERE device_id = ${deviceId}) AND device_id <> ALL (${[deviceId, ...keep]})
      AND (volume_id = ANY (${current}) AND (${isDrive} OR NOT is_member) OR (SELECT kind FROM devices WHERE device_id = grants.device_id) = 'portable-drive')`);
}

export async function setRetired(
  tx: Transaction,
  admin: Actor,
  { deviceId, name }: LockedDevice,
  isRetired: boolean,
): Promise<void> {
  const volumeIds = await currentVolumesOf(tx, deviceId);
  for (const volumeId of volumeIds)
    await appendKeyEntry(tx, volumeId, { kind: isRetired ? 'grant-end' : 'grant', deviceId });
  if (isRetired) await replacePresenceKeys(tx, volumeIds);
  await tx.run(
    sql`UPDATE devices SET retired_at = CASE WHEN ${isRetired} THEN now() END WHERE device_id = ${deviceId}`,
  );
  if (!isRetired)
    await notify(tx, admin, { kind: 'restore', deviceId, what: 'A retired device was restored' });
  await recordAction(tx, admin, isRetired ? 'device.retire' : 'device.restore', { deviceId, name });
}

function reopenFor(tx: Transaction, keptId: string, revokedId: string): Promise<void> {
  return tx.run(
    sql`UPDATE grants SET closed_by = array_remove(closed_by, ${revokedId}) WHERE device_id = ${keptId}`,
  );
}

/** Each entry takes its volume's lock until commit. That is what orders the change with every release. */
async function logInEachVolume(
  tx: Transaction,
  deviceId: string,
  kind: 'revocation' | 'restoration',
): Promise<string[]> {
  const granted = (await grantsOf(tx, deviceId)).map((grant) => grant.volumeId);
  const volumeIds = [...new Set([...granted, ...(await volumesHoardedBy(tx, deviceId))])].sort();
  for (const volumeId of volumeIds) await appendKeyEntry(tx, volumeId, { kind, deviceId });
  return volumeIds;
}
