import { z } from 'zod';
import { Empty, Id, Key32, Label, pageOf, PageQuery, text, Time } from '../fields.js';
import type { Route } from '../route.js';

export const EnrollmentToken = z.object({
  tokenId: Id,
  maxUses: z.int(),
  uses: z.int(),
  owner: z.string().nullable(),
  createdAt: Time,
  expiresAt: Time,
  revokedAt: Time.nullable(),
});
export type EnrollmentToken = z.infer<typeof EnrollmentToken>;

export const DeviceState = z
  .enum(['active', 'suspended', 'revoked', 'retired', 'unprotected'])
  .describe('unprotected: imported from an inventory, and not yet enrolled');
export type DeviceState = z.infer<typeof DeviceState>;

export const DeviceKind = z
  .enum(['computer', 'drive', 'portable-drive'])
  .describe(
    'A drive holds one volume, which enrolled hosts open. A portable one carries a credential of its own as well',
  );
export type DeviceKind = z.infer<typeof DeviceKind>;

export const Device = z.object({
  deviceId: Id,
  kind: DeviceKind,
  name: z.string(),
  serial: z.string().nullable(),
  owner: z.string().nullable(),
  state: DeviceState,
  agentVersion: z.string().nullable(),
  enrolledAt: Time.nullable(),
  lastContactAt: Time.nullable(),
  revokedAt: Time.nullable(),
  keysInMemory: z.int().describe('Keys under leases that still run and are not confirmed erased'),
  sharesSerial: z.boolean().describe('Another device has the same serial: a reinstall or a clone'),
  incidentId: Id.nullable().describe('The incident on whose account it is revoked'),
  hasVolume: z.boolean().optional().describe('It has a grant that has not ended'),
  isCompanion: z.boolean().optional().describe('It is the companion in a pairing that still runs'),
  travel: z
    .object({ endsAt: Time, isRunning: z.boolean(), keys: z.int() })
    .optional()
    .describe('Its journeys whose end is not confirmed, taken together. Left out if it has none'),
});
export type Device = z.infer<typeof Device>;

export type DeviceCover = Pick<Device, 'state' | 'hasVolume' | 'isCompanion'>;

/** A device's state as people are shown it. Being enrolled and active protects no file: only a volume does. */
export function shownState({ state, hasVolume, isCompanion }: DeviceCover) {
  if (state !== 'active' || hasVolume !== false) return state;
  return isCompanion ? 'companion' : 'no-volume';
}

/** Whether a device may ask for a volume's keys, or why not. */
export const VolumeAccess = z.enum(['granted', 'revoked', 'suspended', 'volume-closed', 'no-grant']);
export type VolumeAccess = z.infer<typeof VolumeAccess>;

export const Grant = z.object({
  volumeId: Id,
  deviceId: Id,
  grantedAt: Time,
  endedAt: Time.nullable(),
  access: VolumeAccess,
  isMember: z.boolean().describe("It stays open when another of the volume's computers is revoked"),
});
export type Grant = z.infer<typeof Grant>;

export const DeviceDetail = Device.extend({ grants: z.array(Grant) });
export type DeviceDetail = z.infer<typeof DeviceDetail>;

export const DeviceParams = z.object({ deviceId: Id });

export const SILENT_DAYS = 7;

export const DeviceFilter = z.object({
  search: text(200).optional().describe('Part of a name, serial, owner or ID'),
  state: DeviceState.optional(),
  kind: z.enum(['computer', 'drive']).optional().describe('drive: portable ones too'),
  contact: z
    .enum(['recent', 'silent'])
    .optional()
    .describe(
      `recent: heard from in the last day. silent: active, and not heard from for ${SILENT_DAYS} days`,
    ),
  protects: z
    .enum(['volume', 'nothing'])
    .optional()
    .describe('volume: active, with a volume. nothing: active, with none, and not a companion'),
  sharesSerial: z.enum(['true']).optional(),
  agentVersion: text(200).optional(),
  enrollmentTokenId: Id.optional(),
  sort: z
    .enum(['name', 'serial', 'owner', 'state', 'agentVersion', 'lastContactAt', 'enrolledAt'])
    .default('name'),
  order: z.enum(['asc', 'desc']).default('asc'),
});
export type DeviceFilter = z.infer<typeof DeviceFilter>;

const DAY_MS = 86_400_000;

