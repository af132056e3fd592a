import { Injectable } from '@nestjs/common';
import { ServiceError, type Order } from '@keypad/protocol';
import { recordAction, THE_SERVICE } from '../admin-log/admin-log.js';
import { Roster } from '../custody/roster.js';
import { doom } from '../custody/secret-records.js';
import { inGroups, Upkeep } from '../custody/upkeep.js';
import { Database } from '../database/database.js';
import { sql, type Sql, type Transaction } from '../database/transaction.js';
import { NameStore } from '../names/name-store.js';
import { Binder } from './binder.js';
import {
  destroyInAdvance,
  destroySealingKeys,
  hastenReplacement,
  livingSealingKeysOf,
  takesSeals,
} from './born-offline.js';
import { Certificates } from './certificates.js';
import { addFiles, COVERS, lockRetention, lockVolume } from './rules.js';

type DueOrder = Pick<Order, 'orderId' | 'kind' | 'subject' | 'volumeIds' | 'day' | 'dueAt'> & {
  secretId: string | null;
  state: string;
};

interface Rule {
  ruleId: string;
  volumeId: string;
  coversAll: boolean;
}

/** As long as a rule on a folder takes in new files after its day has begun. */
const LATE_MS = 60_000;

const DUE = sql`due_at <= now() AND (state = 'destroying' OR state = 'pending' AND NOT is_held(tenant_id, volume_ids))`;

const findDue = (tx: Transaction, orderId: string) =>
  tx.first<DueOrder>(
    sql`SELECT order_id, kind, subject, volume_ids, day, due_at, secret_id, state FROM orders WHERE order_id = ${orderId} AND ${DUE}`,
  );

const rulesOf = ({ orderId, secretId, kind }: DueOrder): Sql =>
  kind === 'class' ? sql`class_id = ${secretId}` : sql`rules.order_id = ${orderId}`;

/** For a row of `remote_keys`. A rule also takes the keys that it covers and has not yet wrapped. */
function victimsOf(order: DueOrder): Sql {
  const { kind, secretId, day } = order;
  const isCovered = sql`EXISTS (SELECT FROM rules WHERE ${rulesOf(order)} AND ${COVERS})`;
  if (kind === 'volume' || kind === 'device') return sql`true`;
  if (kind !== 'expiry') return sql`(${isCovered} OR ${secretId} = ANY (secret_ids))`;
  // The key of a file born offline may come after the day, though the rule had the file's name before it.
  const isNamed = sql`EXISTS (SELECT FROM rules JOIN rule_files USING (tenant_id, rule_id) WHERE ${rulesOf(order)} AND audit_id = remote_keys.audit_id)`;
  return sql`${isCovered} AND (${secretId} = ANY (secret_ids) OR (created_at < ${new Date(day ?? '')} OR sealed_to IS NOT NULL AND ${isNamed})
    AND NOT EXISTS (SELECT FROM rules JOIN orders USING (tenant_id, order_id) WHERE state = 'pending' AND day > ${day} AND ${COVERS}))`;
}

/**
 * Returns the secrets that must go as well: escrow keys, as a backup may hold one of the destroyed keys under them alone,
 * and the sealing keys of a volume that is shredded whole.
 */
async function destroyIn(
  tx: Transaction,
  order: DueOrder,
  volumeId: string,
): Promise<{ count: number; doomed: string[]; bornOffline: Buffer[] }> {
  const { kind, secretId } = order;
  await lockVolume(tx, volumeId);
  const { count, unbound, sealed } = await tx.one<{
    count: number;
    unbound: number;
    sealed: Buffer[] | null;
  }>(sql`
    WITH dead AS (UPDATE remote_keys SET wrapped = NULL WHERE volume_id = ${volumeId} AND wrapped IS NOT NULL AND ${victimsOf(order)} RETURNING audit_id, secret_ids, sealed_to)
    SELECT count(*), count(*) FILTER (WHERE (${secretId} = ANY (secret_ids)) IS NOT TRUE) AS unbound,
      array_agg(audit_id) FILTER (WHERE sealed_to IS NOT NULL) AS sealed FROM dead`);
  await tx.run(
    sql`UPDATE volumes SET withdrawals = withdrawals + 1, binding_version = binding_version + 1 WHERE volume_id = ${volumeId}`,
  );
  const escrows = sql`volume_id = ${volumeId} AND (state <> 'destroyed' OR owed <> '{}')`;
  const isLoose = await tx.first(sql`
    SELECT FROM secrets WHERE ${escrows} AND ${secretId} = ANY (loose) OR secret_id = ${secretId} AND whole_until IS NOT NULL AND least_needed > 0 LIMIT 1`);
  const isWhole = kind === 'volume' || kind === 'device';
  const mustGo =
    isWhole || kind === 'files' || unbound > 0 || isLoose ? escrows : sql`${escrows} AND is_retiring`;
  const doomed = await tx.rows<{ secretId: string }>(
    sql`UPDATE secrets SET is_retiring = ${!isWhole} AND (is_retiring OR state = 'live') WHERE ${mustGo} RETURNING secret_id`,
  );
  const escrowIds = doomed.map((escrow) => escrow.secretId);
  if (isWhole) {
    await doom(tx, escrows);
    const sealingKeyIds = await destroySealingKeys(tx, livingSealingKeysOf([volumeId]));
    return { count, doomed: [...escrowIds, ...sealingKeyIds], bornOffline: [] };
  }
  const awaited = await destroyInAdvance(tx, volumeId, { rules: rulesOf(order), victims: victimsOf(order) });
  if (count + awaited.length > 0) await hastenReplacement(tx, volumeId);
  return { count, doomed: escrowIds, bornOffline: awaited.concat(sealed ?? []) };
}

