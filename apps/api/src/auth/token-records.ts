import { PERMISSIONS, ServiceError } from '@keypad/protocol';
import { sql, type Transaction } from '../database/transaction.js';
import type { Admin } from './callers.js';

/** A token also ends with the token that it was saved from, and with any device that it is tied to. */
const REVOKED_AT = sql`least(
  revoked_at,
  tie_ended_at(tied_device_ids, created_at),
  (SELECT source.revoked_at FROM api_tokens source WHERE source.token_id = api_tokens.source_token_id))`;

export const TOKEN_COLUMNS = sql`
  token_id, name, coalesce(permissions, ${PERMISSIONS}) AS permissions, created_at, expires_at, ${REVOKED_AT} AS revoked_at,
  source_token_id, tied_device_ids`;

export const TOKEN_IS_VALID = sql`${REVOKED_AT} IS NULL AND coalesce(expires_at > now(), true)`;

/**
 * Call this after inserting a token or a link that the caller makes. The insert waits while that user's sessions are
 * being ended, so a request that was let in just before cannot leave a new credential behind.
 */
export async function checkStillSignedIn(tx: Transaction, { session, tokenId }: Admin): Promise<void> {
  const credential = session
    ? sql`SELECT FROM sessions WHERE token_hash = ${session.tokenHash}`
    : sql`SELECT FROM api_tokens WHERE token_id = ${tokenId} AND ${TOKEN_IS_VALID}`;
  if (!(await tx.first(credential)))
    throw new ServiceError('unauthenticated', 'Your session or API token has just ended', 'Sign in again.');
}
