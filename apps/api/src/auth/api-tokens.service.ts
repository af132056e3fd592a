import { Injectable } from '@nestjs/common';
import {
  ROLE_PERMISSIONS,
  ServiceError,
  type ApiToken,
  type Page,
  type PageQuery,
  type Role,
} from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import type { InputOf } from '../http/endpoint.js';
import type { Admin } from './callers.js';
import { checkStillSignedIn, TOKEN_COLUMNS, TOKEN_IS_VALID } from './token-records.js';
import { hashToken, mintToken, tenantOfToken } from './tokens.js';

export type Holder = Omit<Admin, 'address'>;

@Injectable()
export class ApiTokensService {
  constructor(private readonly database: Database) {}

  /** A token never outranks the present role of the user who made it. */
  async authenticate(token: string): Promise<Holder | undefined> {
    const tenantId = tenantOfToken('api', token);
    if (!tenantId) return undefined;
    const found = await this.database.inTenant(tenantId, (tx) =>
      tx.first<ApiToken & Pick<Holder, 'userId' | 'email'> & { role: Role | null }>(sql`
        SELECT token.*, email, role FROM (
          SELECT ${TOKEN_COLUMNS}, created_by AS user_id FROM api_tokens
          WHERE token_hash = ${hashToken(token)} AND ${TOKEN_IS_VALID}
        ) token LEFT JOIN users USING (user_id)`),
    );
    if (!found) return undefined;
    const { name, tokenId, userId, email, role, expiresAt, tiedDeviceIds = [] } = found;
    const permissions = found.permissions.filter((permission) =>
      ROLE_PERMISSIONS[role ?? 'owner'].includes(permission),
    );
    const tiedDeviceId = tiedDeviceIds.at(-1);
    const actor = `token ${name} (${tokenId})${tiedDeviceId ? ` tied to device ${tiedDeviceIds.join(', ')}` : ''}`;
    return { tenantId, actor, userId, email, expiresAt, permissions, tokenId, tiedDeviceId, tiedDeviceIds };
  }

  /** The new token has no permission that its maker lacks, and takes the expiry and the ties of a token that makes it. */
  create(
    admin: Admin,
    { name, permissions = [...admin.permissions], expiresInMs }: InputOf<'createApiToken'>['body'],
  ) {
    const excess = permissions.filter((permission) => !admin.permissions.includes(permission));
    if (excess.length > 0) {
      throw new ServiceError(
        'forbidden',
        `You cannot pass on what you lack: ${excess.join(', ')}`,
        'Leave those out.',
      );
    }
    const token = mintToken('api', admin.tenantId);
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const created = await tx.one<ApiToken>(sql`
        INSERT INTO api_tokens (tenant_id, token_hash, name, permissions, created_by, expires_at, tied_device_ids)
        VALUES (${tx.tenantId}, ${hashToken(token)}, ${name}, ${permissions}, ${admin.userId},
          least(now() + ${expiresInMs} * interval '1 ms', ${admin.expiresAt}), ${admin.tiedDeviceIds ?? []})
        RETURNING ${TOKEN_COLUMNS}`);
      await checkStillSignedIn(tx, admin);
      await recordAction(tx, admin, 'api-token.create', created);
      return { ...created, token };
    });
  }

  list(admin: Admin, page: PageQuery): Promise<Page<ApiToken>> {
    return this.database.inTenant(admin.tenantId, (tx) =>
      tx.page(sql`SELECT ${TOKEN_COLUMNS} FROM api_tokens`, sql`created_at DESC, token_id`, page),
    );
  }

  revoke(admin: Admin, tokenId: string): Promise<ApiToken> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const token = await tx.find<ApiToken>(
        'API token',
        tokenId,
        sql`
        UPDATE api_tokens SET revoked_at = coalesce(revoked_at, now()) WHERE token_id = ${tokenId} RETURNING ${TOKEN_COLUMNS}`,
      );
      if (!token.permissions.every((permission) => admin.permissions.includes(permission))) {
        throw new ServiceError('forbidden', 'That token has permissions that you lack', 'Ask an owner.');
      }
      await recordAction(tx, admin, 'api-token.revoke', { tokenId, name: token.name });
      return token;
    });
  }
}
