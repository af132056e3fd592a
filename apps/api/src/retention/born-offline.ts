// What orders must know of files born offline. The seal in such a file's header is a second copy of its key, which lasts
// as long as the sealing key does. And the service may know the file by name before it has the key.
import { doom } from '../custody/secret-records.js';
import { sql, type Sql, type Transaction } from '../database/transaction.js';

/** `keypad verify` reads no certificate of over 16 MB. */
const MAX_LISTED_FILES = 100_000;

/** For a row of `secrets`. One that some custodian has yet to destroy counts as living. */
export const livingSealingKeysOf = (volumeIds: string[]): Sql =>
  sql`secret_id IN (SELECT secret_id FROM sealing_keys WHERE volume_id = ANY (${volumeIds})) AND (state <> 'destroyed' OR owed <> '{}')`;

/** `keys` is a condition on a row of `secrets`. Returns their IDs. */
export async function destroySealingKeys(tx: Transaction, keys: Sql): Promise<string[]> {
  const rows = await tx.rows<{ secretId: string }>(sql`SELECT secret_id FROM secrets WHERE ${keys}`);
  const secretIds = rows.map(({ secretId }) => secretId);
  await doom(tx, sql`secret_id = ANY (${secretIds})`);
  await tx.run(sql`DELETE FROM sealing_key_holders WHERE secret_id = ANY (${secretIds})`);
  return secretIds;
}

export const takesSeals = async (tx: Transaction, volumeId: string): Promise<boolean> =>
  (await tx.first(sql`SELECT FROM secrets WHERE ${livingSealingKeysOf([volumeId])} LIMIT 1`)) !== undefined;

/**
 * Marks as destroyed the files that these rules cover and whose keys have not come yet, so that no seal brings one back.
 * `victims` is a condition on a row of `remote_keys`. Returns their audit IDs.
 */
export async function destroyInAdvance(
  tx: Transaction,
  volumeId: string,
  { rules, victims }: Record<'rules' | 'victims', Sql>,
): Promise<Buffer[]> {
  if (!(await takesSeals(tx, volumeId))) return [];
  const marked = await tx.rows<{ auditId: Buffer }>(sql`
    INSERT INTO remote_keys (tenant_id, volume_id, audit_id, secret_ids)
    SELECT ${tx.tenantId}, volume_id, audit_id, secret_ids FROM (
      SELECT volume_id, audit_id, '{}'::uuid[] AS secret_ids, '-infinity'::timestamptz AS created_at, NULL::uuid AS sealed_to
      FROM (
        -- Unlike a join, a difference is never a nested loop, however few rows the planner expects.
        SELECT volume_id, audit_id FROM rules JOIN rule_files USING (tenant_id, rule_id) WHERE volume_id = ${volumeId} AND ${rules}
        EXCEPT SELECT volume_id, audit_id FROM remote_keys WHERE volume_id = ${volumeId}
      ) awaited
    ) remote_keys WHERE ${victims}
    ON CONFLICT DO NOTHING RETURNING audit_id`);
  return marked.map(({ auditId }) => auditId);
}

/** The next device that asks is given a new key, so that the present one can be destroyed in time. */
export const hastenReplacement = (tx: Transaction, volumeId: string): Promise<void> =>
  tx.run(
    sql`UPDATE sealing_keys SET replace_at = now() WHERE volume_id = ${volumeId} AND replace_at > now()`,
  );

/** One caveat for each volume, with the audit IDs. A field of their own would break the seal for released verifiers. */
export async function unassuredFiles(
  tx: Transaction,
  orderId: string,
  volumeIds: string[],
): Promise<string[]> {
  const volumes = await tx.rows<{ volumeId: string; auditIds: string[] }>(sql`
    WITH living AS (
      SELECT secret_id, volume_id FROM sealing_keys WHERE secret_id IN (SELECT secret_id FROM secrets WHERE ${livingSealingKeysOf(volumeIds)})
    )
    SELECT volume_id, array_agg(encode(audit_id, 'hex') ORDER BY audit_id) AS audit_ids FROM remote_keys
    WHERE volume_id = ANY (${volumeIds}) AND wrapped IS NULL
      -- IS TRUE has the list hashed once, where a join might go through it for each key.
      AND (audit_id IN (SELECT unnest(born_offline) FROM orders WHERE order_id = ${orderId})) IS TRUE
      -- A file whose seal never came may be under any of its volume's keys.
      AND (sealed_to IN (SELECT secret_id FROM living) OR sealed_to IS NULL AND volume_id IN (SELECT volume_id FROM living))
    GROUP BY volume_id ORDER BY volume_id`);
  const room = Math.floor(MAX_LISTED_FILES / volumes.length);
  return volumes.map(
    ({ volumeId, auditIds }) =>
      `Not assured: ${auditIds.length === 1 ? '1 file' : `${auditIds.length} files`} born offline in the volume ${volumeId}, under a sealing key that is not yet destroyed. ` +
      `The service refuses their keys, but that sealing key still opens a copy of such a file from a disk. ` +
      `${auditIds.length > room ? `The first ${room} of their` : 'Their'} audit IDs: ${auditIds.slice(0, room).join(', ')}.`,
  );
}
