import {
  attestationsIn,
  companionMeaning,
  headline,
  journeyParagraphs,
  verdictOf,
} from '@keypad/audit-model';
import { deadlinesFrom } from '@keypad/protocol';
import type { Findings } from '../findings.js';
import type { Sheet } from '../sheet.js';
import { drawFacts, drawTable, type Cell } from '../table.js';
import { STYLES } from '../theme.js';
import { utc } from '../wording.js';

const OUTCOMES = {
  open: 'open',
  recovered: 'ended: the device was recovered',
  replaced: 'ended: the device was replaced',
  closed: 'ended: closed',
};

const orUnrecorded = (value: string | null): Cell => value ?? [['Not recorded', STYLES.quietCell]];

/** What a reader who stops after the first page must know. */
export function writeVerdict(sheet: Sheet, findings: Findings): void {
  const { report } = findings;
  const verdict = verdictOf(report);
  sheet.paragraph(`Exposure report. Verdict: ${verdict.kind}`, STYLES.kicker, 4);
  sheet.paragraph(headline(verdict), STYLES.verdict, 8);
  sheet.paragraph(
    report.final
      ? 'This report is final. The device is revoked, so it can obtain no more keys.'
      : 'This report is not final. When it was made, the device could still obtain keys or a companion had not handed in its log, so a later report may differ.',
    { ...STYLES.lead, weight: 'bold' },
  );
  sheet.paragraph(
    `A file counts as exposed if its key could have been used at or after the time of loss, ${utc(report.lostAt)}. ` +
      'That shows that it could have been read, not that it was. This document gives evidence from the logs of the ' +
      'key service, and draws no legal conclusion. All times are in Coordinated Universal Time (UTC).',
    STYLES.body,
    12,
  );
  drawFacts(sheet, particulars(findings));
  if (verdict.caveats.length > 0) {
    sheet.subheading('Caveats');
    drawTable(
      sheet,
      [{ title: 'Cause' }, { title: 'What settles it', width: 230 }],
      verdict.caveats.map(({ code, cause, step, deviceIds = [] }): Cell[] => [
        [
          [cause, STYLES.cell],
          [[code, ...deviceIds].join(', '), STYLES.note],
        ],
        step,
      ]),
    );
  }
  writeOffline(sheet, findings);
  writeDeadlines(sheet, findings);
  writeAnswers(sheet, findings);
}

function writeOffline(sheet: Sheet, { report }: Findings): void {
  const { limits = [] } = report;
  const journeys = journeyParagraphs(report, utc);
  if (journeys.length > 0) {
    sheet.subheading('Journeys: folders taken offline');
    sheet.bullets(journeys);
  }
  if (limits.length > 0) {
    sheet.subheading('What the log cannot know');
    for (const { text } of limits) sheet.paragraph(text);
  }
}

/** The verdict rests on these as much as on the logs. */
function writeAnswers(sheet: Sheet, { report }: Findings): void {
  const { vouched = [], companions } = report;
  const lines = new Set([
    ...vouched.map(
      ({ deviceId, at, by }) =>
        `The device ${deviceId} stayed with its owner, so its keys do not count. Recorded by ${by} at ${utc(at)}.`,
    ),
    ...attestationsIn(report).map(
      ({ statement, at, by }) => `${statement}. Recorded by ${by} at ${utc(at)}.`,
    ),
    ...companions.map((held) => `The companion ${held.deviceId} held keys. ${companionMeaning(held)}`),
  ]);
  if (lines.size === 0) return;
  sheet.subheading('Other devices, and what is on record');
  sheet.bullets([...lines]);
}

function particulars({ report, context }: Findings): [string, Cell][] {
  const { incident, device } = context;
  return [
    ['Organisation', context.tenantName],
    ['Device', report.device.name],
    ['Serial number', orUnrecorded(device.serial)],
    ['Owner', orUnrecorded(device.owner)],
    ['Device ID', report.device.deviceId],
    [
      'Incident',
      incident
        ? `${incident.incidentId} (${OUTCOMES[incident.outcome ?? 'open']})`
        : 'None: the device was not reported lost',
    ],
    ['Made', `${utc(report.generatedAt)}, at the request of ${context.requestedBy}`],
  ];
}

function writeDeadlines(sheet: Sheet, { context: { incident } }: Findings): void {
  sheet.subheading('Notification deadlines');
  if (!incident) {
    sheet.paragraph(
      'No time of awareness is recorded, so the 72-hour and 60-day deadlines cannot be counted.',
    );
    return;
  }
  const { gdpr, hipaa } = deadlinesFrom(incident.awareAt);
  sheet.paragraph(
    `Counted from the time of awareness, ${utc(incident.awareAt)}. Whether either rule applies, and whether it ` +
      'calls for earlier notice, is for the organisation to decide.',
  );
  drawTable(
    sheet,
    [{ title: 'Period', width: 130 }, { title: 'Rule' }, { title: 'Ends', width: 130, align: 'right' }],
    [
      ['72 hours', 'GDPR Article 33(1)', [[utc(gdpr), STYLES.strongCell]]],
      ['60 days', 'HIPAA 45 CFR 164.404(b)', [[utc(hipaa), STYLES.strongCell]]],
    ],
  );
}
