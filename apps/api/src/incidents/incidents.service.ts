import { Injectable } from '@nestjs/common';
import { ServiceError, type Incident, type IncidentDetail, type Page } from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import { notifyIfLossIsLater } from '../alerts/notices.js';
import type { Admin } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { allOf, sql } from '../database/transaction.js';
import type { InputOf } from '../http/endpoint.js';
import { handOver } from '../volumes/grants.service.js';
import { ReportOrders } from '../reports/report-orders.js';
import { giveAnswer, incidentsRestingOn, withdrawAnswer } from './answers.js';
import { describeIncident, lockIncident, pageOfIncidents } from './incident-records.js';
import { checkPastTime } from './losses.js';
import { restoreDevice } from './revocation.js';

@Injectable()
export class IncidentsService {
  constructor(
    private readonly database: Database,
    private readonly reports: ReportOrders,
  ) {}

  list(admin: Admin, query: InputOf<'listIncidents'>['query']): Promise<Page<Incident>> {
    const { state, deviceId } = query;
    const condition = allOf(
      state && sql`(outcome IS NULL) = ${state === 'open'}`,
      deviceId && sql`device_id = ${deviceId}`,
    );
    return this.database.inTenant(admin.tenantId, (tx) => pageOfIncidents(tx, condition, query));
  }

  get(admin: Admin, incidentId: string): Promise<IncidentDetail> {
    return this.database.inTenant(admin.tenantId, (tx) => describeIncident(tx, incidentId));
  }

  update(
    admin: Admin,
    incidentId: string,
    { assessment = {}, safeCompanions, ...times }: InputOf<'updateIncident'>['body'],
  ): Promise<IncidentDetail> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { device, incident } = await lockIncident(tx, incidentId);
      const lostAt = times.lostAt ? await checkPastTime(tx, times.lostAt) : incident.lostAt;
      const noticedAt = times.noticedAt
        ? await checkPastTime(tx, times.noticedAt, 'time of notice')
        : incident.noticedAt;
      const awareAt = times.awareAt && (await checkPastTime(tx, times.awareAt, 'time of awareness'));
      const limit = [noticedAt, incident.revokedAt].find((later) => lostAt !== null && lostAt > later);
      if (limit && (times.lostAt ?? times.noticedAt)) {
        throw new ServiceError(
          'invalid-request',
          `The time of loss is after the loss was reported, at ${limit}`,
          'Give the last moment at which the owner surely had the device.',
        );
      }
      await tx.run(sql`
        UPDATE incidents SET lost_at = ${lostAt}, noticed_at = ${noticedAt}, aware_at = coalesce(${awareAt}, aware_at),
          assessment = assessment || ${JSON.stringify(assessment)}, safe_companions = coalesce(${safeCompanions}, safe_companions)
        WHERE incident_id = ${incidentId}`);
      await notifyIfLossIsLater(tx, admin, device.deviceId, incident.lostAt, lostAt);
      await recordAction(tx, admin, 'incident.update', {
        incidentId,
        name: device.name,
        ...times,
        entries: Object.keys(assessment),
        safeCompanions,
      });
      if (safeCompanions && admin.permissions.includes('devices:revoke')) {
        const noLongerSafe = incident.safeCompanions.filter((id) => !safeCompanions.includes(id));
        await withdrawAnswer(tx, admin, incidentId, 'vouched', noLongerSafe);
        const known = await tx.rows<{ deviceId: string }>(
          sql`SELECT device_id FROM devices WHERE device_id = ANY (${safeCompanions.filter((id) => !incident.safeCompanions.includes(id))})`,
        );
        await giveAnswer(
          tx,
          admin,
          sql`incident_id = ${incidentId}`,
          'vouched',
          known.map(({ deviceId }) => deviceId),
        );
      }
      const changesWordsAlone =
        (Object.keys(assessment).length > 0 || awareAt !== undefined) &&
        lostAt === incident.lostAt &&
        noticedAt === incident.noticedAt &&
        safeCompanions === undefined;
      if (
        lostAt &&
        !(changesWordsAlone && (await this.reports.reissue(tx, admin, device, lostAt, incidentId)))
      )
        await this.reports.place(tx, admin, device, lostAt, incidentId);
      return describeIncident(tx, incidentId);
    });
  }

  replace(admin: Admin, incidentId: string, deviceId: string): Promise<IncidentDetail> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { device } = await lockIncident(tx, incidentId);
      if (!device.revokedAt)
        throw new ServiceError(
          'conflict',
          `"${device.name}" was restored, so it needs no replacement`,
          'Grant or move its volumes one by one.',
        );
      const vouchedIn = await handOver(tx, admin, device.deviceId, deviceId);
      await tx.run(
        sql`UPDATE incidents SET replacement_device_id = ${deviceId} WHERE incident_id = ${incidentId}`,
      );
      await recordAction(tx, admin, 'incident.replace', {
        incidentId,
        name: device.name,
        replacementDeviceId: deviceId,
      });
      await this.reports.renewIncidents(tx, admin, vouchedIn);
      return describeIncident(tx, incidentId);
    });
  }

  end(
    admin: Admin,
    incidentId: string,
    { outcome, replacementDeviceId }: InputOf<'endIncident'>['body'],
  ): Promise<IncidentDetail> {
    if (replacementDeviceId && !admin.permissions.includes('grants:write')) {
      throw new ServiceError(
        'forbidden',
        'Granting volumes to a replacement needs the permission grants:write',
        'Leave the replacement out.',
      );
    }
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { device, incident } = await lockIncident(tx, incidentId);
      if (incident.outcome)
        throw new ServiceError(
          'conflict',
          `The incident has already ended as ${incident.outcome}`,
          'A device that turns up can still be restored.',
        );
      const changed = replacementDeviceId
        ? await handOver(tx, admin, device.deviceId, replacementDeviceId)
        : [];
      if (outcome === 'recovered') {
        await restoreDevice(tx, admin, device);
        changed.push(...(await incidentsRestingOn(tx, device.deviceId)));
      }
      await tx.run(sql`
        UPDATE incidents SET outcome = ${outcome}, ended_at = clock_timestamp(), replacement_device_id = coalesce(${replacementDeviceId}, replacement_device_id)
        WHERE incident_id = ${incidentId}`);
      await recordAction(tx, admin, 'incident.end', {
        incidentId,
        name: device.name,
        outcome,
        replacementDeviceId,
      });
      await this.reports.renewIncidents(tx, admin, changed);
      return describeIncident(tx, incidentId);
    });
  }
}
