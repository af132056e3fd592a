import type { KeyEntry, KeyEvent, Origin } from '@keypad/audit-model';
import type { ChannelCaller } from '../auth/callers.js';
import { readLog, type SeqRange } from '../database/log-reader.js';
import { sql, type Transaction } from '../database/transaction.js';

/** The fields of an entry that have columns of their own. */
interface Columns extends Partial<Origin> {
  kind: KeyEvent['kind'];
  leases?: number[];
  lease?: number;
  lifetimeMs?: number;
  prefetched?: number;
  auditIds?: string[];
}

export const originOf = ({ deviceId, channelId, address }: ChannelCaller): Origin => ({
  deviceId,
  channelId,
  address,
});

/** Returns false, and logs nothing, if the event repeats a channel's opening or a lease. Releases and refusals are logged by `release_keys`. */
export async function appendKeyEntry(
  tx: Transaction,
  volumeId: string,
  event: KeyEvent & Pick<Columns, 'auditIds'>,
): Promise<boolean> {
  const { kind, deviceId, channelId, address, leases, lease, lifetimeMs, prefetched, auditIds, ...details } =
    event as Columns;
  const appended = await tx.first(sql`
    INSERT INTO key_log (tenant_id, volume_id, kind, device_id, channel_id, address, leases, lease, lifetime_ms, prefetched, audit_ids, details)
    VALUES (${tx.tenantId}, ${volumeId}, ${kind}, ${deviceId}, ${channelId}, ${address}, ${leases}, ${lease}, ${lifetimeMs}, ${prefetched},
      ${auditIds?.map((id) => Buffer.from(id, 'hex'))}, ${JSON.stringify(details)})
    ON CONFLICT DO NOTHING RETURNING seq`);
  return appended !== undefined;
}

interface Row {
  seq: number;
  at: string;
  auditIds: Buffer[] | null;
  details: object;
}

export async function* readKeyLog(
  tx: Transaction,
  volumeId: string,
  range: SeqRange,
): AsyncGenerator<KeyEntry> {
  const select = sql`
    SELECT seq, at, version, kind, device_id, channel_id, address, lease, lifetime_ms, prefetched, leases, audit_ids, details
    FROM key_log WHERE volume_id = ${volumeId}`;
  for await (const { at, auditIds, details, ...columns } of readLog<Row>(tx, select, range)) {
    const fields = {
      ...columns,
      at: Date.parse(at),
      auditIds: auditIds?.map((id) => id.toString('hex')) ?? null,
    };
    // A column that an entry's kind does not use is no field of that entry.
    const used = Object.entries(fields).filter(([, value]) => value !== null);
    yield { ...details, ...Object.fromEntries(used) } as unknown as KeyEntry;
  }
}
