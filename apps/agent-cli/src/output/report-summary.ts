import {
  attestationsIn,
  companionMeaning,
  headline,
  journeyParagraphs,
  verdictOf,
  type Limit,
  type Verdict,
  type ExposedFile,
  type ExposureReport,
} from '@keypad/audit-model/schemas';
import { count, localTime, printable, table } from './text.js';

function remarks(file: ExposedFile): string {
  return [
    file.otherPaths.length > 0 && `also ${file.otherPaths.join(', ')}`,
    file.laterPaths.length > 0 && `later ${file.laterPaths.join(', ')}`,
    file.deleted && `deleted ${file.deleted === 'before-loss' ? 'before' : 'after'} the loss`,
    file.releasedToOtherDevices.length > 0 &&
      `${file.releasedToLostDevice ? 'also' : 'only'} to another device`,
    file.earlierLossAt && 'from an earlier loss',
    file.onJourney && 'on a journey',
    file.viaWebdav && 'served over WebDAV',
    file.hints.length > 0 &&
      file.hints.every(({ reason }) => reason === 'prefetch') &&
      'prefetched, says the device',
  ]
    .filter(Boolean)
    .join('; ');
}

const finality = (isFinal: boolean): string =>
  isFinal
    ? 'The report is final: the device is revoked.'
    : 'The report can still change: the device is not revoked, or a companion has not handed in its log.';

export function caveatLines({ caveats }: Verdict): string[] {
  return caveats
    .flatMap(({ code, cause, step, deviceIds = [] }) => [
      `Caveat (${code}): ${cause}`,
      ...deviceIds.map((deviceId) => `  Device ${deviceId}`),
      `  ${step}`,
    ])
    .map(printable);
}

/** The verdict as every command shows it. */
export const verdictLines = (verdict: Verdict, isFinal: boolean): string[] => [
  `Verdict: ${verdict.kind}. ${headline(verdict)}.`,
  finality(isFinal),
  ...caveatLines(verdict),
];

export const limitLines = (limits: Limit[] = []): string[] =>
  limits.map(({ code, text }) => printable(`Limit (${code}): ${text}`));

function onRecord(report: ExposureReport): string[] {
  const { vouched = [], releasedToVouched = [], companions } = report;
  const keysOf = (deviceId: string) =>
    releasedToVouched.filter(({ deviceIds }) => deviceIds.includes(deviceId)).length;
  return [
    ...vouched.map(
      ({ deviceId, by }) =>
        `Vouched for by ${by}: ${deviceId}. Its ${count(keysOf(deviceId), 'file')} since the loss ${keysOf(deviceId) === 1 ? 'is' : 'are'} not counted.`,
    ),
    ...attestationsIn(report).map(({ statement, by }) => `On record from ${by}: ${statement}.`),
    ...new Set(
      companions.map((held) => `The companion ${held.deviceId} held keys. ${companionMeaning(held)}`),
    ),
  ].map(printable);
}

export function reportSummary(report: ExposureReport): string {
  const { spareKeys = 0 } = report.summary;
  const counted = report.files.filter(({ isSpare }) => !isSpare);
  const files = table<ExposedFile>(
    {
      STATUS: (file) => file.status,
      'PATH AT THE LOSS': (file) => file.path ?? `(no name: ${file.auditId})`,
      'FIRST RELEASE': (file) => localTime(file.firstReleaseAt),
      REMARKS: remarks,
    },
    counted,
  );
  const addresses = report.addresses.map(
    ({ address, releases, refusals }) =>
      `Since the loss, from ${address}: ${count(releases, 'release')} and ${count(refusals, 'refusal')}.`,
  );
  return [
    printable(`${report.device.name}, lost at ${String(localTime(report.lostAt))}`),
    ...verdictLines(verdictOf(report), report.final),
    ...limitLines(report.limits),
    ...journeyParagraphs(report, (time) => String(localTime(time))).map(printable),
    ...onRecord(report),
    ...(counted.length > 0 ? ['', files] : []),
    ...(spareKeys > 0
      ? [
          '',
          `Not counted: ${count(spareKeys, 'spare key')} for new files, with no name and never asked for. The JSON lists them.`,
        ]
      : []),
    ...(report.servedOverWebdav.length > 0
      ? [
          '',
          'Served over WebDAV, so the system may have kept a copy:',
          ...report.servedOverWebdav.map(({ path }) => printable(`  ${String(path)}`)),
        ]
      : []),
    ...(addresses.length > 0 ? ['', ...addresses] : []),
  ].join('\n');
}
