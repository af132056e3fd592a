import type { Policy, VolumeAccess } from '@keypad/protocol';
import type { BatchKeeper } from './batch.js';
import type { JourneyStatus } from './journeys.js';
import type { Optimisation } from './optimisations.js';
import type { OfflineWriting } from './own-keys.js';

/** Whoever keeps plaintext under this keyring's leases. */
export interface KeyUser {
  isOpen(auditId: string): boolean;
  /** Whether the key is new, and the program for which it was made still has its file open for writing. */
  isBeingWritten?(auditId: string): boolean;
  /** Writes back and drops whatever is cached of the file. */
  evict(auditId: string): Promise<void>;
  keeper(): BatchKeeper;
}

export interface KeyringOptions {
  without?: readonly Optimisation[];
  /** How many fresh keys to keep in stock, however slowly they are taken. */
  minFreshKeys?: number;
  offline?: OfflineWriting;
  /** As it was last heard, by this process or an earlier one. */
  policy?: Policy;
  onPolicy?: (policy: Policy) => void;
  /** Called when `offline`, `access`, `journeys` or `unopenedSeals` of the status may have changed. */
  onChange?: () => void;
}

export interface KeyringStatus {
  keysInMemory: number;
  keysOutsideJourneys: number;
  journeys: JourneyStatus[];
  /** Whether files can be saved while the service is out of reach. */
  writesOffline: boolean;
  /** Files that were born offline, and whose keys the service does not have yet. */
  unsentSeals: number;
  /** Those whose keys the service could not take, so that they do not open. */
  unopenedSeals: number;
  unconfirmedLeases: number;
  unacknowledgedBatches: number;
  offline: boolean;
  ownerIsAway: boolean;
  /** As last heard; null before the first contact. */
  access: VolumeAccess | null;
}
