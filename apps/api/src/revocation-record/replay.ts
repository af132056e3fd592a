import { recordAction, THE_SERVICE } from '../admin-log/admin-log.js';
import { sql, type Transaction } from '../database/transaction.js';
import { lockDevice } from '../devices/device-records.js';
import { restoreDevice, revokeDevice, setRetired } from '../incidents/revocation.js';
import { appendKeyEntry } from '../keys/key-log.js';
import type { ReportOrders } from '../reports/report-orders.js';
import { addGrant } from '../volumes/grants.service.js';
import type { Entry } from './entry.js';

/** Brings the database up to an entry of the record. It changes nothing if another replica has already done so. */
export async function replay(tx: Transaction, reports: ReportOrders, recorded: Entry): Promise<void> {
  const { deviceId, wasUnknown } = await findOrAddDevice(tx, recorded);
  await lockDevice(tx, deviceId);
  const stored = await tx.first<{ changedAt: string; recoveredAt: string | null }>(
    sql`SELECT changed_at, recovered_at FROM incidents WHERE incident_id = ${recorded.incidentId}`,
  );
  if (stored && stored.changedAt >= recorded.changedAt) return;
  // A device that the backup lacks stays shut out even if it was recovered, until an administrator restores it.
  const isRetired = recorded.isRetired || (wasUnknown && recorded.recoveredAt !== null);
  const entry = {
    ...recorded,
    deviceId,
    isRetired,
    recoveredAt: recorded.recoveredAt ?? stored?.recoveredAt ?? null,
  };

  if (!stored && (await joinLaterIncident(tx, reports, entry))) return;
  if (!stored) await revokeAgain(tx, reports, entry);
  if (entry.recoveredAt && !stored?.recoveredAt) await restoreAgain(tx, deviceId, stored !== undefined);
  // They get back their access, but nobody vouches for them.
  if (!entry.recoveredAt)
    await tx.run(
      sql`UPDATE grants SET closed_by = array_remove(closed_by, ${deviceId}) WHERE device_id = ANY (${entry.keptDevices})`,
    );
  await tx.run(sql`
    UPDATE incidents SET lost_at = ${entry.lostAt}, noticed_at = ${entry.noticedAt}, aware_at = ${entry.awareAt},
      outcome = coalesce(${entry.outcome}, outcome), ended_at = coalesce(${entry.endedAt}, ended_at), recovered_at = ${entry.recoveredAt},
      kept_devices = ${entry.keptDevices}, changed_at = ${entry.changedAt}
    WHERE incident_id = ${entry.incidentId}`);
  await logReplay(tx, entry);
  if (stored && entry.lostAt)
    await reports.place(tx, THE_SERVICE, await lockDevice(tx, deviceId), entry.lostAt, entry.incidentId);
}

/**
 * The backup may lack the enrollment, and then has its token unspent. Without a record of the device's key, whoever holds
 * both could enroll it again as a device that nobody has revoked.
 */
async function findOrAddDevice(tx: Transaction, entry: Entry) {
  const { deviceId, kind, name, serial, owner, enrollmentTokenId, enrolledAt } = entry;
  const publicKey = sql`decode(${entry.publicKey}, 'hex')`;
  const known = await tx.first<{ deviceId: string }>(sql`
    SELECT device_id FROM devices WHERE public_key = ${publicKey} OR device_id = ${deviceId} AND enrolled_at IS NOT NULL
    ORDER BY public_key = ${publicKey} DESC NULLS LAST LIMIT 1`);
  if (known) return { deviceId: known.deviceId, wasUnknown: false };
  const token = await tx.first<{ tokenId: string }>(sql`
    UPDATE enrollment_tokens SET uses = least(uses + 1, max_uses) WHERE token_id = ${enrollmentTokenId} RETURNING token_id`);
  // An imported device has a row before it enrolls.
  await tx.run(sql`
    INSERT INTO devices (tenant_id, device_id, kind, name, serial, owner, public_key, enrollment_token_id, enrolled_at)
    VALUES (${tx.tenantId}, ${deviceId}, ${kind}, ${name}, ${serial}, ${owner}, ${publicKey}, ${token?.tokenId}, ${enrolledAt})
    ON CONFLICT (tenant_id, device_id) DO UPDATE SET name = excluded.name, owner = excluded.owner, public_key = excluded.public_key,
      enrollment_token_id = excluded.enrollment_token_id, enrolled_at = excluded.enrolled_at`);
  return { deviceId, wasUnknown: true };
}

/**
 * A device has one open incident at a time, and an administrator may have revoked it again before this entry was replayed.
 * That incident then takes over the earlier times. Returns false if the entry is the device's latest.
 */
