import { Injectable } from '@nestjs/common';
import { replacePresenceKeys } from '../companions/companion-records.js';
import { SecretMaker } from '../custody/secret-maker.js';
import { doom, type SecretRow } from '../custody/secret-records.js';
import { Vault } from '../custody/vault.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { pacedSlices } from '../jobs/pace.js';
import { changedLayers, rewrap, type StoredKey } from '../keys/wrapping.js';
import type { Folders } from '../names/folders.js';
import { NameStore } from '../names/name-store.js';
import { layersFor, type KnownSecret } from './layers.js';
import { addFiles, lockVolume } from './rules.js';

/** Releases of the volume wait while one batch is written. */
const KEYS_AT_ONCE = 1000;

/** How a volume's keys should be wrapped, as of one version. */
interface Plan {
  tenantId: string;
  volumeId: string;
  version: number;
  escrow: SecretRow;
  rules: { ruleId: string; coversAll: boolean; secret: KnownSecret }[];
  known: Map<string, KnownSecret>;
}

type RuledKey = StoredKey & { ruleIds: string[] };

async function readPlan(tx: Transaction, volumeId: string): Promise<Plan> {
  const { bindingVersion: version, ...escrow } = await tx.one<SecretRow & { bindingVersion: number }>(sql`
    SELECT binding_version, secrets.* FROM volumes JOIN secrets ON secret_id = secret_ids[1] WHERE volumes.volume_id = ${volumeId}`);
  const secrets = await tx.rows<KnownSecret>(
    sql`SELECT secret_id, kind, state, day FROM secrets WHERE volume_id IS NULL AND kind <> 'sealing'`,
  );
  const known = new Map(secrets.map((secret) => [secret.secretId, secret]));
  // Custodians destroy a day's key whatever the database says, so a hold has to take the date off.
  const rules = await tx.rows<{ ruleId: string; coversAll: boolean; secretId: string }>(sql`
    SELECT rule_id, covers_all, coalesce(class_id, secret_id) AS secret_id FROM rules LEFT JOIN orders USING (tenant_id, order_id)
    WHERE volume_id = ${volumeId} AND (class_id IS NOT NULL OR kind = 'expiry' AND state = 'pending' AND NOT is_held(tenant_id, volume_ids)) ORDER BY created_at`);
  return {
    tenantId: tx.tenantId,
    volumeId,
    version,
    escrow,
    known,
    rules: rules.flatMap(({ secretId, ...rule }) => {
      const secret = known.get(secretId);
      return secret ? { ...rule, secret } : [];
    }),
  };
}

/** Takes the volume's lock, and says whether the plan still holds. */
async function lockFor(tx: Transaction, { volumeId, version }: Plan): Promise<boolean> {
  await lockVolume(tx, volumeId);
  return (
    (await tx.first(
      sql`SELECT FROM volumes WHERE volume_id = ${volumeId} AND binding_version = ${version} FOR NO KEY UPDATE`,
    )) !== undefined
  );
}

/**
 * Wraps a volume's keys as its rules say, and rolls its escrow key over. Each key is opened by its own row alone, and an
 * old escrow key goes only when no row names it, so the work can be cut short anywhere.
 */
