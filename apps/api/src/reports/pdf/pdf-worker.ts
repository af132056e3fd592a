import { once } from 'node:events';
import { arrayBuffer } from 'node:stream/consumers';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import type { ExposedFile } from '@keypad/audit-model';
import PDFDocument from 'pdfkit';
import type { Findings, WorkerMessage } from './findings.js';
import { writeEntries } from './sections/entries.js';
import { writeCounts, writeRequests } from './sections/evidence.js';
import { writeExposedFiles, writeServedFiles } from './sections/exposed-files.js';
import { writeMethod } from './sections/method.js';
import { writeTimeline } from './sections/timeline.js';
import { writeVerdict } from './sections/verdict.js';
import { Sheet } from './sheet.js';

const port = parentPort as MessagePort;
const findings = workerData as Findings;

async function* exposedFiles(): AsyncGenerator<ExposedFile[]> {
  for (;;) {
    port.postMessage('more-files' satisfies WorkerMessage);
    const [files] = (await once(port, 'message')) as [ExposedFile[]];
    if (files.length === 0) return;
    yield files;
  }
}

const document = new PDFDocument({
  size: 'A4',
  autoFirstPage: false,
  pdfVersion: '1.7',
  lang: 'en',
  displayTitle: true,
  fontLayoutCache: false,
  info: {
    Title: `Exposure report ${findings.reportId}`,
    Creator: 'Keypad',
    CreationDate: new Date(findings.report.generatedAt),
  },
});
const written = arrayBuffer(document);

const sheet = new Sheet(document, `Keypad exposure report ${findings.reportId}`);
for (const write of [
  writeVerdict,
  writeTimeline,
  writeCounts,
  writeRequests,
  writeEntries,
  writeMethod,
  writeServedFiles,
])
  write(sheet, findings);
await writeExposedFiles(sheet, findings, exposedFiles());
sheet.finish();

const bytes = await written;
port.postMessage(bytes satisfies WorkerMessage, [bytes]);
