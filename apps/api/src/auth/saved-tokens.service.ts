import { Injectable } from '@nestjs/common';
import { ServiceError, type ApiToken } from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import type { Admin } from './callers.js';
import { TOKEN_COLUMNS } from './token-records.js';
import { hashToken, mintToken } from './tokens.js';

/**
 * The tokens that `keypad admin login` keeps on a disk. Each can do what the typed token can, and ends with it or with
 * its device. Saving grants nothing new and a tie only restricts, so neither needs a permission or the device's signature.
 */
@Injectable()
export class SavedTokensService {
  constructor(private readonly database: Database) {}

  save(admin: Admin, deviceId: string | undefined): Promise<ApiToken & { token: string | null }> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { tokenId, sourceTokenId, tiedDeviceIds = [] } = await tokenOf(tx, admin);
      const device = deviceId === undefined ? undefined : await enrolledDevice(tx, deviceId);
      // Ties are only ever added: otherwise a thief could move a token to a device that nobody will revoke.
      const ties = [...new Set(deviceId === undefined ? tiedDeviceIds : [...tiedDeviceIds, deviceId])];

      // A token that is already on the disk takes the new tie itself, so that no older copy of it is left without.
      if (sourceTokenId) {
        const tied = await tx.one<ApiToken>(sql`
          UPDATE api_tokens SET tied_device_ids = tied_device_ids || ARRAY(SELECT id FROM unnest(${ties}::uuid[]) id WHERE id <> ALL (tied_device_ids))
          WHERE token_id = ${tokenId} RETURNING ${TOKEN_COLUMNS}`);
        if (ties.length > tiedDeviceIds.length)
          await recordAction(tx, admin, 'api-token.tie', { tokenId, name: tied.name, deviceId });
        return { ...tied, token: null };
      }

      if (device?.revokedAt)
        throw new ServiceError(
          'revoked',
          'This device is revoked, so no API token can be saved on it',
          'Use another computer or the dashboard.',
        );
      const token = mintToken('api', tx.tenantId);
      const saved = await tx.one<ApiToken>(sql`
        INSERT INTO api_tokens (tenant_id, token_hash, name, permissions, created_by, expires_at, source_token_id, tied_device_ids)
        SELECT tenant_id, ${hashToken(token)}, name, permissions, created_by, expires_at, token_id, ${ties} FROM api_tokens WHERE token_id = ${tokenId}
        RETURNING ${TOKEN_COLUMNS}`);
      await recordAction(tx, admin, 'api-token.save', { ...saved, deviceId });
      return { ...saved, token };
    });
  }

  end(admin: Admin): Promise<Record<string, never>> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { tokenId, name, sourceTokenId } = await tokenOf(tx, admin);
      if (!sourceTokenId)
        throw new ServiceError(
          'conflict',
          'This API token was not saved by keypad admin login, and may be in use elsewhere',
          'Revoke it with: keypad admin tokens revoke',
        );
      await tx.run(sql`UPDATE api_tokens SET revoked_at = now() WHERE token_id = ${tokenId}`);
      await recordAction(tx, admin, 'api-token.revoke', { tokenId, name });
      return {};
    });
  }
}

function tokenOf(tx: Transaction, { tokenId }: Admin): Promise<ApiToken> {
  if (tokenId) return tx.one(sql`SELECT ${TOKEN_COLUMNS} FROM api_tokens WHERE token_id = ${tokenId}`);
  throw new ServiceError(
    'forbidden',
    'This is for an API token, not a signed-in user',
    'Make a token first.',
  );
}

async function enrolledDevice(tx: Transaction, deviceId: string): Promise<{ revokedAt: string | null }> {
  const device = await tx.first<{ revokedAt: string | null }>(
    sql`SELECT revoked_at FROM devices WHERE device_id = ${deviceId} AND enrolled_at IS NOT NULL`,
  );
  if (device) return device;
  throw new ServiceError(
    'unknown-device',
    `The service does not know the device ${deviceId}, so no API token can be tied to it`,
    'Enroll again with keypad enroll --force, or set KEYPAD_TOKEN.',
  );
}
