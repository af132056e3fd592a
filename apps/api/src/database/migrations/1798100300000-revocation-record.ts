import type { MigrationInterface, QueryRunner } from 'typeorm';

const RECORD = `
ALTER TABLE incidents
  ADD kept_devices uuid[] NOT NULL DEFAULT '{}',
  ADD changed_at timestamptz; -- of two copies of an incident, the one that changed later is right
-- Not the present time: a restored backup is migrated again, and would then seem newer than the record.
UPDATE incidents SET changed_at = date_trunc('milliseconds', greatest(revoked_at, ended_at, recovered_at));
ALTER TABLE incidents ALTER changed_at SET NOT NULL, ALTER changed_at SET DEFAULT date_trunc('milliseconds', clock_timestamp());

-- A trigger, so that no route and no earlier release can change an incident unnoticed. A replay sets the time itself.
CREATE FUNCTION date_incident_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NEW.changed_at := greatest(date_trunc('milliseconds', clock_timestamp()), OLD.changed_at + interval '1 ms');
  RETURN NEW;
END $$;
CREATE TRIGGER date_change BEFORE UPDATE ON incidents FOR EACH ROW
  WHEN (NEW.changed_at = OLD.changed_at AND (NEW.lost_at, NEW.noticed_at, NEW.aware_at, NEW.outcome, NEW.recovered_at, NEW.kept_devices)
    IS DISTINCT FROM (OLD.lost_at, OLD.noticed_at, OLD.aware_at, OLD.outcome, OLD.recovered_at, OLD.kept_devices))
  EXECUTE FUNCTION date_incident_change();

-- It looks across tenants, and tells only a number that changes whenever one of a tenant's incidents does.
CREATE FUNCTION incident_versions() RETURNS TABLE (tenant_id uuid, version text)
  LANGUAGE sql SECURITY DEFINER SET search_path = public, pg_temp AS $$
  SELECT tenant_id, sum(extract(epoch FROM changed_at))::text FROM incidents GROUP BY tenant_id
$$;

-- A row for each data folder that keeps a record of revocations.
CREATE TABLE record_keepers (
  keeper uuid PRIMARY KEY,
  added_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  heard_at timestamptz NOT NULL,
  replayed_restore timestamptz -- service_state.restored_at, as it was when this folder was last replayed
);
`;

export class RevocationRecord1798100300000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(RECORD);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would keep revocations from being replayed'));
  }
}
