import { z } from 'zod';
import { Label, text } from '../fields.js';
import type { Route } from '../route.js';
import { DeviceParams } from './devices.js';

export const PathLabel = z.strictObject({
  name: Label,
  patterns: z
    .array(text(200).trim().min(1))
    .min(1)
    .max(20)
    .describe(
      'Case-blind. * is any text in a name, ? one character, ** any folders. A leading / ties it to the root. A folder that matches labels all below it.',
    ),
});
export type PathLabel = z.infer<typeof PathLabel>;

const Labels = z.strictObject({
  labels: z
    .array(PathLabel)
    .max(50)
    .refine(
      (labels) => new Set(labels.map(({ name }) => name)).size === labels.length,
      'Two labels have the same name',
    ),
});

export const Policy = z.object({
  keyLifetimeMs: z
    .int()
    .min(1000, 'The key lifetime must be at least 1 s')
    .max(24 * 3600_000, 'The key lifetime must be at most 24 h')
    .describe('How long a released key may stay in memory'),
  prefetch: z
    .enum(['on', 'off'])
    .describe("Whether a third miss in a directory fetches its other files' keys"),
  unnamedKeyMs: z
    .int()
    .min(100, 'Keys of unregistered names must last at least 100 ms')
    .max(3_600_000, 'Keys of unregistered names can last at most 1 h')
    .describe('How long a new or renamed file stays usable while the service has not acknowledged its name'),
  screenLock: z
    .enum(['erase', 'keep'])
    .describe("What becomes of the keys in memory when the user's screen locks"),
  hoardMs: z
    .int()
    .min(0)
    .max(14 * 86_400_000, 'A companion can keep keys for at most 14 days')
    .refine(
      (length) => length === 0 || length >= 5000,
      'A companion keeps keys for at least 5 s, or not at all',
    )
    .describe('How long a companion may keep a key for offline work; 0 turns hoarding off'),
  absence: z
    .enum(['wait', 'fail'])
    .describe('What becomes of I/O in a volume that requires presence, while its owner is away'),
  // A service or a companion of an earlier release leaves these three out.
  offlineWriting: z
    .enum(['on', 'off'])
    .optional()
    .describe("Whether a device may make a new file's key itself while the service is out of reach"),
  journeyMs: z
    .int()
    .min(0)
    .max(14 * 86_400_000, 'A journey can last at most 14 days')
    .refine((length) => length === 0 || length >= 1000, 'A journey lasts at least 1 s, or is forbidden')
    .optional()
    .describe('The longest time for which folders can be taken offline; 0 forbids it'),
  journeyExcludes: z
    .array(Label)
    .max(50)
    .optional()
    .describe('The names of the labels whose files are never taken on a journey'),
});
export type Policy = z.infer<typeof Policy>;

export const DEFAULT_POLICY: Required<Policy> = {
  keyLifetimeMs: 100_000,
  prefetch: 'on',
  unnamedKeyMs: 1000,
  screenLock: 'erase',
  hoardMs: 3 * 86_400_000,
  absence: 'wait',
  offlineWriting: 'on',
  journeyMs: 86_400_000,
  journeyExcludes: [],
};

export const DevicePolicy = z.object({ tenant: Policy, overrides: Policy.partial(), effective: Policy });
export type DevicePolicy = z.infer<typeof DevicePolicy>;

export const policyRoutes = {
  getDevicePolicy: {
    method: 'GET',
    path: '/v1/devices/:deviceId/policy',
    summary: "Read a device's policy and its overrides",
    access: 'policy:read',
    params: DeviceParams,
    response: DevicePolicy,
  },
  setDevicePolicy: {
    method: 'PATCH',
    path: '/v1/devices/:deviceId/policy',
    summary: "Override the policy for one device; null returns a setting to the tenant's",
    access: 'policy:write',
    params: DeviceParams,
    body: z.strictObject({
      keyLifetimeMs: Policy.shape.keyLifetimeMs.nullish(),
      prefetch: Policy.shape.prefetch.nullish(),
      unnamedKeyMs: Policy.shape.unnamedKeyMs.nullish(),
      screenLock: Policy.shape.screenLock.nullish(),
      hoardMs: Policy.shape.hoardMs.nullish(),
      absence: Policy.shape.absence.nullish(),
      offlineWriting: Policy.shape.offlineWriting.nullish(),
      journeyMs: Policy.shape.journeyMs.nullish(),
      journeyExcludes: Policy.shape.journeyExcludes.nullish(),
    }),
    response: DevicePolicy,
  },
  getLabels: {
    method: 'GET',
    path: '/v1/labels',
    summary: 'Read the labels that reports count by',
    access: 'policy:read',
    response: Labels,
  },
  setLabels: {
    method: 'PUT',
    path: '/v1/labels',
    summary: 'Replace the labels; finished reports keep theirs',
    access: 'policy:write',
    body: Labels,
    response: Labels,
  },
  getPolicy: {
    method: 'GET',
    path: '/v1/policy',
    summary: "Read the tenant's policy",
    access: 'policy:read',
    response: Policy,
  },
  setPolicy: {
    method: 'PATCH',
    path: '/v1/policy',
    summary: "Change the tenant's policy; leases that are running keep their recorded end",
    access: 'policy:write',
    body: Policy.partial().strict(),
    response: Policy,
  },
} as const satisfies Record<string, Route>;
