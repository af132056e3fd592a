import { InputError } from './input-error';
import { DAY_MS } from './time';

/** What the clocks of a zone showed at a moment, in the form of a datetime-local field. */
export function wallClock(at: number, timeZone: string): string {
  // Swedish dates are written in ISO order.
  return new Date(at).toLocaleString('sv-SE', { timeZone }).replace(' ', 'T');
}

/** The one moment at which a zone's clocks showed `wall`. Guessing between two could hide a file, so it refuses. */
export function momentOf(wall: string, zone: string): string {
  const asUtc = Date.parse(`${wall}Z`);
  if (Number.isNaN(asUtc)) throw new InputError('That is not a whole date and time');
  if (asUtc < DAY_MS) throw new InputError('That time is too long ago', 'Check the year.');
  const offsetAt = (at: number) => Date.parse(`${wallClock(at, zone)}Z`) - at;
  const candidates = new Set([asUtc - offsetAt(asUtc - DAY_MS), asUtc - offsetAt(asUtc + DAY_MS)]);
  const [first, second] = [...candidates].filter((at) => at + offsetAt(at) === asUtc);
  const spoken = (time: string) => time.slice(0, 16).replace('T', ' ');
  if (first === undefined)
    throw new InputError(
      `${spoken(wall)} never happened in ${zone}: the clocks went forward`,
      'Give a time before the change.',
    );
  if (second !== undefined)
    throw new InputError(
      `${spoken(wall)} happened twice in ${zone}: the clocks went back`,
      `Choose the zone UTC, and give ${spoken(wallClock(first, 'UTC'))} or ${spoken(wallClock(second, 'UTC'))}. The earlier is the cautious choice.`,
    );
  return new Date(first).toISOString();
}

/** What a time field holds: a moment that is settled, or the text that was typed in the field's present zone. */
export type TimeEntry = number | string;

/**
 * The entry to keep when its field leaves a zone. Text that names no one moment there is dropped, because in the next
 * zone it would name a moment that nobody chose.
 */
export function settle(entry: TimeEntry, zone: string): TimeEntry {
  if (typeof entry === 'number') return entry;
  try {
    return Date.parse(momentOf(entry, zone));
  } catch (error) {
    if (error instanceof InputError) return '';
    throw error;
  }
}
