import { OnWorkerEvent, Processor, WorkerHost } from '@nestjs/bullmq';
import { ServiceError } from '@keypad/protocol';
import { headline, verdictOf } from '@keypad/audit-model';
import type { Job } from 'bullmq';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import { TAKE_OVER } from '../jobs/recurring-jobs.js';
import { QuietLog } from '../operations/logging.js';
import { ReportEvidenceService } from './report-evidence.service.js';
import { dropOldPages, lockPages, storePages } from './report-pages.js';
import { REPORT_ATTEMPTS, REPORT_QUEUE, type ReportOrder } from './report-queue.js';

/** A report that takes down this many workers is too large for them, and must not keep all other jobs from running. */
const MAX_WORKERS_LOST = 5;

@Processor(REPORT_QUEUE, { concurrency: 2, ...TAKE_OVER })
export class ReportProcessor extends WorkerHost {
  readonly #log = new QuietLog(ReportProcessor.name);

  constructor(
    private readonly database: Database,
    private readonly builder: ReportEvidenceService,
  ) {
    super();
  }

  async process(job: Job<ReportOrder>): Promise<void> {
    const { tenantId, reportId } = job.data;
    const stillPending = sql`report_id = ${reportId} AND state = 'pending'`;
    const fail = () =>
      this.database.inTenant(tenantId, (tx) =>
        tx.run(sql`UPDATE reports SET state = 'failed' WHERE ${stillPending}`),
      );
    if (job.stalledCounter >= MAX_WORKERS_LOST) return fail();
    try {
      const built = await this.builder.build(tenantId, reportId);
      if (!built) return;
      const { report, document, evidence } = built;
      const verdict = verdictOf(report);
      await this.database.inTenant(tenantId, async (tx) => {
        await lockPages(tx, report.device.deviceId);
        const finished = await tx.first<{ incidentId: string | null }>(sql`
          UPDATE reports SET state = 'finished', finished_at = now(), final = ${report.final},
            exposed = ${report.summary.exposed}, verdict = ${headline(verdict)}, verdict_kind = ${verdict.kind},
            document = ${document}, evidence = ${JSON.stringify(evidence)}
          WHERE ${stillPending} RETURNING incident_id`);
        await dropOldPages(tx, report.device.deviceId);
        // An incident's page is about to ask for these.
        if (finished?.incidentId) await storePages(tx, reportId, report);
      });
    } catch (error) {
      this.#log.warn(`Report ${reportId} failed`, error);
      // An outage says nothing about the report, which stays owed.
      const isOutage = error instanceof ServiceError && ['unavailable', 'throttled'].includes(error.code);
      if (isOutage || job.attemptsMade + 1 < REPORT_ATTEMPTS) throw error;
      await fail();
    }
  }

  @OnWorkerEvent('error')
  onError(error: Error): void {
    this.#log.warn('The report worker lost its queue', error);
  }
}