@Injectable()
export class Binder {
  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly maker: SecretMaker,
    private readonly names: NameStore,
  ) {}

  async settle(tenantId: string, volumeId: string): Promise<void> {
    for (let isSettled = false; !isSettled;) {
      const plan = await this.database.inTenant(tenantId, (tx) => readPlan(tx, volumeId));
      if (plan.escrow.isRetiring && plan.escrow.state === 'live') await this.#replaceEscrow(plan);
      else
        isSettled =
          (await this.#bindNewKeys(plan)) && (await this.#rewrap(plan)) && (await this.#finish(plan));
    }
  }

  /** Brings the files that were made in a rule's folder under it. */
  async follow(tenantId: string, ruleId: string): Promise<void> {
    const rule = await this.database.inTenant(tenantId, (tx) =>
      tx.first<{ volumeId: string; folders: Folders; cursor: number }>(sql`
      SELECT volume_id, folders, cursor FROM rules LEFT JOIN orders USING (tenant_id, order_id)
      WHERE rule_id = ${ruleId} AND folders IS NOT NULL AND coalesce(day::timestamp AT TIME ZONE 'UTC' > now() - interval '1 minute', true)`),
    );
    if (!rule) return;
    const { volumeId } = rule;
    const { auditIds, folders, cursor } = await this.names.filesMadeIn({
      tenantId,
      volumeId,
      folders: rule.folders,
      since: rule.cursor,
    });
    if (cursor <= rule.cursor) return;
    const plan = await this.database.inTenant(tenantId, async (tx) => {
      // A key that is handed in meanwhile is then either seen below, or sees that the rule covers it.
      if (auditIds.length > 0) await lockVolume(tx, volumeId);
      if (await tx.first(sql`SELECT FROM rules WHERE rule_id = ${ruleId} FOR SHARE`))
        await addFiles(tx, ruleId, auditIds);
      return readPlan(tx, volumeId);
    });
    if (auditIds.length > 0 && !(await this.#rewrap(plan, auditIds))) return;
    await this.database.inTenant(tenantId, (tx) =>
      tx.run(
        sql`UPDATE rules SET cursor = ${cursor}, folders = ${JSON.stringify(folders)} WHERE rule_id = ${ruleId}`,
      ),
    );
  }

  async #replaceEscrow(plan: Plan): Promise<void> {
    const { tenantId, volumeId } = plan;
    // If it cannot be opened, none of its keys could follow.
    (await this.vault.open(tenantId, [plan.escrow.secretId]))[Symbol.dispose]();
    using draft = await this.maker.draft(tenantId, { kind: 'escrow', volumeId });
    await this.database.inTenant(tenantId, async (tx) => {
      if (!(await lockFor(tx, plan))) return;
      await draft.store(tx);
      await tx.run(
        sql`UPDATE volumes SET secret_ids[1] = ${draft.secretId}, binding_version = binding_version + 1 WHERE volume_id = ${volumeId}`,
      );
      await replacePresenceKeys(tx, [volumeId]);
    });
  }

  #bindNewKeys(plan: Plan): Promise<boolean> {
    const wanted = plan.rules.filter(({ coversAll }) => coversAll).map(({ secret }) => secret);
    // A suspended class stays, so that the volume takes no new files outside it.
    const secretIds = layersFor(
      plan.escrow.secretId,
      wanted.filter(({ state }) => state === 'suspended'),
      wanted,
    );
    return this.database.inTenant(plan.tenantId, async (tx) => {
      const holds = await lockFor(tx, plan);
      if (holds)
        await tx.run(
          sql`UPDATE volumes SET secret_ids = ${secretIds} WHERE volume_id = ${plan.volumeId} AND secret_ids <> ${secretIds}`,
        );
      return holds;
    });
  }

  /** Returns false if the plan was overtaken. */
  async #rewrap(plan: Plan, only?: string[]): Promise<boolean> {
    const chosen = only ? sql`audit_id = ANY (${only.map((id) => Buffer.from(id, 'hex'))})` : sql`true`;
    const ruleIds = plan.rules.filter(({ coversAll }) => !coversAll).map(({ ruleId }) => ruleId);
    for (let after: Buffer | undefined = Buffer.alloc(0); after;) {
      const keys: RuledKey[] = await this.database.inTenant(plan.tenantId, (tx) =>
        tx.rows(sql`
        SELECT audit_id, wrapped, secret_ids, ARRAY(SELECT rule_id FROM rule_files WHERE rule_id = ANY (${ruleIds}) AND audit_id = remote_keys.audit_id) AS rule_ids
        FROM remote_keys WHERE volume_id = ${plan.volumeId} AND audit_id > ${after} AND wrapped IS NOT NULL AND ${chosen}
          AND secret_ids[1] IN (SELECT secret_id FROM secrets WHERE volume_id = ${plan.volumeId} AND state = 'live')
        ORDER BY audit_id LIMIT ${KEYS_AT_ONCE}`),
      );
      if (!(await this.#rewrapBatch(plan, keys))) return false;
      after = keys[KEYS_AT_ONCE - 1]?.auditId;
    }
    return true;
  }

  async #rewrapBatch(plan: Plan, keys: RuledKey[]): Promise<boolean> {
    const { tenantId, volumeId, escrow, rules, known } = plan;
    const changes = keys.flatMap((key) => {
      const present = key.secretIds.slice(1).flatMap((secretId) => known.get(secretId) ?? []);
      const wanted = rules
        .filter(({ ruleId, coversAll }) => coversAll || key.ruleIds.includes(ruleId))
        .map(({ secret }) => secret);
      const to = layersFor(escrow.secretId, present, wanted);
      return to.join() === key.secretIds.join() ? [] : { key, to };
    });
    if (changes.length === 0) return true;
    using secrets = await this.vault.open(
      tenantId,
      changes.flatMap(({ key, to }) => changedLayers(key.secretIds, to).flat()),
    );
    const rows: object[] = [];
    for await (const slice of pacedSlices(changes, 50))
      rows.push(
        ...slice.map(({ key, to }) => ({
          id: key.auditId.toString('hex'),
          was: key.wrapped.toString('hex'),
          becomes: rewrap(secrets, key, to).toString('hex'),
          layers: to,
        })),
      );
    return await this.database.inTenant(tenantId, async (tx) => {
      if (!(await lockFor(tx, plan))) return false;
      await noteLoose(tx, changes, known);
      const { count } = await tx.one<{ count: number }>(sql`
        WITH changed AS (
          UPDATE remote_keys SET wrapped = decode(becomes, 'hex'), secret_ids = layers FROM json_to_recordset(${JSON.stringify(rows)}) AS given (id text, was text, becomes text, layers uuid[])
          WHERE volume_id = ${volumeId} AND audit_id = decode(id, 'hex') AND wrapped = decode(was, 'hex') RETURNING 1)
        SELECT count(*) FROM changed`);
      return count === rows.length;
    });
  }

  #finish(plan: Plan): Promise<boolean> {
    const { tenantId, volumeId, version, escrow } = plan;
    return this.database.inTenant(tenantId, async (tx) => {
      if (!(await lockFor(tx, plan))) return false;
      await doom(
        tx,
        sql`volume_id = ${volumeId} AND is_retiring AND secret_id <> ${escrow.secretId}
        AND NOT EXISTS (SELECT FROM remote_keys WHERE volume_id = ${volumeId} AND wrapped IS NOT NULL AND secret_ids[1] = secret_id)`,
      );
      await tx.run(sql`UPDATE volumes SET settled_version = ${version} WHERE volume_id = ${volumeId}`);
      return true;
    });
  }
}

