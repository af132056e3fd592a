import type { MigrationInterface, QueryRunner } from 'typeorm';
import { isolateTenants } from './guards.js';

const TABLES = `
-- The seed of each is a row of secrets. That row names no volume, because a secret with a volume is an escrow key to
-- replicas of the previous release, which would destroy it in a rollover.
CREATE TABLE sealing_keys (
  tenant_id uuid NOT NULL,
  secret_id uuid PRIMARY KEY REFERENCES secrets,
  volume_id uuid NOT NULL,
  generation integer NOT NULL, -- devices are given the highest
  public_key bytea NOT NULL,
  replace_at timestamptz NOT NULL,
  last_used_at timestamptz, -- when a key that was sealed to it was last stored
  UNIQUE (tenant_id, volume_id, generation),
  FOREIGN KEY (tenant_id, volume_id) REFERENCES volumes
);

-- The devices that may have seals under a living key: their own, or those in a copy of the volume that they took over.
CREATE TABLE sealing_key_holders (
  tenant_id uuid NOT NULL,
  secret_id uuid NOT NULL REFERENCES sealing_keys,
  device_id uuid NOT NULL,
  handed_in_at timestamptz, -- when it first said that it has none left
  PRIMARY KEY (secret_id, device_id)
);
CREATE INDEX holders_by_word ON sealing_key_holders (handed_in_at);

-- For a file born offline, the sealing key that opens the seal in its header.
ALTER TABLE remote_keys ADD sealed_to uuid;

-- The audit IDs of the files born offline that an order destroyed, and of those that it covered before their keys came.
ALTER TABLE orders ADD born_offline bytea[] NOT NULL DEFAULT '{}';
`;

