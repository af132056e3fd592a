import { z } from 'zod';
import { Attestable, FirstAttestable, Hint, NodeId, RefusalReason } from './entries.js';

const Time = z.iso.datetime();

/** A file appears under the first of these that fits. */
export const STATUSES = ['accessed', 'in-memory', 'unconfirmed', 'hoarded', 'unknown'] as const;
export const Status = z.enum(STATUSES);
export type Status = z.infer<typeof Status>;

export const ListedFile = z.object({
  auditId: NodeId,
  volumeId: z.uuid(),
  path: z.string().nullable().describe('The path at the loss; null for a key with no registered name'),
  viaWebdav: z
    .literal(true)
    .optional()
    .describe("The lost device served it over WebDAV, so its system's cache may hold a copy"),
  otherPaths: z.array(z.string()).optional().describe('Its hard links, if it has any'),
  laterPaths: z.array(z.string()).optional().describe('The names that it was given since, if any'),
});
export type ListedFile = z.infer<typeof ListedFile>;

export const ExposedFile = ListedFile.extend({
  status: Status,
  isSpare: z
    .literal(true)
    .optional()
    .describe('A key for a new file that has no name and was never asked for; the verdict does not count it'),
  onJourney: z.literal(true).optional().describe('The lease of a journey exposes it'),
  otherKeys: z
    .array(z.object({ auditId: NodeId, status: Status }))
    .optional()
    .describe('Its other exposed keys, if it was written offline for longer than one key could be kept'),
  labels: z.array(z.string()).describe("The tenant's labels that match any of these names"),
  otherPaths: z.array(z.string()).describe('Further names at the loss: hard links'),
  laterPaths: z
    .array(z.string())
    .describe('Names registered at or after the loss: given since, or earlier while the device was offline'),
  namesOmitted: z.int().describe('How many more hard links there are than otherPaths shows'),
  attributeNames: z
    .array(z.string())
    .optional()
    .describe('The extended attributes that it was ever given, if any'),
  deleted: z.enum(['before-loss', 'after-loss']).nullable().describe('As claimed by the device'),
  releases: z.int().describe('How many releases expose the file'),
  firstReleaseAt: Time.nullable(),
  lastReleaseAt: Time.nullable(),
  releasedToLostDevice: z.boolean(),
  releasedToOtherDevices: z.array(z.uuid()),
  addresses: z.array(z.string()),
  hints: z.array(Hint).describe('What the device said; never used to decide exposure'),
  earlierLossAt: Time.nullable().describe('Set when the status comes from another loss of the same volume'),
});
export type ExposedFile = z.infer<typeof ExposedFile>;

export const VouchedFile = ListedFile.extend({ deviceIds: z.array(z.uuid()) });
export type VouchedFile = z.infer<typeof VouchedFile>;

export const Refusal = z.object({
  deviceId: z.uuid(),
  address: z.string(),
  reason: RefusalReason,
  file: ListedFile.nullable().describe('Null for an attempt to create a file'),
  attempts: z.int(),
  firstAt: Time,
  lastAt: Time,
});
export type Refusal = z.infer<typeof Refusal>;

export const SourceAddress = z.object({
  address: z.string(),
  deviceId: z.uuid(),
  releases: z.int(),
  refusals: z.int(),
  firstAt: Time,
  lastAt: Time,
});
export type SourceAddress = z.infer<typeof SourceAddress>;

export const Timeline = z.object({
  keyLifetimeMs: z
    .int()
    .nullable()
    .describe("That of the device's last lease before the loss, or else its first after"),
  resolutionMs: z
    .int()
    .describe('1 if every event stands alone; otherwise those within one such step are merged'),
  events: z
    .array(z.object({ at: Time, kind: z.enum(['release', 'refusal']), requests: z.int(), keys: z.int() }))
    .describe('Releases whose recorded end is at or after the loss, and refusals since the loss'),
});
export type Timeline = z.infer<typeof Timeline>;

/** Only the first can clear a hoard, and only the second can still change. */
export const CompanionState = z.enum(['accounted', 'outstanding', 'gap', 'paired-after-loss', 'lost']);
export type CompanionState = z.infer<typeof CompanionState>;

export const CaveatCode = z.enum([
  ...([
    'no-volume',
    'not-revoked',
    'loss-after-first-sign',
    'gap-after-loss',
    'gap-open',
    'same-machine',
  ] as const),
  ...(['companion-unvouched', 'companion-outstanding', 'companion-unaccounted', 'unvouched-device'] as const),
  ...(['earlier-loss-unvouched', 'earlier-loss-untimed', 'earlier-rules'] as const),
  ...Attestable.options,
]);

/** A reason why the verdict cannot be clear. */
export const Caveat = z.object({
  // Any text is accepted, so that a later release can add a caveat without breaking today's clients.
  code: z.string().describe(`One of ${CaveatCode.options.join(', ')}; later releases may add more`),
  cause: z.string(),
  step: z.string().describe('What settles it'),
  deviceIds: z.array(z.uuid()).optional().describe('The devices that it is about'),
  incidentId: z.uuid().optional().describe("Set if it is settled in another incident than the report's own"),
});
export type Caveat = z.infer<typeof Caveat>;
export type CaveatCode = z.infer<typeof CaveatCode>;

