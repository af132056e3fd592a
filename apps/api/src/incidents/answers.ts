import { Attestable, splitAttestations } from '@keypad/audit-model';
import type { IncidentQuestions } from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import type { Actor, Admin } from '../auth/callers.js';
import { sql, type Sql, type Transaction } from '../database/transaction.js';
import { SELECT_DEVICES } from '../devices/device-records.js';
import { otherEnrollments } from '../devices/machines.js';

export type Answer = 'vouched' | 'other-machine' | Attestable;

const DEVICES_LISTED = 1000;

/**
 * The answers that count. Revoking a device withdraws its vouching for good, and voids whatever its saved token answered
 * while it may have been lost. Both are worked out here, so that no way of revoking can forget them.
 */
export const STANDING_ANSWERS = sql`(
  SELECT * FROM incident_answers given WHERE NOT EXISTS (
    SELECT FROM incidents loss WHERE coalesce(loss.recovered_at >= given.answered_at, true) AND (
      loss.device_id = given.device_id AND given.answer = 'vouched'
      OR loss.device_id = ANY (given.tied_device_ids) AND coalesce(loss.lost_at <= given.answered_at, true)))
)`;

/** Each pair of a volume and a device that has held its keys, as a laptop or as a companion, with when that began. */
export const HOLDINGS = sql`(
  SELECT volume_id, device_id, granted_at AS since FROM grants
  UNION ALL SELECT volume_id, companion_id, '-infinity' FROM companion_logs
)`;

/**
 * For a row of `incidents`: the enrollments of its machine that a thief may have used, and that nobody has explained.
 * Retiring one after the loss stops its keys, but gives it no report of what was read, so only revoking it counts.
 */
export const OPEN_ENROLLMENTS = sql`
  SELECT device_id FROM devices WHERE devices.revoked_at IS NULL AND coalesce(retired_at >= least(incidents.lost_at, incidents.revoked_at), true)
    AND device_id IN (${otherEnrollments(sql`incidents.device_id`, sql`incidents.revoked_at`)})
    AND device_id NOT IN (
      SELECT device_id FROM ${STANDING_ANSWERS} declared WHERE declared.incident_id = incidents.incident_id AND answer = 'other-machine')`;

/**
 * For a row of `incidents`: the enrollments that may have gone with its device. Vouching explains one even if a later loss
 * of that enrollment has withdrawn it, as that later loss answers for the time since. Those that share no volume with
 * it are left out: they bear on none of its logs, and a bundle must not name them.
 */
export const UNEXPLAINED_ENROLLMENTS = sql`
  ${otherEnrollments(sql`incidents.device_id`, sql`incidents.revoked_at`)}
  INTERSECT SELECT other.device_id FROM ${HOLDINGS} own JOIN ${HOLDINGS} other USING (volume_id) WHERE own.device_id = incidents.device_id
  EXCEPT SELECT device_id FROM incident_answers given WHERE given.incident_id = incidents.incident_id AND (
    answer = 'vouched' AND NOT incidents.device_id = ANY (tied_device_ids)
    OR (incident_id, answer, device_id) IN (SELECT incident_id, answer, device_id FROM ${STANDING_ANSWERS} standing))
  ORDER BY 1`;

/** The lost device may hold a session of its owner's, so one that began before the revocation answers nothing. */
export const isOpenTo = ({ email, signedInAt }: Admin): Sql => sql`NOT EXISTS (
  SELECT FROM devices WHERE device_id = incidents.device_id AND lower(owner) = lower(${email}) AND ${signedInAt} <= incidents.revoked_at)`;

/**
 * Gives one answer about some devices, in each incident that meets the condition. Returns the incidents that changed.
 * A drive is never vouched for: the stick may be with its owner while the lost computer has a copy of its credential.
 */
export async function giveAnswer(
  tx: Transaction,
  admin: Admin,
  which: Sql,
  answer: Answer,
  deviceIds: string[],
): Promise<string[]> {
  const given = await tx.rows<{ incidentId: string; deviceId: string }>(sql`
    INSERT INTO incident_answers
    SELECT tenant_id, incident_id, ${answer}, subject, clock_timestamp(), ${admin.actor}, ${admin.tiedDeviceIds ?? []}
    FROM incidents, unnest(${[...new Set(deviceIds)]}::uuid[]) AS subject
    WHERE ${which} AND ${isOpenTo(admin)} AND (subject = device_id) = ${Attestable.safeParse(answer).success}
      AND (${answer !== 'vouched'} OR (SELECT kind FROM devices WHERE device_id = subject) = 'computer')
      AND NOT EXISTS (
        SELECT FROM ${STANDING_ANSWERS} standing
        WHERE (standing.incident_id, standing.answer, standing.device_id) = (incidents.incident_id, ${answer}, subject))
    ON CONFLICT (tenant_id, incident_id, answer, device_id) DO UPDATE
      SET answered_at = excluded.answered_at, answered_by = excluded.answered_by, tied_device_ids = excluded.tied_device_ids
    RETURNING incident_id, device_id`);
  return logAnswers(tx, admin, 'incident.answer', answer, given);
}

