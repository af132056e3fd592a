/** The fleet's view of journeys. It repeats what the key log says, so that a list need not search a log. No report depends on it. */
export const JOURNEY_RECORDS = `
CREATE TABLE journeys (
  tenant_id uuid NOT NULL,
  channel_id uuid NOT NULL,
  journey_id uuid NOT NULL, -- chosen by the device, so it is unique only within its channel
  device_id uuid NOT NULL,
  volume_id uuid NOT NULL,
  node_ids text[] NOT NULL,
  began_at timestamptz NOT NULL,
  ends_at timestamptz NOT NULL,
  keys integer NOT NULL,
  spare_keys integer NOT NULL,
  decoys integer NOT NULL, -- asked for, and not given
  open_leases bigint[] NOT NULL,
  ended_at timestamptz, -- when the last lease was confirmed, or the machine reported a new boot
  PRIMARY KEY (tenant_id, channel_id, journey_id)
);
CREATE INDEX journeys_by_device ON journeys (tenant_id, device_id, began_at);
CREATE INDEX open_journeys ON journeys (tenant_id, device_id) WHERE ended_at IS NULL;

-- It runs as its owner, because replicas of the previous release log confirmations before they are given rights to the table.
CREATE FUNCTION confirm_journey_leases() RETURNS trigger
  LANGUAGE plpgsql SECURITY DEFINER SET search_path = public, pg_temp AS $$
BEGIN
  UPDATE journeys SET
      open_leases = ARRAY(SELECT unnest(open_leases) EXCEPT SELECT unnest(NEW.leases)),
      ended_at = coalesce(ended_at, CASE WHEN open_leases <@ NEW.leases THEN NEW.at END)
    WHERE tenant_id = NEW.tenant_id AND channel_id = NEW.channel_id AND open_leases && NEW.leases;
  RETURN NULL;
END $$;

CREATE TRIGGER confirm_journeys AFTER INSERT ON key_log FOR EACH ROW WHEN (NEW.kind = 'confirmation')
  EXECUTE FUNCTION confirm_journey_leases();
`;
