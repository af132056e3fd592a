import { Injectable } from '@nestjs/common';
import { Recipient } from '@keypad/crypto';
import { ServiceError, type Seal } from '@keypad/protocol';
import type { ChannelCaller } from '../auth/callers.js';
import { Vault } from '../custody/vault.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { pace } from '../jobs/pace.js';
import { wrapInLayers } from '../keys/wrapping.js';
import { openSealedKey } from '../secrets/sealed-key.js';

export type NamedSeal = Seal & { auditId: Buffer };

export interface OpenedSeals {
  /** What the keys are wrapped under. It is missing if no seal was tried, because the request is bound to be refused. */
  secretIds?: string[];
  keys: { auditId: Buffer; wrapped: Buffer; keyId: string }[];
}

/** Gives nothing unless the device is granted and the volume takes new keys. Another volume's sealing key is unknown here. */
function readVolume(tx: Transaction, { volumeId, deviceId }: ChannelCaller, seals: NamedSeal[]) {
  return tx.first<{ secretIds: string[]; keyIds: string[]; stored: string[] }>(sql`
    SELECT secret_ids,
      ARRAY(SELECT secret_id FROM sealing_keys JOIN secrets USING (tenant_id, secret_id) WHERE sealing_keys.volume_id = ${volumeId} AND state = 'live') AS key_ids,
      ARRAY(SELECT encode(audit_id, 'hex') FROM remote_keys WHERE volume_id = ${volumeId} AND audit_id = ANY (${seals.map(({ auditId }) => auditId)})) AS stored
    FROM volumes JOIN grant_access USING (tenant_id, volume_id)
    WHERE volume_id = ${volumeId} AND device_id = ${deviceId} AND access = 'granted' AND bar_of(secret_ids) IS NULL`);
}

/** Moves keys from their seals into the wrapping of a volume's new keys. Call it outside a transaction, as it may wait for the vault. */
@Injectable()
export class SealOpener {
  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
  ) {}

  /**
   * Leaves out the seals whose keys are stored already, and those that can never be opened. If a sealing key is only out
   * of reach for now it throws, so that the device does not take its files for lost.
   */
  async open(channel: ChannelCaller, seals: NamedSeal[]): Promise<OpenedSeals> {
    const { tenantId } = channel;
    const volume = await this.database.inTenant(tenantId, (tx) => readVolume(tx, channel, seals));
    if (!volume) return { keys: [] };
    const { secretIds, keyIds } = volume;
    const stored = new Set(volume.stored);
    const unknown = seals.filter(({ auditId }) => !stored.has(auditId.toString('hex')));
    const keys: OpenedSeals['keys'] = [];
    for (const keyId of keyIds) {
      const sealed = unknown.filter((seal) => seal.keyId === keyId);
      using recipient = sealed.length > 0 ? await this.#recipient(tenantId, keyId) : undefined;
      if (!recipient) continue;
      using secrets = await this.vault.open(tenantId, secretIds);
      for (const { auditId, box } of sealed) {
        await pace();
        using key = openSealedKey(recipient, box);
        if (key) keys.push({ auditId, keyId, wrapped: wrapInLayers(secrets, secretIds, auditId, key.bytes) });
      }
    }
    return { secretIds, keys };
  }

  /** Undefined if the custodians have destroyed the key, which a restored database learns only now. */
  async #recipient(tenantId: string, keyId: string): Promise<Recipient | undefined> {
    try {
      using secrets = await this.vault.open(tenantId, [keyId]);
      return new Recipient(secrets.of(keyId));
    } catch (error) {
      if (error instanceof ServiceError && error.code === 'key-deleted') return undefined;
      throw error;
    }
  }
}
