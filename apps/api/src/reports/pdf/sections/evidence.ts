import { STATUSES, verdictOf, type Status } from '@keypad/audit-model';
import { REFUSAL_REASONS } from '@keypad/protocol';
import type { Findings } from '../findings.js';
import type { Sheet } from '../sheet.js';
import { drawTable, type Cell, type Column } from '../table.js';
import { STYLES } from '../theme.js';
import { clock, counted, figure } from '../wording.js';

const MEANINGS: Record<Status, string> = {
  accessed: 'Its key was released at or after the loss.',
  'in-memory': 'Its key had been released earlier, and could still be in memory at the loss.',
  unconfirmed: 'Its key should have been erased, but the device had not confirmed that before the loss.',
  hoarded: 'A companion device held its key, and is not vouched for or has no complete log.',
  unknown: 'The log has a gap, and may have forgotten a release of its key.',
};

const amounts = (title: string, width = 60): Column => ({ title, width, align: 'right' });
const FIRST_AND_LAST: Column = { title: 'First and last (UTC)', width: 92 };
const strong = (text: string): Cell => [[text, STYLES.strongCell]];

function firstAndLast({ firstAt, lastAt }: { firstAt: string; lastAt: string }): Cell {
  return [...new Set([clock(firstAt), clock(lastAt)])].map((time) => [time, STYLES.cell]);
}

export function writeCounts(sheet: Sheet, { report }: Findings): void {
  const { summary } = report;
  const { exposedFiles, totalFiles } = verdictOf(report);
  const { spareKeys = 0 } = summary;
  const onlyOverWebdav = totalFiles - exposedFiles - summary.notExposed;
  sheet.section('What was and was not exposed', 190);
  drawTable(
    sheet,
    [{ title: 'Status', width: 70 }, { title: 'Meaning' }, amounts('Keys', 50)],
    [
      ...STATUSES.map((status) => [status, MEANINGS[status], figure(summary.byStatus[status])]),
      ...(spareKeys > 0
        ? [
            [
              'spare keys',
              'Of those above, keys for new files that have no name and were never asked for. They are not files.',
              figure(spareKeys),
            ],
          ]
        : []),
      [
        strong('Exposed'),
        'Each file counts once, under the first status that fits.',
        strong(figure(exposedFiles)),
      ],
      ...(onlyOverWebdav > 0
        ? [
            [
              'WebDAV',
              "No key exposes it, but the device's WebDAV client may have kept a copy.",
              figure(onlyOverWebdav),
            ],
          ]
        : []),
      [
        strong('Not exposed'),
        verdictOf(report).caveats.length > 0
          ? 'None of these applies. The caveats on the first page limit what that proves.'
          : 'None of these applies: nobody could read it from the device after the loss.',
        strong(figure(summary.notExposed)),
      ],
    ],
  );
  if (summary.unnamed > spareKeys)
    sheet.paragraph(
      `The exposed files include ${counted(summary.unnamed - spareKeys, 'key')} for which no name was registered.`,
    );

  sheet.subheading('By label');
  if (summary.byLabel.length === 0) return sheet.paragraph('The organisation had defined no labels.');
  sheet.paragraph(
    'The organisation labels files by their paths, not by their contents. A file can have several labels.',
  );
  drawTable(
    sheet,
    [{ title: 'Label' }, amounts('Exposed'), amounts('Not exposed')],
    summary.byLabel.map(({ label, exposed, notExposed }) => [label, figure(exposed), figure(notExposed)]),
  );
}

export function writeRequests(sheet: Sheet, { report }: Findings): void {
  const { addresses, refusals } = report;
  const source = ({ address, deviceId }: { address: string; deviceId: string }): Cell => [
    [address, STYLES.cell],
    [deviceId === report.device.deviceId ? 'The lost device' : `Another device: ${deviceId}`, STYLES.note],
  ];

  sheet.section('Requests since the loss');
  if (addresses.length === 0)
    return sheet.paragraph('No key was asked for, so none was released and none refused.');
  sheet.paragraph(
    'Source addresses are as the service saw them, and may be those of a proxy or a shared network.',
  );
  drawTable(
    sheet,
    [{ title: 'Source address' }, amounts('Releases'), amounts('Refusals'), FIRST_AND_LAST],
    addresses.map((seen) => [source(seen), figure(seen.releases), figure(seen.refusals), firstAndLast(seen)]),
  );

  sheet.subheading('Refusals');
  if (refusals.total === 0) return sheet.paragraph('No request was refused.');
  sheet.paragraph(
    'A refused request obtained no key.' +
      (refusals.total > refusals.items.length
        ? ` These are the first ${figure(refusals.items.length)} of ${figure(refusals.total)}; the JSON export has them all.`
        : ''),
  );
  drawTable(
    sheet,
    [
      { title: 'File asked for' },
      { title: 'Source address', width: 84 },
      { title: 'Reason', width: 74 },
      amounts('Attempts', 40),
      FIRST_AND_LAST,
    ],
    refusals.items.map(({ file, ...refusal }) => [
      [[file ? (file.path ?? `A key with no name: ${file.auditId}`) : 'A key for a new file', STYLES.path]],
      source(refusal),
      REFUSAL_REASONS[refusal.reason],
      figure(refusal.attempts),
      firstAndLast(refusal),
    ]),
  );
}
