import { Injectable } from '@nestjs/common';
import { digest } from '@keypad/crypto';
import { ROLE_PERMISSIONS, type Role } from '@keypad/protocol';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { recordAction } from '../admin-log/admin-log.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import type { Holder } from './api-tokens.service.js';
import type { Actor, SignedInUser } from './callers.js';
import { Cookies } from './cookies.js';
import { hashToken, mintToken, tenantOfToken } from './tokens.js';

const SESSION_MS = 12 * 3_600_000;

export const actorFor = (email: string): string => `user ${email}`;

/** Returns the token for `SessionsService.hand`, to be called once the transaction has committed. */
export async function beginSession(
  tx: Transaction,
  { address }: Actor,
  userId: string,
  method: 'password' | 'sso',
): Promise<string> {
  const token = mintToken('session', tx.tenantId);
  const { email } = await tx.one<{ email: string }>(
    sql`UPDATE users SET last_sign_in_at = now() WHERE user_id = ${userId} RETURNING email`,
  );
  await tx.run(sql`DELETE FROM sessions WHERE user_id = ${userId} AND expires_at < now()`);
  await tx.run(sql`
    INSERT INTO sessions VALUES (${tx.tenantId}, ${hashToken(token)}, ${userId}, ${method}, now() + ${SESSION_MS} * interval '1 ms')`);
  await recordAction(tx, { actor: actorFor(email), address }, 'user.sign-in', { method });
  return token;
}

export function endOtherSessions(tx: Transaction, { userId, session }: SignedInUser): Promise<void> {
  return tx.run(sql`DELETE FROM sessions WHERE user_id = ${userId} AND token_hash <> ${session.tokenHash}`);
}

@Injectable()
export class SessionsService {
  constructor(
    private readonly database: Database,
    private readonly cookies: Cookies,
  ) {}

  hand(reply: FastifyReply, token: string): Record<string, never> {
    this.cookies.write(reply, 'session', token, SESSION_MS);
    return {};
  }

  /** The role is read afresh each time, so a change or a removal holds from the next request. */
  async authenticate(request: FastifyRequest): Promise<Holder | undefined> {
    const token = this.cookies.read(request, 'session') ?? '';
    const tenantId = tenantOfToken('session', token);
    if (!tenantId) return undefined;
    const tokenHash = hashToken(token);
    const user = await this.database.inTenant(tenantId, (tx) =>
      tx.first<{ userId: string; email: string; role: Role; isRestricted: boolean; signedInAt: string }>(sql`
        SELECT user_id, email, role, require_second_factor AND method = 'password' AND totp_secret IS NULL AS is_restricted,
          expires_at - ${SESSION_MS} * interval '1 ms' AS signed_in_at
        FROM sessions JOIN users USING (tenant_id, user_id) JOIN tenants USING (tenant_id)
        WHERE token_hash = ${tokenHash} AND expires_at > now()`),
    );
    if (!user) return undefined;
    const { userId, email, role, isRestricted, signedInAt } = user;
    const session = { tokenHash, isRestricted, csrfToken: digest('csrf', token).toString('hex') };
    return {
      tenantId,
      actor: actorFor(email),
      userId,
      email,
      session,
      signedInAt,
      expiresAt: null,
      permissions: isRestricted ? [] : ROLE_PERMISSIONS[role],
    };
  }

  async end({ tenantId, session }: SignedInUser, reply: FastifyReply): Promise<Record<string, never>> {
    await this.database.inTenant(tenantId, (tx) =>
      tx.run(sql`DELETE FROM sessions WHERE token_hash = ${session.tokenHash}`),
    );
    this.cookies.clear(reply, 'session');
    return {};
  }
}