async function joinLaterIncident(tx: Transaction, reports: ReportOrders, entry: Entry): Promise<boolean> {
  const later = await tx.first<{ incidentId: string; revokedAt: string }>(sql`
    SELECT incident_id, revoked_at FROM incidents
    WHERE device_id = ${entry.deviceId} AND (revoked_at >= ${entry.revokedAt} OR ${entry.isPending} AND coalesce(recovered_at >= ${entry.revokedAt}, true))
    ORDER BY revoked_at LIMIT 1`);
  if (!later) return false;
  const endedAt = entry.recoveredAt ?? later.revokedAt;
  if (!entry.isPending)
    await insertIncident(tx, {
      ...entry,
      outcome: entry.outcome ?? 'closed',
      endedAt: entry.endedAt ?? endedAt,
      recoveredAt: endedAt,
    });
  await logReplay(tx, entry);
  if (entry.recoveredAt) return true;
  const { lostAt } = await tx.one<{ lostAt: string | null }>(sql`
    UPDATE incidents SET noticed_at = least(noticed_at, ${entry.noticedAt}),
      lost_at = CASE WHEN coalesce(lost_at, ${entry.lostAt}) IS NOT NULL THEN least(lost_at, ${entry.lostAt}, ${entry.noticedAt}) END
    WHERE incident_id = ${later.incidentId} RETURNING lost_at`);
  if (lostAt)
    await reports.place(tx, THE_SERVICE, await lockDevice(tx, entry.deviceId), lostAt, later.incidentId);
  return true;
}

async function revokeAgain(tx: Transaction, reports: ReportOrders, entry: Entry): Promise<void> {
  const { deviceId } = entry;
  // An earlier incident that is still open must have ended, or this one could not have begun.
  await restoreAgain(tx, deviceId, true);
  await addForgottenGrants(tx, entry);
  const device = await lockDevice(tx, deviceId);
  if (entry.isRetired && !device.retiredAt) await setRetired(tx, THE_SERVICE, device, true);
  // The loss of a retired device closes fewer volumes. One that was back in use closes them all, and then stays retired.
  const retiredAt = entry.isRetired ? null : device.retiredAt;
  if (retiredAt) await tx.run(sql`UPDATE devices SET retired_at = NULL WHERE device_id = ${deviceId}`);
  // The revocation takes this row as its incident.
  await insertIncident(tx, {
    ...entry,
    outcome: null,
    endedAt: null,
    recoveredAt: null,
    changedAt: new Date(0).toISOString(),
  });
  await revokeDevice(
    tx,
    reports,
    THE_SERVICE,
    deviceId,
    { lostAt: entry.lostAt ?? undefined, keep: [] },
    sql`revoked_at`,
  );
  await tx.run(
    sql`UPDATE devices SET revoked_at = ${entry.revokedAt}, retired_at = coalesce(${retiredAt}, retired_at) WHERE device_id = ${deviceId}`,
  );
}

/** A restore suspends no device that the backup has as revoked. Such a device may have been lost again, so it is suspended now. */
async function restoreAgain(tx: Transaction, deviceId: string, wasRevokedInBackup: boolean): Promise<void> {
  const device = await lockDevice(tx, deviceId);
  if (!device.revokedAt) return;
  await restoreDevice(tx, THE_SERVICE, device);
  if (wasRevokedInBackup)
    await tx.run(
      sql`INSERT INTO suspensions VALUES (${tx.tenantId}, ${deviceId}, true) ON CONFLICT DO NOTHING`,
    );
}

/** A report covers every volume that the device was ever granted. None of these grants gives access to a device that is in use. */
async function addForgottenGrants(tx: Transaction, { deviceId, grants, recoveredAt }: Entry): Promise<void> {
  for (const { volumeId, isMember, hasEnded } of grants) {
    const grant = sql`volume_id = ${volumeId} AND device_id = ${deviceId}`;
    const isForgotten = await tx.first(
      sql`SELECT FROM volumes WHERE volume_id = ${volumeId} AND NOT EXISTS (SELECT FROM grants WHERE ${grant})`,
    );
    if (!isForgotten) continue;
    await addGrant(tx, volumeId, deviceId, isMember);
    if (!hasEnded && !recoveredAt) continue;
    await appendKeyEntry(tx, volumeId, { kind: 'grant-end', deviceId });
    await tx.run(sql`UPDATE grants SET ended_at = clock_timestamp() WHERE ${grant}`);
  }
}

function insertIncident(tx: Transaction, entry: Entry): Promise<void> {
  return tx.run(sql`
    INSERT INTO incidents (tenant_id, incident_id, device_id, reported_by, lost_at, noticed_at, aware_at, revoked_at, outcome, ended_at, recovered_at, changed_at)
    VALUES (${tx.tenantId}, ${entry.incidentId}, ${entry.deviceId}, ${entry.reportedBy}, ${entry.lostAt}, ${entry.noticedAt}, ${entry.awareAt},
      ${entry.revokedAt}, ${entry.outcome}, ${entry.endedAt}, ${entry.recoveredAt}, ${entry.changedAt})`);
}

function logReplay(tx: Transaction, entry: Entry): Promise<void> {
  const { incidentId, deviceId, name, reportedBy, lostAt, noticedAt, revokedAt, recoveredAt } = entry;
  return recordAction(tx, THE_SERVICE, 'incident.replay', {
    incidentId,
    deviceId,
    name,
    reportedBy,
    lostAt,
    noticedAt,
    revokedAt,
    recoveredAt,
  });
}
