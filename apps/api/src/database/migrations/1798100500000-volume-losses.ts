import type { MigrationInterface, QueryRunner } from 'typeorm';

const VOLUME_LOSSES = `
-- Each loss of a device that could open the volume, or that hoarded its keys as a companion. With it comes the latest
-- report that was made after the revocation and reaches back to the time of loss, if there is one.
CREATE FUNCTION losses_of(tenant uuid, volume uuid)
  RETURNS TABLE (incident_id uuid, device_id uuid, revoked_at timestamptz, report_id uuid)
  LANGUAGE sql STABLE SET search_path = public, pg_temp AS $$
  SELECT incident_id, device_id, revoked_at, (
    SELECT report_id FROM reports
    WHERE reports.tenant_id = tenant AND reports.device_id = incidents.device_id AND state = 'finished'
      AND requested_at >= revoked_at AND reports.lost_at <= least(incidents.lost_at, revoked_at)
    ORDER BY requested_at DESC LIMIT 1
  )
  FROM (
    SELECT device_id, min(since) AS since FROM (
      SELECT device_id, granted_at AS since FROM grants WHERE tenant_id = tenant AND volume_id = volume
      UNION ALL SELECT companion_id, '-infinity' FROM companion_logs WHERE tenant_id = tenant AND volume_id = volume
    ) holders GROUP BY device_id
  ) holders JOIN incidents USING (device_id)
  WHERE incidents.tenant_id = tenant AND since <= revoked_at
$$;

-- Changes whenever the volume's exposed keys may have changed, and is NULL while it has had no loss. Every release and
-- check-in calls it, so for such a volume it does no more than one look-up in a small index.
CREATE FUNCTION exposure_version(tenant uuid, volume uuid) RETURNS text
  LANGUAGE plpgsql SET search_path = public, pg_temp SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  -- One group of releases can hold the orders of several tenants.
  PERFORM set_config('keypad.tenant', tenant::text, true);
  IF NOT EXISTS (SELECT FROM key_log WHERE tenant_id = tenant AND volume_id = volume AND kind = 'revocation') THEN
    RETURN NULL;
  END IF;
  RETURN (
    SELECT left(encode(sha256(string_agg(uuid_send(incident_id) || coalesce(uuid_send(report_id), ''), '' ORDER BY incident_id)), 'hex'), 32)
    FROM losses_of(tenant, volume)
  );
END $$;
`;

export class VolumeLosses1798100500000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(VOLUME_LOSSES);
  }

  async down(runner: QueryRunner): Promise<void> {
    await runner.query('DROP FUNCTION exposure_version, losses_of');
  }
}
