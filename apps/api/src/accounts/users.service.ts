import { Injectable } from '@nestjs/common';
import {
  ServiceError,
  type Invitation,
  type Page,
  type PageQuery,
  type Role,
  type User,
} from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import type { Admin } from '../auth/callers.js';
import { checkStillSignedIn } from '../auth/token-records.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { Runtime } from '../startup/runtime.js';
import { dropSetupLink, INVITATION_COLUMNS, issueLink } from './links.js';
import { alreadyAUser, checkMayManage, findUser, SELECT_USERS } from './user-records.js';

const OPEN_INVITATIONS = sql`SELECT ${INVITATION_COLUMNS} FROM links WHERE purpose = 'invitation' AND expires_at > now()`;

@Injectable()
export class UsersService {
  constructor(
    private readonly database: Database,
    private readonly runtime: Runtime,
  ) {}

  list(admin: Admin, page: PageQuery): Promise<Page<User>> {
    return this.database.inTenant(admin.tenantId, (tx) => tx.page(SELECT_USERS, sql`email`, page));
  }

  setRole(admin: Admin, userId: string, role: Role): Promise<User> {
    checkMayManage(admin, role);
    return this.#manage(admin, userId, async (tx, user) => {
      if (role !== 'owner') await keepAnOwner(tx, user);
      await tx.run(sql`UPDATE users SET role = ${role} WHERE user_id = ${userId}`);
      if (role === 'owner') await dropSetupLink(tx);
      await dropLinksOf(tx, user);
      await recordAction(tx, admin, 'user.set-role', {
        userId,
        email: user.email,
        from: user.role,
        to: role,
      });
      return { ...user, role };
    });
  }

  remove(admin: Admin, userId: string) {
    return this.#manage(admin, userId, async (tx, user) => {
      await keepAnOwner(tx, user);
      await dropLinksOf(tx, user);
      await tx.run(sql`DELETE FROM users WHERE user_id = ${userId}`);
      await recordAction(tx, admin, 'user.remove', { userId, email: user.email });
      return {};
    });
  }

  reset(admin: Admin, userId: string) {
    return this.#manage(admin, userId, async (tx, { email, role }) => {
      if (admin.userId === userId) {
        throw new ServiceError(
          'forbidden',
          'You cannot make a reset link for yourself',
          'Change your password on your account page.',
        );
      }
      const { url, expiresAt } = await issueLink(
        tx,
        this.runtime.publicUrl,
        { purpose: 'reset', email, role },
        admin.userId,
      );
      await checkStillSignedIn(tx, admin);
      await recordAction(tx, admin, 'user.issue-reset', { userId, email });
      return { url, expiresAt };
    });
  }

  invite(admin: Admin, email: string, role: Role) {
    checkMayManage(admin, role);
    return this.database.inTenant(admin.tenantId, async (tx) => {
      if (await tx.first(sql`SELECT FROM users WHERE email = ${email}`)) throw alreadyAUser(email);
      const invitation = await issueLink(
        tx,
        this.runtime.publicUrl,
        { purpose: 'invitation', email, role },
        admin.userId,
      );
      await checkStillSignedIn(tx, admin);
      await recordAction(tx, admin, 'invitation.create', {
        invitationId: invitation.invitationId,
        email,
        role,
      });
      return invitation;
    });
  }

  listInvitations(admin: Admin, page: PageQuery): Promise<Page<Invitation>> {
    return this.database.inTenant(admin.tenantId, (tx) => tx.page(OPEN_INVITATIONS, sql`email`, page));
  }

  revokeInvitation(admin: Admin, invitationId: string) {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { email, role } = await tx.find<Invitation>(
        'invitation',
        invitationId,
        sql`${OPEN_INVITATIONS} AND link_id = ${invitationId}`,
      );
      checkMayManage(admin, role);
      await tx.run(sql`DELETE FROM links WHERE link_id = ${invitationId}`);
      await recordAction(tx, admin, 'invitation.revoke', { invitationId, email });
      return {};
    });
  }

  /** One at a time in each tenant, so that two owners cannot demote each other at once. */
  #manage<Result>(
    admin: Admin,
    userId: string,
    work: (tx: Transaction, user: User) => Promise<Result>,
  ): Promise<Result> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      await tx.run(sql`SELECT lock_log('users', ${tx.tenantId}, NULL)`);
      const user = await findUser(tx, userId);
      checkMayManage(admin, user.role);
      return work(tx, user);
    });
  }
}

async function keepAnOwner(tx: Transaction, { userId, role }: User): Promise<void> {
  if (
    role !== 'owner' ||
    (await tx.first(sql`SELECT FROM users WHERE role = 'owner' AND user_id <> ${userId}`))
  )
    return;
  throw new ServiceError('conflict', 'That is the only owner', 'Make someone else an owner first.');
}

/** A link carries the standing that its maker and its subject had when it was made. */
function dropLinksOf(tx: Transaction, { userId, email }: User): Promise<void> {
  return tx.run(sql`DELETE FROM links WHERE created_by = ${userId} OR email = ${email}`);
}
