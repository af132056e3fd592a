import { isDeepStrictEqual } from 'node:util';
import { Attestable, type IncidentEntry, type IncidentEvent } from '@keypad/audit-model';
import { sql, type Sql, type Transaction } from '../database/transaction.js';
import { appendKeyEntry } from '../keys/key-log.js';
import { lockLog } from '../logs/log-entries.js';
import { HOLDINGS, OPEN_ENROLLMENTS, STANDING_ANSWERS, UNEXPLAINED_ENROLLMENTS } from './answers.js';

/** In whole milliseconds since the epoch, like every time in a log. */
const ms = (time: Sql) => sql`floor(extract(epoch FROM ${time}) * 1000)::bigint`;

const answersOf = (about: Sql, which: Sql) => sql`(
  SELECT coalesce(json_agg(json_build_object(${about}, 'at', ${ms(sql`answered_at`)}, 'by', answered_by) ORDER BY answer, device_id), '[]')
  FROM ${STANDING_ANSWERS} given WHERE given.incident_id = incidents.incident_id AND ${which})`;

/** The entries of a replayed loss bear the time of the replay, which can be after the loss ended. */
const WAS_REPLAYED = sql`EXISTS (SELECT FROM admin_log WHERE admin_log.device_id = incidents.device_id AND action = 'incident.replay')`;

/** What is on record now about every loss of a device that had the volume by the time the loss ended. */
function incidentsOn(tx: Transaction, volumeId: string): Promise<IncidentEvent[]> {
  return tx.rows(sql`
    SELECT 'incident' AS kind, device_id, device.kind AS device_kind, incident_id,
      ${ms(sql`lost_at`)} AS lost_at, ${ms(sql`noticed_at`)} AS noticed_at,
      ${ms(sql`incidents.revoked_at`)} AS revoked_at, ${ms(sql`recovered_at`)} AS recovered_at,
      (SELECT ${ms(sql`min(at)`)} FROM alarms
        WHERE device_id = incidents.device_id AND (kind IN ('decoy', 'clone') OR suspended AND kind IN ('bulk-read', 'new-network'))
          AND coalesce(acknowledged_at >= incidents.revoked_at, true) AND at > ALL (
          SELECT recovered_at FROM incidents former WHERE former.device_id = incidents.device_id AND former.recovered_at <= incidents.revoked_at)
      ) AS alarm_at,
      (SELECT coalesce(json_agg(${ms(sql`at`)} ORDER BY seq), '[]') FROM admin_log WHERE action = 'log.restore' AND at >= enrolled_at) AS restores,
      (SELECT count(*) FROM (${OPEN_ENROLLMENTS}) open) AS other_enrollments,
      ARRAY(${UNEXPLAINED_ENROLLMENTS}) AS same_machine,
      ${answersOf(sql`'deviceId', device_id`, sql`answer = 'vouched'`)} AS vouched,
      ${answersOf(sql`'code', answer`, sql`answer = ANY (${Attestable.options})`)} AS attested
    FROM incidents JOIN devices device USING (tenant_id, device_id)
    WHERE device_id IN (SELECT device_id FROM ${HOLDINGS} held WHERE volume_id = ${volumeId} AND since <= coalesce(recovered_at, 'infinity'))
      OR device_id IN (SELECT device_id FROM key_log WHERE volume_id = ${volumeId} AND kind = 'revocation' AND (at <= coalesce(recovered_at, 'infinity') OR ${WAS_REPLAYED}))
    ORDER BY incidents.revoked_at, incident_id`);
}

/** The `incident` entries among the first `size` of a volume's key log. */
export async function loggedIncidents(
  tx: Transaction,
  volumeId: string,
  size = Number.MAX_SAFE_INTEGER,
): Promise<IncidentEntry[]> {
  const rows = await tx.rows<
    Pick<IncidentEntry, 'kind' | 'deviceId' | 'seq' | 'at'> & { details: IncidentEvent }
  >(sql`
    SELECT kind, device_id, seq, ${ms(sql`at`)} AS at, details FROM key_log
    WHERE volume_id = ${volumeId} AND kind = 'incident' AND seq < ${size} ORDER BY seq`);
  return rows.map(({ details, ...columns }) => ({ ...details, ...columns }));
}

/**
 * Brings a volume's key log up to date with its incidents. A report reads them from the log alone, so that its bundle
 * proves them. Doing this before each report, and not at each change, also covers incidents of an earlier release.
 */
export async function logIncidents(tx: Transaction, volumeId: string): Promise<void> {
  const owed = async () => {
    const logged = new Map(
      (await loggedIncidents(tx, volumeId)).map(({ seq, at, ...event }) => [event.incidentId, event]),
    );
    return (await incidentsOn(tx, volumeId)).filter(
      (event) => !isDeepStrictEqual(event, logged.get(event.incidentId)),
    );
  };
  if ((await owed()).length === 0) return;
  // They are read again under the lock, so that an older state never follows a newer one.
  await lockLog(tx, `keys/${volumeId}`);
  for (const event of await owed()) await appendKeyEntry(tx, volumeId, event);
}
