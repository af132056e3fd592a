import { z } from 'zod';
import { sql, type Sql } from '../database/transaction.js';

const Time = z.iso.datetime();

/** One incident as it is kept outside the database, with what a replay needs to know of its device. */
export const Entry = z.object({
  version: z.literal(1),
  tenantId: z.guid(),
  incidentId: z.guid(),
  deviceId: z.guid(),
  changedAt: Time,
  /** The revocation was asked for, and the database could not store it. */
  isPending: z.boolean(),
  reportedBy: z.string(),
  lostAt: Time.nullable(),
  noticedAt: Time,
  awareAt: Time.nullable(),
  revokedAt: Time,
  outcome: z.string().nullable(),
  endedAt: Time.nullable(),
  recoveredAt: Time.nullable(),
  keptDevices: z.array(z.guid()),
  kind: z.string(),
  name: z.string(),
  serial: z.string().nullable(),
  owner: z.string().nullable(),
  publicKey: z.hex().nullable(),
  enrollmentTokenId: z.guid().nullable(),
  enrolledAt: Time,
  isRetired: z.boolean(),
  grants: z.array(z.object({ volumeId: z.guid(), isMember: z.boolean(), hasEnded: z.boolean() })),
});
export type Entry = z.infer<typeof Entry>;

/** The fields of an entry that come from a row of `devices`. */
export const DEVICE_FIELDS = sql`
  1 AS version, tenant_id, device_id, kind, name, serial, owner, encode(public_key, 'hex') AS public_key, enrollment_token_id, enrolled_at,
  retired_at IS NOT NULL AS is_retired,
  (SELECT coalesce(json_agg(json_build_object('volumeId', volume_id, 'isMember', is_member, 'hasEnded', grants.ended_at IS NOT NULL) ORDER BY volume_id), '[]')
    FROM grants WHERE device_id = devices.device_id) AS grants`;

export const selectEntries = (incidentIds: string[]): Sql => sql`
  SELECT ${DEVICE_FIELDS}, incident_id, changed_at, false AS is_pending, reported_by, lost_at, noticed_at, aware_at, incidents.revoked_at,
    outcome, ended_at, recovered_at, kept_devices
  FROM incidents JOIN devices USING (tenant_id, device_id) WHERE incident_id = ANY (${incidentIds})`;
