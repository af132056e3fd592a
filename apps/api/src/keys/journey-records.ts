// The table `journeys` is written by the release gate, and by a trigger on confirmations.
import type { BootClaim, Device, Journey, Page } from '@keypad/protocol';
import { allOf, sql, type Transaction } from '../database/transaction.js';
import type { InputOf } from '../http/endpoint.js';

export type JourneyRow = Omit<Journey, 'taken'> & { nodeIds: string[] };

export function pageOfJourneys(
  tx: Transaction,
  { deviceId, state, ...page }: InputOf<'listJourneys'>['query'],
): Promise<Page<JourneyRow>> {
  return tx.page(
    sql`
    SELECT journey_id, volume_id, device_id, name AS device_name, owner, began_at, ends_at, ended_at, keys, spare_keys, decoys, node_ids,
      CASE WHEN ended_at IS NOT NULL THEN 'ended' WHEN ends_at > now() THEN 'running' ELSE 'unconfirmed' END AS state
    FROM journeys JOIN devices USING (tenant_id, device_id)
    WHERE ${allOf(deviceId && sql`device_id = ${deviceId}`, state && sql`ended_at IS NULL`)}`,
    sql`ended_at IS NOT NULL, ends_at <= now(), began_at DESC, channel_id, journey_id`,
    page,
  );
}

/** For each device that has journeys whose end is not confirmed, what they come to. */
export async function travelOf(tx: Transaction, deviceIds: string[]): Promise<Map<string, Device['travel']>> {
  const rows = await tx.rows<NonNullable<Device['travel']> & { deviceId: string }>(sql`
    SELECT device_id, max(ends_at) AS ends_at, max(ends_at) > now() AS is_running, sum(keys) AS keys
    FROM journeys WHERE device_id = ANY (${deviceIds}) AND ended_at IS NULL GROUP BY device_id`);
  return new Map(rows.map(({ deviceId, ...travel }) => [deviceId, travel]));
}

/** A journey's keys are in memory only, so a later boot of its machine ends it. A boot that was already running is a clone. */
export async function endJourneysOfEarlierBoots(
  tx: Transaction,
  deviceId: string,
  { machine, boot, uptimeMs }: BootClaim,
): Promise<void> {
  if (machine === null || boot === null) return;
  // The claims are compared here, because a device's own text may hold what PostgreSQL cannot parse.
  const open = await tx.rows<{ channelId: string; details: BootClaim }>(sql`
    SELECT channel_id, details FROM journeys, LATERAL (
      SELECT details FROM key_log WHERE key_log.channel_id = journeys.channel_id AND kind = 'channel' LIMIT 1
    ) opened
    WHERE device_id = ${deviceId} AND ended_at IS NULL AND extract(epoch FROM now() - began_at) * 1000 > ${uptimeMs}`);
  const earlier = open
    .filter(({ details }) => details.machine === machine && details.boot !== null && details.boot !== boot)
    .map(({ channelId }) => channelId);
  if (earlier.length > 0)
    await tx.run(
      sql`UPDATE journeys SET ended_at = now() WHERE channel_id = ANY (${earlier}) AND ended_at IS NULL`,
    );
}
