import { BootClaim, Hint, JourneyClaim, NameRecord, NodeId, WriterState } from '@keypad/audit-model/schemas';
import { z } from 'zod';
import { Empty, Id, Key32, Label, LIMITS, Time } from '../fields.js';
import type { Route } from '../route.js';
import { Device, VolumeAccess } from './devices.js';
import { GapQuery, OpenGap } from './gaps.js';
import { Policy } from './policy.js';

export const LeaseNumber = z.int().min(1);
export const PresenceGeneration = z
  .int()
  .min(1)
  .describe(
    'Set if the volume requires presence. The sealed keys are then wrapped once more, under this generation of its presence key',
  );

export const Position = z
  .string()
  .max(100)
  .describe(
    "The service's receipt for an entry of the key log. The device presents its latest, so a log that has lost it is found out.",
  );

const ExposureVersion = z
  .string()
  .describe('Set once the volume has had a loss. It changes whenever the list of exposed keys may have');

const LastCheckpoint = z
  .string()
  .max(1000)
  .nullable()
  .describe('The last that the device has of this key log');
export const CheckpointUpdate = z.object({
  key: z.string(),
  checkpoint: z.string(),
  consistency: z.array(z.base64()).describe("Proves that it extends the device's last"),
});
export type CheckpointUpdate = z.infer<typeof CheckpointUpdate>;

/** Agents of release 0.1.0 know only a log's first origin, and would take any other for a fork. They ignore this field. */
const UpdateAfterGap = CheckpointUpdate.optional().describe(
  'In place of update, once the log has begun anew under a later origin',
);

const hex = (bytes: number) =>
  z.string().regex(new RegExp(`^[0-9a-f]{${2 * bytes}}$`), `Expected ${bytes} bytes in hex`);

export const NameBatch = z.object({
  nonce: hex(16),
  parents: z
    .array(hex(32))
    .max(LIMITS.parentsPerBatch)
    .describe('Hashes of earlier batches that were not yet acknowledged'),
  records: z.array(NameRecord).min(1).max(LIMITS.recordsPerBatch),
});
export type NameBatch = z.infer<typeof NameBatch>;

export const agentRoutes = {
  deviceStatus: {
    method: 'POST',
    path: '/v1/agent/status',
    summary: 'Tell a device its state and policy',
    access: 'device',
    body: Empty,
    response: Device.pick({ name: true, state: true, hasVolume: true, isCompanion: true }).extend({
      policy: Policy,
      time: Time,
    }),
  },

  openChannel: {
    method: 'POST',
    path: '/v1/agent/channels',
    summary: 'Open a channel for one volume',
    access: 'device',
    body: z.object({
      channelId: Id,
      volumeId: Id,
      recipient: Key32,
      boot: BootClaim,
      claimedAfter: Time.optional().describe('A time that the service gave before the uptime was read'),
      companionChannelId: Id.optional().describe('The ID that this channel has at a companion'),
      gateway: z
        .literal('webdav')
        .optional()
        .describe('Its files go to a client that keeps a cache of its own'),
      writesOffline: z
        .literal(true)
        .optional()
        .describe('Its process makes the keys of new files itself while the service is out of reach'),
      lockId: Label.optional().describe(
        'Stands for the lock on one copy of the volume, if its process holds that alone',
      ),
      agentVersion: Label,
      position: Position.optional(),
      checkpoint: LastCheckpoint.optional(),
    }),
    response: z.object({
      sealedChannelKey: z.base64(),
      names: z
        .object({ url: z.string(), sealedChannelKey: z.base64() })
        .optional()
        .describe('Set if the name service is run apart. Names then go there, under this key'),
      update: CheckpointUpdate.optional(),
      updateAfterGap: UpdateAfterGap,
      openGap: OpenGap,
    }),
    status: 201,
  },
  releaseKeys: {
    method: 'POST',
    path: '/v1/keys/releases',
    summary: 'Log a release, then hand out its keys under one lease',
    access: 'channel',
    body: z
      .object({
        lease: LeaseNumber,
        auditIds: z.array(NodeId).max(LIMITS.keysPerRelease).default([]),
        prefetch: z
          .array(NodeId)
          .max(LIMITS.keysPerRelease)
          .default([])
          .describe('Further keys, released unless the policy forbids it'),
        fresh: z.int().min(0).max(LIMITS.keysPerRelease).default(0).describe('How many new keys to make'),
        recipient: Key32,
        hint: Hint,
        journey: JourneyClaim.extend({ lengthMs: z.int().min(1000) })
          .optional()
          .describe('Asks for a lease of this length, in place of the key lifetime'),
        position: Position.optional(),
      })
      .refine(
        ({ auditIds, fresh }) => auditIds.length > 0 !== fresh > 0,
        'Ask for either auditIds or fresh keys',
      ),
    response: z.object({
      auditIds: z.array(NodeId).describe('In the order of their keys; unknown IDs are left out'),
      sealedKeys: z.base64(),
      policy: Policy.describe('Its key lifetime is the length of this lease'),
      journeyMs: z.int().optional().describe('Set for a journey, and then the length of this lease'),
      position: Position,
      presenceGeneration: PresenceGeneration.optional(),
      exposureVersion: ExposureVersion.optional(),
    }),
  },
  confirmErasure: {
    method: 'POST',
    path: '/v1/keys/confirmations',
    summary:
      "Confirm that this channel's named leases have ended; with none, only ask for the state of its access",
    access: 'channel',
    body: z.object({
      leases: z.array(LeaseNumber).max(LIMITS.leasesPerConfirmation),
      checkpoint: LastCheckpoint.optional(),
      gapQuery: GapQuery.optional(),
      writer: WriterState.optional(),
    }),
    response: z.object({
      access: VolumeAccess,
      isShared: z.boolean(),
      exposureVersion: ExposureVersion.optional(),
      update: CheckpointUpdate.optional(),
      updateAfterGap: UpdateAfterGap,
      openGap: OpenGap,
    }),
  },
  appendNames: {
    method: 'POST',
    path: '/v1/names/batches',
    summary:
      'Append batches of name records in order, and extract the keys of their locks; sending one again changes nothing',
    access: 'channel',
    body: z.object({
      batches: z
        .array(
          NameBatch.extend({
            extract: z.boolean().default(false),
            draft: z
              .object({ box: z.base64().length(108), tag: Key32 })
              .optional()
              .describe(
                'For a batch that was still open when its process died: its sealed key, and the tag over its records',
              ),
          }),
        )
        .min(1)
        .max(LIMITS.batchesPerRequest),
      recipient: Key32.optional(),
    }),
    response: z.object({
      sealedKeys: z.base64().optional().describe('The private keys that were asked for, in order'),
      sealedDraftKeys: z
        .base64()
        .optional()
        .describe('The keys of the drafts, in order; zeros for one that does not match its records'),
      policy: Policy,
    }),
  },
} as const satisfies Record<string, Route>;
