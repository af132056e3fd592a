/**
 * The gate through which every key leaves. Its steps set no search path or planner options of their own, which would
 * cost time on each call: they run under those of `release_keys`.
 */
export const RELEASE_KEYS = `
CREATE FUNCTION log_refusal(asked release_order, reason text, ids bytea[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF asked.is_quiet THEN RETURN; END IF;
  INSERT INTO key_log (tenant_id, volume_id, kind, device_id, channel_id, address, audit_ids, details)
    VALUES (asked.tenant, asked.volume, 'refusal', asked.device, asked.channel, host(asked.address),
      CASE WHEN asked.fresh IS NULL THEN ids ELSE '{}' END, json_build_object('reason', reason));
END $$;

-- Looks the keys up. Those that are unknown, destroyed or suspended are missing, and barred says why if one was wanted.
-- No decoy is ever given; bait holds those that were wanted.
CREATE FUNCTION find_keys(asked release_order, prefetch bytea[], hides_decoys boolean,
  OUT given found_keys, OUT missing bytea[], OUT barred text, OUT bait bytea[]) LANGUAGE plpgsql AS $$
BEGIN
  SELECT array_agg(id ORDER BY number) FILTER (WHERE wrapped IS NOT NULL AND is_decoy IS NULL),
      array_agg(wrapped ORDER BY number) FILTER (WHERE wrapped IS NOT NULL AND is_decoy IS NULL),
      array_agg(array_to_string(secret_ids, ' ') ORDER BY number) FILTER (WHERE wrapped IS NOT NULL AND is_decoy IS NULL),
      count(wrapped) FILTER (WHERE is_decoy IS NULL AND number > cardinality(asked.wanted)),
      coalesce(array_agg(id) FILTER (WHERE wrapped IS NULL), '{}'),
      max(bar) FILTER (WHERE number <= cardinality(asked.wanted)),
      array_agg(id) FILTER (WHERE is_decoy AND number <= cardinality(asked.wanted))
    INTO given.ids, given.keys, given.layers, given.prefetched, missing, barred, bait
    FROM unnest(asked.wanted || prefetch) WITH ORDINALITY AS named (id, number)
    LEFT JOIN LATERAL (
      SELECT CASE WHEN bar IS NULL THEN wrapped END AS wrapped, secret_ids, bar FROM (
        SELECT wrapped, secret_ids, CASE WHEN wrapped IS NULL THEN 'key-deleted' WHEN cardinality(secret_ids) > 1 THEN bar_of(secret_ids[2:]) END AS bar
        FROM remote_keys WHERE tenant_id = asked.tenant AND volume_id = asked.volume AND audit_id = id LIMIT 1
      ) found_key
    ) stored ON true
    LEFT JOIN LATERAL (
      SELECT true AS is_decoy FROM decoys WHERE tenant_id = asked.tenant AND volume_id = asked.volume AND audit_id = id AND hides_decoys LIMIT 1
    ) marked ON true;
END $$;

-- Which stored keys a laptop or a drive gets. Those that it does not get are logged, as missing.
CREATE FUNCTION choose_to_read(asked release_order, standing release_standing,
  OUT given found_keys, OUT refusal text, OUT missing bytea[], OUT barred text) LANGUAGE plpgsql AS $$
DECLARE
  decoy_action text := standing.rules #>> '{decoy,action}';
  result record := find_keys(asked, CASE WHEN standing.policy ->> 'prefetch' = 'off' THEN NULL ELSE asked.prefetch END, decoy_action <> 'off');
BEGIN
  given := result.given; missing := result.missing; barred := result.barred;
  IF result.bait IS NOT NULL THEN
    PERFORM log_refusal(asked, 'decoy', result.bait);
    IF raise_alarm(decoy_action, 'decoy', asked.device, encode(result.bait[1], 'hex'),
      jsonb_build_object('address', host(asked.address), 'volumeId', asked.volume, 'auditId', encode(result.bait[1], 'hex')))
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

-- Which stored keys a companion gets. It asks for whole folders on a guess, and again every few minutes for what it
-- was not given, so a decoy rings no alarm and what is left out is not logged.
CREATE FUNCTION choose_to_hoard(asked release_order, standing release_standing, OUT given found_keys) LANGUAGE plpgsql AS $$
BEGIN
  given := (find_keys(asked, NULL, true)).given;
  given.prefetched := cardinality(given.ids);
  IF given.ids IS NOT NULL AND standing.rules #>> '{bulk-read,action}' <> 'off' THEN
    given := limit_hoard(asked, standing.rules -> 'bulk-read', given);
  END IF;
END $$;

-- Logs the lease, and stores its keys if they are new. The entry is NULL if the lease's number was used before.
CREATE FUNCTION log_release(asked release_order, standing release_standing, given found_keys, default_lifetime integer,
  OUT entry_seq bigint, OUT entry_at timestamptz) LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO key_log (tenant_id, volume_id, kind, device_id, channel_id, address, lease, lifetime_ms, prefetched, audit_ids, details)
    VALUES (asked.tenant, asked.volume, 'release', asked.device, asked.channel, host(asked.address), asked.lease,
      coalesce((standing.policy ->> 'keyLifetimeMs')::integer, default_lifetime), given.prefetched, given.ids, asked.details::json)
    ON CONFLICT (tenant_id, channel_id, lease) WHERE kind = 'release' DO NOTHING RETURNING seq, at INTO entry_seq, entry_at;
  IF FOUND AND asked.fresh IS NOT NULL THEN
    INSERT INTO remote_keys SELECT asked.tenant, asked.volume, *, standing.secret_ids FROM unnest(given.ids, given.keys);
  END IF;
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
BEGIN
  PERFORM require_durable_commits();
  FOR asked IN
    SELECT * FROM json_populate_recordset(NULL::release_order, orders) AS listed
    ORDER BY tenant, volume, listed.place -- the order in which a revocation takes these locks
  LOOP
    place := asked.place; ids := NULL; keys := NULL; layers := NULL; entry_seq := NULL; entry_at := NULL;
    given := NULL; missing := '{}'; barred := NULL;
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
    IF refusal IS NULL AND asked.fresh IS NOT NULL THEN refusal := bar_of(standing.secret_ids); END IF;
    IF refusal IS NOT NULL THEN
      missing := asked.wanted;
    ELSIF asked.fresh IS NOT NULL THEN
      given := ROW(asked.wanted, asked.fresh, array_fill(array_to_string(standing.secret_ids, ' '), ARRAY[cardinality(asked.fresh)]), 0);
    ELSIF asked.companion_asks IS NULL THEN
      choice := choose_to_read(asked, standing);
      given := choice.given; refusal := choice.refusal; missing := choice.missing; barred := choice.barred;
    ELSIF asked.companion_asks = 'hoard' THEN
      given := choose_to_hoard(asked, standing);
    END IF;

    IF refusal IS NULL AND given.ids IS NOT NULL THEN
      entry := log_release(asked, standing, given, default_lifetime);
      IF entry.entry_seq IS NULL THEN
        refusal := 'lease-reused'; missing := asked.wanted;
      ELSE
        ids := given.ids; keys := given.keys; layers := given.layers; entry_seq := entry.entry_seq; entry_at := entry.entry_at;
      END IF;
    END IF;
    IF missing <> '{}' THEN PERFORM log_refusal(asked, coalesce(refusal, barred, 'unknown-key'), missing); END IF;
    RETURN NEXT;
  END LOOP;
END $$;
`;
