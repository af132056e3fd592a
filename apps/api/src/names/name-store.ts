import type { NameEntry } from '@keypad/audit-model';
import type { SeqRange } from '../database/log-reader.js';
import type { LogHead } from '../logs/log-entries.js';
import type { Covered, Folders } from './folders.js';
import type { FileId } from './known-names.js';

export interface VolumeAddress {
  tenantId: string;
  volumeId: string;
}

/** An entry without its names, and the hash that a tree needs of it. */
export type NameDigest = Omit<NameEntry, 'records'> & { recordCount: number; leafHash: string };

/** All that the key service may ask of the name service, whether that is in this process or run by someone else. */
export abstract class NameStore {
  /** The logs that have grown since `head` was last asked of them. */
  abstract grown(input: object): Promise<VolumeAddress[]>;
  abstract head(input: VolumeAddress): Promise<LogHead>;
  abstract firstSince(input: VolumeAddress & { time: number }): Promise<{ seq?: number }>;
  /** These two give the first entries of the range, and none only if it has none. */
  abstract digests(input: VolumeAddress & { range: SeqRange }): Promise<NameDigest[]>;
  /** It gives every name, and is for a report. */
  abstract entries(input: VolumeAddress & { range: SeqRange }): Promise<NameEntry[]>;
  /** The paths of what devices have taken offline, by `keyOf`. No call but this and `entries` gives names. */
  abstract pathsOf(input: { tenantId: string; nodes: FileId[] }): Promise<Record<string, string>>;
  abstract filesAt(input: VolumeAddress & { path: string }): Promise<Covered>;
  abstract filesMadeIn(input: VolumeAddress & { folders: Folders; since: number }): Promise<Covered>;
  abstract lockPublicKey(input: { tenantId: string }): Promise<{ key: string }>;
  abstract draftKey(input: { tenantId: string }): Promise<{ key: string }>;
}

export const NAME_STORE_CALLS = [
  'grown',
  'head',
  'firstSince',
  'digests',
  'entries',
  'pathsOf',
  'filesAt',
  'filesMadeIn',
  'lockPublicKey',
  'draftKey',
] as const satisfies (keyof NameStore)[];
