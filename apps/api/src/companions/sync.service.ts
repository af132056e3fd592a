import { Injectable } from '@nestjs/common';
import type { HoardAdvice, ServedLaptop } from '@keypad/protocol';
import { THE_SERVICE } from '../admin-log/admin-log.js';
import type { DeviceCaller } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { recordContacts } from '../devices/contacts.service.js';
import { findDevice, grantsOf, lockDevice } from '../devices/device-records.js';
import type { InputOf, OutputOf } from '../http/endpoint.js';
import { findOpenGap } from '../keys/gap-ends.service.js';
import { appendKeyEntry } from '../keys/key-log.js';
import { ReleaseGate } from '../keys/release-gate.js';
import { ENTRY_BYTES } from '../limits/request-cost.js';
import { RefusalBudget } from '../limits/refusal-budget.js';
import { devicePolicy } from '../policy/policy.service.js';
import { ReportOrders } from '../reports/report-orders.js';
import { dateBetween, type Anchor } from './dating.js';
import { hoardTerms } from './hoard-terms.js';
import { takeIn } from './log-intake.js';

type Sync = InputOf<'syncCompanion'>['body'];
type Advice = HoardAdvice & { boxKey: string | null };
type Paired = ServedLaptop & { pairedAt: string };

const RECENT_RELEASES = 500;

async function laptopsOf(tx: Transaction, companionId: string, storeId: string): Promise<Paired[]> {
  if ((await findDevice(tx, companionId)).state !== 'active') return [];
  const rows = await tx.rows<Omit<Paired, 'policy' | 'access'> & { isTied: boolean }>(sql`
    SELECT pairing_id, device_id, name, laptop_link_key AS link_key, expires_at, paired_at, allowed_networks <> '{}' AS is_tied
    FROM live_pairings JOIN devices ON device_id = laptop_id WHERE companion_id = ${companionId} AND store_id = ${storeId} ORDER BY paired_at`);
  const laptops: Paired[] = [];
  for (const { isTied, ...row } of rows) {
    const { effective } = await devicePolicy(tx, row.deviceId);
    const grants = (await grantsOf(tx, row.deviceId)).filter(({ endedAt }) => !endedAt);
    laptops.push({
      ...row,
      policy: isTied ? { ...effective, hoardMs: 0 } : effective,
      access: Object.fromEntries(grants.map(({ volumeId, access }) => [volumeId, access])),
    });
  }
  return laptops;
}

/** Tells each volume's key log of a pairing before anything is hoarded under it. Gives every volume that the store has served. */
async function announce(
  tx: Transaction,
  companionId: string,
  storeId: string,
  laptops: Paired[],
): Promise<string[]> {
  const logs = await tx.rows<{ volumeId: string; pairingIds: string[] }>(
    sql`SELECT volume_id, pairing_ids FROM companion_logs WHERE companion_id = ${companionId} AND store_id = ${storeId}`,
  );
  const volumeIds = new Set(logs.map(({ volumeId }) => volumeId));
  for (const { pairingId, deviceId: laptopId, pairedAt, access } of laptops)
    for (const volumeId of Object.keys(access).filter((id) => access[id] === 'granted')) {
      if (logs.some((log) => log.volumeId === volumeId && log.pairingIds.includes(pairingId))) continue;
      volumeIds.add(volumeId);
      await appendKeyEntry(tx, volumeId, {
        kind: 'pairing',
        deviceId: companionId,
        channelId: storeId,
        laptopId,
        pairedAt: Date.parse(pairedAt),
      });
      await tx.run(sql`
        INSERT INTO companion_logs AS log (tenant_id, companion_id, store_id, volume_id, pairing_ids) VALUES (${tx.tenantId}, ${companionId}, ${storeId}, ${volumeId}, ${[pairingId]})
        ON CONFLICT (tenant_id, companion_id, store_id, volume_id) DO UPDATE SET pairing_ids = log.pairing_ids || excluded.pairing_ids`);
    }
  return [...volumeIds];
}

