import { NodeId } from '@keypad/audit-model/schemas';
import { z } from 'zod';
import { Empty, Id, Key32, Label, LIMITS, pageOf, PageQuery, Time } from '../fields.js';
import type { Route } from '../route.js';
import { DeviceKind, Grant, VolumeAccess } from './devices.js';

/** A turn, and a claim on a file, last this long at the service after the request that asked for them. */
export const TURN_MS = 15_000;

/** Enough of an audit ID to tell a volume's keys apart. A false match would cost only a needless re-key. */
export const EXPOSED_PREFIX_BYTES = 8;

export const Holder = Grant.extend({ name: z.string(), owner: z.string().nullable(), kind: DeviceKind });
export type Holder = z.infer<typeof Holder>;

export const VolumeRecord = z.object({
  volumeId: Id,
  createdAt: Time,
  ownerDeviceId: Id,
  requiresPresence: z.boolean(),
  rekeyedAt: Time.nullable().describe('When a device last said that it had finished a re-key'),
  rekeyIsDue: z
    .boolean()
    .describe('One of its devices was lost, or a grant was ended, since the last re-key'),
  holders: z.array(Holder).describe('Every device that ever had a grant'),
});
export type VolumeRecord = z.infer<typeof VolumeRecord>;

export const VolumeStatus = z.object({
  access: VolumeAccess,
  isShared: z.boolean().describe('Several machines may write to it, so each must take turns'),
  holders: z.array(Holder).describe('Empty unless the access is granted'),
});
export type VolumeStatus = z.infer<typeof VolumeStatus>;

export const TurnRequest = z.object({
  sequence: z
    .int()
    .min(1)
    .describe('Rises with each request of a channel, so that a delayed one changes nothing'),
  wantsTurn: z.boolean().describe('True asks for the turn or renews it, and false gives it up'),
  claims: z
    .array(NodeId)
    .max(LIMITS.filesBeingWritten)
    .describe('The files that the channel has open for writing. Only the holder of the turn can add one'),
});
export type TurnRequest = z.infer<typeof TurnRequest>;

export const TurnReply = z.object({
  hasTurn: z.boolean(),
  othersWait: z.boolean(),
  claimedByOthers: z.array(NodeId),
});
export type TurnReply = z.infer<typeof TurnReply>;

const OneVolume = z.object({ volumeId: Id });
export const OneFileSystem = OneVolume.extend({
  fileSystem: z
    .string()
    .regex(/^[0-9a-f]{32}$/, 'Expected 32 lower-case hex digits')
    .describe("The device's own tag for the file system that held the originals"),
});

export const volumeRoutes = {
  listVolumes: {
    method: 'GET',
    path: '/v1/volumes',
    summary: 'List volumes, newest first',
    access: 'devices:read',
    query: PageQuery.extend({ deviceId: Id.optional().describe('Only those that it was ever granted') }),
    response: pageOf(VolumeRecord),
  },
  getVolume: {
    method: 'GET',
    path: '/v1/volumes/:volumeId',
    summary: 'Read a volume and its grants',
    access: 'devices:read',
    params: OneVolume,
    response: VolumeRecord,
  },
  grantVolume: {
    method: 'POST',
    path: '/v1/volumes/:volumeId/grants',
    summary: "Let a device ask for a volume's keys",
    access: 'grants:write',
    params: OneVolume,
    body: z.strictObject({
      deviceId: Id,
      isMember: z.boolean().optional().describe('Unchanged unless given'),
    }),
    response: Grant,
  },
  endGrant: {
    method: 'DELETE',
    path: '/v1/volumes/:volumeId/grants/:deviceId',
    summary: "End a device's grant. The keys that it was given count as stale",
    access: 'grants:write',
    params: OneVolume.extend({ deviceId: Id }),
    response: VolumeRecord,
  },
  moveVolume: {
    method: 'POST',
    path: '/v1/volumes/:volumeId/move',
    summary: "Give a volume to a device and its owner, and end the grants of the former owner's computers",
    access: 'grants:write',
    params: OneVolume,
    body: z.strictObject({ deviceId: Id }),
    response: VolumeRecord,
  },
  createVolume: {
    method: 'POST',
    path: '/v1/agent/volumes',
    summary: 'Register a volume and grant it to the calling device',
    access: 'device',
    body: OneVolume.extend({
      requiresPresence: z
        .boolean()
        .optional()
        .describe("Its keys will open only with the help of this device's present companion"),
      drive: z
        .object({ deviceId: Id, name: Label, publicKey: Key32.optional() })
        .optional()
        .describe('Adds the drive that holds it to the fleet; with a key, as a portable one'),
    }),
    response: OneVolume,
    status: 201,
  },
  volumeStatus: {
    method: 'POST',
    path: '/v1/agent/volume-status',
    summary: 'Tell a device whether it may open a volume, and who else may',
    access: 'device',
    body: OneVolume,
    response: VolumeStatus,
  },
  claimDriveGrant: {
    method: 'POST',
    path: '/v1/agent/drive-grants',
    summary:
      "Trade a portable drive's signature for a grant of the calling computer's own, so that its report covers the volume",
    access: 'device',
    body: OneVolume.extend({ signature: z.base64().length(88) }),
    response: Empty,
  },
  takeTurn: {
    method: 'POST',
    path: '/v1/agent/turns',
    summary: 'Take, renew or give up the turn to write to a shared volume',
    access: 'channel',
    body: TurnRequest,
    response: TurnReply,
  },
  listStaleKeys: {
    method: 'POST',
    path: '/v1/agent/stale-keys',
    summary:
      "List a volume's keys that an incident exposed, or that a device was given whose grant has ended",
    access: 'device',
    body: OneVolume,
    response: z.object({
      auditIds: z.array(NodeId),
      unreported: z.array(z.string()).describe('Lost devices whose incident has no report yet, by name'),
    }),
  },
  listExposedKeys: {
    method: 'POST',
    path: '/v1/agent/exposed-keys',
    summary: 'List the keys that a loss may have exposed, under which an agent must write nothing more',
    access: 'device',
    body: OneVolume,
    response: z.object({
      version: z.string().nullable().describe('As in releases and check-ins. Null if there was no loss'),
      prefixes: z
        .string()
        .describe(`Base64 of the first ${EXPOSED_PREFIX_BYTES} bytes of each audit ID, sorted and joined`),
    }),
  },
  logOriginals: {
    method: 'POST',
    path: '/v1/agent/originals',
    summary:
      'Log that plain files are about to be moved into a volume, or that the free space which they left was cleared',
    access: 'device',
    body: z.discriminatedUnion('kind', [
      OneFileSystem.extend({ kind: z.literal('originals') }),
      OneFileSystem.extend({ kind: z.literal('free-space-cleared'), method: z.enum(['wiped', 'trimmed']) }),
    ]),
    response: Empty,
  },
  finishRekey: {
    method: 'POST',
    path: '/v1/agent/rekeys',
    summary: 'Note a finished re-key. It destroys no key, and changes no report',
    access: 'device',
    body: OneVolume.extend({ files: z.int().nonnegative() }),
    response: Empty,
  },
} as const satisfies Record<string, Route>;
