import { NodeId } from '@keypad/audit-model/schemas';
import { z } from 'zod';
import { Empty, Id, pageOf, PageQuery, Time } from '../fields.js';
import type { Route } from '../route.js';
import { DeviceParams, DeviceState } from './devices.js';

export const RuleAction = z.enum(['off', 'notify', 'suspend']);
export type RuleAction = z.infer<typeof RuleAction>;
const Rule = z.strictObject({ action: RuleAction });

export const AlarmRules = z.object({
  'revoked-asks': z.strictObject({ action: RuleAction.exclude(['suspend']) }),
  'bulk-read': Rule.extend({
    files: z.int().min(1).max(10_000_000),
    withinMs: z.int().min(1000).max(86_400_000),
  }),
  'new-network': Rule,
  clone: Rule,
  decoy: Rule,
  silent: Rule.extend({ days: z.int().min(1).max(3650) }),
});
export type AlarmRules = z.infer<typeof AlarmRules>;

export const DEFAULT_RULES: AlarmRules = {
  'revoked-asks': { action: 'notify' },
  'bulk-read': { action: 'notify', files: 5000, withinMs: 60_000 },
  'new-network': { action: 'notify' },
  clone: { action: 'notify' },
  decoy: { action: 'suspend' },
  silent: { action: 'notify', days: 30 },
};

export const AlarmKind = z.enum([...AlarmRules.keyof().options, 'blocked-network', 'log-gap', 'custodian']);
export type AlarmKind = z.infer<typeof AlarmKind>;

/** A notice is an alarm that tells of a person's decision. */
export const NoticeKind = z.enum(['restore', 'readmission', 'later-loss', 'vouching']);
export type NoticeKind = z.infer<typeof NoticeKind>;

/** A client that knows only `AlarmKind` cannot parse a notice, so it is given none. */
const NoticesQuery = z.object({
  notices: z.enum(['include']).optional().describe('Without it, notices are left out'),
});

export const Alarm = z.object({
  alarmId: Id,
  kind: z.enum([...AlarmKind.options, ...NoticeKind.options]),
  at: Time,
  summary: z.string(),
  device: z
    .object({ deviceId: Id, name: z.string(), state: DeviceState, incidentId: Id.nullable() })
    .nullable(),
  suspended: z.boolean().describe('Whether it suspended a device'),
  details: z.record(z.string(), z.union([z.string(), z.number()])),
  acknowledgedAt: Time.nullable(),
  acknowledgedBy: z.string().nullable(),
});
export type Alarm = z.infer<typeof Alarm>;

export const Network = z.union(
  [z.cidrv4(), z.cidrv6(), z.ipv4(), z.ipv6()],
  'Expected an address or a network, like 192.0.2.0/24',
);
const Networks = z.strictObject({
  networks: z.array(Network).max(200).describe('With none, every network is allowed'),
});

const FileParams = z.object({ volumeId: Id, auditId: NodeId });
export const Decoy = FileParams.extend({ path: z.string().nullable(), createdAt: Time });
export type Decoy = z.infer<typeof Decoy>;

export const alarmRoutes = {
  listAlarms: {
    method: 'GET',
    path: '/v1/alarms',
    summary: 'List alarms, the newest first',
    access: 'devices:read',
    query: PageQuery.extend({
      state: z.enum(['open', 'acknowledged']).optional(),
      deviceId: Id.optional(),
      ...NoticesQuery.shape,
    }),
    response: pageOf(Alarm),
  },
  acknowledgeAlarm: {
    method: 'POST',
    path: '/v1/alarms/:alarmId/acknowledgement',
    summary: 'Close an alarm, so that the same cause can raise another',
    access: 'devices:revoke',
    params: z.object({ alarmId: Id }),
    query: NoticesQuery,
    response: Alarm,
  },
  getAlarmRules: {
    method: 'GET',
    path: '/v1/alarm-rules',
    summary: 'Read the rules',
    access: 'policy:read',
    response: AlarmRules,
  },
  setAlarmRules: {
    method: 'PATCH',
    path: '/v1/alarm-rules',
    summary: 'Replace the rules that are given',
    access: 'policy:write',
    body: AlarmRules.partial().strict(),
    response: AlarmRules,
  },
  readmitDevice: {
    method: 'POST',
    path: '/v1/devices/:deviceId/readmission',
    summary: "End a device's suspension",
    access: 'devices:revoke',
    params: DeviceParams,
    response: z.object({ readmitted: z.int() }),
  },
  readmitAfterGap: {
    method: 'POST',
    path: '/v1/readmissions',
    summary: 'Readmit every device that is suspended only for a gap in the log',
    access: 'devices:revoke',
    body: z
      .strictObject({
        acceptMissingRevocations: z
          .boolean()
          .default(false)
          .describe(
            'Go on although a lost device may be among them. Without it, that is refused as revocations-missing',
          ),
      })
      .prefault({}),
    response: z.object({ readmitted: z.int() }),
  },
  getDeviceNetworks: {
    method: 'GET',
    path: '/v1/devices/:deviceId/networks',
    summary: 'Read the networks from which a device may ask for keys',
    access: 'policy:read',
    params: DeviceParams,
    response: Networks,
  },
  setDeviceNetworks: {
    method: 'PUT',
    path: '/v1/devices/:deviceId/networks',
    summary: 'Replace those networks',
    access: 'policy:write',
    params: DeviceParams,
    body: Networks,
    response: Networks,
  },
  listDecoys: {
    method: 'GET',
    path: '/v1/decoys',
    summary: 'List the decoy files',
    access: 'reports:read',
    query: PageQuery.extend({ auditId: NodeId.optional() }),
    response: pageOf(Decoy),
  },
  addDecoy: {
    method: 'PUT',
    path: '/v1/volumes/:volumeId/files/:auditId/decoy',
    summary: 'Make a file a decoy, whose key is refused',
    access: 'policy:write',
    params: FileParams,
    response: Empty,
  },
  removeDecoy: {
    method: 'DELETE',
    path: '/v1/volumes/:volumeId/files/:auditId/decoy',
    summary: 'Make a decoy an ordinary file again',
    access: 'policy:write',
    params: FileParams,
    response: Empty,
  },
} as const satisfies Record<string, Route>;
