import { ServiceError } from '@keypad/protocol';
import type { Actor } from '../auth/callers.js';
import { sql, type Transaction } from '../database/transaction.js';

/** Returns the time as the database will store it. A time in the future would shrink a report or put off a deadline. */
export async function checkPastTime(tx: Transaction, stated: string, what = 'time of loss'): Promise<string> {
  const time = new Date(stated);
  const now = await tx.now();
  if (time > new Date(now)) {
    throw new ServiceError(
      'loss-in-future',
      `The ${what}, ${time.toISOString()}, is in the future: the service's clock says ${now}`,
      'Check the date and the time zone.',
    );
  }
  if (time.getTime() < 0)
    throw new ServiceError('invalid-request', `The ${what} is before 1970`, 'Check the year.');
  return time.toISOString();
}

/** Someone who asked for a report just before revoking has already said when the loss was. */
export function openLoss(
  tx: Transaction,
  { actor }: Actor,
  deviceId: string,
  revokedAt: string,
): Promise<void> {
  return tx.run(sql`
    INSERT INTO incidents (tenant_id, device_id, reported_by, noticed_at, revoked_at, lost_at)
    VALUES (${tx.tenantId}, ${deviceId}, ${actor}, ${revokedAt}, ${revokedAt}, (
      SELECT min(lost_at) FROM reports
      WHERE device_id = ${deviceId} AND requested_at > now() - interval '1 day' AND lost_at > ALL (
        SELECT recovered_at FROM incidents WHERE device_id = ${deviceId} AND recovered_at IS NOT NULL)))
    ON CONFLICT DO NOTHING -- A replayed revocation brings its own incident.
  `);
}

/** Asking for a report can move the time of its loss back, and never forward. Returns the incident, if it now has this time. */
export async function widenLoss(
  tx: Transaction,
  deviceId: string,
  lostAt: string,
): Promise<string | undefined> {
  const widened = await tx.first<{ incidentId: string }>(sql`
    UPDATE incidents SET lost_at = ${lostAt}
    WHERE ${lostAt} <= coalesce(lost_at, revoked_at) AND incident_id = (
      SELECT incident_id FROM incidents
      WHERE device_id = ${deviceId} AND coalesce(recovered_at > ${lostAt}, true) ORDER BY revoked_at LIMIT 1)
    RETURNING incident_id`);
  return widened?.incidentId;
}

export async function closeLoss(tx: Transaction, deviceId: string): Promise<void> {
  const now = await tx.now();
  await tx.run(sql`
    UPDATE incidents SET recovered_at = ${now}, outcome = coalesce(outcome, 'recovered'), ended_at = coalesce(ended_at, ${now})
    WHERE device_id = ${deviceId} AND recovered_at IS NULL`);
}
