import type { VolumeAccess } from '@keypad/protocol';
import type { Notice } from './notice.js';

export type Wording = Pick<Notice, 'kind' | 'message' | 'hint'>;

const timeOfDay = (time: number) => new Date(time).toTimeString().slice(0, 5);

export const offline = (writesOffline: boolean): Wording => ({
  kind: 'offline',
  message: 'Keypad is offline',
  hint: writesOffline
    ? 'You can still save. To open files that you did not take offline, connect to a network.'
    : 'Keep your documents open, and connect to a network to save them or to open others.',
});

export const ONLINE: Wording = {
  kind: 'online',
  message: 'Keypad is back online',
  hint: 'If a file did not open or save, try it again.',
};

const UNHARMED = 'Its files are unharmed, but cannot be opened or changed.';

export const REFUSALS: Record<Exclude<VolumeAccess, 'granted'>, Wording> = {
  suspended: {
    kind: 'suspended',
    message: 'This device is suspended',
    hint: `${UNHARMED} Keep unsaved work open, and ask an administrator to readmit the device.`,
  },
  revoked: {
    kind: 'revoked',
    message: 'This device is revoked',
    hint: `${UNHARMED} Keep unsaved work open, and ask an administrator to restore the device.`,
  },
  'volume-closed': {
    kind: 'volume-closed',
    message: 'A volume is closed, because a device that had it was revoked',
    hint: `${UNHARMED} Ask an administrator to grant it to this device again.`,
  },
  'no-grant': {
    kind: 'no-grant',
    message: 'This device has no grant for one of its volumes',
    hint: `${UNHARMED} Ask an administrator to grant the volume to this device.`,
  },
};

export const ACCESS_RESTORED: Wording = {
  kind: 'access-restored',
  message: 'This device can open its files again',
  hint: 'If a file did not open or save, try it again.',
};

export const journeyEnding = (endsAt: number): Wording => ({
  kind: 'journey-ending',
  message: `Your journey ends at ${timeOfDay(endsAt)}`,
  hint: 'After that, the folders that you took offline need a network. To keep them longer, connect and run keypad offline again.',
});

export const JOURNEY_ENDED: Wording = {
  kind: 'journey-ended',
  message: 'Your journey has ended',
  hint: 'The folders that you took offline need a network now. To take them again, connect and run keypad offline.',
};

export const journeyOutOfKeys = (writesOffline: boolean): Wording => ({
  kind: 'journey-out-of-keys',
  message: 'Your journey has no spare keys left',
  hint: writesOffline
    ? 'You can still save, but what you save from now on opens again only with a network. Keep it open until you connect.'
    : 'Saving needs a network from now on. Keep your documents open until you connect.',
});

export const SEALS_REFUSED: Wording = {
  kind: 'seals-refused',
  message:
    'Some files that were saved offline cannot be opened, because the service could not take their keys',
  hint: 'If you still have them open, save them again. Then tell an administrator; keypad fsck --decrypt names them.',
};

export function lostWrite(outcome: 'lost' | 'old-version-kept', error: unknown): Wording {
  const { code = '' } = (error ?? {}) as { code?: string };
  const [cause, hint] = ['ENOSPC', 'EDQUOT'].includes(code)
    ? [', because the disk is full', 'Free some space, and save it again.']
    : ['ENOKEY', 'unreachable'].includes(code)
      ? [', because its key could not be had', 'Connect to a network, and save it again.']
      : ['', 'Check it, and save it again.'];
  return outcome === 'lost'
    ? { kind: 'write-lost', message: `A change to a file was lost${cause}`, hint }
    : { kind: 'save-failed', message: `A file was not saved and has its old contents${cause}`, hint };
}
