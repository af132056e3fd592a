import { digest, frame } from '@keypad/crypto';
import type { NameBatch } from '../routes/index.js';

/** Every field but the process has a fixed form, so the text can be split in one way only. */
export const recordLine = ({
  op,
  type,
  id,
  parent,
  name,
  process = '',
}: NameBatch['records'][number]): string =>
  `${op} ${type} ${id} ${parent} ${name} ${Buffer.from(process).toString('base64')}\n`;

/** Commits to a batch's records, and through its parents' hashes to theirs. */
export function batchHash({ nonce, parents, records }: NameBatch): string {
  return digest('name-batch', nonce, parents.join(''), records.map(recordLine).join('')).toString('hex');
}

/** What a batch's lock is encrypted to. */
export const lockIdentity = (tenantId: string, volumeId: string, hash: string): Buffer =>
  frame('name-lock', tenantId, volumeId, hash);
