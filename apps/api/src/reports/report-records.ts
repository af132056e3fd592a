import { ServiceError, type ReportContext, type ReportJob } from '@keypad/protocol';
import { sql, type Transaction } from '../database/transaction.js';

export const JOB_COLUMNS = sql`report_id, device_id, lost_at, state, requested_at, finished_at, final, exposed, verdict, verdict_kind`;

/** What a reader of the PDF needs to check it against the bundle. */
export interface Proof {
  digest: string;
  fingerprint: string;
  provenUntil: string;
}

/** A bundle is its header, the entries that the header's checkpoints cover, the report, and its seal. */
export interface Evidence {
  header: string;
  seal: string;
  proof: Proof;
}

export interface FinishedReport {
  evidence: Evidence;
  deviceId: string;
  context: ReportContext;
  /** For `unpackReport`. */
  document: Buffer;
}

export async function findFinishedReport(tx: Transaction, reportId: string): Promise<FinishedReport> {
  const report = await tx.find<FinishedReport & Pick<ReportJob, 'state'>>(
    'report',
    reportId,
    sql`
    SELECT device_id, context, document, evidence, state FROM reports WHERE report_id = ${reportId}`,
  );
  if (report.state === 'finished') return report;
  const hint = report.state === 'failed' ? 'Ask for a new one.' : 'Try again shortly.';
  throw new ServiceError(
    'report-not-ready',
    `The report is not finished: its state is ${report.state}`,
    hint,
  );
}
