import { z } from 'zod';
import { Id } from '../fields.js';

export const BUNDLE_VERSION = 3;

export const BundleIdentity = z.object({ format: z.literal('keypad-bundle'), version: z.int() });

/** The first line of a bundle. */
export const BundleHeader = BundleIdentity.extend({
  key: z.string(),
  handovers: z.array(z.string()).max(1000),
  tenantId: Id,
  reportId: Id,
  inputs: z.object({
    device: z.object({ deviceId: Id, name: z.string(), revokedAt: z.int().nullable() }),
    lostAt: z.int(),
    generatedAt: z.int(),
    // Version 1 takes these two on trust. Later versions find them in the key logs.
    earlierLosses: z.array(z.object({ lostAt: z.int(), recoveredAt: z.int() })).optional(),
    companionLosses: z.array(z.object({ deviceId: Id, lostAt: z.int() })).optional(),
    labels: z.array(z.object({ name: z.string(), patterns: z.array(z.string()) })),
    restores: z.array(z.int()),
  }),
  volumes: z.array(z.object({ volumeId: Id, keys: z.string(), names: z.string() })),
  admin: z.object({
    checkpoint: z.string(),
    entries: z.array(z.object({ index: z.int(), leaf: z.string(), proof: z.array(z.base64()) })),
  }),
});
export type BundleHeader = z.infer<typeof BundleHeader>;

/** What the last line signs, given the SHA-256 of all the bytes before it. The number is the seal's own version. */
export const sealText = (digest: Buffer): string => `keypad-bundle 1\n${digest.toString('base64')}\n`;

/** A bundle proves less than it claims, or cannot be read. */
export class BundleError extends Error {
  override readonly name = 'BundleError';

  constructor(
    readonly code: 'not-a-bundle' | 'newer-format' | 'not-proven',
    message: string,
    readonly hint = 'Do not rely on this bundle. Ask whoever gave it to you for the file as the service exported it.',
  ) {
    super(message);
  }
}

export const unproven = (cause: string): BundleError => new BundleError('not-proven', cause);
