// How work out of contact is put in words, alike on the page, in the PDF, in the CSV and on a terminal.
import { plural } from './caveats.js';
import type { ExposureReport, Journey, Limit } from './report.js';

export const WRITING_OFFLINE_LIMIT: Limit = {
  code: 'writing-offline',
  text: 'The device could save files while it was out of contact. When it was last heard before the loss, it was going to sleep, was locked, or had closed its volumes. If it was then used again with no network, a file that was being written at the loss may be readable and is not listed.',
};

/** What a journey means for the report, without its places and times. */
export function journeyMeaning(
  { startedAt, endsAt, files, spareKeys }: Journey,
  { lostAt }: Pick<ExposureReport, 'lostAt'>,
): string {
  const held = `It exposes ${plural(files, 'file')}${spareKeys > 0 ? `, and held ${plural(spareKeys, 'spare key')} for new ones` : ''}.`;
  if (startedAt >= lostAt) return `It began after the loss. ${held}`;
  return endsAt >= lostAt
    ? `It was under way at the loss. ${held}`
    : `Its time had run out, but its end was not confirmed before the loss. ${held}`;
}

/** One paragraph for each journey that the report describes, and one for any others. */
export function journeyParagraphs(
  report: Pick<ExposureReport, 'lostAt' | 'device' | 'journeys' | 'summary'>,
  timeText: (time: string) => string,
): string[] {
  const { device, journeys = [], summary } = report;
  const others = (summary.journeys ?? 0) - journeys.length;
  return [
    ...journeys.map((journey) => {
      const who = journey.deviceId === device.deviceId ? device.name : `The device ${journey.deviceId}`;
      const places = journey.paths.map((path) => path ?? 'something with no registered name').join(', ');
      const span = `from ${timeText(journey.startedAt)} until ${timeText(journey.endsAt)}`;
      return `${who} took ${places} on a journey, ${span}. ${journeyMeaning(journey, report)}`;
    }),
    ...(others > 0 ? [`The files of ${plural(others, 'more journey')} are listed too.`] : []),
  ];
}
