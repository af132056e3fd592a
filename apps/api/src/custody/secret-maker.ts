import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { seal, Secret } from '@keypad/crypto';
import { ServiceError } from '@keypad/protocol';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import type { SecretRow } from './secret-records.js';
import { Sharer, type Sharing } from './sharer.js';
import { linkContext, Vault } from './vault.js';

type Subject = Pick<SecretRow, 'kind'> & Partial<Pick<SecretRow, 'volumeId' | 'name' | 'day'>>;

/** A secret that is shared and verified, and not yet in the database. */
export interface Draft extends Disposable {
  secretId: string;
  /** It is wiped with the draft. */
  secret: Secret;
  /** Returns false, and stores nothing, if its name or its day is taken. */
  store(tx: Transaction): Promise<boolean>;
}

/** A custodian that is leaving is wiped once nothing depends on it, so nothing new may come to. */
export async function checkHoldersStay(tx: Transaction, { holders }: Sharing): Promise<void> {
  const staying = await tx.rows(
    sql`SELECT FROM custodians WHERE custodian_id = ANY (${holders}) AND state = 'active' FOR SHARE`,
  );
  if (staying.length < holders.length)
    throw new ServiceError('unavailable', 'The custodians have just changed', 'Try again.');
}

@Injectable()
export class SecretMaker {
  constructor(
    private readonly database: Database,
    private readonly sharer: Sharer,
    private readonly vault: Vault,
  ) {}

  /** Call it outside a transaction, as it waits for the custodians. */
  async draft(tenantId: string, { kind, volumeId, name, day = null }: Subject): Promise<Draft> {
    const secretId = randomUUID();
    using made = Secret.random();
    const sharing = await this.sharer.share({ tenantId, secretId, day }, made);
    const { wrapped, holders, needed } = sharing;
    const secret = made.slice();
    return {
      secretId,
      secret,
      store: async (tx) => {
        await checkHoldersStay(tx, sharing);
        const stored = await tx.first(sql`
          INSERT INTO secrets (tenant_id, secret_id, kind, volume_id, name, day, wrapped, holders, needed, least_needed)
          VALUES (${tenantId}, ${secretId}, ${kind}, ${volumeId}, ${name}, ${day}, ${wrapped}, ${holders}, ${needed}, ${needed}) ON CONFLICT DO NOTHING RETURNING 1`);
        if (stored) tx.afterCommit(() => this.vault.keep(tenantId, secretId, secret));
        return stored !== undefined;
      },
      [Symbol.dispose]: () => secret.wipe(),
    };
  }

  /** The tenant's secret for a day, made if there is none. */
  async ofDay(tenantId: string, day: string): Promise<string> {
    const find = () =>
      this.database.inTenant(tenantId, (tx) =>
        tx.first<{ secretId: string }>(sql`SELECT secret_id FROM secrets WHERE day = ${day}`),
      );
    const existing = await find();
    if (existing) return existing.secretId;
    using draft = await this.draft(tenantId, { kind: 'date', day });
    if (!(await this.database.inTenant(tenantId, (tx) => draft.store(tx))))
      return await this.ofDay(tenantId, day);
    await this.#linkDates(tenantId);
    return draft.secretId;
  }

  /** Seals each date under the one before it, which dies first. One that a backup holds whole must open no other. */
  async #linkDates(tenantId: string): Promise<void> {
    const dates = await this.database.inTenant(tenantId, (tx) =>
      tx.rows<Pick<SecretRow, 'secretId' | 'openerId'>>(sql`
      SELECT secret_id, opener_id FROM secrets WHERE day > utc_day() AND holders <> '{}' AND whole_until IS NULL ORDER BY day`),
    );
    for (const [index, { secretId, openerId }] of dates.entries()) {
      const earlier = dates[index - 1]?.secretId;
      if (!earlier || earlier === openerId) continue;
      using both = await this.vault.open(tenantId, [earlier, secretId]);
      const link = seal(both.of(earlier), both.of(secretId).bytes, linkContext(secretId));
      await this.database.inTenant(tenantId, (tx) =>
        tx.run(
          sql`UPDATE secrets SET opener_id = ${earlier}, link = ${link} WHERE secret_id = ${secretId} AND state = 'live'`,
        ),
      );
    }
  }
}
