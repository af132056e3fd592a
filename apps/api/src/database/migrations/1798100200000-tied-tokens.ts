import type { MigrationInterface, QueryRunner } from 'typeorm';

const TIED_TOKENS = `
ALTER TABLE api_tokens
  -- For a token that "keypad admin login" saved: the token that was typed, with which it ends.
  ADD source_token_id uuid REFERENCES api_tokens ON DELETE CASCADE,
  ADD tied_device_ids uuid[] NOT NULL DEFAULT '{}';

ALTER TABLE enrollment_tokens ADD tied_device_ids uuid[] NOT NULL DEFAULT '{}';

-- When a token that is tied to these devices ended, or NULL while it has not. Every revocation opens an incident, and
-- no incident is ever deleted, so restoring a device revives nothing. A loss that was over before the token was made
-- does not count.
CREATE FUNCTION tie_ended_at(device_ids uuid[], made_at timestamptz) RETURNS timestamptz LANGUAGE sql STABLE
  RETURN (SELECT min(revoked_at) FROM incidents WHERE device_id = ANY (device_ids) AND coalesce(recovered_at >= made_at, true));
`;

export class TiedTokens1798100200000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(TIED_TOKENS);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would revive the tokens of lost devices'));
  }
}
