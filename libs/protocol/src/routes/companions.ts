import { CompanionEvent, NodeId } from '@keypad/audit-model/schemas';
import { z } from 'zod';
import { Empty, Id, Key32, LIMITS, pageOf, PageQuery, Time } from '../fields.js';
import type { Route } from '../route.js';
import { LeaseNumber, NameBatch, Position, PresenceGeneration } from './agent.js';
import { DeviceState, VolumeAccess } from './devices.js';
import { GapQuery, OpenGap } from './gaps.js';
import { Policy } from './policy.js';

export const PAIRING_CODE_MS = 5 * 60_000;
export const PAIRING_DAYS = 90;

const Hash = z.string().regex(/^[0-9a-f]{64}$/);
const Party = z.object({
  deviceId: Id,
  name: z.string(),
  state: DeviceState,
  lastContactAt: Time.nullable(),
});

export const Pairing = z.object({
  pairingId: Id,
  laptop: Party,
  companion: Party,
  pairedAt: Time,
  expiresAt: Time,
  endedAt: Time.nullable().describe('Set once it was ended or has expired'),
  awaitsApproval: z
    .boolean()
    .describe('The laptop has a volume that requires presence, and this companion may not open it'),
  isLockedOut: z.boolean().describe('The companion says that too many wrong PINs were tried'),
});
export type Pairing = z.infer<typeof Pairing>;

/** A reading of a clock that counts sleep and cannot be set. Two readings can be compared if they share a `boot`. */
export const ClockReading = z.object({ boot: Id, ms: z.int().nonnegative() });
export type ClockReading = z.infer<typeof ClockReading>;

export const CompanionRecord = z.object({ clock: ClockReading, event: CompanionEvent });
export type CompanionRecord = z.infer<typeof CompanionRecord>;

export const LogUpload = z.object({
  volumeId: Id,
  first: z.int().nonnegative(),
  previous: Hash.describe('The hash of the chain before the first record'),
  records: z.array(CompanionRecord).min(1).max(LIMITS.recordsPerUpload),
});
export type LogUpload = z.infer<typeof LogUpload>;

export const ServedLaptop = z.object({
  pairingId: Id,
  deviceId: Id,
  name: z.string(),
  linkKey: Key32,
  expiresAt: Time,
  policy: Policy,
  access: z.record(Id, VolumeAccess).describe('By volume'),
});
export type ServedLaptop = z.infer<typeof ServedLaptop>;

export const HoardAdvice = z.object({
  volumeId: Id,
  hoardMs: z.int().describe('Zero if nothing of it may be hoarded now'),
  recent: z.array(NodeId).describe('Keys that its laptops were given since the cursor'),
  cursor: z.int(),
  withdrawals: z
    .int()
    .describe('Rises when keys of the volume are destroyed or suspended. The hoard is then erased'),
  revocations: z
    .array(z.int())
    .describe('For each revoked device of the volume, the number of that entry in the key log'),
  presence: z
    .object({
      generation: PresenceGeneration,
      sealedKey: z
        .base64()
        .nullish()
        .describe('Null unless this companion is approved, and absent while the service cannot give it'),
    })
    .nullable(),
});
export type HoardAdvice = z.infer<typeof HoardAdvice>;

const PairingParams = z.object({ pairingId: Id });

export const companionRoutes = {
  listPairings: {
    method: 'GET',
    path: '/v1/pairings',
    summary: 'List pairings of laptops with companions, newest first',
    access: 'devices:read',
    query: PageQuery.extend({ deviceId: Id.optional().describe('As either of the two') }),
    response: pageOf(Pairing),
  },
  endPairing: {
    method: 'DELETE',
    path: '/v1/pairings/:pairingId',
    summary: 'End a pairing. The companion erases its hoard when it hears of it',
    access: 'devices:revoke',
    params: PairingParams,
    response: Pairing,
  },
  approveCompanion: {
    method: 'POST',
    path: '/v1/pairings/:pairingId/approval',
    summary:
      "Let a companion open its laptop's volumes that require presence, in place of the last one, and try its PIN again",
    access: 'grants:write',
    params: PairingParams,
    response: Pairing,
  },
  invitePairing: {
    method: 'POST',
    path: '/v1/companion/invitations',
    summary: 'Get a code with which one laptop can pair with the calling companion',
    access: 'device',
    body: z.object({ storeId: Id, linkKey: Key32, boxKey: Key32 }),
    response: z.object({ code: z.string(), expiresAt: Time }),
    status: 201,
  },
  pair: {
    method: 'POST',
    path: '/v1/agent/pairings',
    summary: "Trade a code for the companion's keys. It ends the laptop's earlier pairing",
    access: 'device',
    body: z.object({ code: z.string().max(100), linkKey: Key32 }),
    response: z.object({
      pairingId: Id,
      deviceId: Id,
      name: z.string(),
      linkKey: Key32,
      boxKey: Key32,
      expiresAt: Time,
      awaitsApproval: z.boolean(),
    }),
    status: 201,
  },
  leavePairing: {
    method: 'DELETE',
    path: '/v1/agent/pairings/:pairingId',
    summary: 'End a pairing, as either of its two devices',
    access: 'device',
    params: PairingParams,
    response: Empty,
  },
  reportLockOut: {
    method: 'POST',
    path: '/v1/companion/lock-outs',
    summary:
      'Say that too many wrong PINs were tried, and learn whether an administrator has since allowed more',
    access: 'device',
    body: z.object({ lockOutId: Id }),
    response: z.object({ mayTryAgain: z.boolean() }),
  },
  syncCompanion: {
    method: 'POST',
    path: '/v1/companion/syncs',
    summary:
      "Hand in a companion's log, and learn whom it may serve. A record that is sent again changes nothing",
    access: 'device',
    body: z.object({
      storeId: Id,
      clock: ClockReading,
      uploads: z.array(LogUpload).max(LIMITS.volumesPerUpload),
      hasMore: z.boolean().describe('Older records than this reading are still to come'),
      cursors: z.record(Id, z.int()),
      gapQuery: GapQuery.optional(),
    }),
    response: z.object({
      laptops: z.array(ServedLaptop),
      volumes: z.array(HoardAdvice),
      openGap: OpenGap,
    }),
  },
  hoardKeys: {
    method: 'POST',
    path: '/v1/keys/hoards',
    summary: 'Log a release to a companion, then hand out its keys under one long lease',
    access: 'device',
    body: z
      .object({
        storeId: Id,
        volumeId: Id,
        lease: LeaseNumber,
        auditIds: z.array(NodeId).max(LIMITS.keysPerRelease),
        fresh: z.int().min(0).max(LIMITS.keysPerRelease),
        recipient: Key32,
        position: Position.optional(),
      })
      .refine(
        ({ auditIds, fresh }) => auditIds.length > 0 !== fresh > 0,
        'Ask for either auditIds or fresh keys',
      ),
    response: z.object({
      auditIds: z.array(NodeId).describe('Decoys, unknown keys and those past a release limit are left out'),
      sealedKeys: z.base64().optional(),
      lifetimeMs: z.int(),
      position: Position.optional(),
      presenceGeneration: PresenceGeneration.optional(),
    }),
  },
  relayNames: {
    method: 'POST',
    path: '/v1/names/relays',
    summary: 'Append the name batches that a companion took from a laptop; sending one again changes nothing',
    access: 'channel',
    body: z.object({ storeId: Id, batches: z.array(NameBatch).min(1).max(LIMITS.batchesPerRequest) }),
    response: Empty,
  },
} as const satisfies Record<string, Route>;
