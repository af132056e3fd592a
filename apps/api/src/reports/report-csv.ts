import { headline, journeyParagraphs, type ExposedFile, type ExposureReport } from '@keypad/audit-model';
import { encodeCsv, type Cell } from '../http/csv.js';
import { isPrinted } from './report-pages.js';

type Row = Partial<Omit<ExposedFile, 'status'>> & { status?: string };

const lines = (items: string[] = []) => items.join('\n');

/** Each exposed key, and each file that was only served over WebDAV. With neither, one row still carries the verdict. */
function rowsOf({ verdict, files, servedOverWebdav }: ExposureReport): Row[] {
  if (!verdict) return files;
  const listed = new Set(files.map(({ volumeId, auditId }) => volumeId + auditId));
  const served = servedOverWebdav.filter(({ volumeId, auditId }) => !listed.has(volumeId + auditId));
  const rows = [
    ...files.filter(isPrinted),
    ...served.map((file) => ({ ...file, status: 'served-over-webdav' })),
  ];
  return rows.length > 0 ? rows : [{}];
}

/** A report that was made before there were verdicts keeps the columns that it had. */
function verdictColumns(report: ExposureReport, first: Row | undefined): Record<string, (row: Row) => Cell> {
  const { verdict, limits = [] } = report;
  if (!verdict) return {};
  const details = lines([
    `${headline(verdict)}.`,
    ...verdict.caveats.map(({ cause, step }) => `${cause} ${step}`),
    ...limits.map(({ text }) => text),
    ...journeyParagraphs(report, (time) => time),
  ]);
  return {
    isSpareKey: (row) => (row.auditId === undefined ? null : (row.isSpare ?? false)),
    verdict: () => verdict.kind,
    exposedFiles: () => verdict.exposedFiles,
    totalFiles: () => verdict.totalFiles,
    caveats: () => lines(verdict.caveats.map(({ code }) => code)),
    // In every row, these sentences would make a large export several times larger.
    verdictInWords: (row) => (row === first ? details : null),
  };
}

/** Lists are one item to a line, as a name may hold any other separator. */
export function reportCsv(report: ExposureReport): Promise<Buffer> {
  const rows = rowsOf(report);
  return encodeCsv<Row>(
    {
      path: (file) => file.path ?? null,
      status: (file) => file.status ?? null,
      labels: (file) => lines(file.labels),
      auditId: (file) => file.auditId ?? null,
      volumeId: (file) => file.volumeId ?? null,
      releases: (file) => file.releases ?? null,
      firstReleaseAt: (file) => file.firstReleaseAt ?? null,
      lastReleaseAt: (file) => file.lastReleaseAt ?? null,
      addresses: (file) => lines(file.addresses),
      releasedToLostDevice: (file) => file.releasedToLostDevice ?? null,
      releasedToOtherDevices: (file) => lines(file.releasedToOtherDevices),
      otherPaths: (file) => lines(file.otherPaths),
      laterPaths: (file) => lines(file.laterPaths),
      deleted: (file) => file.deleted ?? null,
      earlierLossAt: (file) => file.earlierLossAt ?? null,
      deviceHints: (file) =>
        lines(file.hints?.map(({ reason, process }) => (process ? `${reason} by ${process}` : reason))),
      viaWebdav: (file) => (file.auditId === undefined ? null : (file.viaWebdav ?? false)),
      lostAt: () => report.lostAt,
      reportIsFinal: () => report.final,
      ...verdictColumns(report, rows[0]),
    },
    rows,
  );
}
