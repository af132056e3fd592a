import type { Device, Pairing } from '@keypad/protocol';
import { sql, type Sql, type Transaction } from '../database/transaction.js';
import { SELECT_DEVICES } from '../devices/device-records.js';

export interface LogHead {
  size: number;
  hash: string;
  closedThrough: number;
}

/** Undefined if the store was never paired for the volume, as far as the database remembers. */
export function findLog(
  tx: Transaction,
  companionId: string,
  storeId: string,
  volumeId: string,
): Promise<LogHead | undefined> {
  return tx.first<LogHead>(sql`
    SELECT size, hash, closed_through FROM companion_logs WHERE companion_id = ${companionId} AND store_id = ${storeId} AND volume_id = ${volumeId}`);
}

/** Every volume whose keys a device may ever have hoarded. */
export async function volumesHoardedBy(tx: Transaction, deviceId: string): Promise<string[]> {
  const rows = await tx.rows<{ volumeId: string }>(
    sql`SELECT DISTINCT volume_id FROM companion_logs WHERE companion_id = ${deviceId}`,
  );
  return rows.map(({ volumeId }) => volumeId);
}

/** For a row of `pairings`: its laptop's volumes that require presence, and that its companion may not open. */
export const UNAPPROVED_VOLUMES = sql`
  SELECT volume_id FROM grants JOIN volumes USING (tenant_id, volume_id)
  WHERE device_id = pairings.laptop_id AND grants.ended_at IS NULL AND presence_generation IS NOT NULL AND NOT EXISTS (
    SELECT FROM presence_approvals approval
    WHERE approval.volume_id = grants.volume_id AND approval.companion_id = pairings.companion_id AND approval.box_key = pairings.box_key)`;

export type PairingRow = Omit<Pairing, 'laptop' | 'companion'> & { laptopId: string; companionId: string };

export const selectPairings = (condition: Sql): Sql => sql`
  SELECT pairing_id, laptop_id, companion_id, paired_at, expires_at, coalesce(ended_at, CASE WHEN expires_at <= now() THEN expires_at END) AS ended_at,
    ended_at IS NULL AND EXISTS (${UNAPPROVED_VOLUMES}) AS awaits_approval, lock_out_id IS NOT NULL AND NOT may_try_again AS is_locked_out
  FROM pairings LEFT JOIN companions USING (tenant_id, companion_id) WHERE laptop_id IS NOT NULL AND ${condition}`;

export const findPairing = (tx: Transaction, pairingId: string): Promise<PairingRow> =>
  tx.find('pairing', pairingId, selectPairings(sql`pairing_id = ${pairingId}`));

export async function withParties(tx: Transaction, rows: PairingRow[]): Promise<Pairing[]> {
  const devices = await tx.rows<Device>(
    sql`${SELECT_DEVICES} WHERE device_id = ANY (${rows.flatMap((row) => [row.laptopId, row.companionId])})`,
  );
  const parties = new Map(
    devices.map(({ deviceId, name, state, lastContactAt }) => [
      deviceId,
      { deviceId, name, state, lastContactAt },
    ]),
  );
  return rows.flatMap(({ laptopId, companionId, ...row }) => {
    const [laptop, companion] = [parties.get(laptopId), parties.get(companionId)];
    return laptop && companion ? { ...row, laptop, companion } : [];
  });
}

/** Every later release is wrapped under a key that no former companion was given. */
export function replacePresenceKeys(tx: Transaction, volumeIds: string[]): Promise<void> {
  return tx.run(
    sql`UPDATE volumes SET presence_generation = presence_generation + 1 WHERE volume_id = ANY (${volumeIds}) AND presence_generation IS NOT NULL`,
  );
}

/** Restoring a lost companion does not approve it again. */
export async function withdrawApprovals(tx: Transaction, companionId: string): Promise<void> {
  const withdrawn = await tx.rows<{ volumeId: string }>(
    sql`DELETE FROM presence_approvals WHERE companion_id = ${companionId} RETURNING volume_id`,
  );
  await replacePresenceKeys(
    tx,
    withdrawn.map(({ volumeId }) => volumeId),
  );
}

/** Whether a companion that is in touch has yet to close its log for this device's revocation. */
export async function isAboutToClose(tx: Transaction, deviceId: string): Promise<boolean> {
  const open = await tx.first(sql`
    SELECT FROM grant_access lost JOIN companion_logs log USING (tenant_id, volume_id) JOIN companions USING (tenant_id, companion_id)
    WHERE lost.device_id = ${deviceId} AND access = 'revoked' AND anchor_at > now() - interval '15 s'
      AND NOT EXISTS (SELECT FROM devices WHERE device_id = log.companion_id AND revoked_at IS NOT NULL)
      AND closed_through < (SELECT max(seq) FROM key_log WHERE volume_id = lost.volume_id AND device_id = ${deviceId} AND kind = 'revocation')
    LIMIT 1`);
  return open !== undefined;
}

/** A thief may have made them. Call it while the loss is still open. */
export function endPairingsSinceLoss(tx: Transaction, deviceId: string): Promise<void> {
  return tx.run(sql`
    UPDATE pairings SET ended_at = now() WHERE ${deviceId} IN (laptop_id, companion_id) AND ended_at IS NULL
      AND paired_at >= (SELECT least(lost_at, revoked_at) FROM incidents WHERE device_id = ${deviceId} AND recovered_at IS NULL)`);
}
