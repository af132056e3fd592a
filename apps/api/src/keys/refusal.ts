import type { RefusalReason } from '@keypad/audit-model';
import { accessRefusal, ServiceError } from '@keypad/protocol';
import type { ChannelCaller } from '../auth/callers.js';
import { withheld } from '../custody/secret-records.js';

/** The last two are not logged: the caller deals with them and asks again. */
export type KeyRefusal = Exclude<RefusalReason, 'decoy'> | 'behind' | 'rewrapped';

/** A device is not told that it met a decoy or a limit. */
export function keyRefusal(reason: KeyRefusal, channel: ChannelCaller): ServiceError {
  if (reason === 'limit' || reason === 'behind') return accessRefusal('suspended', channel);
  if (reason === 'key-deleted' || reason === 'class-suspended') return withheld(reason);
  if (reason === 'rewrapped')
    return new ServiceError('unavailable', "The volume's keys are being wrapped anew", 'Try again.');
  if (reason === 'network-not-allowed')
    return new ServiceError(
      reason,
      `This device may not ask for keys from ${channel.address}`,
      'Join an allowed network, or ask an administrator.',
    );
  if (reason === 'lease-reused')
    return new ServiceError(reason, 'This lease number was used before', 'A retry is a new lease.');
  if (reason !== 'unknown-key') return accessRefusal(reason, channel);
  return new ServiceError(
    reason,
    'The service holds no key for this file',
    'Check that the file belongs to this volume.',
  );
}
