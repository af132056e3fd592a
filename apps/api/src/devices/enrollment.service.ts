import { Injectable } from '@nestjs/common';
import { ServiceError, type EnrollmentToken, type Page, type PageQuery } from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import type { Actor, Admin } from '../auth/callers.js';
import { hashToken, mintToken, tenantOfToken } from '../auth/tokens.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import type { InputOf } from '../http/endpoint.js';
import { NameStore } from '../names/name-store.js';
import { ServiceSecrets } from '../secrets/service-secrets.js';
import { tenantName } from '../tenants/tenants.service.js';
import { recordContacts } from './contacts.service.js';
import { noteMachine } from './machines.js';

type Application = InputOf<'enroll'>['body'];

/** An enrollment token ends with the devices that its maker's API token was tied to. */
const COLUMNS = sql`
  token_id, owner, max_uses, uses, created_at, expires_at, least(revoked_at, tie_ended_at(tied_device_ids, created_at)) AS revoked_at`;
const ASK_AGAIN = 'Ask an administrator for a new one: keypad admin enroll-token';

const invalidToken = () =>
  new ServiceError(
    'enrollment-token-invalid',
    'The enrollment token is unknown or was revoked',
    `Check that it was copied whole. ${ASK_AGAIN}`,
  );

@Injectable()
export class EnrollmentService {
  constructor(
    private readonly database: Database,
    private readonly secrets: ServiceSecrets,
    private readonly names: NameStore,
  ) {}

  createToken(admin: Admin, { maxUses, expiresInMs, owner }: InputOf<'createEnrollmentToken'>['body']) {
    const token = mintToken('enrollment', admin.tenantId);
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const created = await tx.one<EnrollmentToken>(sql`
        INSERT INTO enrollment_tokens (tenant_id, token_hash, owner, max_uses, expires_at, tied_device_ids)
        VALUES (${tx.tenantId}, ${hashToken(token)}, ${owner}, ${maxUses}, now() + ${expiresInMs} * interval '1 ms', ${admin.tiedDeviceIds ?? []})
        RETURNING ${COLUMNS}`);
      await recordAction(tx, admin, 'enrollment-token.create', created);
      return { ...created, token };
    });
  }

  listTokens(admin: Admin, page: PageQuery): Promise<Page<EnrollmentToken>> {
    return this.database.inTenant(admin.tenantId, (tx) =>
      tx.page(sql`SELECT ${COLUMNS} FROM enrollment_tokens`, sql`created_at DESC, token_id`, page),
    );
  }

  revokeToken(admin: Admin, tokenId: string): Promise<EnrollmentToken> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const token = await tx.find<EnrollmentToken>(
        'enrollment token',
        tokenId,
        sql`
        UPDATE enrollment_tokens SET revoked_at = coalesce(revoked_at, now()) WHERE token_id = ${tokenId} RETURNING ${COLUMNS}`,
      );
      await recordAction(tx, admin, 'enrollment-token.revoke', { tokenId });
      return token;
    });
  }

  async enroll(caller: Actor, application: Application) {
    const tenantId = tenantOfToken('enrollment', application.token);
    if (!tenantId) throw invalidToken();
    // The name service may be away, and the token must not be spent on an answer that never comes.
    await this.database.inTenant(tenantId, (tx) => lockToken(tx, application));
    const lockPublicKey = (await this.names.lockPublicKey({ tenantId })).key;
    return this.database.inTenant(tenantId, async (tx) => {
      const token = await lockToken(tx, application);
      const deviceId =
        (await earlierEnrollment(tx, token, application)) ?? (await admit(tx, caller, token, application));
      const servicePublicKey = this.secrets.identity.publicKey.toString('base64');
      return {
        tenantId,
        tenantName: await tenantName(tx),
        deviceId,
        servicePublicKey,
        lockPublicKey,
      };
    });
  }
}

async function lockToken(tx: Transaction, application: Application): Promise<EnrollmentToken> {
  const token = await tx.first<EnrollmentToken>(sql`
    SELECT ${COLUMNS} FROM enrollment_tokens WHERE token_hash = ${hashToken(application.token)} FOR NO KEY UPDATE`);
  if (!token || token.revokedAt) throw invalidToken();
  return token;
}

/** A device whose reply was lost may ask again without using the token up twice. */
async function earlierEnrollment(tx: Transaction, token: EnrollmentToken, { publicKey }: Application) {
  const device = await tx.first<{ deviceId: string; enrollmentTokenId: string }>(sql`
    SELECT device_id, enrollment_token_id FROM devices WHERE public_key = decode(${publicKey}, 'base64')`);
  if (device && device.enrollmentTokenId !== token.tokenId) {
    throw new ServiceError('conflict', 'Another enrollment already uses this key', 'Enroll with a new key.');
  }
  return device?.deviceId;
}

async function admit(
  tx: Transaction,
  caller: Actor,
  token: EnrollmentToken,
  application: Application,
): Promise<string> {
  const { name, serial, publicKey, agentVersion } = application;
  if (token.uses >= token.maxUses) {
    const times = token.uses === 1 ? '' : ` ${token.uses} times, which is its limit`;
    throw new ServiceError(
      'enrollment-token-used',
      `The enrollment token was already used${times}`,
      ASK_AGAIN,
    );
  }
  if (token.expiresAt <= (await tx.now())) {
    throw new ServiceError(
      'enrollment-token-expired',
      `The enrollment token expired at ${token.expiresAt}`,
      ASK_AGAIN,
    );
  }
  await tx.run(sql`UPDATE enrollment_tokens SET uses = uses + 1 WHERE token_id = ${token.tokenId}`);
  const deviceId = await recordFor(tx, name, serial);
  await tx.run(sql`
    UPDATE devices SET name = ${name}, owner = coalesce(${token.owner}, owner), public_key = decode(${publicKey}, 'base64'),
      enrollment_token_id = ${token.tokenId}, enrolled_at = now()
    WHERE device_id = ${deviceId}`);
  if (application.machine) await noteMachine(tx, deviceId, application.machine);
  await recordContacts(tx, [deviceId], agentVersion);
  await recordAction(tx, { ...caller, actor: `enrollment token ${token.tokenId}` }, 'device.enroll', {
    deviceId,
    name,
    serial,
  });
  return deviceId;
}

/** An imported record with this serial, or else a new one. Anyone can claim a serial, so it never leads to an enrolled device. */
async function recordFor(tx: Transaction, name: string, serial: string | undefined): Promise<string> {
  if (serial !== undefined) await tx.run(sql`SELECT lock_log('inventory', ${tx.tenantId}, NULL)`);
  const sameSerial = sql`serial_key = upper(${serial})`;
  const imported = await tx.first<{ deviceId: string }>(sql`
    SELECT device_id FROM devices WHERE ${sameSerial} AND public_key IS NULL LIMIT 1 FOR NO KEY UPDATE`);
  if (imported) return imported.deviceId;
  const twins = await tx.rows(sql`UPDATE devices SET serial_reused = true WHERE ${sameSerial} RETURNING 1`);
  const added = await tx.one<{ deviceId: string }>(sql`
    INSERT INTO devices (tenant_id, name, serial, serial_reused) VALUES (${tx.tenantId}, ${name}, ${serial}, ${twins.length > 0}) RETURNING device_id`);
  return added.deviceId;
}