export const deviceRoutes = {
  createEnrollmentToken: {
    method: 'POST',
    path: '/v1/enrollment-tokens',
    summary: 'Create an enrollment token; it is shown once',
    access: 'devices:enroll',
    body: z.strictObject({
      maxUses: z.int().min(1).max(1_000_000).default(1),
      expiresInMs: z
        .int()
        .min(1000, 'A token must last at least 1 s')
        .max(365 * DAY_MS, 'A token can last at most 365 days')
        .default(DAY_MS),
      owner: Label.optional(),
    }),
    response: EnrollmentToken.extend({ token: z.string() }),
    status: 201,
  },
  listEnrollmentTokens: {
    method: 'GET',
    path: '/v1/enrollment-tokens',
    summary: 'List enrollment tokens',
    access: 'devices:enroll',
    query: PageQuery,
    response: pageOf(EnrollmentToken),
  },
  revokeEnrollmentToken: {
    method: 'DELETE',
    path: '/v1/enrollment-tokens/:tokenId',
    summary: 'Revoke an enrollment token',
    access: 'devices:enroll',
    params: z.object({ tokenId: Id }),
    response: EnrollmentToken,
  },
  enroll: {
    method: 'POST',
    path: '/v1/enrollments',
    summary: 'Enroll a device; asking again with the same token and public key gives the same device',
    access: 'public',
    body: z.object({
      token: z.string().max(200),
      publicKey: Key32,
      name: Label,
      serial: Label.optional(),
      machine: z.string().max(64).nullish().describe('As in the boot claim of a channel'),
      agentVersion: Label.optional(),
    }),
    response: z.object({
      tenantId: Id,
      tenantName: z.string(),
      deviceId: Id,
      servicePublicKey: Key32,
      lockPublicKey: z.base64().describe("The tenant's public key for name locks"),
    }),
    status: 201,
  },
  listDevices: {
    method: 'GET',
    path: '/v1/devices',
    summary: 'List devices',
    access: 'devices:read',
    query: PageQuery.extend(DeviceFilter.shape),
    response: pageOf(Device),
  },
  getDevice: {
    method: 'GET',
    path: '/v1/devices/:deviceId',
    summary: 'Read a device and its grants',
    access: 'devices:read',
    params: DeviceParams,
    response: DeviceDetail,
  },
  exportDevices: {
    method: 'GET',
    path: '/v1/device-export',
    summary: 'Download the devices that match as CSV',
    access: 'devices:read',
    query: DeviceFilter,
    response: ['text/csv'],
  },
  updateDevice: {
    method: 'PATCH',
    path: '/v1/devices/:deviceId',
    summary: 'Rename a device or change its owner',
    access: 'devices:write',
    params: DeviceParams,
    body: z.strictObject({ name: Label.optional(), owner: Label.nullish() }),
    response: DeviceDetail,
  },
  removeDevice: {
    method: 'DELETE',
    path: '/v1/devices/:deviceId',
    summary: 'Remove an imported device that never enrolled',
    access: 'devices:write',
    params: DeviceParams,
    response: Empty,
  },
  listOwnDevices: {
    method: 'GET',
    path: '/v1/me/devices',
    summary: "List the devices whose owner is the caller's email address",
    access: 'devices:own',
    query: PageQuery,
    response: pageOf(Device),
  },
  reportOwnDeviceLost: {
    method: 'POST',
    path: '/v1/me/devices/:deviceId/lost',
    summary: "Revoke one of the caller's devices; call it again to give the time of loss",
    access: 'devices:own',
    params: DeviceParams,
    body: z.strictObject({ lostAt: Time.optional() }).prefault({}),
    response: Device,
  },
  revokeDevice: {
    method: 'POST',
    path: '/v1/devices/:deviceId/revoke',
    summary: 'Revoke a device, close its volumes to every device that is not kept, and open an incident',
    access: 'devices:revoke',
    params: DeviceParams,
    body: z.strictObject({ lostAt: Time.optional(), keep: z.array(Id).max(1000).default([]) }).prefault({}),
    response: DeviceDetail,
  },
  restoreDevice: {
    method: 'POST',
    path: '/v1/devices/:deviceId/restore',
    summary: 'Undo a revocation, or else a retirement; keys that the loss exposed stay in later reports',
    access: 'devices:revoke',
    params: DeviceParams,
    response: DeviceDetail,
  },
  retireDevice: {
    method: 'POST',
    path: '/v1/devices/:deviceId/retire',
    summary:
      'Stop serving a device that is no longer used. It opens no incident, and closes no volume to others',
    access: 'devices:revoke',
    params: DeviceParams,
    response: DeviceDetail,
  },
} as const satisfies Record<string, Route>;
