import { accessSync, constants, existsSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { verdictOf, type ExposureReport } from '@keypad/audit-model/schemas';
import { ReportFormat, ServiceError, type ApiClient, type ReportJob } from '@keypad/protocol';
import { Option, type Command } from 'commander';
import { UsageError } from '../../failure.js';
import { localZone, parseLossTime } from '../../input/loss-time.js';
import { note, print, wantsJson } from '../../output/print.js';
import { reportSummary, verdictLines } from '../../output/report-summary.js';
import { localTime, printable } from '../../output/text.js';
import { connection, parseDeviceId } from './connection.js';

export const LOST_AT_HELP =
  'the last moment the owner surely had it: "2h ago", "2026-12-20 19:30" in local time, or ISO 8601';
const SLOW_REPORT_POLLS = 15;

/** Echoes how the time was read. */
export function readTime(label: string, text: string): string {
  const time = parseLossTime(text);
  note(`${label}:  ${String(localTime(time))} (${localZone()}), which is ${time.toISOString()}`);
  return time.toISOString();
}

async function finished(api: ApiClient, started: ReportJob): Promise<ReportJob> {
  let job = started;
  for (let polls = 0; job.state === 'pending'; polls++) {
    if (polls === SLOW_REPORT_POLLS) note(`Still waiting for the report ${job.reportId}.`);
    await sleep(Math.min(1000, 20 * 1.5 ** polls));
    job = await api.getReport({ params: { reportId: job.reportId } });
  }
  if (job.state === 'failed')
    throw new ServiceError(
      'internal',
      'The service failed to build the report',
      "Try again; the service's log has the cause.",
    );
  return job;
}

function checkWritable(file: string): void {
  try {
    accessSync(existsSync(file) ? file : path.dirname(file), constants.W_OK);
  } catch (error) {
    throw new UsageError(
      `Cannot write ${file}: ${(error as Error).message}`,
      'Give --out a file in a folder that you can write.',
    );
  }
}

async function report(
  deviceId: string,
  options: { lostAt: string; format?: ReportFormat; out?: string },
  command: Command,
): Promise<void> {
  const { out } = options;
  const format =
    options.format ??
    ReportFormat.safeParse(
      path
        .extname(out ?? '')
        .slice(1)
        .toLowerCase(),
    ).data ??
    'json';
  if (out === undefined && format !== 'json' && wantsJson(command))
    throw new UsageError(`${format} is not JSON`, 'Add --out, or leave out --json.');
  if (out !== undefined) checkWritable(out);
  const { api } = connection();
  const job = await finished(
    api,
    await api.requestReport({
      params: { deviceId },
      body: { lostAt: readTime('Time of loss', options.lostAt) },
    }),
  );
  const contents = await api.exportReport({ params: { reportId: job.reportId }, query: { format } });
  if (out !== undefined) {
    writeFileSync(out, contents, { mode: 0o600 });
    const summary = await api.getReportSummary({ params: { reportId: job.reportId } });
    const conclusion = verdictOf(summary);
    print(command, { ...job, conclusion, out }, () =>
      [...verdictLines(conclusion, summary.final), printable(`Wrote ${out}`)].join('\n'),
    );
  } else if (options.format !== undefined || wantsJson(command)) process.stdout.write(contents);
  else console.log(reportSummary(JSON.parse(Buffer.from(contents).toString()) as ExposureReport));
}

export function addResponseCommands(admin: Command): void {
  admin
    .command('report')
    .description('list the files that could have been read after a loss')
    .argument('<device-id>', 'the lost device', parseDeviceId)
    .requiredOption('--lost-at <time>', LOST_AT_HELP)
    .addOption(
      new Option(
        '--format <format>',
        "the export's format (default: by the ending of --out, or else a summary)",
      ).choices(ReportFormat.options),
    )
    .option('--out <file>', 'write the export here')
    .action(report);
}
