import { z } from 'zod';

/** A file's audit ID or a directory's ID: 192 bits in lower-case hex. */
export const NodeId = z.string().regex(/^[0-9a-f]{48}$/, 'Expected 48 lower-case hex digits');
export const ROOT_DIRECTORY_ID = '0'.repeat(48);

/** What a device says about its kernel when it opens a channel. */
export const BootClaim = z.object({
  /** A digest of the machine's identity; null where the system has none. */
  machine: z.string().max(64).nullable(),
  boot: z.string().max(64).nullable(),
  uptimeMs: z.int().nonnegative(),
  zeroesFreedPages: z.boolean().nullable(),
  swap: z.enum(['none', 'encrypted', 'unencrypted', 'unknown']),
});
export type BootClaim = z.infer<typeof BootClaim>;

/** Why the device says it wants keys. Never trusted. */
export const Hint = z.object({
  reason: z.enum(['open', 'create', 'renew', 'prefetch']),
  process: z.string().max(64).optional(),
});
export type Hint = z.infer<typeof Hint>;

/** Folders that a device takes offline. One journey can have several leases. */
export const JourneyClaim = z.object({
  journeyId: z.uuid(),
  /** The IDs of the directories, and the audit IDs of files that were named alone. Only the name log says what they are called. */
  nodeIds: z.array(NodeId).min(1).max(64),
});
export type JourneyClaim = z.infer<typeof JourneyClaim>;

/** Whether a process may be writing files whose keys it made itself. With any state but `active`, it holds no such key. */
export const WriterState = z.object({
  state: z.enum(['active', 'sleep', 'lock', 'exit']),
  /** The highest lease number that its channel had used by then. A message that was held up cannot speak for later leases. */
  afterLease: z.int().nonnegative(),
});
export type WriterState = z.infer<typeof WriterState>;

export const RefusalReason = z.enum([
  'revoked',
  'suspended',
  'volume-closed',
  'no-grant',
  'unknown-key',
  'key-deleted',
  'class-suspended',
  'lease-reused',
  'network-not-allowed',
  'decoy',
  'limit',
]);
export type RefusalReason = z.infer<typeof RefusalReason>;

/** Who sent a request, and from where. */
export interface Origin {
  deviceId: string;
  channelId: string;
  address: string;
}

/** Every time is the service's, in milliseconds since the epoch. */
interface Stamp {
  seq: number;
  at: number;
}

export interface ChannelEvent extends Origin, BootClaim {
  kind: 'channel';
  /** A time before which the boot cannot have begun. `at` less `uptimeMs` is too late if the device slept before sending. */
  bootedAfter?: number;
  /** Its files went to a client that keeps a cache of its own. */
  gateway?: 'webdav';
  /** The ID under which a companion knows this channel. Its leases are numbered as one series, wherever they came from. */
  companionChannelId?: string;
  /** Its process makes the keys of new files itself while the service is out of reach. */
  writesOffline?: true;
  /** Stands for the lock on one copy of the volume, if its process holds that alone. */
  lockId?: string;
}

export interface ReleaseEvent extends Origin {
  kind: 'release';
  /** The device numbers the leases of each channel, so it can confirm one whose reply it never saw. */
  lease: number;
  auditIds: string[];
  /** The lease's recorded end is the entry's time plus this. */
  lifetimeMs: number;
  /** How many of the last audit IDs the device says it only prefetched. */
  prefetched?: number;
  hint: Hint;
  /** To a companion, which keeps the keys on its disk. Its store stands in for a channel. */
  isHoard?: true;
  journey?: JourneyClaim;
  /** The device made these keys while it was out of contact, and has now handed in their seals. */
  isBornOffline?: true;
}

export interface WriterEvent extends Origin, WriterState {
  kind: 'writer';
}

export interface ConfirmationEvent extends Origin {
  kind: 'confirmation';
  leases: number[];
}

export interface RefusalEvent extends Origin {
  kind: 'refusal';
  reason: RefusalReason;
  auditIds: string[];
}

export interface AccessChangeEvent {
  kind: 'grant' | 'grant-end' | 'revocation' | 'restoration';
  deviceId: string;
}

/** Entries before this one may be missing. */
export interface GapEvent {
  kind: 'gap';
  cause?: GapCause;
}

export type GapCause = 'restored' | 'behind-device' | 'behind-checkpoint' | 'altered';

/**
 * A device says that it holds no key from before a gap: in none of its processes, and for a companion not on its disk.
 * Ordinary confirmations cannot say this, as they name leases and the log may have forgotten those.
 */
export interface GapEndEvent {
  kind: 'gap-end';
  deviceId: string;
  address: string;
  /** As in a boot claim. A portable drive's credential can be in use on several machines, and each speaks for itself. */
  machine: string | null;
  /** Every key that it was given before this time, by the service's clock, is erased. */
  through: number;
  /** The companion that it says it is paired with, as the log may have forgotten the pairing too. */
  companionId?: string;
  /** It has served files over WebDAV, which the log may also have forgotten. */
  hasServedWebdav?: true;
}

/**
 * With `originals`, a device is about to move plain files into the volume, and the disk may keep traces of them.
 * With `free-space-cleared`, it has since wiped or trimmed the free space of that file system.
 */
