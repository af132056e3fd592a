/** The gate's step for the `bulk-read` rule, which is passed as `rule`: its action, its files and its withinMs. */
export const BULK_READS = `
ALTER TABLE read_windows ADD burst_began_at timestamptz, ADD over_limit_at timestamptz;

CREATE FUNCTION window_length(rule jsonb) RETURNS interval LANGUAGE sql IMMUTABLE
  RETURN (rule ->> 'withinMs')::integer * interval '1 ms';

-- How many more keys the device may have, over all its volumes, before it is past the limit. It can be negative.
CREATE FUNCTION room_in_window(asked release_order, rule jsonb, OUT room integer) LANGUAGE plpgsql AS $$
DECLARE
  window_start timestamptz := clock_timestamp() - window_length(rule);
BEGIN
  SELECT (rule ->> 'files')::integer - coalesce(sum(files), 0) INTO room
    FROM read_windows WHERE tenant_id = asked.tenant AND device_id = asked.device AND started_at > window_start;
END $$;

-- One alarm for each burst. A burst ends when the device has stayed within the limit for the length of a window. One
-- that never ends rings again each hour, and ten open alarms in an hour are the most, so a thief cannot flood the mailbox.
CREATE FUNCTION ring_for_burst(asked release_order, rule jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  moment timestamptz := clock_timestamp();
  began timestamptz;
  last_over timestamptz;
BEGIN
  IF (SELECT count(*) FROM alarms WHERE tenant_id = asked.tenant AND device_id = asked.device
      AND kind = 'bulk-read' AND acknowledged_at IS NULL AND at > moment - interval '1 hour') >= 10
  THEN RETURN; END IF;
  SELECT max(burst_began_at), max(over_limit_at) INTO began, last_over FROM read_windows WHERE tenant_id = asked.tenant AND device_id = asked.device;
  IF began IS NULL OR last_over < moment - window_length(rule) OR began < moment - greatest(interval '1 hour', window_length(rule)) THEN
    began := moment;
  END IF;
  UPDATE read_windows SET burst_began_at = began, over_limit_at = moment
    WHERE tenant_id = asked.tenant AND device_id = asked.device AND volume_id = asked.volume;
  PERFORM raise_alarm('notify', 'bulk-read', asked.device, extract(epoch FROM began)::text,
    rule - 'action' || jsonb_build_object('address', host(asked.address)));
END $$;

-- Returns whether these reads are past the limit.
CREATE FUNCTION count_reads(asked release_order, rule jsonb, reads integer, room integer) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  window_start timestamptz := clock_timestamp() - window_length(rule);
BEGIN
  IF reads = 0 THEN RETURN false; END IF;
  INSERT INTO read_windows AS counted (tenant_id, device_id, volume_id, started_at, files)
    VALUES (asked.tenant, asked.device, asked.volume, clock_timestamp(), reads)
    ON CONFLICT (tenant_id, device_id, volume_id) DO UPDATE SET
      files = excluded.files + CASE WHEN counted.started_at > window_start THEN counted.files ELSE 0 END,
      started_at = CASE WHEN counted.started_at > window_start THEN counted.started_at ELSE excluded.started_at END;
  RETURN reads > room;
END $$;

-- The keys that were found for an order, those that it wants before those that it prefetches.
CREATE TYPE found_keys AS (ids bytea[], keys bytea[], layers text[], prefetched integer);

-- Counts what a laptop or a drive reads, prefetched keys too. Under a rule that suspends, prefetch stops short of the
-- limit, and the result is NULL if the wanted keys alone are past it.
CREATE FUNCTION limit_reads(asked release_order, rule jsonb, given found_keys) RETURNS found_keys LANGUAGE plpgsql AS $$
DECLARE
  room integer := room_in_window(asked, rule);
  excess integer := cardinality(given.ids) - room;
BEGIN
  IF excess > 0 AND rule ->> 'action' = 'suspend' THEN
    IF excess > given.prefetched THEN
      PERFORM raise_alarm('suspend', 'bulk-read', asked.device, '', rule - 'action' || jsonb_build_object('address', host(asked.address)));
      RETURN NULL;
    END IF;
    given := ROW(given.ids[:room], given.keys[:room], given.layers[:room], given.prefetched - excess);
  END IF;
  IF count_reads(asked, rule, cardinality(given.ids), room) THEN PERFORM ring_for_burst(asked, rule); END IF;
  RETURN given;
END $$;

-- Counts the keys that a companion does not hold yet: it renews its whole hoard at once, and that is no burst.
-- Under a rule that suspends, it gets no more than fit in the window, and holds no more of a volume than the limit.
CREATE FUNCTION limit_hoard(asked release_order, rule jsonb, given found_keys) RETURNS found_keys LANGUAGE plpgsql AS $$
DECLARE
  room integer := room_in_window(asked, rule);
  places integer[];
  added integer;
BEGIN
  WITH leased AS (
    SELECT id, bool_and(prefetched > 0) AS is_of_a_file FROM key_log, unnest(audit_ids) AS id
    WHERE tenant_id = asked.tenant AND device_id = asked.device AND ends_at > now() AND volume_id = asked.volume GROUP BY id
  ), ranked AS (
    SELECT place, is_new, count(*) FILTER (WHERE is_new) OVER (ORDER BY place) AS new_so_far
    FROM (
      -- A full join is always hashed or merged, however few rows the planner expects of a large hoard.
      SELECT place, leased.id IS NULL AS is_new FROM unnest(given.ids) WITH ORDINALITY AS candidate (id, place) FULL JOIN leased USING (id) OFFSET 0
    ) candidates WHERE place IS NOT NULL
  )
  SELECT array_agg(place ORDER BY place), count(*) FILTER (WHERE is_new) INTO places, added FROM ranked
    WHERE NOT is_new OR rule ->> 'action' <> 'suspend'
      OR new_so_far <= least(room, (rule ->> 'files')::integer - (SELECT count(*) FROM leased WHERE is_of_a_file));
  IF count_reads(asked, rule, added, room) THEN PERFORM ring_for_burst(asked, rule); END IF;
  SELECT array_agg(id ORDER BY place), array_agg(key ORDER BY place), array_agg(layer ORDER BY place), count(*) INTO given
    FROM unnest(given.ids, given.keys, given.layers) WITH ORDINALITY AS candidate (id, key, layer, place) WHERE place = ANY (places);
  RETURN given;
END $$;
`;
