import { AuthenticationError, HASH_BYTES, NoteKey, type TreeHead } from '@keypad/crypto';

/** Within a tenant. */
export type LogName = 'admin' | `${'keys' | 'names'}/${string}`;

/** The origin that a log starts under. Each later generation adds a suffix to it. */
export const originOf = (tenantId: string, log: LogName): string => `keypad/${tenantId}/${log}`;

export interface Checkpoint extends TreeHead {
  /** As `originOf` gives it, whatever the generation. */
  origin: string;
  /** The tree holds every entry that is dated before this. */
  time: number;
  /** When the tree was last begun anew, after a gap. It extends no checkpoint from before then. */
  gapAt: number | undefined;
  /**
   * The suffix of the note's origin line, which equals `gapAt`. A C2SP witness accepts only one history under an origin,
   * so a tree that begins anew needs an origin of its own. Release 0.1.0 signed gaps without one.
   */
  generation?: number;
}

const iso = (time: number) => new Date(time).toISOString();

const originLine = (origin: string, generation: number | undefined) =>
  generation === undefined ? origin : `${origin}/${generation}`;

/** The text of a c2sp.org/tlog-checkpoint, with two extension lines. */
export const checkpointText = ({ origin, generation, size, root, time, gapAt }: Checkpoint): string =>
  `${originLine(origin, generation)}\n${size}\n${root.toString('base64')}\ntime ${iso(time)}\n${gapAt === undefined ? '' : `gap ${iso(gapAt)}\n`}`;

/** Opens a checkpoint of any generation of the log that started under `origin`. */
export function openCheckpoint(key: NoteKey, note: string, origin: string): Checkpoint {
  const [named, size = '', encoded = '', ...extensions] = key.open(note).split('\n');
  const timeOf = (name: string) =>
    extensions
      .filter((line) => line.startsWith(`${name} `))
      .map((line) => Date.parse(line.slice(name.length + 1)))[0];
  const [root, time, gapAt] = [Buffer.from(encoded, 'base64'), timeOf('time'), timeOf('gap')];
  const generation = named === origin ? undefined : gapAt;
  if (
    named !== originLine(origin, generation) ||
    !/^\d{1,15}$/.test(size) ||
    root.length !== HASH_BYTES ||
    !time
  )
    throw new AuthenticationError(`That is not a checkpoint of ${origin}`);
  return { origin, size: Number(size), root, time, gapAt, generation };
}

export const admitsGapSince = (later: Checkpoint, earlier: Checkpoint): boolean =>
  (later.gapAt ?? 0) > earlier.time;

function sorted(value: unknown): unknown {
  if (Array.isArray(value)) return typeof value[0] === 'object' ? value.map(sorted) : value;
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.entries(value)
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([name, member]) => [name, sorted(member)]),
  );
}

/** A log entry as its tree hashes it: JSON with sorted keys and no white space. */
export const leafOf = (entry: object): Buffer => Buffer.from(JSON.stringify(sorted(entry)));

export const handoverText = (from: NoteKey, to: NoteKey): string =>
  `keypad-handover 1\n${from.toString()}\n${to.toString()}\n`;

/** The keys that led up to `last`, and then that. Each handover is signed by both of its keys. */
export function keysUpTo(last: NoteKey, handovers: string[]): NoteKey[] {
  const keys = [last];
  for (const note of handovers.toReversed()) {
    const [from, to = last] = [NoteKey.parse(note.split('\n')[1] ?? ''), keys[0]];
    if ([from, to].some((key) => key.open(note) !== handoverText(from, to)))
      throw new AuthenticationError('A handover does not lead to the next key');
    keys.unshift(from);
  }
  return keys;
}
