import type { ExposedFile } from '@keypad/audit-model';
import type { Findings } from '../findings.js';
import type { Sheet } from '../sheet.js';
import { Table, type Passage } from '../table.js';
import { STYLES } from '../theme.js';
import { clock, counted, figure, utc } from '../wording.js';

const DELETED = { 'before-loss': 'before the loss', 'after-loss': 'after the loss' };

function notesOn(file: ExposedFile, namesVolume: boolean): string[] {
  const { deleted, earlierLossAt, namesOmitted } = file;
  // That a file was opened goes without saying.
  const hints = file.hints
    .filter(({ reason, process }) => process !== undefined || reason === 'prefetch')
    .map(({ reason, process }) => (process ? `${reason} by ${process}` : reason));
  return [
    `Audit ID ${file.auditId}`,
    namesVolume && `Volume ${file.volumeId}`,
    file.labels.length > 0 && `Labelled ${file.labels.join(', ')}`,
    ...file.otherPaths.map((path) => `Also named ${path}`),
    ...file.laterPaths.map((path) => `Later named ${path}`),
    namesOmitted > 0 && `Has ${counted(namesOmitted, 'more name')}`,
    deleted && `Deleted ${DELETED[deleted]}, according to the device`,
    earlierLossAt && `Exposed by an earlier loss, at ${utc(earlierLossAt)}`,
    ...file.releasedToOtherDevices.map((deviceId) => `Released to another device: ${deviceId}`),
    ...(file.otherKeys ?? []).map(({ auditId, status }) => `Also audit ID ${auditId} (${status})`),
    file.onJourney && 'Taken on a journey',
    file.viaWebdav && 'Served over WebDAV',
    hints.length > 0 && `Reason given by the device: ${hints.join('; ')}`,
  ].filter((note) => typeof note === 'string');
}

function releasesOf({ firstReleaseAt, lastReleaseAt, releases, addresses }: ExposedFile): Passage[] {
  if (firstReleaseAt === null) return [['None logged', STYLES.quietCell]];
  const last = releases > 1 && lastReleaseAt !== null ? [`Last ${clock(lastReleaseAt)}`] : [];
  const notes = [`${counted(releases, 'release')} to ${addresses.join(', ')}`, ...last];
  return [[clock(firstReleaseAt), STYLES.cell], ...notes.map((note): Passage => [note, STYLES.note])];
}

export function writeServedFiles(sheet: Sheet, { servedOverWebdav }: Findings): void {
  if (servedOverWebdav.length === 0) return;
  sheet.section('Files served over WebDAV', 100);
  sheet.paragraph(
    `The device served ${counted(servedOverWebdav.length, 'file')} over WebDAV. Its system may have kept readable copies ` +
      'of them, which open without a key and so leave no trace in the log.',
  );
  const table = new Table(sheet, [{ title: 'File' }]);
  for (const { path, auditId } of servedOverWebdav)
    table.add([
      [
        [path ?? '', STYLES.path],
        [`Audit ID ${auditId}`, STYLES.pathNote],
      ],
    ]);
  sheet.y += 8;
}

export async function writeExposedFiles(
  sheet: Sheet,
  { report: { summary, volumes } }: Findings,
  batches: AsyncIterable<ExposedFile[]>,
): Promise<void> {
  sheet.section('Exposed files', summary.exposed === 0 ? 50 : 150);
  if (summary.exposed === 0) return sheet.paragraph('The logs show no key as exposed.');
  sheet.paragraph(
    'Every exposed file is listed, under its path at the loss. The audit ID is its name in the key log. A character ' +
      'that is invisible, or that this document has no font for, appears as its Unicode number in angle brackets.',
  );
  const table = new Table(sheet, [
    { title: 'No.', width: Math.max(16, 5 * figure(summary.exposed).length), align: 'right' },
    { title: 'File' },
    { title: 'Status', width: 54 },
    { title: 'First release (UTC)', width: 108 },
  ]);
  const { spareKeys = 0 } = summary;
  let number = 0;
  let sparesListed = 0;
  for await (const files of batches) {
    for (const file of files) {
      if (file.isSpare) sparesListed++;
      table.add([
        [[figure(++number), STYLES.quietCell]],
        [
          file.path === null
            ? [
                file.isSpare
                  ? 'A spare key, which does not count as a file'
                  : 'A key with no registered name',
                STYLES.quietCell,
              ]
            : [file.path, STYLES.path],
          ...notesOn(file, volumes.length > 1).map((note): Passage => [note, STYLES.pathNote]),
        ],
        file.status,
        releasesOf(file),
      ]);
    }
  }
  sheet.y += 8;
  const unlisted = spareKeys - sparesListed;
  sheet.paragraph(
    `End of the list of ${counted(number - sparesListed, 'file')}${sparesListed > 0 ? ` and ${counted(sparesListed, 'spare key')}` : ''}.` +
      (unlisted > 0
        ? ` The JSON export also lists ${counted(unlisted, 'spare key')} taken on a journey.`
        : ''),
    STYLES.quietCell,
  );
}
