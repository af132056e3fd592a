import type { MigrationInterface, QueryRunner } from 'typeorm';
import { isolateTenants } from './guards.js';

const GAP_ENDS = `
-- Both tables repeat what the key logs' gap-end entries say, so that a check-in need not search a log. No report depends on them.
CREATE TABLE gap_ends (
  tenant_id uuid NOT NULL,
  device_id uuid NOT NULL,
  machine text NOT NULL, -- a digest of what the device said
  volume_id uuid NOT NULL,
  through timestamptz NOT NULL,
  PRIMARY KEY (tenant_id, device_id, machine, volume_id)
);

CREATE TABLE named_companions (
  tenant_id uuid NOT NULL,
  companion_id uuid NOT NULL,
  volume_id uuid NOT NULL,
  PRIMARY KEY (tenant_id, companion_id, volume_id)
);

-- Every volume whose keys a device may have held, as a laptop or as a companion.
CREATE FUNCTION volumes_within_reach(tenant uuid, device uuid, claimed uuid[]) RETURNS TABLE (volume_id uuid) LANGUAGE sql STABLE AS $$
  SELECT volume_id FROM grants WHERE tenant_id = tenant AND device_id = device
  UNION SELECT volume_id FROM companion_logs WHERE tenant_id = tenant AND companion_id = device
  UNION SELECT volume_id FROM named_companions WHERE tenant_id = tenant AND companion_id = device
  UNION SELECT volume_id FROM pairings, LATERAL (SELECT volume_id FROM grants WHERE tenant_id = tenant AND device_id = laptop_id OFFSET 0) held
    WHERE tenant_id = tenant AND companion_id = device
  UNION SELECT id FROM unnest(claimed) AS id WHERE (SELECT true FROM volumes WHERE tenant_id = tenant AND volume_id = id)
$$;

-- The time of the latest gap that concerns a device, or NULL if it has ended them all on that machine.
CREATE FUNCTION open_gap(tenant uuid, device uuid, on_machine text, claimed uuid[]) RETURNS timestamptz
  LANGUAGE plpgsql SET search_path = public, pg_temp SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  volume uuid;
  restored timestamptz;
  gap timestamptz;
  latest timestamptz;
  owes_restore boolean := false;
  is_open boolean := false;
BEGIN
  PERFORM set_config('keypad.tenant', tenant::text, true);
  SELECT max(at) INTO restored FROM admin_log WHERE tenant_id = tenant AND action = 'log.restore';
  -- A restore is ended once, and not again for each volume that is made later.
  IF restored IS NOT NULL THEN
    owes_restore := restored >= (SELECT enrolled_at FROM devices WHERE tenant_id = tenant AND device_id = device)
      AND NOT EXISTS (SELECT FROM gap_ends WHERE tenant_id = tenant AND device_id = device AND machine = on_machine AND through >= restored);
  END IF;
  FOR volume IN SELECT * FROM volumes_within_reach(tenant, device, claimed) LOOP
    -- A tree that was begun anew says so in its checkpoint, and need have no entry for it.
    SELECT greatest(
      (SELECT max(at) FROM key_log WHERE tenant_id = tenant AND volume_id = volume AND kind = 'gap'),
      (SELECT max(substring(note FROM '\\ngap (\\S+)\\n')::timestamptz) FROM checkpoints
        WHERE tenant_id = tenant AND log IN ('keys/' || volume, 'names/' || volume))
    ) INTO gap;
    IF restored IS NOT NULL THEN
      IF owes_restore OR EXISTS (SELECT FROM named_companions WHERE tenant_id = tenant AND companion_id = device AND volume_id = volume)
      THEN gap := greatest(gap, restored); END IF;
    END IF;
    CONTINUE WHEN gap IS NULL;
    latest := greatest(latest, gap, restored);
    is_open := is_open OR NOT EXISTS (
      SELECT FROM gap_ends WHERE tenant_id = tenant AND device_id = device AND machine = on_machine AND volume_id = volume AND through >= gap);
  END LOOP;
  IF NOT is_open THEN RETURN NULL; END IF;
  -- What a revoked device says can shrink no report, so it is not asked.
  RETURN (SELECT latest FROM devices WHERE tenant_id = tenant AND device_id = device AND revoked_at IS NULL);
END $$;
`;

export class GapEnds1798100400000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    for (const sql of [GAP_ENDS, ...['gap_ends', 'named_companions'].map(isolateTenants)])
      await runner.query(sql);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('An earlier release runs on this schema as it is'));
  }
}
