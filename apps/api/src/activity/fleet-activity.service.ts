import { Injectable } from '@nestjs/common';
import type { ActivityRange, DeviceActivity, DeviceState, Overview } from '@keypad/protocol';
import type { Admin } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { CONTACT, findDevice, SELECT_DEVICES } from '../devices/device-records.js';
import { pageOfIncidents } from '../incidents/incident-records.js';

const MINUTE_MS = 60_000;
const RANGES: Record<ActivityRange, { steps: number; stepMs: number }> = {
  '1h': { steps: 60, stepMs: MINUTE_MS },
  '24h': { steps: 48, stepMs: 30 * MINUTE_MS },
  '7d': { steps: 56, stepMs: 180 * MINUTE_MS },
  '30d': { steps: 60, stepMs: 720 * MINUTE_MS },
};

/** In one pass over the devices. `OFFSET 0` has each device's state worked out once, and not again for each count. */
function countFleet(tx: Transaction): Promise<Pick<Overview, 'devices' | 'agentVersions'>> {
  const inState = (state: DeviceState) => sql`count(*) FILTER (WHERE state = ${state})`;
  return tx.one(sql`
    WITH counted AS (
      SELECT agent_version AS version, ${inState('active')} AS active, ${inState('revoked')} AS revoked,
        ${inState('suspended')} AS suspended, ${inState('unprotected')} AS unprotected,
        count(*) FILTER (WHERE state = 'active' AND protects = 'volume') AS protects_volume,
        count(*) FILTER (WHERE state = 'active' AND protects = 'nothing') AS protects_nothing,
        count(*) FILTER (WHERE shares_serial) AS shares_serial,
        count(*) FILTER (WHERE ${CONTACT.recent}) AS recent, count(*) FILTER (WHERE ${CONTACT.silent}) AS silent
      FROM (
        SELECT kind, state, agent_version, enrolled_at, revoked_at, last_contact_at, shares_serial,
          CASE WHEN has_volume THEN 'volume' WHEN NOT is_companion THEN 'nothing' END AS protects
        FROM (${SELECT_DEVICES}) device OFFSET 0
      ) device GROUP BY 1
    )
    SELECT json_build_object(
        'active', coalesce(sum(active), 0), 'revoked', coalesce(sum(revoked), 0),
        'suspended', coalesce(sum(suspended), 0), 'unprotected', coalesce(sum(unprotected), 0),
        'protectsVolume', coalesce(sum(protects_volume), 0), 'protectsNothing', coalesce(sum(protects_nothing), 0),
        'sharesSerial', coalesce(sum(shares_serial), 0), 'recent', coalesce(sum(recent), 0), 'silent', coalesce(sum(silent), 0)
      ) AS devices,
      to_json(ARRAY(
        SELECT json_build_object('version', version, 'devices', active) FROM counted
        WHERE active > 0 AND version IS NOT NULL ORDER BY active DESC, version LIMIT 10
      )) AS agent_versions
    FROM counted`);
}

@Injectable()
export class FleetActivityService {
  constructor(private readonly database: Database) {}

  overview(admin: Admin): Promise<Overview> {
    return this.database.inSnapshot(admin.tenantId, async (tx) => ({
      ...(await countFleet(tx)),
      openIncidents: await pageOfIncidents(
        tx,
        sql`outcome IS NULL AND ${admin.permissions.includes('reports:read')}`,
        { limit: 10, offset: 0 },
      ),
      revokedButAsking: await tx.rows(sql`
        SELECT device_id, name, incident_id, at AS last_at, address
        FROM incidents JOIN devices USING (tenant_id, device_id), LATERAL (
          SELECT at, address FROM key_log
          WHERE key_log.device_id = incidents.device_id AND kind = 'refusal' AND at >= greatest(incidents.revoked_at, now() - interval '7 days')
          ORDER BY at DESC LIMIT 1
        ) refusal
        WHERE recovered_at IS NULL ORDER BY at DESC LIMIT 10`),

      ...(await tx.one<Pick<Overview, 'adminsWithoutSecondFactor' | 'openAlarms'>>(sql`
        SELECT count(*) AS admins_without_second_factor, (SELECT count(*) FROM alarms WHERE acknowledged_at IS NULL) AS open_alarms FROM users
        WHERE role IN ('owner', 'admin') AND password_hash IS NOT NULL AND totp_secret IS NULL`)),
    }));
  }

  ofDevice(admin: Admin, deviceId: string, range: ActivityRange): Promise<DeviceActivity> {
    const { steps, stepMs } = RANGES[range];
    return this.database.inSnapshot(admin.tenantId, async (tx) => {
      await findDevice(tx, deviceId);
      const start = (Math.floor(Date.parse(await tx.now()) / stepMs) - steps + 1) * stepMs;
      const inRange = sql`key_log WHERE device_id = ${deviceId} AND at >= ${new Date(start)}`;
      const counts = await tx.rows<DeviceActivity['steps'][number]>(sql`
        SELECT date_bin(${stepMs} * interval '1 ms', at, ${new Date(start)}) AS at,
          coalesce(sum(cardinality(audit_ids)) FILTER (WHERE kind = 'release'), 0) AS keys_released,
          count(*) FILTER (WHERE kind = 'refusal') AS refusals
        FROM ${inRange} GROUP BY 1`);
      const times = Array.from({ length: steps }, (_, step) => new Date(start + step * stepMs).toISOString());
      return {
        stepMs,
        steps: times.map(
          (at) => counts.find((count) => count.at === at) ?? { at, keysReleased: 0, refusals: 0 },
        ),
        addresses: await tx.rows(sql`
          SELECT address, count(*) AS requests, min(at) AS first_at, max(at) AS last_at
          FROM ${inRange} AND address IS NOT NULL GROUP BY address ORDER BY last_at DESC LIMIT 50`),
      };
    });
  }
}
