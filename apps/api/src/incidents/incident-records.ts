import {
  deadlinesFrom,
  type Assessment,
  type Incident,
  type IncidentDetail,
  type Page,
  type PageQuery,
  type ReportJob,
} from '@keypad/protocol';
import { sql, type Sql, type Transaction } from '../database/transaction.js';
import { lockDevice } from '../devices/device-records.js';
import { JOB_COLUMNS } from '../reports/report-records.js';

type IncidentRow = Omit<Incident, 'report'>;

const COLUMNS = sql`
  incident_id, device_id, name AS device_name, owner, reported_by, lost_at, noticed_at, coalesce(aware_at, noticed_at) AS aware_at,
  incidents.revoked_at, outcome, ended_at, replacement_device_id`;
const INCIDENTS = sql`incidents JOIN devices USING (tenant_id, device_id)`;

export function findIncident(
  tx: Transaction,
  incidentId: string,
): Promise<IncidentRow & { assessment: Assessment; safeCompanions: string[] }> {
  return tx.find(
    'incident',
    incidentId,
    sql`SELECT ${COLUMNS}, assessment, safe_companions FROM ${INCIDENTS} WHERE incident_id = ${incidentId}`,
  );
}

export async function lockIncident(tx: Transaction, incidentId: string) {
  const device = await lockDevice(tx, (await findIncident(tx, incidentId)).deviceId);
  return { device, incident: await findIncident(tx, incidentId) };
}

export async function describeIncident(tx: Transaction, incidentId: string): Promise<IncidentDetail> {
  const incident = await findIncident(tx, incidentId);
  const reports = await tx.rows<ReportJob>(sql`
    SELECT ${JOB_COLUMNS} FROM reports WHERE device_id = ${incident.deviceId} AND incident_id = ${incidentId} ORDER BY requested_at DESC LIMIT 50`);
  return { ...incident, report: reports[0] ?? null, reports, deadlines: deadlinesFrom(incident.awareAt) };
}

export async function pageOfIncidents(
  tx: Transaction,
  condition: Sql,
  page: PageQuery,
): Promise<Page<Incident>> {
  const { items, total } = await tx.page<IncidentRow>(
    sql`SELECT ${COLUMNS} FROM ${INCIDENTS} WHERE ${condition}`,
    sql`revoked_at DESC, incident_id`,
    page,
  );
  const latest = await tx.rows<ReportJob & { incidentId: string }>(sql`
    SELECT DISTINCT ON (incident_id) incident_id, ${JOB_COLUMNS} FROM reports
    WHERE device_id = ANY (${items.map((incident) => incident.deviceId)}) ORDER BY incident_id, requested_at DESC`);
  const reports = new Map(latest.map(({ incidentId, ...report }) => [incidentId, report]));
  return {
    items: items.map((incident) => ({ ...incident, report: reports.get(incident.incidentId) ?? null })),
    total,
  };
}