/** Carries out the orders that are due. It never touches a log, other than to add to the admin log. */
@Injectable()
export class Destruction {
  constructor(
    private readonly database: Database,
    private readonly binder: Binder,
    private readonly upkeep: Upkeep,
    private readonly roster: Roster,
    private readonly certificates: Certificates,
    private readonly names: NameStore,
  ) {}

  /** The custodians destroy a day's key by themselves. This ends the service's use of it, and collects their receipts. */
  async endDate(tenantId: string, secretId: string): Promise<void> {
    const today = new Date(Math.max(0, await this.roster.confirmedTime())).toISOString().slice(0, 10);
    await this.database.inTenant(tenantId, (tx) =>
      doom(tx, sql`secret_id = ${secretId} AND day <= ${today}`),
    );
  }

  /** Takes an order as far as it can go now, and notes what stops it. */
  async advance(tenantId: string, orderId: string): Promise<void> {
    const order = await this.database.inTenant(tenantId, (tx) => findDue(tx, orderId));
    if (!order) return;
    const settle = () => inGroups(order.volumeIds, (volumeId) => this.binder.settle(tenantId, volumeId));
    try {
      if (order.state === 'pending') {
        // One wrong clock must not cut a grace period short.
        if (Date.parse(order.dueAt) > (await this.roster.confirmedTime()))
          throw new ServiceError(
            'unavailable',
            "Too few clocks, of the service and its custodians, confirm the database's time",
          );
        await this.#followRules(tenantId, order);
        // Keys that have left the class must be out of it first.
        if (order.kind === 'class') await settle();
        if (!(await this.database.inTenant(tenantId, (tx) => this.#begin(tx, orderId)))) return;
      }
      await settle();
      await this.upkeep.tell();
      await this.certificates.issue(tenantId, orderId);
    } catch (error) {
      const problem =
        error instanceof ServiceError ? error.message : 'The service failed, and will try again';
      await this.database.inTenant(tenantId, (tx) =>
        tx.run(
          sql`UPDATE orders SET problem = ${problem} WHERE order_id = ${orderId} AND ${DUE} AND problem IS DISTINCT FROM ${problem}`,
        ),
      );
      if (!(error instanceof ServiceError)) throw error;
    }
  }

  async #followRules(tenantId: string, order: DueOrder): Promise<void> {
    const rules = await this.database.inTenant(tenantId, (tx) =>
      tx.rows<Rule>(sql`SELECT rule_id, volume_id, covers_all FROM rules WHERE ${rulesOf(order)}`),
    );
    // An expiry that runs late, as after a hold, must spare the files that were made since its day.
    const isOnTime = order.day === null || Date.now() < Date.parse(order.day) + LATE_MS;
    for (const rule of rules)
      if (!rule.coversAll) await this.binder.follow(tenantId, rule.ruleId);
      else if (isOnTime) await this.#listAwaited(tenantId, rule);
  }

  /** A rule on a whole volume lists no files, so it is given those that have a name and no key yet. */
  async #listAwaited(tenantId: string, { ruleId, volumeId }: Rule): Promise<void> {
    if (!(await this.database.inTenant(tenantId, (tx) => takesSeals(tx, volumeId)))) return;
    const { auditIds } = await this.names.filesAt({ tenantId, volumeId, path: '/' });
    await this.database.inTenant(tenantId, async (tx) => {
      const awaited = await tx.rows<{ id: string }>(sql`
        SELECT unnest(${auditIds}::text[]) AS id EXCEPT SELECT encode(audit_id, 'hex') FROM remote_keys WHERE volume_id = ${volumeId}`);
      if (await tx.first(sql`SELECT FROM rules WHERE rule_id = ${ruleId} FOR SHARE`))
        await addFiles(
          tx,
          ruleId,
          awaited.map(({ id }) => id),
        );
    });
  }

  /** The point of no return. It is one transaction, so no rollover can carry a doomed key over to a new escrow key. */
  async #begin(tx: Transaction, orderId: string): Promise<boolean> {
    await lockRetention(tx);
    const order = await findDue(tx, orderId);
    if (order?.state !== 'pending') return order !== undefined;
    const isStray =
      order.kind === 'class' &&
      (await tx.first(sql`SELECT FROM remote_keys WHERE wrapped IS NOT NULL AND ${order.secretId} = ANY (secret_ids)
      AND NOT EXISTS (SELECT FROM rules WHERE ${rulesOf(order)} AND ${COVERS}) LIMIT 1`));
    if (isStray)
      throw new ServiceError(
        'conflict',
        'Files that were taken out of the class are still wrapped in it. Resume any suspended class that they are in',
      );
    await tx.run(
      sql`UPDATE orders SET state = 'destroying' WHERE order_id = ${orderId} RETURNING set_config('keypad.order', order_id::text, true)`,
    );
    const doomed = order.secretId ? [order.secretId] : [];
    let keysDestroyed = 0;
    let bornOffline: Buffer[] = [];
    for (const volumeId of order.volumeIds.toSorted()) {
      const outcome = await destroyIn(tx, order, volumeId);
      keysDestroyed += outcome.count;
      doomed.push(...outcome.doomed);
      bornOffline = bornOffline.concat(outcome.bornOffline);
    }
    await doom(tx, sql`secret_id = ${order.secretId}`);
    await tx.run(sql`DELETE FROM rules WHERE ${rulesOf(order)}`);
    await tx.run(
      sql`UPDATE orders SET doomed = ${doomed}, born_offline = ${bornOffline}, keys_destroyed = ${keysDestroyed}, problem = NULL WHERE order_id = ${orderId}`,
    );
    await recordAction(tx, THE_SERVICE, 'order.destroy', { orderId, subject: order.subject, keysDestroyed });
    return true;
  }
}
