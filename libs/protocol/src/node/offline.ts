// What the device and the service must compute alike for writing that the service has not yet heard of.
import { deriveKey, digest, mac, type Secret } from '@keypad/crypto';
import type { NameRecord } from '@keypad/audit-model/schemas';
import type { NameBatch, Seal } from '../routes/index.js';
import { recordLine } from './batches.js';

const AUDIT_ID_BYTES = 24;

/** It commits to the seal, so no other key can ever be stored under it. */
export const auditIdOfSeal = (volumeId: string, { keyId, box }: Seal): string =>
  digest('offline-seal', volumeId, keyId, Buffer.from(box, 'base64')).toString('hex', 0, AUDIT_ID_BYTES);

/** A running hash of a batch that is still open. It begins here, and takes one `extendDraft` for each record. */
export const beginDraft = (volumeId: string, { nonce, parents }: Omit<NameBatch, 'records'>): Buffer =>
  digest('draft', volumeId, nonce, parents.join(''));

export const extendDraft = (hash: Buffer, record: NameRecord): Buffer =>
  digest('draft-record', hash, recordLine(record));

/** Shows that whoever had the batch's key had exactly the records that led to this hash. */
export function draftTag(batchKey: Secret, hash: Buffer): Buffer {
  using key = deriveKey(batchKey, 'draft-tag');
  return mac(key, hash);
}