const HAND_IN = `
-- Stores the keys that were opened from seals, and logs one lease on all the wanted keys that are then stored. It takes the
-- steps of release_keys, under the same lock. The order's fresh_under says how the keys are wrapped, and is NULL if the
-- caller opened no seal because it expected a refusal.
CREATE FUNCTION hand_in_seals(listed json, opened_ids bytea[], wrappings bytea[], sealing_key_ids uuid[], default_lifetime integer, default_rules jsonb,
  OUT refusal text, OUT ids bytea[], OUT destroyed bytea[], OUT policy jsonb, OUT entry_seq bigint, OUT entry_at timestamptz)
  LANGUAGE plpgsql SET search_path = public, pg_temp SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  asked release_order := json_populate_record(NULL::release_order, listed);
  standing release_standing;
  given found_keys;
  entry record;
  unopened bytea[];
  stored bytea[];
BEGIN
  PERFORM require_durable_commits();
  PERFORM set_config('keypad.tenant', asked.tenant::text, true), lock_log('key_log', asked.tenant, asked.volume);
  standing := standing_by_grant(asked);
  standing.rules := default_rules || standing.rules;
  policy := standing.policy; ids := '{}'; destroyed := '{}';

  IF asked.seen_seq IS NOT NULL AND standing.access IS NOT NULL AND is_behind(asked.volume, asked.seen_seq, asked.seen_at) THEN
    refusal := 'behind';
    RETURN;
  END IF;
  refusal := coalesce(refusal_of_device(asked, standing), bar_of(standing.secret_ids));
  IF refusal IS NOT NULL THEN
    PERFORM log_refusal(asked, refusal, asked.wanted);
    -- Only a shredded volume is dead for good. One whose expiry has just come takes new keys again in a moment.
    IF refusal = 'key-deleted' AND EXISTS (SELECT FROM orders WHERE tenant_id = asked.tenant AND asked.volume = ANY (volume_ids)
      AND kind IN ('volume', 'device') AND state IN ('destroying', 'done'))
    THEN refusal := NULL; destroyed := asked.wanted; END IF;
    RETURN;
  END IF;
  IF asked.fresh_under IS DISTINCT FROM standing.secret_ids THEN
    refusal := 'rewrapped';
    RETURN;
  END IF;

  SELECT coalesce(array_agg(id ORDER BY number) FILTER (WHERE coalesce(is_alive, is_opened)), '{}'),
      coalesce(array_agg(id ORDER BY number) FILTER (WHERE NOT is_alive), '{}'),
      array_agg(id ORDER BY number) FILTER (WHERE is_alive IS NULL AND NOT is_opened)
    INTO ids, destroyed, unopened
    FROM (SELECT *, id IN (SELECT unnest(opened_ids)) AS is_opened FROM unnest(asked.wanted) WITH ORDINALITY AS named (id, number)) seals
    LEFT JOIN LATERAL (
      SELECT wrapped IS NOT NULL AS is_alive FROM remote_keys WHERE tenant_id = asked.tenant AND volume_id = asked.volume AND audit_id = id LIMIT 1
    ) earlier ON true;

  IF ids <> '{}' THEN
    given.ids := ids; given.prefetched := 0;
    entry := log_release(asked, standing, given, default_lifetime);
    IF entry.entry_seq IS NULL THEN
      refusal := 'lease-reused';
      PERFORM log_refusal(asked, refusal, asked.wanted);
      RETURN;
    END IF;
    entry_seq := entry.entry_seq; entry_at := entry.entry_at;
  END IF;
  IF destroyed <> '{}' THEN PERFORM log_refusal(asked, 'key-deleted', destroyed); END IF;
  IF unopened IS NOT NULL THEN PERFORM log_refusal(asked, 'unknown-key', unopened); END IF;

  -- A destroyed key keeps its row, so a seal can neither replace a key nor bring one back.
  WITH added AS (
    INSERT INTO remote_keys (tenant_id, volume_id, secret_ids, audit_id, wrapped, sealed_to)
      SELECT asked.tenant, asked.volume, standing.secret_ids, * FROM unnest(opened_ids, wrappings, sealing_key_ids)
      ON CONFLICT DO NOTHING RETURNING audit_id, sealed_to
  ), used AS (
    UPDATE sealing_keys SET last_used_at = clock_timestamp() WHERE secret_id = ANY (ARRAY(SELECT DISTINCT sealed_to FROM added))
  )
  SELECT array_agg(audit_id) INTO stored FROM added;

  -- A rule that heard of a file's name first found no key to wrap, so the volume is gone through again.
  UPDATE volumes SET binding_version = binding_version + 1 WHERE tenant_id = asked.tenant AND volume_id = asked.volume AND EXISTS (
    SELECT FROM rules, LATERAL (SELECT FROM rule_files WHERE rule_id = rules.rule_id AND audit_id = ANY (stored) LIMIT 1) covered
    WHERE rules.tenant_id = asked.tenant AND rules.volume_id = asked.volume);
END $$;

-- It is called beside check_in, which has turned to the tenant, so that the last word before a sleep takes one round trip.
CREATE FUNCTION log_writer(tenant uuid, volume uuid, device uuid, channel uuid, source text, writer json) RETURNS boolean
  LANGUAGE plpgsql STRICT SET search_path = public, pg_temp AS $$
BEGIN
  INSERT INTO key_log (tenant_id, volume_id, kind, device_id, channel_id, address, details) VALUES (tenant, volume, 'writer', device, channel, source, writer);
  RETURN true;
END $$;
`;

const OLD_KEYS = `
-- Across tenants, the sealing keys of which some device said before that time that it has no seals left.
CREATE FUNCTION old_sealing_keys(said_before timestamptz) RETURNS TABLE (tenant_id uuid, volume_id uuid, secret_id uuid)
  LANGUAGE sql SECURITY DEFINER SET search_path = public, pg_temp AS $$
  SELECT tenant_id, volume_id, secret_id FROM sealing_keys
  WHERE secret_id IN (SELECT secret_id FROM sealing_key_holders WHERE handed_in_at < said_before)
$$;
`;

export class Seals1798400100000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const guards = ['sealing_keys', 'sealing_key_holders'].map(isolateTenants);
    for (const sql of [TABLES, ...guards, HAND_IN, OLD_KEYS]) await runner.query(sql);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would lose the files that were born offline'));
  }
}
