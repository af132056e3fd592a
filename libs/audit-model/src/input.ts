import type { IncidentEntry, KeyEntry, NameEntry } from './entries.js';
import type { PathLabel } from './labels.js';

/** Read once, in log order, so a log need not fit in memory. */
export type Log<Entry> = Iterable<Entry> | AsyncIterable<Entry>;

export interface VolumeLogs {
  volumeId: string;
  keyLog: Log<KeyEntry>;
  nameLog: Log<NameEntry>;
  /** The key log's `incident` entries, in order. They say how to read the rest, so they are needed beforehand. */
  incidents?: IncidentEntry[];
  /** When the tree of either log was last begun anew. That is a gap, whether or not an entry says so. */
  rebuiltAt?: number;
}

/** A time during which the owner did not have the device. */
export interface Loss {
  lostAt: number;
  recoveredAt: number;
}

/** The second rules add the verdict. The third know of journeys and of files born offline. */
export type Rules = 1 | 2 | 3;

export const rulesOf = ({ rules = 1 }: ReportInput): Rules => rules;

export interface ReportInput {
  /** The version of the bundle whose rules apply. The first rules, which are the default, give no verdict. */
  rules?: Rules;
  /** Awaited between small steps, so that a caller can let other work run. It cannot affect the report. */
  pace?: () => Promise<void>;
  device: { deviceId: string; name: string; revokedAt: number | null };
  lostAt: number;
  generatedAt: number;
  /** Only for the first rules. Later ones find every loss in the key logs. */
  earlierLosses?: Loss[];
  /** Likewise: when each companion that was ever revoked was first lost. One that is missing is believed in nothing. */
  companionLosses?: { deviceId: string; lostAt: number }[];
  labels?: PathLabel[];
  /** When the whole database was found, or said, to have been restored. */
  restores?: number[];
  /** Every volume ever granted to the device. */
  volumes: VolumeLogs[];
}
