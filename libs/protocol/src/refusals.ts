import type { RefusalReason } from '@keypad/audit-model/schemas';
import { ServiceError } from './problems.js';
import type { VolumeAccess } from './routes/index.js';

/** Why a device gets no keys, in the same words wherever it is found out. */
export function accessRefusal(
  access: Exclude<VolumeAccess, 'granted'>,
  { deviceId, volumeId }: { deviceId: string; volumeId: string },
): ServiceError {
  const grant = `An administrator can allow it with: keypad admin grant ${volumeId} ${deviceId}`;
  switch (access) {
    case 'revoked':
      return new ServiceError(
        access,
        'This device is revoked, so the service releases no keys to it',
        `If the device is safe, an administrator can run: keypad admin restore ${deviceId}`,
      );
    case 'suspended':
      return new ServiceError(
        access,
        'This device is suspended, after an alarm or a gap in the log',
        `If the device is safe, an administrator can run: keypad admin readmit ${deviceId}`,
      );
    case 'volume-closed':
      return new ServiceError(
        access,
        'The volume is closed, because another device that held it was revoked',
        grant,
      );
    case 'no-grant':
      return new ServiceError(access, 'This device has no grant for the volume', grant);
  }
}

export const REFUSAL_REASONS: Record<RefusalReason, string> = {
  revoked: 'Device revoked',
  'volume-closed': 'Volume closed',
  'no-grant': 'No grant',
  suspended: 'Device suspended',
  'network-not-allowed': 'Network not allowed',
  decoy: 'Decoy file',
  limit: 'Release limit',
  'unknown-key': 'No such key',
  'key-deleted': 'Key destroyed',
  'class-suspended': 'Class suspended',
  'lease-reused': 'Lease number reused',
};

function lengthText(milliseconds: number): string {
  if (milliseconds % 3_600_000 === 0) return `${milliseconds / 3_600_000}h`;
  return milliseconds % 60_000 === 0 ? `${milliseconds / 60_000}m` : `${milliseconds / 1000}s`;
}

/** Why a device that may have keys may not take them on a journey. */
export const journeyRefusal = {
  forbidden: () =>
    new ServiceError(
      'forbidden',
      'The policy does not allow this device to take folders offline',
      'An administrator can allow journeys in the policy.',
    ),
  requiresPresence: () =>
    new ServiceError(
      'forbidden',
      "This volume requires its owner's presence, so its folders cannot be taken offline",
      'Keep the files on the companion instead, with: keypad pin',
    ),
  tiedToNetworks: () =>
    new ServiceError(
      'forbidden',
      'This device may have keys only in its allowed networks, so it cannot take folders offline',
      'An administrator can lift that with: keypad admin networks',
    ),
  tooLong: (longestMs: number) =>
    new ServiceError(
      'forbidden',
      `The policy allows journeys of at most ${lengthText(longestMs)}`,
      'Ask for a shorter one, or ask an administrator to change the policy.',
    ),
};
