import { isDeepStrictEqual } from 'node:util';
import {
  buildReport,
  type ExposureReport,
  type IncidentEntry,
  type KeyEntry,
  type NameEntry,
  type Rules,
} from '@keypad/audit-model';
import type { Checkpoint, LogName } from '../node/checkpoints.js';
import { unproven, type BundleHeader } from './bundle-format.js';
import { BundleReader, parseLine as parse } from './bundle-reader.js';

export interface ProvenLog {
  log: LogName;
  checkpoint: Checkpoint;
  /** Checkpoints that were saved earlier, and that the log extends. */
  saved: Checkpoint[];
  incidents: IncidentEntry[];
}

/** Reads the bundle a second time, and makes the report by the rules of the bundle's own version. */
export async function recompute(
  { version, inputs, volumes }: BundleHeader,
  logs: ProvenLog[],
  open: () => AsyncIterable<Buffer>,
  digest: Buffer,
): Promise<ExposureReport> {
  const reader = new BundleReader(open());
  await reader.line();
  const revokedIn = new Set<string>();
  async function* entries<Entry>(
    { log, checkpoint, saved }: ProvenLog,
    volumeId = '',
  ): AsyncGenerator<Entry> {
    let earliest = 0;
    for (let index = 0; index < checkpoint.size; index++) {
      const entry = (parse(await reader.line()) ?? {}) as {
        kind?: string;
        deviceId?: string;
        seq?: number;
        at?: number;
      };
      for (const { size, time } of saved)
        if (size === index && (entry.at ?? 0) < time)
          throw unproven(`Entry ${index} of ${log} is dated before a checkpoint that lacks it`);
      const isSound = (entry.at ?? -1) >= earliest || checkpoint.gapAt !== undefined;
      if (entry.seq !== index || !isSound)
        throw unproven(`Entry ${index} of ${log} is missing, or out of its order or time`);
      earliest = entry.at ?? earliest;
      if (entry.kind === 'revocation' && entry.deviceId === inputs.device.deviceId) revokedIn.add(volumeId);
      if (entry.kind !== 'missing') yield entry as Entry;
    }
  }
  const report = await buildReport({
    ...inputs,
    rules: version as Rules,
    volumes: volumes.map(({ volumeId }, index) => {
      const [keys, names] = logs.slice(2 * index) as [ProvenLog, ProvenLog];
      const rebuiltAt = Math.max(keys.checkpoint.gapAt ?? -1, names.checkpoint.gapAt ?? -1);
      return {
        volumeId,
        rebuiltAt,
        incidents: keys.incidents,
        keyLog: entries<KeyEntry>(keys, volumeId),
        nameLog: entries<NameEntry>(names),
      };
    }),
  });
  while (await reader.line());
  if (!reader.digest(true).equals(digest)) throw unproven('The file changed while it was being read');
  if (report.final && !report.summary.hasGap && revokedIn.size < volumes.length)
    throw unproven("The report says that it is final, and a volume's log holds no revocation");
  return report;
}

/** The sentences of a caveat or a limit are left out, so that a later release can word them better and still verify this bundle. */
function withoutWording(part: unknown): unknown {
  return JSON.parse(
    JSON.stringify(part ?? null, (name, value: unknown) =>
      ['cause', 'step', 'text'].includes(name) ? undefined : value,
    ),
  );
}

export function compare(expected: ExposureReport, claimed: unknown): void {
  const given = (claimed ?? {}) as Record<string, unknown>;
  const listed = new Set(
    (Array.isArray(given.files) ? (given.files as ({ auditId?: string } | null)[]) : []).map(
      (file) => file?.auditId,
    ),
  );
  const omitted = expected.files.find(({ auditId }) => !listed.has(auditId));
  if (omitted)
    throw unproven(
      `The report omits ${omitted.path ?? omitted.auditId}, which the entries show as ${omitted.status}`,
    );
  const refuse = (field: string) => unproven(`The report's "${field}" does not follow from the entries`);
  const { verdict, limits, ...rest } = expected;
  for (const [field, value] of Object.entries(rest))
    if (!isDeepStrictEqual(JSON.parse(JSON.stringify(value)), given[field])) throw refuse(field);
  if (!isDeepStrictEqual(withoutWording(verdict), withoutWording(given.verdict))) throw refuse('verdict');
  if (!isDeepStrictEqual(withoutWording(limits), withoutWording(given.limits))) throw refuse('limits');
}
