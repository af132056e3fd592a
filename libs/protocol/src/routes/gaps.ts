import { z } from 'zod';
import { Id, LIMITS, text, Time } from '../fields.js';
import type { Route } from '../route.js';
import { OneFileSystem } from './volumes.js';

export const MAX_PAIRINGS_PER_GAP_END = 8;

export const GapQuery = z.object({
  machine: text(64).nullable().describe('As in a boot claim. Each machine ends a gap for itself'),
  volumeIds: z
    .array(Id)
    .max(LIMITS.pageSize)
    .default([])
    .describe('The volumes that it has served as a companion, which a restored service may have forgotten'),
});
export type GapQuery = z.infer<typeof GapQuery>;

export const OpenGap = Time.optional().describe(
  'The time of the latest gap in the log, while the device has yet to say that it holds no earlier key',
);

export const gapRoutes = {
  findGap: {
    method: 'POST',
    path: '/v1/agent/gap-checks',
    summary: 'Tell a device whether it has yet to say that it holds no key from before a gap in the log',
    access: 'device',
    body: GapQuery,
    response: z.object({
      through: Time.nullable().describe('The time of the latest gap, or null if none is open for the device'),
      pairingId: Id.nullable().describe("The device's pairing with a companion, if it has one now"),
      volumeIds: z.array(Id).describe('Every volume that the device was ever granted'),
      time: Time,
    }),
  },
  endGap: {
    method: 'POST',
    path: '/v1/agent/gap-ends',
    summary: 'Say that every key from before a gap is erased; saying it again changes nothing',
    access: 'device',
    body: GapQuery.extend({
      through: Time.describe('What the service gave before the erasing began'),
      pairings: z
        .array(z.object({ pairingId: Id, companionId: Id }))
        .max(MAX_PAIRINGS_PER_GAP_END)
        .default([])
        .describe('Its latest pairings, which a restored service may have forgotten'),
      originals: z
        .array(OneFileSystem)
        .max(200)
        .default([])
        .describe('Originals whose free space is not cleared, likewise'),
      hasServedWebdav: z
        .boolean()
        .default(false)
        .describe('Whether it ever served files over WebDAV, likewise'),
    }),
    response: z.object({ openGap: OpenGap }),
  },
} as const satisfies Record<string, Route>;
