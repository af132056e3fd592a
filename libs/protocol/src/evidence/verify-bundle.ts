import { isDeepStrictEqual } from 'node:util';
import {
  buildReport,
  verdict,
  type ExposureReport,
  type KeyEntry,
  type NameEntry,
} from '@keypad/audit-model';
import { AuthenticationError, leafHash, NoteKey, TreeHasher, verifyInclusion } from '@keypad/crypto';
import {
  admitsGapSince,
  keysUpTo,
  openCheckpoint,
  originOf,
  type Checkpoint,
  type LogName,
} from '../node/checkpoints.js';
import { BUNDLE_VERSION, BundleError, BundleHeader, BundleIdentity, sealText } from './bundle-format.js';
import { BundleReader } from './bundle-reader.js';

export { BundleError };

export interface Trust {
  /** A verifier key, or its fingerprint. */
  key?: string;
  /** Text that holds checkpoints saved earlier. */
  checkpoints?: string;
}

export interface Verification {
  reportId: string;
  device: ExposureReport['device'];
  lostAt: string;
  verdict: string;
  final: boolean;
  hasGap: boolean;
  entries: number;
  /** The bundle's SHA-256, which the PDF also carries. */
  digest: string;
  fingerprint: string;
  keyIsPinned: boolean;
  provenUntil: string;
  /** For each key log and name log, the time of the latest saved checkpoint that it extends. */
  anchors: { log: string; savedAt: string | null }[];
}

interface ProvenLog {
  log: LogName;
  checkpoint: Checkpoint;
  saved: Checkpoint[];
}

const unproven = (cause: string) => new BundleError('not-proven', cause);
const iso = (time: number) => new Date(time).toISOString();

function parse(bytes: Buffer | undefined): unknown {
  try {
    return JSON.parse(bytes?.toString() ?? '');
  } catch {
    return undefined;
  }
}

function signed<Result>(what: string, open: () => Result): Result {
  try {
    return open();
  } catch (error) {
    throw error instanceof AuthenticationError ? unproven(`${what} is not valid. ${error.message}`) : error;
  }
}

async function readHeader(reader: BundleReader): Promise<BundleHeader> {
  const given = parse(await reader.line());
  const version = BundleIdentity.safeParse(given).data?.version;
  if (version === undefined)
    throw new BundleError(
      'not-a-bundle',
      'That is not a Keypad bundle',
      'Export one with: keypad admin report --format bundle',
    );
  if (version > BUNDLE_VERSION)
    throw new BundleError(
      'newer-format',
      `The bundle's format is ${version}, and this version reads ${BUNDLE_VERSION}`,
      'Upgrade Keypad.',
    );
  const { data } = BundleHeader.safeParse(given);
  if (!data) throw unproven("The bundle's first line is damaged");
  return data;
}

/** Checks a bundle with no service. `open` is called twice: entries are interpreted only once they are known to be the signed ones. */
export async function verifyBundle(
  open: () => AsyncIterable<Buffer>,
  trust: Trust = {},
): Promise<Verification> {
  const reader = new BundleReader(open());
  const header = await readHeader(reader);
  const key = signed("The bundle's key", () => NoteKey.parse(header.key));
  const keys = signed("A handover of the bundle's key", () => keysUpTo(key, header.handovers));
  if (
    trust.key !== undefined &&
    !keys.some((known) => [known.toString(), known.fingerprint].includes(trust.key ?? ''))
  )
    throw unproven(`The bundle is signed by ${key.fingerprint}, which is not the key that you gave`);
  const checkpointOf = (log: LogName, note: string) =>
    signed(`The checkpoint of ${log}`, () =>
      openCheckpoint(NoteKey.among(keys, note), note, originOf(header.tenantId, log)),
    );

  const admin = checkpointOf('admin', header.admin.checkpoint);
  checkAdminEntries(header, admin);

  const logs = header.volumes.flatMap((volume) =>
    (['keys', 'names'] as const).map((kind) => {
      const log: LogName = `${kind}/${volume.volumeId}`;
      const checkpoint = checkpointOf(log, volume[kind]);
      const saved = notesOf(trust.checkpoints ?? '', checkpoint.origin).map((note) =>
        signed(`The saved checkpoint of ${log}`, () =>
          openCheckpoint(NoteKey.among(keys, note), note, checkpoint.origin),
        ),
      );
      return {
        log,
        checkpoint,
        saved: saved.filter(({ time, size }) => time <= checkpoint.time || size <= checkpoint.size),
      };
    }),
  );
  if (trust.checkpoints !== undefined && logs.every(({ saved }) => saved.length === 0))
    throw new BundleError(
      'not-proven',
      "No saved checkpoint is an earlier one of this bundle's key and name logs",
      'Give one from before the report, or ask for a new report.',
    );
  for (const { log, checkpoint, saved } of logs) await checkLog(reader, log, checkpoint, saved);

  const lines: Buffer[] = [];
  for (let line; (line = await reader.line());) lines.push(line);
  const seal = lines.pop();
  const report = await recompute(header, logs, open, reader.digest(true));
  compare(report, parse(Buffer.concat(lines)));
  const note = parse(seal);
  if (
    typeof note !== 'string' ||
    JSON.stringify(note) !== seal?.toString() ||
    signed("The bundle's seal", () => key.open(note)) !== sealText(reader.digest(false))
  )
    throw unproven('The bundle was changed after it was sealed');

  const provenUntil = Math.min(admin.time, ...logs.map(({ checkpoint }) => checkpoint.time));
  if (provenUntil < header.inputs.lostAt) throw unproven('The logs end before the loss');
  const { device, lostAt, final, summary } = report;
  return {
    reportId: header.reportId,
    ...{ device, lostAt, final, hasGap: summary.hasGap, verdict: verdict(summary) },
    entries: logs.reduce((sum, { checkpoint }) => sum + checkpoint.size, header.admin.entries.length),
    digest: reader.digest(true).toString('hex'),
    fingerprint: key.fingerprint,
    keyIsPinned: trust.key !== undefined,
    provenUntil: iso(provenUntil),
    anchors: logs.map(({ log, saved }) => ({
      log,
      savedAt: saved.length > 0 ? iso(saved.reduce((latest, { time }) => Math.max(latest, time), 0)) : null,
    })),
  };
}

