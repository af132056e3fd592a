import { Injectable } from '@nestjs/common';
import { Recipient } from '@keypad/crypto';
import { ServiceError, type SealingKey } from '@keypad/protocol';
import { SecretMaker } from '../custody/secret-maker.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { lockVolume } from '../retention/rules.js';

const REPLACED_AFTER = '30 days';

interface Volume {
  tenantId: string;
  volumeId: string;
}

/** Where a volume's sealing keys stand. */
export interface KeyState {
  /** The key that devices are given, if it has one. */
  current: SealingKey | null;
  generation: number;
  isDue: boolean;
  isShredded: boolean;
}

/** A key that backups hold whole, from before the custodians were adopted, is due at once. */
export function readKeyState(tx: Transaction, volumeId: string): Promise<KeyState> {
  return tx.one(sql`
    SELECT escrow.state = 'destroyed' AS is_shredded, coalesce(generation, 0) AS generation,
      CASE WHEN latest.state = 'live' THEN json_build_object('keyId', latest.secret_id, 'publicKey', encode(public_key, 'base64')) END AS current,
      (latest.state = 'live' AND replace_at > now() AND latest.whole_until IS NULL) IS NOT TRUE AS is_due
    FROM volumes JOIN secrets escrow ON escrow.secret_id = secret_ids[1] LEFT JOIN LATERAL (
      SELECT secret_id, generation, public_key, replace_at, state, whole_until FROM sealing_keys JOIN secrets USING (tenant_id, secret_id)
      WHERE sealing_keys.volume_id = volumes.volume_id ORDER BY generation DESC LIMIT 1
    ) latest ON true
    WHERE volumes.volume_id = ${volumeId}`);
}

/**
 * Notes that a device may have seals under any living key of the volume, and takes its word that it has none left from
 * before one of them. It holds the earlier keys too, because it may have been given the backup of a device that used them.
 */
export function noteHolder(
  tx: Transaction,
  { volumeId, deviceId }: { volumeId: string; deviceId: string },
  handedInBefore: string | undefined,
): Promise<void> {
  return tx.run(sql`
    WITH living AS (
      SELECT secret_id, generation < (SELECT generation FROM sealing_keys WHERE volume_id = ${volumeId} AND secret_id = ${handedInBefore}) AS is_handed_in
      FROM sealing_keys JOIN secrets USING (tenant_id, secret_id) WHERE sealing_keys.volume_id = ${volumeId} AND state = 'live'
    )
    INSERT INTO sealing_key_holders (tenant_id, secret_id, device_id, handed_in_at)
    SELECT ${tx.tenantId}, secret_id, ${deviceId}, CASE WHEN is_handed_in THEN now() END FROM living
    -- With no news it writes nothing, and so waits for no disk.
    WHERE NOT EXISTS (
      SELECT FROM sealing_key_holders WHERE secret_id = living.secret_id AND device_id = ${deviceId} AND (handed_in_at IS NOT NULL OR is_handed_in IS NOT TRUE))
    ON CONFLICT (secret_id, device_id) DO UPDATE SET handed_in_at = coalesce(sealing_key_holders.handed_in_at, excluded.handed_in_at)`);
}

/** Makes sealing keys. A volume gets one only when a device asks, so an idle volume costs the custodians nothing. */
@Injectable()
export class SealingKeyMaker {
  /** Requests that arrive together share one key, or each would take up a slot at the custodians. */
  readonly #making = new Map<string, Promise<void>>();

  constructor(
    private readonly database: Database,
    private readonly maker: SecretMaker,
  ) {}

  /** While the custodians are away, a key that is due stays in use. Call it outside a transaction. */
  async replace(volume: Volume, { current, generation }: KeyState): Promise<void> {
    const name = `${volume.tenantId} ${volume.volumeId}`;
    const making =
      this.#making.get(name) ?? this.#make(volume, generation + 1).finally(() => this.#making.delete(name));
    this.#making.set(name, making);
    await making.catch((error: unknown) => {
      if (!current || !(error instanceof ServiceError)) throw error;
    });
  }

  async #make({ tenantId, volumeId }: Volume, generation: number): Promise<void> {
    using draft = await this.maker.draft(tenantId, { kind: 'sealing' });
    using pair = new Recipient(draft.secret);
    await this.database.inTenant(tenantId, async (tx) => {
      // Another replica may have been first, or an order may have shredded the volume.
      await lockVolume(tx, volumeId);
      const state = await readKeyState(tx, volumeId);
      if (state.isShredded || state.generation >= generation) return;
      await draft.store(tx);
      await tx.run(sql`
        INSERT INTO sealing_keys (tenant_id, secret_id, volume_id, generation, public_key, replace_at)
        VALUES (${tenantId}, ${draft.secretId}, ${volumeId}, ${generation}, ${pair.publicKey}, now() + ${REPLACED_AFTER}::interval)`);
    });
  }
}
