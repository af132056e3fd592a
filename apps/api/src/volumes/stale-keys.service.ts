import { Injectable } from '@nestjs/common';
import { EXPOSED_PREFIX_BYTES } from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import type { DeviceCaller } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql, type Sql, type Transaction } from '../database/transaction.js';
import { checkAccess } from '../devices/access.js';
import type { InputOf, OutputOf } from '../http/endpoint.js';
import { parseReport } from '../reports/report-document.js';
import { findFinishedReport } from '../reports/report-records.js';

interface Loss {
  deviceId: string;
  name: string;
  revokedAt: string;
  reportId: string | null;
}

const idsOf = (rows: { auditId: string }[]) => rows.map(({ auditId }) => auditId);

const lossesOf = (tx: Transaction, volumeId: string) =>
  tx.rows<Loss>(sql`
    SELECT device_id, name, losses.revoked_at, report_id
    FROM losses_of(${tx.tenantId}, ${volumeId}) losses JOIN devices USING (device_id)`);

/** The time of a revocation is cut to milliseconds. */
const isAfter = ({ revokedAt }: Loss) => sql`created_at > ${revokedAt}::timestamptz + interval '1 ms'`;

const keysMade = async (tx: Transaction, volumeId: string, when: Sql) =>
  idsOf(
    await tx.rows(
      sql`SELECT encode(audit_id, 'hex') AS audit_id FROM remote_keys WHERE volume_id = ${volumeId} AND ${when}`,
    ),
  );

/** Keys made after the revocation are left out: a later report lists them only because their own maker was given them. */
async function knownToBeExposed(tx: Transaction, volumeId: string, loss: Loss): Promise<string[]> {
  if (!loss.reportId) return [];
  const { files } = await parseReport((await findFinishedReport(tx, loss.reportId)).document);
  const newer = new Set(await keysMade(tx, volumeId, isAfter(loss)));
  // A companion has no grant, so the report on it covers no volume. All that it hoarded counts.
  const hoarded = await tx.rows<{ auditId: string }>(sql`
    SELECT DISTINCT encode(unnest(audit_ids), 'hex') AS audit_id FROM key_log
    WHERE volume_id = ${volumeId} AND kind = 'release' AND device_id = ${loss.deviceId}
      AND channel_id IN (SELECT store_id FROM companion_logs WHERE companion_id = ${loss.deviceId})`);
  const listed = files.flatMap((file) =>
    file.volumeId === volumeId ? [file, ...(file.otherKeys ?? [])] : [],
  );
  return idsOf([...listed, ...hoarded]).filter((auditId) => !newer.has(auditId));
}

/** Which keys someone may hold who should not. */
@Injectable()
export class StaleKeysService {
  constructor(private readonly database: Database) {}

  list({ tenantId, deviceId }: DeviceCaller, volumeId: string): Promise<OutputOf<'listStaleKeys'>> {
    return this.database.inTenant(tenantId, async (tx) => {
      await checkAccess(tx, { volumeId, deviceId });
      const stale = new Set(
        idsOf(
          await tx.rows(sql`
            WITH former AS (SELECT device_id FROM grant_access WHERE volume_id = ${volumeId} AND coalesce(ended_at, retired_at) IS NOT NULL)
            SELECT DISTINCT encode(unnest(audit_ids), 'hex') AS audit_id FROM key_log
            WHERE volume_id = ${volumeId} AND kind = 'release'
              AND device_id IN (TABLE former UNION SELECT companion_id FROM pairings WHERE laptop_id IN (TABLE former))`),
        ),
      );
      const losses = await lossesOf(tx, volumeId);
      for (const loss of losses)
        for (const auditId of await knownToBeExposed(tx, volumeId, loss)) stale.add(auditId);
      return {
        auditIds: [...stale],
        unreported: losses.flatMap(({ name, reportId }) => (reportId ? [] : name)),
      };
    });
  }

  /** For an agent that re-keys by itself. It cannot wait for a report, so until there is one every older key counts. */
  listExposed({ tenantId, deviceId }: DeviceCaller, volumeId: string): Promise<OutputOf<'listExposedKeys'>> {
    return this.database.inTenant(tenantId, async (tx) => {
      await checkAccess(tx, { volumeId, deviceId });
      // Read first. If the losses change meanwhile, the agent hears of a newer version and asks again.
      const { version } = await tx.one<{ version: string | null }>(
        sql`SELECT exposure_version(${tenantId}, ${volumeId}) AS version`,
      );
      const prefixes = new Set<string>();
      for (const loss of await lossesOf(tx, volumeId)) {
        const auditIds = loss.reportId
          ? await knownToBeExposed(tx, volumeId, loss)
          : await keysMade(tx, volumeId, sql`NOT ${isAfter(loss)}`);
        for (const auditId of auditIds) prefixes.add(auditId.slice(0, 2 * EXPOSED_PREFIX_BYTES));
      }
      return { version, prefixes: Buffer.from([...prefixes].sort().join(''), 'hex').toString('base64') };
    });
  }

  finishRekey(
    { tenantId, deviceId, address }: DeviceCaller,
    { volumeId, files }: InputOf<'finishRekey'>['body'],
  ) {
    return this.database.inTenant(tenantId, async (tx) => {
      await checkAccess(tx, { volumeId, deviceId });
      await tx.run(sql`UPDATE volumes SET rekeyed_at = clock_timestamp() WHERE volume_id = ${volumeId}`);
      await recordAction(tx, { actor: `device ${deviceId}`, address }, 'volume.rekey', {
        volumeId,
        deviceId,
        files,
      });
      return {};
    });
  }
}
