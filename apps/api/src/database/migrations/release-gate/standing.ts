/** The gate's first step: whether this device may have any key of this volume, from where it asks. */
export const STANDING = `
-- One request for keys, as the release pool encodes it.
CREATE TYPE release_order AS (
  place integer, tenant uuid, volume uuid, device uuid, channel uuid, address inet, lease bigint,
  wanted bytea[], prefetch bytea[], fresh bytea[], fresh_under uuid[], details text, seen_seq bigint, seen_at timestamptz,
  companion_asks text, -- 'hoard' or 'presence-key', with the companion's store as the channel; NULL from a laptop or a drive
  default_hoard_ms integer,
  is_quiet boolean -- a refusal is not logged
);

CREATE TYPE release_standing AS (
  access text, -- NULL if the device has never had to do with the volume
  secret_ids uuid[], presence integer,
  policy jsonb, -- its keyLifetimeMs is the length of the lease
  rules jsonb, -- the tenant's own alarm rules
  allowed_networks cidr[]
);

-- Either setting can be turned off under a running service.
CREATE FUNCTION require_durable_commits() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF 'off' IN (current_setting('fsync'), current_setting('synchronous_commit')) THEN
    RAISE cannot_connect_now USING MESSAGE = 'fsync or synchronous_commit is off, so no key is released';
  END IF;
END $$;

CREATE FUNCTION is_allowed_network(address inet, allowed cidr[]) RETURNS boolean LANGUAGE sql IMMUTABLE
  RETURN allowed = '{}' OR address <<= ANY (allowed);

-- A companion has no grant of its own: it may hoard what its laptops may open. It may not if hoard_ms is 0.
-- box_key is set if the volume requires presence, and this store is approved for it.
CREATE FUNCTION hoard_terms(companion uuid, store uuid, volume uuid, default_ms integer)
  RETURNS TABLE (laptop_ids uuid[], hoard_ms integer, box_key text) LANGUAGE sql STABLE AS $$
  SELECT coalesce(array_agg(laptop_id), '{}'),
    CASE WHEN count(*) = 0 OR (bool_or(presence_generation IS NOT NULL) AND max(approval.box_key) IS NULL) THEN 0
      -- A laptop that is tied to some networks must not get its keys anywhere else.
      ELSE min(CASE WHEN allowed_networks = '{}' THEN coalesce(((tenants.policy || device_policy) ->> 'hoardMs')::integer, default_ms) ELSE 0 END)
    END,
    max(approval.box_key)
  FROM live_pairings pairing JOIN tenants USING (tenant_id)
  JOIN grant_access held ON held.device_id = laptop_id AND held.volume_id = volume AND access = 'granted'
  JOIN volumes ON volumes.volume_id = volume
  LEFT JOIN presence_approvals approval
    ON approval.volume_id = volume AND approval.companion_id = companion AND approval.box_key = pairing.box_key
  WHERE pairing.companion_id = companion AND store_id = store
    AND NOT EXISTS (SELECT FROM devices WHERE device_id = companion AND coalesce(revoked_at, retired_at) IS NOT NULL)
    AND NOT EXISTS (SELECT FROM suspensions WHERE device_id = companion)
$$;

CREATE FUNCTION standing_by_grant(asked release_order, OUT standing release_standing) LANGUAGE plpgsql AS $$
BEGIN
  SELECT access, secret_ids, presence_generation, tenants.policy || device_policy, alarm_rules, allowed_networks
    INTO standing FROM grant_access JOIN volumes USING (tenant_id, volume_id) JOIN tenants USING (tenant_id)
    WHERE tenant_id = asked.tenant AND volume_id = asked.volume AND device_id = asked.device;
END $$;

-- The volume's key log must already know of the pairing, or a report would not look for this companion.
CREATE FUNCTION standing_by_pairing(asked release_order, OUT standing release_standing) LANGUAGE plpgsql AS $$
BEGIN
  SELECT CASE
        WHEN revoked_at IS NOT NULL THEN 'revoked'
        WHEN EXISTS (SELECT FROM suspensions WHERE device_id = asked.device) THEN 'suspended'
        WHEN NOT EXISTS (SELECT FROM companion_logs WHERE companion_id = asked.device AND store_id = asked.channel AND volume_id = asked.volume) THEN 'no-grant'
        WHEN asked.companion_asks = 'hoard' AND hoard_ms > 0 THEN 'granted'
        WHEN asked.companion_asks = 'presence-key' AND box_key IS NOT NULL THEN 'granted'
        ELSE 'no-grant'
      END,
      secret_ids, presence_generation, jsonb_build_object('keyLifetimeMs', hoard_ms), alarm_rules, allowed_networks
    INTO standing FROM devices JOIN volumes USING (tenant_id) JOIN tenants USING (tenant_id), hoard_terms(asked.device, asked.channel, asked.volume, asked.default_hoard_ms)
    WHERE tenant_id = asked.tenant AND volume_id = asked.volume AND device_id = asked.device;
END $$;

-- Why the device gets no key at all, or NULL. It raises the alarms that go with that.
CREATE FUNCTION refusal_of_device(asked release_order, standing release_standing) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
  IF standing.access = 'revoked' THEN
    PERFORM raise_alarm(standing.rules #>> '{revoked-asks,action}', 'revoked-asks', asked.device, '', jsonb_build_object('address', host(asked.address)));
  END IF;
  IF standing.access IS DISTINCT FROM 'granted' THEN RETURN coalesce(standing.access, 'no-grant'); END IF;

  IF is_allowed_network(asked.address, standing.allowed_networks) IS NOT TRUE THEN
    PERFORM raise_alarm('notify', 'blocked-network', asked.device, '', jsonb_build_object('address', host(asked.address)));
    RETURN 'network-not-allowed';
  END IF;
  PERFORM FROM device_networks WHERE tenant_id = asked.tenant AND device_id = asked.device AND network = network_of(asked.address);
  IF FOUND THEN RETURN NULL; END IF;
  RETURN CASE WHEN meet_network(standing.rules #>> '{new-network,action}', asked.device, asked.address) THEN 'suspended' END;
END $$;
`;
