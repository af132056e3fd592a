import { Worker } from 'node:worker_threads';
import type { ExposureReport } from '@keypad/audit-model';
import type { ReportContext } from '@keypad/protocol';
import { isPrinted, summaryOf } from '../report-pages.js';
import type { Proof } from '../report-records.js';
import type { Findings, WorkerMessage } from './findings.js';

const FILES_PER_MESSAGE = 250;
const REFUSALS_LISTED = 1000;

let lastInLine: Promise<unknown> = Promise.resolve();

/**
 * The same report and context always give the same bytes.
 *
 * A worker thread draws, because unpacking and embedding a font cannot be interrupted and would hold up
 * key releases. Documents are drawn one at a time, which bounds the memory they take.
 */
export function renderPdf(
  report: ExposureReport,
  context: ReportContext,
  reportId: string,
  proof: Proof,
): Promise<Buffer> {
  const rendered = lastInLine.then(() =>
    drawInWorker(
      {
        reportId,
        context,
        proof,
        report: summaryOf(report, REFUSALS_LISTED),
        servedOverWebdav: report.servedOverWebdav,
      },
      report.files.filter(isPrinted),
    ),
  );
  lastInLine = rendered.then(
    () => undefined,
    () => undefined,
  );
  return rendered;
}

/** The worker asks for files a few at a time, so copying them never keeps this thread for long. */
function drawInWorker(findings: Findings, files: ExposureReport['files']): Promise<Buffer> {
  const worker = new Worker(new URL('pdf-worker.js', import.meta.url), {
    workerData: findings,
    resourceLimits: { maxYoungGenerationSizeMb: 24, maxOldGenerationSizeMb: 256 },
  });
  let sent = 0;
  return new Promise<Buffer>((resolve, reject) => {
    worker.on('message', (message: WorkerMessage) => {
      if (message === 'more-files') worker.postMessage(files.slice(sent, (sent += FILES_PER_MESSAGE)));
      else resolve(Buffer.from(message));
    });
    worker.on('error', reject).on('exit', () => reject(new Error('The PDF worker ended early')));
  }).finally(() => void worker.terminate());
}
