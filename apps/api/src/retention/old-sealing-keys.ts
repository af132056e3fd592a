import { Injectable } from '@nestjs/common';
import { recordAction, THE_SERVICE } from '../admin-log/admin-log.js';
import { Roster } from '../custody/roster.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { destroySealingKeys } from './born-offline.js';
import { lockRetention, lockVolume } from './rules.js';

/** Time for a loss to be reported, and for a backup to be restored and its seals handed in. */
const GRACE_MS = 30 * 86_400_000;

interface OldKey {
  tenantId: string;
  volumeId: string;
  secretId: string;
  /** The grace has run out for what happened before this. */
  since: Date;
}

/**
 * Whether nobody has needed the key since that time. A holder that still has its grant must have given its word and be
 * in good standing, and there must be one: the word of a revoked device may be a thief's. The grace starts again with
 * whatever may bring a backup into use, or may have made the database forget a holder.
 */
async function isUnneeded(tx: Transaction, { volumeId, secretId, since }: OldKey): Promise<boolean> {
  const { isUnneeded } = await tx.one<{ isUnneeded: boolean | null }>(sql`
    SELECT bool_and(access = 'granted' AND handed_in_at IS NOT NULL) FILTER (WHERE coalesce(ended_at, retired_at) IS NULL)
      AND NOT is_held(${tx.tenantId}, ${[volumeId]})
      AND ${since} > greatest(
        max(handed_in_at), max(ended_at), max(retired_at),
        max((SELECT max(recovered_at) FROM incidents WHERE device_id = holder.device_id)),
        (SELECT max(granted_at) FROM grants WHERE volume_id = ${volumeId}),
        (SELECT last_used_at FROM sealing_keys WHERE secret_id = ${secretId}),
        (SELECT max(at) FROM key_log WHERE volume_id = ${volumeId} AND kind = 'gap')
      ) AS is_unneeded
    FROM sealing_key_holders holder JOIN grant_access USING (tenant_id, device_id)
    WHERE secret_id = ${secretId} AND volume_id = ${volumeId}`);
  return isUnneeded === true;
}

/** Destroys the sealing keys that were replaced, once no seal under them can still be on its way. */
@Injectable()
export class OldSealingKeys {
  constructor(
    private readonly database: Database,
    private readonly roster: Roster,
  ) {}

  /** Those that may be due. */
  async list(): Promise<OldKey[]> {
    const keys = await this.database.across<Omit<OldKey, 'since'>>(
      sql`old_sealing_keys(now() - ${GRACE_MS} * interval '1 ms')`,
    );
    if (keys.length === 0) return [];
    // One wrong clock must not cut the grace short.
    const since = new Date(Math.max(0, (await this.roster.confirmedTime()) - GRACE_MS));
    return keys.map((key) => ({ ...key, since }));
  }

  async destroyIfDue(key: OldKey): Promise<void> {
    const { tenantId, volumeId, secretId } = key;
    await this.database.inTenant(tenantId, async (tx) => {
      // Most are not due, and need not hold up the volume's releases.
      if (!(await isUnneeded(tx, key))) return;
      // These order it with holds, and with revocations and seals that are being handed in.
      await lockRetention(tx);
      await lockVolume(tx, volumeId);
      if (!(await isUnneeded(tx, key))) return;
      await destroySealingKeys(tx, sql`secret_id = ${secretId}`);
      await recordAction(tx, THE_SERVICE, 'sealing-key.destroy', { volumeId, keyId: secretId });
    });
  }
}
