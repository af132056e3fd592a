import { caveatsOf, EARLIER_RULES, plural, type Doubts } from './caveats.js';
import type { Caveat, CompanionState, ExposureReport, Verdict } from './report.js';

type Counts = Pick<Verdict, 'exposedFiles' | 'totalFiles'>;

const conclude = (counts: Counts, caveats: Caveat[]): Verdict => ({
  kind: counts.exposedFiles > 0 ? 'exposed' : caveats.length > 0 ? 'inconclusive' : 'clear',
  ...counts,
  caveats,
});

/** A report's conclusion. It is clear only if no file counts and nothing is in doubt. */
export const decideVerdict = (counts: Counts, doubts: Doubts): Verdict => conclude(counts, caveatsOf(doubts));

/** The verdict to show for any stored report. One that was made by the first rules has none, and has not earned "clear". */
export function verdictOf({ verdict: own, summary }: Pick<ExposureReport, 'verdict' | 'summary'>): Verdict {
  const { exposed, notExposed } = summary;
  return own ?? conclude({ exposedFiles: exposed, totalFiles: exposed + notExposed }, [EARLIER_RULES]);
}

/** The verdict in one sentence, without a full stop. */
export function headline(given: Verdict): string {
  const hasGap = given.caveats.some(({ code }) =>
    ['gap-after-loss', 'gap-open', 'companion-gap-open'].includes(code),
  );
  if (given.kind === 'inconclusive')
    return `${hasGap ? 'The log has a gap, so it' : 'It'} is not proven that no file was exposed`;
  if (!hasGap) return counted(given);
  return `The log has a gap, so ${given.exposedFiles.toLocaleString('en-US')} of ${plural(given.totalFiles, 'file')} may have been exposed`;
}

function counted({ exposedFiles, totalFiles }: Counts): string {
  const ofFiles = plural(totalFiles, 'file');
  if (totalFiles === 0) return 'The device held no protected files';
  if (exposedFiles === 0) return `None of ${ofFiles} was exposed`;
  return `${exposedFiles.toLocaleString('en-US')} of ${ofFiles} ${exposedFiles === 1 ? 'was' : 'were'} exposed`;
}

/** The sentence of a report that was made by the first rules. It counts keys, and knows no caveats. */
export function verdict({
  exposed,
  notExposed,
  hasGap,
  servedOverWebdav,
}: ExposureReport['summary']): string {
  if (hasGap)
    return `The log has a gap after the loss, so any file may have been read, ${exposed > 0 ? `the ${exposed.toLocaleString('en-US')} listed and any` : 'including those'} that it has forgotten`;
  const cached = `, and a WebDAV client may have kept a copy of ${servedOverWebdav.toLocaleString('en-US')}`;
  return (
    counted({ exposedFiles: exposed, totalFiles: exposed + notExposed }) +
    (servedOverWebdav > 0 ? cached : '')
  );
}

/** What each state of a companion means for the report. */
export const COMPANION_MEANINGS: Record<CompanionState, string> = {
  accounted:
    'Its log is complete, so only the keys that it gave out count. That holds if it stayed with its owner.',
  outstanding:
    'Its log is not in yet, so all that it hoarded is listed. It hands the log in when it next reaches the service.',
  gap: 'Its log has a gap, so all that it hoarded is listed.',
  'paired-after-loss': 'It was paired after the loss, so all that it hoarded is listed.',
  lost: 'It was reported lost too, so all that it hoarded is listed.',
};

export const companionMeaning = ({ state, isVouched }: ExposureReport['companions'][number]): string =>
  state === 'accounted' && isVouched === false
    ? 'Its log is complete, but nobody has vouched for it, so all that it hoarded is listed.'
    : COMPANION_MEANINGS[state];
