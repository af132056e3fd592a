import {
  headline,
  verdict,
  verdictOf,
  type ExposureReport,
  type IncidentEntry,
  type Limit,
  type Verdict,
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
import {
  BUNDLE_VERSION,
  BundleError,
  BundleHeader,
  BundleIdentity,
  sealText,
  unproven,
} from './bundle-format.js';
import { BundleReader, parseLine as parse } from './bundle-reader.js';
import { compare, recompute, type ProvenLog } from './recompute.js';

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
  /** The report's own conclusion in one sentence. */
  verdict: string;
  /** The verdict in full. A bundle of version 1 has a caveat for being one. */
  conclusion: Verdict;
  /** What the report says that it cannot know, beside its caveats. */
  limits: Limit[];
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
  /** For each log with a saved checkpoint that is newer than the bundle, the newest. */
  newerCheckpoints: { log: string; savedAt: string; entriesBeyond: number; hasGapSince: boolean }[];
}

const iso = (time: number) => new Date(time).toISOString();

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
  if (version < 1) throw unproven("The bundle's first line is damaged");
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

  const savedOf = (log: LogName, { origin }: Checkpoint) =>
    notesOf(trust.checkpoints ?? '', origin).map((note) =>
      signed(`The saved checkpoint of ${log}`, () => openCheckpoint(NoteKey.among(keys, note), note, origin)),
    );
  const newerCheckpoints = newerThan('admin', admin, savedOf('admin', admin));
  const logs = header.volumes.flatMap((volume) =>
    (['keys', 'names'] as const).map((kind): ProvenLog => {
      const log: LogName = `${kind}/${volume.volumeId}`;
      const checkpoint = checkpointOf(log, volume[kind]);
      const saved = savedOf(log, checkpoint);
      newerCheckpoints.push(...newerThan(log, checkpoint, saved));
      // A newer checkpoint of a log that has not grown can still be compared, unless the tree was begun anew since.
      const isComparable = (other: Checkpoint) =>
        other.time <= checkpoint.time ||
        (other.size <= checkpoint.size && !admitsGapSince(other, checkpoint));
      return { log, checkpoint, saved: saved.filter(isComparable), incidents: [] };
    }),
  );
  if (trust.checkpoints !== undefined && logs.every(({ saved }) => saved.length === 0))
    throw new BundleError(
      'not-proven',
      "No saved checkpoint is an earlier one of this bundle's key and name logs" +
        (newerCheckpoints.length > 0
          ? '. Those given are newer than the bundle, which leaves unproven that the logs were not rewritten'
          : ''),
      'Give one from before the report, or ask for a new report.',
    );
  for (const log of logs) await checkLog(reader, log);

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
  const conclusion = verdictOf(report);
  return {
    reportId: header.reportId,
    ...{ device, lostAt, final, hasGap: summary.hasGap, conclusion },
    limits: report.limits ?? [],
    verdict: report.verdict ? headline(conclusion) : verdict(summary),
    entries: logs.reduce((sum, { checkpoint }) => sum + checkpoint.size, header.admin.entries.length),
    digest: reader.digest(true).toString('hex'),
    fingerprint: key.fingerprint,
    keyIsPinned: trust.key !== undefined,
    provenUntil: iso(provenUntil),
    anchors: logs.map((proven) => ({ log: proven.log, savedAt: anchorOf(proven) })),
    newerCheckpoints,
  };
}

/** Only a checkpoint from before the bundle shows that the log was not rewritten for it, so one of those is preferred. */
function anchorOf({ checkpoint, saved }: ProvenLog): string | null {
  const times = saved.map(({ time }) => time).sort((a, b) => b - a);
  const time = times.find((other) => other <= checkpoint.time) ?? times[0];
  return time === undefined ? null : iso(time);
}

function newerThan(
  log: LogName,
  checkpoint: Checkpoint,
  saved: Checkpoint[],
): Verification['newerCheckpoints'] {
  const [newest] = saved.filter(({ time }) => time > checkpoint.time).sort((a, b) => b.time - a.time);
  if (!newest) return [];
  const entriesBeyond = Math.max(0, newest.size - checkpoint.size);
  return [{ log, savedAt: iso(newest.time), entriesBeyond, hasGapSince: admitsGapSince(newest, checkpoint) }];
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

/** Also gathers the log's `incident` entries, which the second reading needs before it begins. */
async function checkLog(
  reader: BundleReader,
  { log, checkpoint, saved, incidents }: ProvenLog,
): Promise<void> {
  const tree = new TreeHasher();
  const roots = new Map<number, Buffer | undefined>(saved.map(({ size }) => [size, undefined]));
  for (;;) {
    if (roots.has(tree.size)) roots.set(tree.size, tree.root());
    const line = tree.size < checkpoint.size ? await reader.line() : undefined;
    if (!line) break;
    tree.add(leafHash(line));
    const entry = log.startsWith('keys/') ? (parse(line) as Partial<IncidentEntry> | undefined) : undefined;
    if (entry?.kind === 'incident') incidents.push(entry as IncidentEntry);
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
