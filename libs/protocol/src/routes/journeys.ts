import { NodeId } from '@keypad/audit-model/schemas';
import { z } from 'zod';
import { Id, pageOf, PageQuery, Time } from '../fields.js';
import type { Route } from '../route.js';

export const Journey = z.object({
  journeyId: Id,
  volumeId: Id,
  deviceId: Id,
  deviceName: z.string(),
  owner: z.string().nullable(),
  state: z
    .enum(['running', 'unconfirmed', 'ended'])
    .describe('unconfirmed: its time has run out, and the device has not said that the keys are erased'),
  beganAt: Time,
  endsAt: Time.describe('When its last lease runs out'),
  endedAt: Time.nullable().describe('When its end was confirmed, or its machine reported a new boot'),
  keys: z.int().describe('Keys of existing files'),
  spareKeys: z.int().describe('Keys for new files'),
  decoys: z.int().describe('Decoys that it asked for, and was not given'),
  taken: z
    .array(z.object({ nodeId: NodeId, path: z.string().nullable() }))
    .describe(
      'The folders and files that the device says it took. A path is null without reports:read, and if the name service does not give it',
    ),
});
export type Journey = z.infer<typeof Journey>;

export const journeyRoutes = {
  listJourneys: {
    method: 'GET',
    path: '/v1/journeys',
    summary: 'List who has taken which folders offline; those that run come first, and then the newest',
    access: 'devices:read',
    query: PageQuery.extend({
      deviceId: Id.optional(),
      state: z.enum(['open']).optional().describe('open: running or unconfirmed'),
    }),
    response: pageOf(Journey),
  },
} as const satisfies Record<string, Route>;
