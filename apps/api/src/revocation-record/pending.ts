import { randomUUID } from 'node:crypto';
import type { Actor } from '../auth/callers.js';
import { sql, type Transaction } from '../database/transaction.js';
import { findDevice } from '../devices/device-records.js';
import { checkPastTime } from '../incidents/losses.js';
import type { Revocation } from '../incidents/revocation.js';
import { DEVICE_FIELDS, type Entry } from './entry.js';

/** The entry for a revocation that the database has no room for. It only reads. Undefined if the device is revoked already. */
export async function pendingEntry(
  tx: Transaction,
  { actor }: Actor,
  deviceId: string,
  { lostAt, keep }: Revocation,
): Promise<Entry | undefined> {
  const device = await tx.first<Entry>(
    sql`SELECT ${DEVICE_FIELDS} FROM devices WHERE device_id = ${deviceId} AND enrolled_at IS NOT NULL AND revoked_at IS NULL`,
  );
  if (!device) return undefined;
  const stated = lostAt === undefined ? null : await checkPastTime(tx, lostAt);
  for (const kept of keep) await findDevice(tx, kept);
  const now = await tx.now();
  return {
    ...device,
    incidentId: randomUUID(),
    changedAt: now,
    isPending: true,
    reportedBy: actor,
    lostAt: stated,
    noticedAt: now,
    awareAt: null,
    revokedAt: now,
    outcome: null,
    endedAt: null,
    recoveredAt: null,
    keptDevices: keep,
  };
}
