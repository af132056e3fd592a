import { KEY_BYTES, type Recipient, type Secret } from '@keypad/crypto';
import {
  ServiceError,
  type Hint,
  type JourneyClaim,
  type Policy,
  type Seal,
  type VolumeAccess,
  type WriterState,
} from '@keypad/protocol';
import type { StoredBatch } from './batch.js';

export type KeyOrder = ({ auditIds: string[]; prefetch?: string[] } | { fresh: number }) & {
  journey?: JourneyClaim & { lengthMs: number };
};

export interface Directory {
  id: string;
  /** In a large one, each call goes on from the last unless `fromStart` is set. */
  auditIds(limit: number, fromStart?: boolean): string[];
}

export interface HandedIn {
  /** The service has their keys, and this lease covers them. */
  auditIds: string[];
  destroyed: string[];
  policy: Policy;
}

export interface ReleasedKeys {
  keys: Map<string, Secret>;
  policy: Policy;
  /** The length of the lease, if it is a journey's. */
  journeyMs?: number;
}

export interface AppendedNames {
  /** By batch ID. */
  keys: Map<string, Secret>;
  policy: Policy;
}

/** What a device asks of the service for one volume. Failures are `ServiceError`s. */
export interface ServiceLink {
  /** Opens the channel unless it is open already. */
  connect(signal: AbortSignal): Promise<void>;
  /** By the time this settles, no secret is left that could open a recording of the reply. */
  release(lease: number, order: KeyOrder, hint: Hint, signal: AbortSignal): Promise<ReleasedKeys>;
  handIn?(lease: number, seals: Seal[], signal: AbortSignal): Promise<HandedIn>;
  confirm(leases: number[], signal: AbortSignal, state?: WriterState['state']): Promise<VolumeAccess>;
  /** Whether the service must be told when this process stops or resumes writing. */
  readonly isKnownAsWriter?: boolean;
  /** Opens the lock of each batch that is given with one. */
  appendNames(batches: StoredBatch[], signal: AbortSignal): Promise<AppendedNames>;
  /** Encrypts a batch's key to its identity. It needs no network. */
  lock(hash: string, key: Secret): Promise<string>;
  prepareToLock(): void;
  /** Gives back what was prepared, unless it is at work. */
  rest?(): void;
  /** For a release that was refused: whether a log may hold it all the same. */
  mayHaveLeased?(lease: number): boolean;
  /** Told of each directory in which a key was missing. */
  noteUse?(directory: Directory): void;
  /** A companion stands in for the service, and takes no seals. */
  readonly isRelayed?: boolean;
  /** That of the last confirmation. */
  readonly roundTripMs: number | undefined;
}

/** Opens keys that were sealed end to end, and gives each under its ID. */
export function openKeys(recipient: Recipient, sealed: string, ids: string[]): Map<string, Secret> {
  using joined = recipient.open(Buffer.from(sealed, 'base64'));
  if (joined.bytes.length !== ids.length * KEY_BYTES || new Set(ids).size !== ids.length)
    throw new ServiceError('bad-reply', 'The keys in a release do not match its audit IDs');
  return new Map(ids.map((id, index) => [id, joined.slice(index * KEY_BYTES, (index + 1) * KEY_BYTES)]));
}
