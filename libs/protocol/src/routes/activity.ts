import { Hint, NodeId, RefusalReason } from '@keypad/audit-model/schemas';
import { z } from 'zod';
import { Id, text, Time } from '../fields.js';
import type { Route } from '../route.js';
import { DeviceParams } from './devices.js';
import { Incident } from './incidents.js';

export const Overview = z.object({
  devices: z
    .object({
      active: z.int(),
      suspended: z.int(),
      revoked: z.int(),
      unprotected: z.int(),
      recent: z.int(),
      silent: z.int(),
      sharesSerial: z.int(),
      protectsVolume: z.int(),
      protectsNothing: z.int(),
    })
    .describe("Each is the total of the device list's filter of that name"),
  openIncidents: z.object({ items: z.array(Incident).describe('The newest 10'), total: z.int() }),
  revokedButAsking: z
    .array(
      z.object({
        deviceId: Id,
        name: z.string(),
        incidentId: Id.nullable(),
        lastAt: Time,
        address: z.string(),
      }),
    )
    .describe('Revoked devices that were refused a key in the last week; the latest 10'),
  agentVersions: z
    .array(z.object({ version: z.string(), devices: z.int() }))
    .describe('Of active devices; the commonest 10'),
  adminsWithoutSecondFactor: z.int(),
  openAlarms: z.int(),
});
export type Overview = z.infer<typeof Overview>;

export const ActivityRange = z.enum(['1h', '24h', '7d', '30d']);
export type ActivityRange = z.infer<typeof ActivityRange>;

export const DeviceActivity = z.object({
  stepMs: z.int(),
  steps: z
    .array(z.object({ at: Time, keysReleased: z.int(), refusals: z.int() }))
    .describe('Oldest first, empty ones included'),
  addresses: z
    .array(z.object({ address: z.string(), requests: z.int(), firstAt: Time, lastAt: Time }))
    .describe('Within the range; the latest 50'),
});
export type DeviceActivity = z.infer<typeof DeviceActivity>;

export const KeyEventView = z.object({
  volumeId: Id,
  seq: z.int(),
  at: Time,
  kind: z.enum([
    'channel',
    'release',
    'confirmation',
    'refusal',
    'grant',
    'grant-end',
    'revocation',
    'restoration',
    'pairing',
    'companion',
  ]),
  deviceId: Id,
  deviceName: z.string(),
  owner: z.string().nullable(),
  address: z.string().nullable(),
  hint: Hint.nullable().describe('What the device said'),
  reason: RefusalReason.nullable(),
  fileCount: z.int(),
  files: z
    .array(z.object({ auditId: NodeId, path: z.string().nullable() }))
    .describe('The first 3, under their latest names'),
});
export type KeyEventView = z.infer<typeof KeyEventView>;

export const FoundFile = z.object({
  volumeId: Id,
  auditId: NodeId,
  path: z.string(),
  isCurrent: z.boolean().describe('False for a name that the file has lost, by a rename or a removal'),
  devices: z
    .array(z.object({ deviceId: Id, name: z.string() }))
    .describe('Those with a grant for its volume'),
});
export type FoundFile = z.infer<typeof FoundFile>;

const EventQuery = z.object({
  limit: z.coerce.number().int().min(1).max(200).default(50),
  cursor: z
    .string()
    .regex(/^\d{1,15}_[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}_\d{1,15}$/)
    .optional()
    .describe("An earlier page's nextCursor"),
});
const EventPage = z.object({
  items: z.array(KeyEventView).describe('Newest first'),
  nextCursor: z.string().nullable(),
});

export const activityRoutes = {
  getOverview: {
    method: 'GET',
    path: '/v1/overview',
    summary: 'What needs attention',
    access: 'devices:read',
    response: Overview,
  },
  getDeviceActivity: {
    method: 'GET',
    path: '/v1/devices/:deviceId/activity',
    summary: "A device's releases and refusals over time, and its source addresses",
    access: 'devices:read',
    params: DeviceParams,
    query: z.object({ range: ActivityRange.default('24h') }),
    response: DeviceActivity,
  },
  listDeviceEvents: {
    method: 'GET',
    path: '/v1/devices/:deviceId/events',
    summary: "A device's entries in the key logs, with file names",
    access: 'reports:read',
    params: DeviceParams,
    query: EventQuery,
    response: EventPage,
  },
  findFiles: {
    method: 'GET',
    path: '/v1/files',
    summary: 'Find files by part of a present or past name, optionally after some of its folders',
    access: 'reports:read',
    query: z.object({ search: text(1000).trim().min(1), deviceId: Id.optional() }),
    response: z.object({ items: z.array(FoundFile).describe('At most 100'), more: z.boolean() }),
  },
  listFileEvents: {
    method: 'GET',
    path: '/v1/volumes/:volumeId/files/:auditId/events',
    summary: 'Who was given or refused the key of a file, and when',
    access: 'reports:read',
    params: z.object({ volumeId: Id, auditId: NodeId }),
    query: EventQuery,
    response: EventPage.extend({ path: z.string().nullable() }),
  },
} as const satisfies Record<string, Route>;