export interface OriginalsEvent {
  kind: 'originals' | 'free-space-cleared';
  deviceId: string;
  address: string;
  /** The device's own tag for the file system that held the originals. */
  fileSystem: string;
  method?: 'wiped' | 'trimmed';
}

/** Released clients refuse any other code in `attested`, so replies give later ones in `alsoAttested`. */
export const FirstAttestable = z.enum([
  'alarm-before-loss',
  'companion-gap-open',
  'spare-keys',
  'originals-on-disk',
  'served-over-webdav',
]);
export type FirstAttestable = z.infer<typeof FirstAttestable>;

/** The caveats that no log can settle, and that an administrator's word on the record can. */
export const Attestable = z.enum([...FirstAttestable.options, 'writing-offline']);
export type Attestable = z.infer<typeof Attestable>;

/** When an administrator put something on the record, and who it was. */
interface Answered {
  at: number;
  by: string;
}

/**
 * All that is on record about one loss of `deviceId`. It replaces the earlier entries of the same incident.
 * It is in the key log because a bundle holds that log whole, so a withdrawal cannot be left out.
 */
export interface IncidentEvent {
  kind: 'incident';
  deviceId: string;
  deviceKind: 'computer' | 'drive' | 'portable-drive';
  incidentId: string;
  lostAt: number | null;
  noticedAt: number;
  revokedAt: number;
  recoveredAt: number | null;
  /** The device's first alarm that points to a thief, of those that were still open at the revocation or came since. */
  alarmAt: number | null;
  /** Each restore of the whole database since the device enrolled. */
  restores: number[];
  /** How many other enrollments of its machine are not revoked, retired before the loss, or declared to be other machines. */
  otherEnrollments: number;
  /** Those, revoked or not, that share a volume with it, and that nobody has vouched for or declared to be other machines. */
  sameMachine?: string[];
  vouched: (Answered & { deviceId: string })[];
  attested: (Answered & { code: Attestable })[];
}
export type IncidentEntry = IncidentEvent & Stamp;

/** From here on, this companion may hoard the volume's keys for that laptop. */
export interface PairingEvent {
  kind: 'pairing';
  deviceId: string;
  /** The ID of the companion's store. */
  channelId: string;
  laptopId: string;
  pairedAt: number;
}

const Served = z.object({ deviceId: z.uuid(), channelId: z.uuid() });
const Leases = z.array(z.int().min(1)).max(4096);
const AuditIds = z.array(NodeId).max(2048);

/** What a companion writes in its own log of a volume. */
export const CompanionEvent = z.discriminatedUnion('type', [
  Served.extend({
    type: z.literal('release'),
    lease: z.int().min(1),
    auditIds: AuditIds,
    prefetched: z.int().nonnegative(),
    lifetimeMs: z.int().min(1).max(86_400_000),
    hint: Hint,
    gateway: z.literal('webdav').optional(),
  }),
  Served.extend({ type: z.literal('confirmation'), leases: Leases }),
  Served.extend({ type: z.literal('refusal'), reason: RefusalReason, auditIds: AuditIds }),
  z.object({ type: z.literal('names'), hash: z.string().regex(/^[0-9a-f]{64}$/) }),
  /** These leases of its own hoard have ended. */
  z.object({ type: z.literal('erased'), leases: Leases }),
  /** It knows of the revocation with this number in the key log, and does not serve that device. */
  z.object({ type: z.literal('closed'), revocation: z.int().nonnegative() }),
]);
export type CompanionEvent = z.infer<typeof CompanionEvent>;

/** The service's bounds on when it happened, which hold however wrong the companion's clock was. */
export type DatedEvent = CompanionEvent & { earliest: number; latest: number };

/** A part of a companion's log, as it was handed in. `channelId` is the ID of its store. */
export interface CompanionLogEvent extends Origin {
  kind: 'companion';
  /** The number of its first record, and the hash of the chain after its last. */
  first: number;
  hash: string;
  /** It does not follow from what was handed in before. */
  isGap?: true;
  records: DatedEvent[];
}

export type KeyEvent =
  | ChannelEvent
  | ReleaseEvent
  | ConfirmationEvent
  | WriterEvent
  | RefusalEvent
  | AccessChangeEvent
  | GapEvent
  | IncidentEvent
  | GapEndEvent
  | OriginalsEvent
  | PairingEvent
  | CompanionLogEvent;
export type KeyEntry = KeyEvent & Stamp;

/** One name gained or lost. A rename is a `link` followed by an `unlink`. */
export const NameRecord = z.object({
  /** With `attribute`, the name is that of an extended attribute, and the parent means nothing. */
  op: z.enum(['link', 'unlink', 'attribute']),
  type: z.enum(['file', 'directory']),
  id: NodeId,
  parent: NodeId,
  /** Names are bytes, so they travel as base64. */
  name: z.base64().min(4).max(340),
  process: z.string().max(64).optional(),
});
export type NameRecord = z.infer<typeof NameRecord>;

/** A batch. `parents` are the hashes of the batches that its device had not yet seen acknowledged. */
export type NameEntry = Origin & Stamp & { hash: string; parents: string[]; records: NameRecord[] };
