import { maskInPlace, Secret, wipe } from '@keypad/crypto';
import { NO_LOCKS, WRAPPED_KEY_BYTES, type FileKey } from './header.js';

/** Puts a batch's lock on, or takes it off. Locks are XORed, so they come off in any order and take no room.
 * A new file's key is given as `bytes`, so that it is never text without a lock. */
export function toggleLock(
  { auditId, wrapped, locks }: FileKey,
  batchId: string,
  lockKey: Secret,
  bytes: Buffer = Buffer.from(wrapped, 'latin1'),
): FileKey {
  maskInPlace(lockKey, Buffer.from(auditId, 'hex'), bytes);
  const toggled = locks.includes(batchId) ? locks.filter((id) => id !== batchId) : [...locks, batchId];
  const result = {
    auditId,
    wrapped: bytes.toString('latin1'),
    locks: toggled.length > 0 ? toggled : NO_LOCKS,
  };
  wipe(bytes);
  return result;
}

/** What a lock is XORed with for this one file. */
export function maskOf(auditId: string, lockKey: Secret): Secret {
  const mask = new Secret(WRAPPED_KEY_BYTES);
  maskInPlace(lockKey, Buffer.from(auditId, 'hex'), mask.bytes);
  return mask;
}

/** Takes one lock off: with its batch's key, or with the file's own mask of it. */
export type LockOpener = { key: Secret } | { mask: Secret };

/** Lends the data key as the remote key alone wraps it. While a name is unregistered, that form is itself a secret. */
export function withoutLocks<Result>(
  { auditId, wrapped }: FileKey,
  openers: LockOpener[],
  use: (wrapped: Buffer) => Result,
): Result {
  const bytes = Buffer.from(wrapped, 'latin1');
  try {
    for (const opener of openers) {
      if ('key' in opener) maskInPlace(opener.key, Buffer.from(auditId, 'hex'), bytes);
      else opener.mask.bytes.forEach((byte, at) => bytes.writeUInt8(bytes.readUInt8(at) ^ byte, at));
    }
    return use(bytes);
  } finally {
    wipe(bytes);
  }
}
