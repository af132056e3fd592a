import { closeSync, constants, fchmodSync, fstatSync, openSync, type BigIntStats } from 'node:fs';
import { hasCode } from '@keypad/volume';
import { takeFileLease } from '../system/file-leases.js';
import type { Remnant } from '../originals-record.js';

const { O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_RDWR, S_IWUSR } = constants;

/** Either a descriptor that holds the file's write lease, or why the file must not be overwritten. */
export type Claim = { descriptor: number } | { reason: Remnant['reason'] };

const isSameVersion = (now: BigIntStats, then: BigIntStats) =>
  now.ino === then.ino && now.size === then.size && now.mtimeNs === then.mtimeNs;

/** An owner may overwrite a read-only file. Its mode is put back at once, as a resumed run compares it with the copy's. */
function openToWrite(file: Buffer, reader: number, { mode }: BigIntStats): number {
  const open = () => openSync(file, O_RDWR | O_NOFOLLOW | O_NONBLOCK);
  try {
    return open();
  } catch (error) {
    if (!hasCode(error, 'EACCES')) throw error;
    fchmodSync(reader, Number(mode) | S_IWUSR);
    try {
      return open();
    } finally {
      fchmodSync(reader, Number(mode));
    }
  }
}

function leaseToWrite(file: Buffer, stats: BigIntStats): Claim {
  const reader = openSync(file, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
  let descriptor;
  try {
    descriptor = openToWrite(file, reader, stats);
  } catch (error) {
    // A program that is running cannot be opened for writing.
    if (hasCode(error, 'ETXTBSY', 'EAGAIN')) return { reason: 'open' };
    if (hasCode(error, 'EACCES', 'EPERM')) return { reason: 'unwritable' };
    throw error;
  } finally {
    closeSync(reader);
  }
  const lease = takeFileLease(descriptor, 'write');
  if (lease === 'taken') return { descriptor };
  closeSync(descriptor);
  return { reason: lease === 'busy' ? 'open' : 'unchecked' };
}

/**
 * Decides what may be done with a regular file that has `names` names in the folder. Gives undefined if it must stay:
 * it is not the version that was verified, or some process can still write to it.
 */
export function claimOriginal(file: Buffer, verified: BigIntStats, names: number): Claim | undefined {
  const descriptor = openSync(file, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
  let stats;
  try {
    const isWritten = takeFileLease(descriptor, 'read') === 'busy';
    stats = fstatSync(descriptor, { bigint: true });
    if (isWritten || !isSameVersion(stats, verified) || stats.ctimeNs !== verified.ctimeNs) return undefined;
  } finally {
    closeSync(descriptor);
  }
  if (stats.nlink > names) return { reason: 'linked' };
  const claim = leaseToWrite(file, stats);
  if (!('descriptor' in claim) || isSameVersion(fstatSync(claim.descriptor, { bigint: true }), verified))
    return claim;
  closeSync(claim.descriptor);
  return undefined;
}
