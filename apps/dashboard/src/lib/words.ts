import type { Status, VerdictKind } from '@keypad/audit-model/schemas';
import type { DeviceKind, Role, shownState, VolumeAccess } from '@keypad/protocol';

export type Tone = 'neutral' | 'good' | 'warning' | 'danger' | 'info';

export const DEVICE_STATES: Record<ReturnType<typeof shownState>, { label: string; tone: Tone }> = {
  active: { label: 'Protected', tone: 'good' },
  'no-volume': { label: 'Protects nothing', tone: 'warning' },
  companion: { label: 'Companion', tone: 'info' },
  suspended: { label: 'Suspended', tone: 'warning' },
  revoked: { label: 'Revoked', tone: 'danger' },
  retired: { label: 'Retired', tone: 'neutral' },
  unprotected: { label: 'Not yet protected', tone: 'warning' },
};

export const VERDICTS: Record<VerdictKind, { label: string; tone: Tone }> = {
  clear: { label: 'Clear', tone: 'good' },
  exposed: { label: 'Exposed', tone: 'danger' },
  inconclusive: { label: 'Inconclusive', tone: 'warning' },
};

export const DEVICE_KINDS: Record<DeviceKind, string> = {
  computer: 'Computer',
  drive: 'Drive',
  'portable-drive': 'Portable drive',
};

export const VOLUME_ACCESS: Record<VolumeAccess, { label: string; tone: Tone }> = {
  granted: { label: 'Open', tone: 'good' },
  revoked: { label: 'Revoked', tone: 'danger' },
  suspended: { label: 'Suspended', tone: 'warning' },
  'volume-closed': { label: 'Closed', tone: 'warning' },
  'no-grant': { label: 'No grant', tone: 'neutral' },
};

export const FILE_STATUSES: Record<Status, { label: string; tone: Tone; meaning: string }> = {
  accessed: { label: 'Accessed', tone: 'danger', meaning: 'Its key was released at or after the loss.' },
  'in-memory': { label: 'In memory', tone: 'warning', meaning: 'A lease on its key still ran at the loss.' },
  unconfirmed: {
    label: 'Unconfirmed',
    tone: 'warning',
    meaning: 'Its lease had ended, but the device had not confirmed erasing the key.',
  },
  hoarded: { label: 'Hoarded', tone: 'info', meaning: 'A companion device held its key.' },
  unknown: { label: 'Unknown', tone: 'neutral', meaning: 'The log may have a gap after the loss.' },
};

export const ROLES: Record<Role, { label: string; meaning: string }> = {
  owner: { label: 'Owner', meaning: 'Everything, including single sign-on and the organisation’s settings.' },
  admin: { label: 'Admin', meaning: 'Runs the fleet, incidents, policy and users.' },
  auditor: { label: 'Auditor', meaning: 'Reads and exports everything, and changes nothing.' },
  member: { label: 'Member', meaning: 'Sees their own devices, and can report one lost.' },
};