function checkAdminEntries({ admin, inputs, volumes }: BundleHeader, checkpoint: Checkpoint): void {
  for (const { index, leaf, proof } of admin.entries) {
    const hashes = proof.map((hash) => Buffer.from(hash, 'base64'));
    if (!verifyInclusion(index, leafHash(Buffer.from(leaf)), checkpoint, hashes))
      throw unproven(`Entry ${index} is not in the admin log`);
    const {
      action,
      at = 0,
      details,
    } = (parse(Buffer.from(leaf)) ?? {}) as { action?: string; at?: number; details?: { volumeId?: string } };
    const isIgnored =
      action === 'log.restore'
        ? !inputs.restores.includes(at)
        : action === 'volume.grant' &&
          at < inputs.lostAt &&
          !volumes.some(({ volumeId }) => volumeId === details?.volumeId);
    if (isIgnored) throw unproven(`The report ignores entry ${index} of the admin log`);
  }
}

/** Finds one log's notes in any text: a saved file, a mail, or a webhook's JSON. */
function notesOf(text: string, origin: string): string[] {
  const plain = text
    .replaceAll('\\n', '\n')
    .replaceAll('\\u2014', '\u2014')
    .replace(/[ \t\r]+$/gm, '');
  // The digits after the origin name a later generation of the same log.
  const notes = plain.matchAll(/(keypad\/[\w/-]+?)(?:\/\d+)?\n(?:.+\n){3,4}\n\u2014 \S+ [\w+/=]+/g);
  return [...notes].filter(([, named]) => named === origin).map(([note]) => `${note}\n`);
}

async function checkLog(
  reader: BundleReader,
  log: LogName,
  checkpoint: Checkpoint,
  saved: Checkpoint[],
): Promise<void> {
  const tree = new TreeHasher();
  const roots = new Map<number, Buffer | undefined>(saved.map(({ size }) => [size, undefined]));
  for (;;) {
    if (roots.has(tree.size)) roots.set(tree.size, tree.root());
    const line = tree.size < checkpoint.size ? await reader.line() : undefined;
    if (!line) break;
    tree.add(leafHash(line));
  }
  if (!tree.root().equals(checkpoint.root))
    throw unproven(`An entry of ${log} is altered, missing or out of order`);
  const broken = saved.find(({ size, root }) => !roots.get(size)?.equals(root));
  if (!broken) return;
  const admission = admitsGapSince(checkpoint, broken)
    ? `The service admits a gap at ${iso(checkpoint.gapAt ?? 0)}.`
    : 'The service has signed two different histories.';
  throw new BundleError(
    'not-proven',
    `The log ${log} does not extend the checkpoint saved at ${iso(broken.time)}`,
    `${admission} Take every file of that volume as exposed.`,
  );
}

async function recompute(
  { inputs, volumes }: BundleHeader,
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
    volumes: volumes.map(({ volumeId }, index) => {
      const [keys, names] = logs.slice(2 * index) as [ProvenLog, ProvenLog];
      const rebuiltAt = Math.max(keys.checkpoint.gapAt ?? -1, names.checkpoint.gapAt ?? -1);
      return {
        volumeId,
        rebuiltAt,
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

function compare(expected: ExposureReport, claimed: unknown): void {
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
  for (const [field, value] of Object.entries(expected))
    if (!isDeepStrictEqual(JSON.parse(JSON.stringify(value)), given[field]))
      throw unproven(`The report's "${field}" does not follow from the entries`);
}