/** A backup may hold these keys without their new layers, so destroying one of those must take the old escrow key along. */
async function noteLoose(
  tx: Transaction,
  changes: { key: StoredKey; to: string[] }[],
  known: Plan['known'],
): Promise<void> {
  const gains = new Map<string, { escrowId?: string; gained: string; earlier?: string }>();
  for (const {
    key: { secretIds },
    to,
  } of changes)
    for (const gained of to.slice(1).filter((secretId) => !secretIds.includes(secretId))) {
      const day = known.get(gained)?.day ?? '';
      const earlier = secretIds.find((secretId) => (known.get(secretId)?.day ?? day) < day);
      gains.set(`${secretIds[0] ?? ''} ${gained} ${earlier ?? ''}`, {
        escrowId: secretIds[0],
        gained,
        earlier,
      });
    }
  // A date that was extended dies before the new one, so that is loose only where the old one was.
  for (const { escrowId, gained, earlier } of gains.values())
    await tx.run(sql`
      UPDATE secrets SET loose = loose || ${gained}::uuid WHERE NOT ${gained} = ANY (loose) AND ${
        earlier
          ? sql`volume_id = (SELECT volume_id FROM secrets WHERE secret_id = ${escrowId})
            AND (${earlier} = ANY (loose) OR (SELECT whole_until IS NOT NULL FROM secrets WHERE secret_id = ${earlier}))`
          : sql`secret_id = ${escrowId}`
      }`);
}
