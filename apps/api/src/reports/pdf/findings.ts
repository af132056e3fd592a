import type { ListedFile } from '@keypad/audit-model';
import type { ReportContext, ReportSummary } from '@keypad/protocol';
import type { Proof } from '../report-records.js';

/** All that the document says, but for the list of exposed files. */
export interface Findings {
  reportId: string;
  context: ReportContext;
  report: ReportSummary;
  servedOverWebdav: ListedFile[];
  proof: Proof;
}

/** A request for the next files, to which an empty list means there are no more; or the finished document. */
export type WorkerMessage = 'more-files' | ArrayBuffer;
