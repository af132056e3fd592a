import {
  foldText,
  verdictOf,
  type ExposedFile,
  type ExposureReport,
  type ListedFile,
} from '@keypad/audit-model';
import type { ReportSummary } from '@keypad/protocol';
import { sql, type Sql, type Transaction } from '../database/transaction.js';

export type FileList =
  'exposed' | 'not-exposed' | 'since-last-boot' | 'served-over-webdav' | 'released-to-vouched';

/** Raise it when the rows change, and stored pages are made again. */
export const LAYOUT = 2;
const REFUSALS_SHOWN = 200;
const ROWS_PER_INSERT = 500;

/** A report without its long lists. */
export function summaryOf(report: ExposureReport, refusalsShown: number): ReportSummary {
  const {
    files,
    notExposed,
    refusals,
    sinceLastBoot,
    servedOverWebdav,
    releasedToVouched,
    movedFolders,
    ...rest
  } = report;
  const spareKeysByStatus: ReportSummary['spareKeysByStatus'] = {};
  for (const { isSpare, status } of files)
    if (isSpare) spareKeysByStatus[status] = (spareKeysByStatus[status] ?? 0) + 1;
  return {
    ...rest,
    spareKeysByStatus,
    verdict: verdictOf(report),
    refusals: { items: refusals.slice(0, refusalsShown), total: refusals.length },
    sinceLastBoot: sinceLastBoot && { ...sinceLastBoot, files: sinceLastBoot.files.length },
  };
}

/** A journey takes thousands of spare keys along. The CSV and the PDF give their number, and leave the list to the JSON. */
export const isPrinted = ({ isSpare, onJourney }: ExposedFile): boolean => !(isSpare && onJourney);

const otherNamesOf = ({ otherPaths = [], laterPaths = [] }: ListedFile) => [...otherPaths, ...laterPaths];

/** Lays a report out as rows for paging. The caller holds `lockPages`. */
export async function storePages(tx: Transaction, reportId: string, report: ExposureReport): Promise<void> {
  const { files, notExposed, sinceLastBoot, servedOverWebdav, releasedToVouched = [] } = report;
  const summary = summaryOf(report, REFUSALS_SHOWN);
  await dropPages(tx, sql`report_id = ${reportId}`);
  await tx.run(
    sql`INSERT INTO report_summaries VALUES (${tx.tenantId}, ${reportId}, ${JSON.stringify(summary)}, ${LAYOUT})`,
  );
  await storeList(tx, reportId, 'exposed', files);
  await storeList(tx, reportId, 'not-exposed', notExposed);
  await storeList(tx, reportId, 'since-last-boot', sinceLastBoot?.files ?? []);
  await storeList(tx, reportId, 'served-over-webdav', servedOverWebdav);
  await storeList(tx, reportId, 'released-to-vouched', releasedToVouched);
}

export function lockPages(tx: Transaction, deviceId: string): Promise<void> {
  return tx.run(sql`SELECT lock_log('report pages', ${tx.tenantId}, ${deviceId})`);
}

/** Every edit of an incident makes a report, so rows are kept only for a device's latest few. */
export function dropOldPages(tx: Transaction, deviceId: string): Promise<void> {
  return dropPages(
    tx,
    sql`report_id IN (SELECT report_id FROM reports WHERE device_id = ${deviceId} ORDER BY requested_at DESC OFFSET 2)`,
  );
}

async function dropPages(tx: Transaction, which: Sql): Promise<void> {
  const dropped = await tx.rows<{ reportId: string }>(
    sql`DELETE FROM report_summaries WHERE ${which} RETURNING report_id`,
  );
  await tx.run(
    sql`DELETE FROM report_files WHERE report_id = ANY (${dropped.map(({ reportId }) => reportId)})`,
  );
}

async function storeList(
  tx: Transaction,
  reportId: string,
  list: FileList,
  files: (ListedFile & Partial<ExposedFile>)[],
): Promise<void> {
  for (let start = 0; start < files.length; start += ROWS_PER_INSERT) {
    const column = <Value>(read: (file: (typeof files)[number]) => Value) =>
      files.slice(start, start + ROWS_PER_INSERT).map(read);
    await tx.run(sql`
      INSERT INTO report_files (tenant_id, report_id, list, position, status, path, folded_path, labels, file, other_paths)
      SELECT ${tx.tenantId}, ${reportId}, ${list}, ${start} + number, status, path, folded_path, labels, file,
        CASE WHEN others IS NOT NULL THEN ARRAY(SELECT json_array_elements_text(others)) END
      FROM unnest(
        ${column((file) => file.status)}::text[],
        ${column((file) => file.path)}::text[],
        ${column((file) => file.path && foldText([file.path, ...otherNamesOf(file)].join('\n')))}::text[],
        ${column((file) => (file.labels?.length ? JSON.stringify(file.labels) : null))}::jsonb[],
        ${column((file) => JSON.stringify(file))}::json[],
        ${column((file) => (otherNamesOf(file).length > 0 ? JSON.stringify(otherNamesOf(file)) : null))}::json[]
      ) WITH ORDINALITY AS given (status, path, folded_path, labels, file, others, number)`);
  }
}