export async function withdrawAnswer(
  tx: Transaction,
  actor: Actor,
  incidentId: string,
  answer: Answer,
  deviceIds: string[],
): Promise<string[]> {
  const withdrawn = await tx.rows<{ incidentId: string; deviceId: string }>(sql`
    DELETE FROM incident_answers WHERE incident_id = ${incidentId} AND answer = ${answer} AND device_id = ANY (${deviceIds})
    RETURNING incident_id, device_id`);
  return logAnswers(tx, actor, 'incident.withdraw', answer, withdrawn);
}

async function logAnswers(
  tx: Transaction,
  actor: Actor,
  action: string,
  answer: Answer,
  rows: { incidentId: string; deviceId: string }[],
): Promise<string[]> {
  const incidentIds = [...new Set(rows.map(({ incidentId }) => incidentId))];
  for (const incidentId of incidentIds) {
    const deviceIds = rows.filter((row) => row.incidentId === incidentId).map(({ deviceId }) => deviceId);
    await recordAction(tx, actor, action, { incidentId, answer, deviceIds });
  }
  return incidentIds;
}

/** An administrator who grants a volume after a loss has decided that the grantee is in good hands. */
export function vouchByGrant(
  tx: Transaction,
  admin: Admin,
  volumeIds: string[],
  deviceId: string,
): Promise<string[]> {
  const unrecovered = sql`recovered_at IS NULL AND device_id IN (SELECT device_id FROM ${HOLDINGS} held WHERE volume_id = ANY (${volumeIds}))`;
  return giveAnswer(tx, admin, unrecovered, 'vouched', [deviceId]);
}

/** The incidents of other devices whose verdict may have changed, now that this device is revoked or restored. */
export async function incidentsRestingOn(tx: Transaction, deviceId: string): Promise<string[]> {
  const rows = await tx.rows<{ incidentId: string }>(sql`
    SELECT incident_id FROM incidents WHERE device_id <> ${deviceId} AND recovered_at IS NULL AND (
      incident_id IN (SELECT incident_id FROM incident_answers WHERE ${deviceId} = ANY (device_id || tied_device_ids))
      OR outcome IS NULL AND device_id IN (
        SELECT device_id FROM grants JOIN companion_logs USING (tenant_id, volume_id) WHERE companion_id = ${deviceId})
      OR ${deviceId} IN (${otherEnrollments(sql`incidents.device_id`, sql`incidents.revoked_at`)})
        AND NOT EXISTS (${OPEN_ENROLLMENTS} AND device_id <> ${deviceId}))`);
  return rows.map(({ incidentId }) => incidentId);
}

export async function openEnrollmentsOf(tx: Transaction, which: Sql): Promise<string[]> {
  const rows = await tx.rows<{ deviceId: string }>(
    sql`SELECT open.device_id FROM incidents, LATERAL (${OPEN_ENROLLMENTS}) open WHERE ${which}`,
  );
  return rows.map(({ deviceId }) => deviceId);
}

export async function questionsOf(
  tx: Transaction,
  { incidentId, deviceId, revokedAt }: { incidentId: string; deviceId: string; revokedAt: string },
): Promise<IncidentQuestions> {
  const answers = sql`(SELECT * FROM ${STANDING_ANSWERS} standing WHERE incident_id = ${incidentId})`;
  const asked = (answer: Answer, deviceIds: Sql) =>
    tx.rows<IncidentQuestions['holders'][number]>(sql`
      SELECT device.device_id, name, owner, state, answered_at, answered_by,
        EXISTS (SELECT FROM companion_logs WHERE companion_id = device.device_id) AS is_companion
      FROM (${SELECT_DEVICES}) device LEFT JOIN ${answers} given ON given.device_id = device.device_id AND answer = ${answer}
      WHERE device.device_id IN (${deviceIds}) AND device.device_id <> ${deviceId} AND kind = 'computer'
      ORDER BY state IN ('revoked', 'retired'), answered_at IS NOT NULL, lower(name), device.device_id LIMIT ${DEVICES_LISTED}`);
  return {
    holders: await asked(
      'vouched',
      sql`SELECT other.device_id FROM ${HOLDINGS} own JOIN ${HOLDINGS} other USING (volume_id) WHERE own.device_id = ${deviceId}`,
    ),
    sameMachine: await asked('other-machine', otherEnrollments(sql`${deviceId}`, sql`${revokedAt}`)),
    ...splitAttestations(
      await tx.rows<{ code: Attestable; answeredAt: string; answeredBy: string }>(
        sql`SELECT answer AS code, answered_at, answered_by FROM ${answers} given WHERE answer = ANY (${Attestable.options}) ORDER BY answer`,
      ),
    ),
  };
}
