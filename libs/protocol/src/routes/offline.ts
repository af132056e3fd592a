import { NodeId } from '@keypad/audit-model/schemas';
import { z } from 'zod';
import { Id, Key32, LIMITS } from '../fields.js';
import type { Route } from '../route.js';
import { LeaseNumber, Position } from './agent.js';
import { PathLabel, Policy } from './policy.js';

export const SealingKey = z.object({ keyId: Id, publicKey: Key32 });
export type SealingKey = z.infer<typeof SealingKey>;

/** The remote key of a file that was born offline, in a sealed box that only the service can open. */
export const Seal = z.object({ keyId: Id, box: z.base64().length(108) });
export type Seal = z.infer<typeof Seal>;

export const OfflineTerms = z.object({
  sealingKey: SealingKey.nullable().describe(
    'What the keys of files born offline are sealed to. Null if the policy forbids such files, or the volume takes no new keys',
  ),
  draftKey: Key32.describe("What the key of a batch that is still open is sealed to; the name service's"),
  journeyMs: z.int().describe('The longest journey that this device may take; 0 if it may take none'),
  policy: Policy.describe('The effective policy, for a mount that begins out of contact'),
  excludedLabels: z.array(PathLabel).describe('Files with these labels are not taken on a journey'),
});
export type OfflineTerms = z.infer<typeof OfflineTerms>;

export const offlineRoutes = {
  offlineTerms: {
    method: 'POST',
    path: '/v1/agent/offline-terms',
    summary: 'Give a device what it needs to write to a volume while the service is out of reach',
    access: 'device',
    body: z.object({
      volumeId: Id,
      handedInBefore: Id.optional().describe(
        'The sealing key that the device uses. It has handed in every seal that it made under an earlier one',
      ),
    }),
    response: OfflineTerms,
  },
  handInSeals: {
    method: 'POST',
    path: '/v1/keys/seals',
    summary: 'Store the keys of files born offline, and log one lease on them. No key is sent back',
    access: 'channel',
    body: z.object({
      lease: LeaseNumber,
      seals: z.array(Seal).min(1).max(LIMITS.keysPerRelease),
      position: Position.optional(),
    }),
    response: z.object({
      auditIds: z.array(NodeId).describe('Stored now or earlier, and covered by this lease'),
      destroyed: z
        .array(NodeId)
        .describe('Their keys were destroyed by an order. A seal in neither list could not be opened'),
      policy: Policy.describe('Its key lifetime is the length of this lease'),
      position: Position.optional().describe('Left out if nothing was leased'),
    }),
  },
} as const satisfies Record<string, Route>;