/**
 * A restored database may know of a pairing, and not that the store has served one of the laptop's volumes. The laptop goes
 * on asking that companion after it has ended the gap, so those records must not be dropped.
 */
function reopenForgottenLogs(
  tx: Transaction,
  companionId: string,
  storeId: string,
  volumeIds: string[],
): Promise<void> {
  return tx.run(sql`
    INSERT INTO companion_logs (tenant_id, companion_id, store_id, volume_id)
    SELECT tenant_id, ${companionId}, ${storeId}, volume_id FROM volumes
    WHERE volume_id = ANY (${volumeIds})
      AND EXISTS (SELECT FROM key_log WHERE volume_id = volumes.volume_id AND kind = 'gap')
      AND EXISTS (SELECT FROM pairings JOIN grants ON grants.device_id = laptop_id
        WHERE companion_id = ${companionId} AND store_id = ${storeId} AND grants.volume_id = volumes.volume_id)
    ON CONFLICT DO NOTHING`);
}

async function recentKeys(
  tx: Transaction,
  volumeId: string,
  laptopIds: string[],
  withinMs: number,
  cursor: number,
) {
  const { last } = await tx.one<{ last: number }>(
    sql`SELECT max(seq) AS last FROM key_log WHERE volume_id = ${volumeId}`,
  );
  const rows = await tx.rows<{ auditIds: Buffer[] }>(sql`
    SELECT audit_ids FROM key_log
    WHERE volume_id = ${volumeId} AND seq > ${cursor} AND seq <= ${last} AND kind = 'release' AND device_id = ANY (${laptopIds}) AND at > now() - ${withinMs} * interval '1 ms'
    ORDER BY seq DESC LIMIT ${RECENT_RELEASES}`);
  return {
    recent: [...new Set(rows.flatMap(({ auditIds }) => auditIds.map((id) => id.toString('hex'))))],
    cursor: last,
  };
}

@Injectable()
export class SyncService {
  constructor(
    private readonly database: Database,
    private readonly gate: ReleaseGate,
    private readonly reports: ReportOrders,
    private readonly budget: RefusalBudget,
  ) {}

