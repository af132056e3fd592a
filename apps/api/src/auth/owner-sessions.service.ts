import { Injectable } from '@nestjs/common';
import { PERMISSIONS, ServiceError, type OwnerSessions, type Role } from '@keypad/protocol';
import { checkMayManage } from '../accounts/user-records.js';
import { recordAction } from '../admin-log/admin-log.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { findDevice } from '../devices/device-records.js';
import type { Admin } from './callers.js';
import { TOKEN_IS_VALID } from './token-records.js';

interface Owner {
  userId: string;
  email: string;
  role: Role;
}

const NO_ACCOUNT: OwnerSessions = { owner: null, sessions: 0, tokens: 0 };

/** The session that asks is in the hands of whoever is responding to the loss, so it is left alone. */
const sessionsOf = ({ userId }: Owner, { session }: Admin) =>
  sql`user_id = ${userId} AND expires_at > now() AND token_hash IS DISTINCT FROM ${session?.tokenHash}`;

/** A token may be in many places at once, so even the one that asks is included. */
const tokensOf = ({ userId }: Owner) => sql`created_by = ${userId} AND ${TOKEN_IS_VALID}`;

/** A lost laptop may hold its owner's browser session, and tokens that the service cannot know to be there. */
@Injectable()
export class OwnerSessionsService {
  constructor(private readonly database: Database) {}

  count(admin: Admin, deviceId: string): Promise<OwnerSessions> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const owner = await ownerOf(tx, deviceId);
      return owner ? countFor(tx, admin, owner) : NO_ACCOUNT;
    });
  }

  end(admin: Admin, deviceId: string): Promise<OwnerSessions> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      // The lock that changes of role take, so that the role and the list of owners stay as they are read here.
      await tx.run(sql`SELECT lock_log('users', ${tx.tenantId}, NULL)`);
      const owner = await ownerOf(tx, deviceId);
      if (!owner) return NO_ACCOUNT;
      // Whoever may revoke any device outranks a member, who may revoke only their own.
      if (owner.role !== 'member') checkMayManage(admin, owner.role);
      // Waits for tokens and links that the user is making, and holds up later ones: see `checkStillSignedIn`.
      await tx.run(sql`SELECT FROM users WHERE user_id = ${owner.userId} FOR UPDATE`);

      const ended = await countFor(tx, admin, owner);
      await tx.run(sql`DELETE FROM sessions WHERE ${sessionsOf(owner, admin)}`);
      await tx.run(sql`UPDATE api_tokens SET revoked_at = now() WHERE ${tokensOf(owner)}`);
      await tx.run(sql`DELETE FROM links WHERE created_by = ${owner.userId}`);
      if (owner.role === 'owner') await checkNotLockedOut(tx, owner);
      await recordAction(tx, admin, 'user.end-sessions', { deviceId, userId: owner.userId, ...ended });
      return ended;
    });
  }
}

async function ownerOf(tx: Transaction, deviceId: string): Promise<Owner | undefined> {
  const { owner } = await findDevice(tx, deviceId);
  return tx.first(sql`SELECT user_id, email, role FROM users WHERE lower(email) = lower(${owner})`);
}

function countFor(tx: Transaction, admin: Admin, owner: Owner): Promise<OwnerSessions> {
  return tx.one(sql`
    SELECT ${owner.email}::text AS owner,
      (SELECT count(*) FROM sessions WHERE ${sessionsOf(owner, admin)}) AS sessions,
      (SELECT count(*) FROM api_tokens WHERE ${tokensOf(owner)}) AS tokens`);
}

/** Someone must still be able to act as an owner: by signing in, or with a token that may make a reset link for one. */
async function checkNotLockedOut(tx: Transaction, { email }: Owner): Promise<void> {
  const wayIn = await tx.first(sql`
    SELECT FROM users WHERE role = 'owner' AND (password_hash IS NOT NULL OR EXISTS (SELECT FROM sso_providers))
    UNION ALL
    SELECT FROM api_tokens
    WHERE created_by IS NULL AND coalesce(permissions @> ${PERMISSIONS}, true) AND tied_device_ids = '{}' AND ${TOKEN_IS_VALID}`);
  if (wayIn) return;
  throw new ServiceError(
    'conflict',
    `${email} has no way to sign in again, and neither has any other owner, so nothing was ended`,
    'Invite another owner first, and have them accept.',
  );
}
