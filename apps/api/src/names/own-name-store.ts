import { Injectable } from '@nestjs/common';
import { leafHash } from '@keypad/crypto';
import { leafOf } from '@keypad/protocol/node';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import { headOf, rowsOf } from '../logs/log-entries.js';
import { Drafts } from './drafts.js';
import { filesAt, filesMadeIn } from './folders.js';
import { KeyGenerator } from './key-generator.js';
import { nodePaths } from './known-names.js';
import { readNamePage } from './name-log.js';
import { NameStore } from './name-store.js';

type Input<Call extends keyof NameStore> = Parameters<NameStore[Call]>[0];

const GROWN_AT_ONCE = 5000;

/** The names in this process's database. */
@Injectable()
export class OwnNameStore extends NameStore {
  constructor(
    private readonly database: Database,
    private readonly generator: KeyGenerator,
    private readonly drafts: Drafts,
  ) {
    super();
  }

  grown() {
    return this.database.across<Input<'head'>>(
      sql`(SELECT tenant_id, substr(log, 7) AS volume_id FROM logs_to_sign(${GROWN_AT_ONCE}) WHERE log LIKE 'names/%') grown`,
    );
  }

  head({ tenantId, volumeId }: Input<'head'>) {
    const log = `names/${volumeId}` as const;
    return this.database.inTenant(tenantId, async (tx) => {
      const head = await headOf(tx, log);
      await tx.run(sql`DELETE FROM grown_logs WHERE log = ${log}`);
      return head;
    });
  }

  firstSince({ tenantId, volumeId, time }: Input<'firstSince'>) {
    return this.database.inTenant(
      tenantId,
      async (tx) =>
        (await tx.first<{ seq: number }>(
          sql`SELECT seq FROM ${rowsOf(`names/${volumeId}`)} AND at >= ${new Date(time)} ORDER BY seq LIMIT 1`,
        )) ?? {},
    );
  }

  async digests(input: Input<'digests'>) {
    return (await this.entries(input)).map((entry) => {
      const { records, ...rest } = entry;
      // With the nonce, the two hashes would confirm a guess at a name.
      return {
        ...rest,
        nonce: undefined,
        recordCount: records.length,
        leafHash: leafHash(leafOf(entry)).toString('base64'),
      };
    });
  }

  entries({ tenantId, volumeId, range }: Input<'entries'>) {
    return this.database.inTenant(tenantId, (tx) => readNamePage(tx, volumeId, range));
  }

  pathsOf({ tenantId, nodes }: Input<'pathsOf'>) {
    return this.database.inSnapshot(tenantId, (tx) => nodePaths(tx, nodes));
  }

  filesAt({ tenantId, volumeId, path }: Input<'filesAt'>) {
    return this.database.inSnapshot(tenantId, (tx) => filesAt(tx, volumeId, path));
  }

  filesMadeIn({ tenantId, volumeId, folders, since }: Input<'filesMadeIn'>) {
    return this.database.inSnapshot(tenantId, (tx) => filesMadeIn(tx, volumeId, folders, since));
  }

  lockPublicKey({ tenantId }: Input<'lockPublicKey'>) {
    return Promise.resolve({ key: this.generator.publicKey(tenantId) });
  }

  draftKey({ tenantId }: Input<'draftKey'>) {
    return Promise.resolve({ key: this.drafts.publicKey(tenantId) });
  }
}