export const VerdictKind = z.enum(['clear', 'exposed', 'inconclusive']);
export type VerdictKind = z.infer<typeof VerdictKind>;

export const Verdict = z.object({
  kind: VerdictKind.describe(
    'exposed if any file counts; else inconclusive while any caveat stands; else clear',
  ),
  exposedFiles: z.int(),
  totalFiles: z.int(),
  caveats: z.array(Caveat),
});
export type Verdict = z.infer<typeof Verdict>;

/** Something that the report cannot know. Unlike a caveat, it has no bearing on the verdict. */
export const Limit = z.object({
  code: z.string().describe('writing-offline; later releases may add more'),
  text: z.string(),
});
export type Limit = z.infer<typeof Limit>;

export const Journey = z.object({
  journeyId: z.uuid(),
  deviceId: z.uuid(),
  volumeId: z.uuid(),
  paths: z
    .array(z.string().nullable())
    .describe(
      'What the device said it took along, by the paths at the loss; null where no name is registered',
    ),
  startedAt: Time,
  endsAt: Time.describe('Its recorded end. Its files count until their erasure is confirmed'),
  files: z.int(),
  spareKeys: z.int(),
});
export type Journey = z.infer<typeof Journey>;

const Answered = z.object({ at: Time, by: z.string() });

/** The fields that are optional here are missing only from reports that were made by earlier rules, or have nothing to say. */
export const ExposureReport = z.object({
  version: z.literal(1),
  verdict: Verdict.optional(),
  limits: z.array(Limit).optional(),
  journeys: z
    .array(Journey)
    .optional()
    .describe('The first 20 of those whose end was not confirmed before the loss, or that began since'),
  vouched: z
    .array(Answered.extend({ deviceId: z.uuid() }))
    .optional()
    .describe('Devices that an administrator says stayed with their owners'),
  attested: z
    .array(Answered.extend({ code: FirstAttestable }))
    .optional()
    .describe('Caveats that an administrator has settled on the record'),
  alsoAttested: z
    .array(Answered.extend({ code: z.string() }))
    .optional()
    .describe('The same for writing-offline, and for any caveat of a later release'),
  device: z.object({ deviceId: z.uuid(), name: z.string(), revokedAt: Time.nullable() }),
  lostAt: Time,
  generatedAt: Time,
  final: z.boolean().describe('False while the lost device or a companion can still add to the report'),
  summary: z.object({
    exposed: z.int().describe('The length of files, which has spare keys too'),
    notExposed: z.int(),
    unnamed: z.int(),
    spareKeys: z.int().optional(),
    releasedToVouched: z.int().optional(),
    journeys: z.int().optional(),
    servedOverWebdav: z.int(),
    hasGap: z
      .boolean()
      .describe('A log may lack entries that bear on the loss, and so may not even know of every file'),
    byStatus: z.record(Status, z.int()),
    byLabel: z.array(z.object({ label: z.string(), exposed: z.int(), notExposed: z.int() })),
  }),
  volumes: z.array(z.object({ volumeId: z.uuid(), keyLogSize: z.int(), nameLogSize: z.int() })),
  companions: z
    .array(
      z.object({
        deviceId: z.uuid(),
        volumeId: z.uuid(),
        state: CompanionState,
        isVouched: z.boolean().optional(),
      }),
    )
    .describe('Those that held keys at or after the loss'),
  timeline: Timeline,
  files: z.array(ExposedFile),
  notExposed: z
    .array(ListedFile)
    .describe('Named files that were not deleted before the loss, not exposed, and not served over WebDAV'),
  releasedToVouched: z
    .array(VouchedFile)
    .optional()
    .describe('Named files whose keys went to a vouched device since the loss, which does not count'),
  servedOverWebdav: z
    .array(ListedFile)
    .describe('Every named file with viaWebdav, whether exposed, not exposed or deleted'),
  movedFolders: z
    .array(z.object({ volumeId: z.uuid(), path: z.string(), laterPaths: z.array(z.string()) }))
    .describe(
      "Every other place that a folder was given at or after the loss; a file's laterPaths shows only the first ten",
    ),
  refusals: z.array(Refusal).describe('At or after the loss'),
  addresses: z.array(SourceAddress).describe('At or after the loss'),
  sinceLastBoot: z
    .object({
      bootedAt: Time,
      zeroesFreedPages: z.boolean().nullable(),
      swap: z.enum(['none', 'encrypted', 'unencrypted', 'unknown']),
      files: z.array(ListedFile),
    })
    .nullable()
    .describe(
      'Files opened between the last boot and the loss, whose plaintext may linger in freed pages or swap',
    ),
});
export type ExposureReport = z.infer<typeof ExposureReport>;

export const isoTime = (milliseconds: number): string => new Date(milliseconds).toISOString();
