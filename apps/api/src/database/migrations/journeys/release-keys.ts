/** The gate, which now also gives leases for journeys. Its other steps are in ../release-gate. */
export const RELEASE_KEYS = `
-- All four are NULL unless the lease is for a journey.
ALTER TYPE release_order ADD ATTRIBUTE journey_id uuid, ADD ATTRIBUTE journey_nodes text[],
  ADD ATTRIBUTE journey_ms bigint, ADD ATTRIBUTE default_journey_ms integer;

-- Why the device may not have a lease of this length, or NULL. Keys that it holds for hours would outlast both the
-- owner's presence and its stay in an allowed network.
CREATE FUNCTION refusal_of_journey(asked release_order, standing release_standing) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  longest integer := coalesce((standing.policy ->> 'journeyMs')::integer, asked.default_journey_ms);
BEGIN
  RETURN CASE
    WHEN longest = 0 THEN 'journey-forbidden'
    WHEN standing.presence IS NOT NULL THEN 'journey-without-presence'
    WHEN standing.allowed_networks <> '{}' THEN 'journey-outside-networks'
    WHEN asked.journey_ms > longest THEN 'journey-too-long'
  END;
END $$;

-- Which stored keys a laptop or a drive gets. Those that it does not get are logged, as missing.
-- A journey takes whole folders, and its traveller cannot know of a decoy in one. Such a decoy is logged and counted for
-- the fleet, and rings only if the journey names it by itself. The bulk-read limit makes no exception for a journey.
DROP FUNCTION choose_to_read;
CREATE FUNCTION choose_to_read(asked release_order, standing release_standing,
  OUT given found_keys, OUT refusal text, OUT missing bytea[], OUT barred text, OUT decoys integer) LANGUAGE plpgsql AS $$
DECLARE
  decoy_action text := standing.rules #>> '{decoy,action}';
  result record := find_keys(asked, CASE WHEN standing.policy ->> 'prefetch' = 'off' THEN NULL ELSE asked.prefetch END, decoy_action <> 'off');
  sought text;
BEGIN
  given := result.given; missing := result.missing; barred := result.barred; decoys := coalesce(cardinality(result.bait), 0);
  IF decoys > 0 THEN
    PERFORM log_refusal(asked, 'decoy', result.bait);
    SELECT hex INTO sought FROM unnest(result.bait) AS id, encode(id, 'hex') AS hex
      WHERE asked.journey_id IS NULL OR hex = ANY (asked.journey_nodes) LIMIT 1;
    IF raise_alarm(CASE WHEN sought IS NULL THEN 'off' ELSE decoy_action END, 'decoy', asked.device, sought,
      jsonb_build_object('address', host(asked.address), 'volumeId', asked.volume, 'auditId', sought))
    THEN
      refusal := 'suspended'; missing := ARRAY(SELECT unnest(asked.wanted) EXCEPT SELECT unnest(result.bait));
      RETURN;
    END IF;
  END IF;
  IF coalesce(cardinality(given.ids), 0) = given.prefetched THEN
    refusal := coalesce(barred, 'unknown-key');
  ELSIF standing.rules #>> '{bulk-read,action}' <> 'off' THEN
    given := limit_reads(asked, standing.rules -> 'bulk-read', given);
    IF given IS NULL THEN refusal := 'limit'; missing := asked.wanted; END IF;
  END IF;
END $$;

-- Adds a lease that has been logged to the fleet's view of its journey.
CREATE FUNCTION record_journey(asked release_order, logged_at timestamptz, given integer, withheld integer) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO journeys AS known
      (tenant_id, channel_id, journey_id, device_id, volume_id, node_ids, began_at, ends_at, keys, spare_keys, decoys, open_leases)
    VALUES (asked.tenant, asked.channel, asked.journey_id, asked.device, asked.volume, asked.journey_nodes, logged_at,
      logged_at + asked.journey_ms * interval '1 ms', CASE WHEN asked.fresh IS NULL THEN given ELSE 0 END,
      coalesce(cardinality(asked.fresh), 0), withheld, ARRAY[asked.lease])
    ON CONFLICT (tenant_id, channel_id, journey_id) DO UPDATE SET
      ends_at = greatest(known.ends_at, excluded.ends_at), keys = known.keys + excluded.keys,
      spare_keys = known.spare_keys + excluded.spare_keys, decoys = known.decoys + excluded.decoys,
      open_leases = known.open_leases || excluded.open_leases, ended_at = NULL;
END $$;

-- Decides and logs a group of key requests in one transaction, and so with one flush of the disk.
-- It runs as its caller, under row-level security, and turns to each order's tenant in turn.
-- An order that is not refused gives no keys, and has no entry, if it is for a presence key or nothing of it can be hoarded.
CREATE OR REPLACE FUNCTION release_keys(orders json, default_lifetime integer, default_rules jsonb)
  RETURNS TABLE (place integer, refusal text, ids bytea[], keys bytea[], layers text[], escrow uuid, policy jsonb, presence integer, entry_seq bigint, entry_at timestamptz)
  LANGUAGE plpgsql SET search_path = public, pg_temp SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  asked release_order;
  standing release_standing;
  given found_keys;
  choice record;
  entry record;
  missing bytea[];
  barred text;
  decoys integer;
BEGIN
  PERFORM require_durable_commits();
  FOR asked IN
    SELECT * FROM json_populate_recordset(NULL::release_order, orders) AS listed
    ORDER BY tenant, volume, listed.place -- the order in which a revocation takes these locks
  LOOP
    place := asked.place; ids := NULL; keys := NULL; layers := NULL; entry_seq := NULL; entry_at := NULL;
    given := NULL; missing := '{}'; barred := NULL; decoys := 0;
    PERFORM set_config('keypad.tenant', asked.tenant::text, true), lock_log('key_log', asked.tenant, asked.volume);

    -- Read after the lock, so that it sees a revocation for which the lock had to wait.
    standing := CASE WHEN asked.companion_asks IS NULL THEN standing_by_grant(asked) ELSE standing_by_pairing(asked) END;
    standing.rules := default_rules || standing.rules;
    escrow := standing.secret_ids[1]; policy := standing.policy; presence := standing.presence;

    -- None of these three is logged. The caller deals with the first two, and asks again. The third has no log.
    refusal := CASE
      WHEN asked.seen_seq IS NOT NULL AND standing.access IS NOT NULL AND is_behind(asked.volume, asked.seen_seq, asked.seen_at) THEN 'behind'
      WHEN standing.access = 'granted' AND asked.fresh_under <> standing.secret_ids THEN 'rewrapped'
      WHEN asked.companion_asks IS NOT NULL AND standing.secret_ids IS NULL THEN 'no-grant'
    END;
    IF refusal IS NOT NULL THEN
      RETURN NEXT;
      CONTINUE;
    END IF;

    refusal := refusal_of_device(asked, standing);
    IF refusal IS NULL AND asked.journey_id IS NOT NULL THEN
      refusal := refusal_of_journey(asked, standing);
      standing.policy := standing.policy || jsonb_build_object('keyLifetimeMs', asked.journey_ms);
    END IF;
    IF refusal IS NULL AND asked.fresh IS NOT NULL THEN refusal := bar_of(standing.secret_ids); END IF;
    IF refusal IS NOT NULL THEN
      missing := asked.wanted;
    ELSIF asked.fresh IS NOT NULL THEN
      given := ROW(asked.wanted, asked.fresh, array_fill(array_to_string(standing.secret_ids, ' '), ARRAY[cardinality(asked.fresh)]), 0);
    ELSIF asked.companion_asks IS NULL THEN
      choice := choose_to_read(asked, standing);
      given := choice.given; refusal := choice.refusal; missing := choice.missing; barred := choice.barred; decoys := choice.decoys;
    ELSIF asked.companion_asks = 'hoard' THEN
      given := choose_to_hoard(asked, standing);
    END IF;

    IF refusal IS NULL AND given.ids IS NOT NULL THEN
      entry := log_release(asked, standing, given, default_lifetime);
      IF entry.entry_seq IS NULL THEN
        refusal := 'lease-reused'; missing := asked.wanted;
      ELSE
        ids := given.ids; keys := given.keys; layers := given.layers; entry_seq := entry.entry_seq; entry_at := entry.entry_at;
        IF asked.journey_id IS NOT NULL THEN PERFORM record_journey(asked, entry_at, cardinality(ids), decoys); END IF;
      END IF;
    END IF;
    IF missing <> '{}' THEN
      -- Released verifiers know a fixed set of reasons, so a journey that is not allowed is logged as a limit.
      PERFORM log_refusal(asked, CASE WHEN refusal LIKE 'journey-%' THEN 'limit' ELSE coalesce(refusal, barred, 'unknown-key') END, missing);
    END IF;
    RETURN NEXT;
  END LOOP;
END $$;
`;
