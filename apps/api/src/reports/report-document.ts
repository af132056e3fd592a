import { randomUUID } from 'node:crypto';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { createGunzip, createGzip, gunzip } from 'node:zlib';
import type { ExposureReport } from '@keypad/audit-model';
import { pacedSlices } from '../jobs/pace.js';

// A report is stored as gzipped JSON in which each item of a long list has a line of its own, that starts with a
// space. So it can be written and read in pieces. As one string, a large one would stall the service for seconds.

const CHUNK = { chunkSize: 128 * 1024 };

const longListsOf = ({
  files,
  notExposed,
  servedOverWebdav,
  refusals,
  sinceLastBoot,
  releasedToVouched,
}: ExposureReport): unknown[][] => [
  files,
  servedOverWebdav,
  notExposed,
  refusals,
  sinceLastBoot?.files ?? [],
  releasedToVouched ?? [],
];

async function* jsonOf(report: ExposureReport): AsyncGenerator<string> {
  const long = new Set<unknown>(longListsOf(report));
  const met: unknown[][] = [];
  const gap = randomUUID();
  const outline = JSON.stringify(report, (_, value: unknown) => {
    if (!long.has(value)) return value;
    met.push(value as unknown[]);
    return [gap];
  });
  for (const [index, part] of outline.split(`"${gap}"`).entries()) {
    yield part;
    let separator = '';
    for await (const items of pacedSlices(met[index] ?? [])) {
      yield separator + items.map((item) => `\n ${JSON.stringify(item)}`).join(',');
      separator = ',';
    }
    yield '\n';
  }
}

/** `onText` is shown the JSON, piece by piece. */
export async function packReport(report: ExposureReport, onText?: (text: string) => void): Promise<Buffer> {
  async function* shown() {
    for await (const text of jsonOf(report)) {
      onText?.(text);
      yield text;
    }
  }
  const chunks: Buffer[] = [];
  await pipeline(shown(), createGzip(CHUNK), async (packed: AsyncIterable<Buffer>) => {
    for await (const chunk of packed) chunks.push(chunk);
  });
  return Buffer.concat(chunks);
}

/** The JSON exactly as it was stored. Gzip's last four bytes give its size, which saves joining pieces. */
export const unpackReport = (document: Buffer): Promise<Buffer> =>
  promisify(gunzip)(document, { chunkSize: document.readUInt32LE(document.length - 4) + 64 });

/** The same, without holding it whole. */
export const streamReport = (document: Buffer): Readable => createGunzip(CHUNK).end(document);

export async function parseReport(document: Buffer): Promise<ExposureReport> {
  const lists: unknown[][] = [];
  let outline = '';
  let unfinished = '';
  for await (const text of streamReport(document).setEncoding('utf8') as AsyncIterable<string>) {
    const lines = (unfinished + text).split('\n');
    unfinished = lines.pop() ?? '';
    for (const line of lines) {
      if (line.startsWith(' ')) lists.at(-1)?.push(JSON.parse(line.endsWith(',') ? line.slice(0, -1) : line));
      // In the outline, a long list holds only its number.
      else outline += line.endsWith('[') ? `${line}${lists.push([]) - 1}` : line;
    }
  }
  const report = JSON.parse(outline) as ExposureReport;
  for (const list of longListsOf(report))
    for (const item of lists[list.pop() as number] ?? []) list.push(item);
  return report;
}
