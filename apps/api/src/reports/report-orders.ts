import { Injectable } from '@nestjs/common';
import type { ReportContext, ReportJob } from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import type { Actor } from '../auth/callers.js';
import { sql, type Sql, type Transaction } from '../database/transaction.js';
import { findDevice, type LockedDevice } from '../devices/device-records.js';
import { findIncident } from '../incidents/incident-records.js';
import { tenantName } from '../tenants/tenants.service.js';
import { ReportQueue } from './report-queue.js';
import { JOB_COLUMNS } from './report-records.js';

type ReportedDevice = Pick<LockedDevice, 'deviceId' | 'name' | 'serial' | 'owner'>;

async function incidentContext(tx: Transaction, incidentId: string): Promise<ReportContext['incident']> {
  const { reportedBy, noticedAt, awareAt, revokedAt, outcome, assessment } = await findIncident(
    tx,
    incidentId,
  );
  return { incidentId, reportedBy, noticedAt, awareAt, revokedAt, outcome, assessment };
}

/** All that a report says beside the evidence. It is fixed when the report is asked for, so later edits leave it unchanged. */
async function contextOf(
  tx: Transaction,
  { actor }: Actor,
  { serial, owner }: ReportedDevice,
  incidentId: string | undefined,
): Promise<string> {
  return JSON.stringify({
    tenantName: await tenantName(tx),
    requestedBy: actor,
    device: { serial, owner },
    incident: incidentId === undefined ? null : await incidentContext(tx, incidentId),
  } satisfies ReportContext);
}

@Injectable()
export class ReportOrders {
  constructor(private readonly queue: ReportQueue) {}

  async place(
    tx: Transaction,
    actor: Actor,
    device: ReportedDevice,
    lostAt: string,
    incidentId: string | undefined,
  ): Promise<ReportJob> {
    const { deviceId, name } = device;
    const job = await tx.one<ReportJob>(sql`
      INSERT INTO reports (tenant_id, device_id, incident_id, lost_at, context, labels)
      SELECT tenant_id, ${deviceId}, ${incidentId}, ${lostAt}, ${await contextOf(tx, actor, device, incidentId)}, labels FROM tenants
      RETURNING ${JOB_COLUMNS}`);
    await recordAction(tx, actor, 'report.request', { reportId: job.reportId, deviceId, name, lostAt });
    tx.afterCommit(() => this.queue.submit({ tenantId: tx.tenantId, reportId: job.reportId }));
    return job;
  }

  /**
   * Issues an incident's latest report again, with the same evidence and the incident's present words, so that editing
   * those never changes a verdict. Returns false if the latest report is not one that can be issued again.
   */
  async reissue(
    tx: Transaction,
    actor: Actor,
    device: ReportedDevice,
    lostAt: string,
    incidentId: string,
  ): Promise<boolean> {
    const { deviceId, name } = device;
    const kept = sql`tenant_id, device_id, incident_id, lost_at, labels, state, final, exposed, verdict, verdict_kind, document, evidence`;
    const issued = await tx.first<{ reportId: string }>(sql`
      INSERT INTO reports (${kept}, finished_at, context)
      SELECT ${kept}, clock_timestamp(), ${await contextOf(tx, actor, device, incidentId)}
      FROM (SELECT * FROM reports WHERE device_id = ${deviceId} AND incident_id = ${incidentId} ORDER BY requested_at DESC LIMIT 1) latest
      WHERE verdict_kind IS NOT NULL AND lost_at = ${lostAt} AND labels = (SELECT labels FROM tenants)
      RETURNING report_id`);
    if (issued) await recordAction(tx, actor, 'report.request', { ...issued, deviceId, name, lostAt });
    return issued !== undefined;
  }

  /** Makes new reports for the open incidents on these volumes, as a companion has changed what is known of them. */
  renew(tx: Transaction, actor: Actor, volumeIds: string[]): Promise<void> {
    return this.#placeFor(
      tx,
      actor,
      sql`outcome IS NULL AND device_id IN (SELECT device_id FROM grants WHERE volume_id = ANY (${volumeIds}))`,
    );
  }

  /** A recovered device's incident keeps its last report, as a new one would count all that the owner has read since. */
  async renewIncidents(tx: Transaction, actor: Actor, incidentIds: string[]): Promise<void> {
    if (incidentIds.length > 0)
      await this.#placeFor(tx, actor, sql`recovered_at IS NULL AND incident_id = ANY (${incidentIds})`);
  }

  async #placeFor(tx: Transaction, actor: Actor, which: Sql): Promise<void> {
    const incidents = await tx.rows<{ incidentId: string; deviceId: string; lostAt: string }>(
      sql`SELECT incident_id, device_id, lost_at FROM incidents WHERE lost_at IS NOT NULL AND ${which}`,
    );
    for (const { incidentId, deviceId, lostAt } of incidents)
      await this.place(tx, actor, await findDevice(tx, deviceId), lostAt, incidentId);
  }
}