  async sync(companion: DeviceCaller, body: Sync): Promise<OutputOf<'syncCompanion'>> {
    const { tenantId, deviceId } = companion;
    const { storeId, cursors, gapQuery } = body;
    const { closed, laptops, volumeIds } = await this.database.inTenant(tenantId, async (tx) => {
      const arrivedAt = await tx.now();
      await lockDevice(tx, deviceId);
      await recordContacts(tx, [deviceId]);
      const closedVolumes = await this.#takeLog(tx, companion, body, arrivedAt);
      const served = await laptopsOf(tx, deviceId, storeId);
      return {
        closed: closedVolumes,
        laptops: served,
        volumeIds: await announce(tx, deviceId, storeId, served),
      };
    });
    if (closed.length > 0)
      await this.database.inTenant(tenantId, (tx) => this.reports.renew(tx, THE_SERVICE, closed));
    // One snapshot, so that a revocation is never named to a companion that is also told to go on serving that device.
    const reply = await this.database.inSnapshot(tenantId, async (tx) => {
      const current = (await laptopsOf(tx, deviceId, storeId)).filter((laptop) =>
        laptops.some(({ pairingId }) => pairingId === laptop.pairingId),
      );
      const volumes: Advice[] = [];
      for (const volumeId of volumeIds)
        volumes.push(await this.#advise(tx, companion, storeId, volumeId, cursors[volumeId] ?? -1));
      // A volume that was made since has no log yet, so a record of it could not be taken in.
      const isKnown = ([volumeId, access]: [string, string]) =>
        access !== 'granted' || volumeIds.includes(volumeId);
      return {
        laptops: current.map(({ pairedAt, access, ...laptop }) => ({
          ...laptop,
          access: Object.fromEntries(Object.entries(access).filter(isKnown)),
        })),
        volumes,
        openGap: gapQuery && (await findOpenGap(tx, companion, gapQuery)),
      };
    });
    return {
      ...reply,
      volumes: await Promise.all(
        reply.volumes.map((advice) => this.#addPresenceKey(companion, storeId, advice)),
      ),
    };
  }

  async #addPresenceKey(
    companion: DeviceCaller,
    storeId: string,
    { boxKey, ...advice }: Advice,
  ): Promise<HoardAdvice> {
    if (!advice.presence || !boxKey) return advice;
    const { generation } = advice.presence;
    const store = { ...companion, volumeId: advice.volumeId, channelId: storeId };
    return {
      ...advice,
      presence: { generation, sealedKey: await this.gate.presenceKey(store, generation, boxKey) },
    };
  }

  /** Gives the volumes for which the log was newly closed. */
  async #takeLog(
    tx: Transaction,
    companion: DeviceCaller,
    { storeId, clock, uploads, hasMore }: Sync,
    arrivedAt: string,
  ): Promise<string[]> {
    const last = await tx.first<Omit<Anchor, 'at'> & { at: string }>(sql`
      SELECT anchor_boot AS boot, anchor_ms AS ms, anchor_at AS at FROM companions WHERE companion_id = ${companion.deviceId} AND anchor_at IS NOT NULL`);
    const [before, after] = [
      last && { ...last, at: Date.parse(last.at) },
      { ...clock, at: Date.parse(arrivedAt) },
    ];
    if (uploads.length > 0)
      await this.budget.admitUpload(
        tx,
        companion.deviceId,
        JSON.stringify(uploads).length + uploads.length * ENTRY_BYTES,
      );
    if (uploads.length > 0)
      await reopenForgottenLogs(
        tx,
        companion.deviceId,
        storeId,
        uploads.map(({ volumeId }) => volumeId),
      );
    const isOvertaken = before?.boot === clock.boot && clock.ms < before.ms;
    const closed: string[] = [];
    for (const upload of [...uploads].sort((a, b) => (a.volumeId < b.volumeId ? -1 : 1)))
      if (
        await takeIn(
          tx,
          companion,
          storeId,
          upload,
          (reading) => dateBetween(reading, before, after),
          isOvertaken,
        )
      )
        closed.push(upload.volumeId);
    if (!hasMore)
      await tx.run(sql`
        INSERT INTO companions (tenant_id, companion_id, anchor_boot, anchor_ms, anchor_at) VALUES (${tx.tenantId}, ${companion.deviceId}, ${clock.boot}, ${clock.ms}, ${arrivedAt})
        ON CONFLICT (tenant_id, companion_id) DO UPDATE
          SET anchor_boot = excluded.anchor_boot, anchor_ms = excluded.anchor_ms, anchor_at = excluded.anchor_at, lock_out_id = NULL, may_try_again = false`);
    return closed;
  }

  async #advise(
    tx: Transaction,
    companion: DeviceCaller,
    storeId: string,
    volumeId: string,
    cursor: number,
  ): Promise<Advice> {
    const {
      laptopIds,
      hoardMs,
      withdrawals,
      presenceGeneration: generation,
      boxKey,
    } = await hoardTerms(tx, companion, storeId, volumeId);
    const revoked = await tx.rows<{ seq: number }>(sql`
      SELECT max(seq) AS seq FROM key_log JOIN devices USING (tenant_id, device_id)
      WHERE volume_id = ${volumeId} AND key_log.kind = 'revocation' AND revoked_at IS NOT NULL GROUP BY device_id ORDER BY 1`);
    return {
      volumeId,
      hoardMs,
      ...(hoardMs > 0
        ? await recentKeys(tx, volumeId, laptopIds, hoardMs, cursor)
        : { recent: [], cursor: -1 }),
      withdrawals,
      revocations: revoked.map(({ seq }) => seq),
      presence: generation === null ? null : { generation, sealedKey: null },
      boxKey,
    };
  }
}
