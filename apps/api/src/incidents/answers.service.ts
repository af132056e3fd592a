import { Injectable } from '@nestjs/common';
import { ServiceError, type Device, type IncidentQuestions } from '@keypad/protocol';
import { notify } from '../alerts/notices.js';
import type { Admin } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { findDevice, SELECT_DEVICES, withKeysInMemory, type DeviceRow } from '../devices/device-records.js';
import type { InputOf } from '../http/endpoint.js';
import { ReportOrders } from '../reports/report-orders.js';
import {
  giveAnswer,
  isOpenTo,
  openEnrollmentsOf,
  questionsOf,
  withdrawAnswer,
  type Answer,
} from './answers.js';
import { findIncident, lockIncident } from './incident-records.js';

const ANSWER_NOTICES: Partial<Record<Answer, string>> = {
  vouched: 'A device was vouched for in this incident',
  'other-machine': "An enrollment was declared not to be on this device's machine",
};

async function checkMayVouchFor(tx: Transaction, lostId: string, deviceId: string): Promise<void> {
  const { name, kind, revokedAt } = await findDevice(tx, deviceId);
  if (deviceId === lostId)
    throw new ServiceError(
      'conflict',
      `"${name}" is the lost device, and cannot be vouched for`,
      'If it has turned up, end the incident as recovered.',
    );
  if (kind !== 'computer')
    throw new ServiceError(
      'conflict',
      `"${name}" is a drive, and the lost device may hold a copy of its credential`,
      'Open the drive on an enrolled computer, and vouch for that.',
    );
  if (revokedAt)
    throw new ServiceError(
      'conflict',
      `"${name}" is revoked, so it cannot be vouched for`,
      'Restore it first.',
    );
}

/** The questions that an incident asks of people, and their answers. */
@Injectable()
export class AnswersService {
  constructor(
    private readonly database: Database,
    private readonly reports: ReportOrders,
  ) {}

  questions(admin: Admin, incidentId: string): Promise<IncidentQuestions> {
    return this.database.inTenant(admin.tenantId, async (tx) =>
      questionsOf(tx, await findIncident(tx, incidentId)),
    );
  }

  openEnrollments(admin: Admin, deviceId: string): Promise<{ items: Device[] }> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      await findDevice(tx, deviceId);
      const open = await openEnrollmentsOf(
        tx,
        sql`incidents.device_id = ${deviceId} AND recovered_at IS NULL`,
      );
      const devices = await tx.rows<DeviceRow>(
        sql`${SELECT_DEVICES} WHERE device_id = ANY (${open}) ORDER BY lower(name), device_id`,
      );
      return { items: await withKeysInMemory(tx, devices) };
    });
  }

  answer(
    admin: Admin,
    incidentId: string,
    { answer, deviceIds: named, withdraw }: InputOf<'answerIncident'>['body'],
  ): Promise<IncidentQuestions> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { incident } = await lockIncident(tx, incidentId);
      const which = sql`incident_id = ${incidentId}`;
      for (const deviceId of named ?? []) await findDevice(tx, deviceId);
      const deviceIds =
        named ?? (answer === 'other-machine' ? await openEnrollmentsOf(tx, which) : [incident.deviceId]);
      if (!withdraw && !(await tx.first(sql`SELECT FROM incidents WHERE ${which} AND ${isOpenTo(admin)}`)))
        throw new ServiceError(
          'forbidden',
          'You signed in before your own device was revoked, so this session may be on that device',
          'Sign out and in again, or ask another administrator.',
        );
      if (!withdraw && answer === 'vouched')
        for (const deviceId of deviceIds) await checkMayVouchFor(tx, incident.deviceId, deviceId);

      const changed = await (withdraw
        ? withdrawAnswer(tx, admin, incidentId, answer, deviceIds)
        : giveAnswer(tx, admin, which, answer, deviceIds));
      if (!withdraw && changed.length > 0)
        await notify(tx, admin, {
          kind: 'vouching',
          deviceId: incident.deviceId,
          what: ANSWER_NOTICES[answer] ?? `The caveat ${answer} was settled in this incident`,
        });
      await this.reports.renewIncidents(tx, admin, changed);
      return questionsOf(tx, incident);
    });
  }
}
