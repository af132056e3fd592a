import { Injectable } from '@nestjs/common';
import { ServiceError, type Alarm, type AlarmRules, type Page } from '@keypad/protocol';
import { recordAction, THE_SERVICE } from '../admin-log/admin-log.js';
import type { Admin } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { allOf, sql, type Transaction } from '../database/transaction.js';
import { lockDevice } from '../devices/device-records.js';
import type { InputOf } from '../http/endpoint.js';
import { findDoubt } from '../revocation-record/keepers.js';
import { RevocationRecord } from '../revocation-record/revocation-record.js';
import {
  ALARM_KIND,
  describeAlarms,
  findAlarm,
  IS_NOTICE,
  raiseAlarm,
  rulesOf,
  SELECT_ALARMS,
  type AlarmRow,
} from './alarm-records.js';
import { notify } from './notices.js';

const AT_ONCE = 500;

@Injectable()
export class AlarmsService {
  constructor(
    private readonly database: Database,
    private readonly record: RevocationRecord,
  ) {}

  list(
    admin: Admin,
    { state, deviceId, notices, ...page }: InputOf<'listAlarms'>['query'],
  ): Promise<Page<Alarm>> {
    const conditions = allOf(
      state && sql`(acknowledged_at IS NULL) = ${state === 'open'}`,
      deviceId && sql`device_id = ${deviceId}`,
      notices ? undefined : sql`NOT ${IS_NOTICE}`,
    );
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { items, total } = await tx.page<AlarmRow>(
        sql`${SELECT_ALARMS} WHERE ${conditions}`,
        sql`at DESC, alarm_id`,
        page,
      );
      return { items: await describeAlarms(tx, items), total };
    });
  }

  acknowledge(admin: Admin, alarmId: string, knowsNotices: boolean): Promise<Alarm> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      if (
        !knowsNotices &&
        (await tx.first(sql`SELECT FROM alarms WHERE alarm_id = ${alarmId} AND ${IS_NOTICE}`))
      )
        throw new ServiceError(
          'invalid-request',
          'This alarm is a notice, and the request does not include notices',
          'Upgrade keypad, or add notices=include to the query.',
        );
      const closed = await tx.first<object>(sql`
        UPDATE alarms SET acknowledged_at = now(), acknowledged_by = ${admin.actor}
        WHERE alarm_id = ${alarmId} AND acknowledged_at IS NULL RETURNING alarm_id, ${ALARM_KIND}, device_id`);
      if (closed) await recordAction(tx, admin, 'alarm.acknowledge', closed);
      return findAlarm(tx, alarmId);
    });
  }

  rules(admin: Admin): Promise<AlarmRules> {
    return this.database.inTenant(admin.tenantId, rulesOf);
  }

  setRules(admin: Admin, changes: Partial<AlarmRules>): Promise<AlarmRules> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      await tx.run(sql`UPDATE tenants SET alarm_rules = alarm_rules || ${JSON.stringify(changes)}::jsonb`);
      await recordAction(tx, admin, 'alarm-rules.set', changes);
      return rulesOf(tx);
    });
  }

  /** What suspended it is forgotten, or it would be suspended again at once. */
  readmit(admin: Admin, deviceId: string) {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { name } = await lockDevice(tx, deviceId);
      if (!(await tx.first(sql`DELETE FROM suspensions WHERE device_id = ${deviceId} RETURNING 1`)))
        return { readmitted: 0 };
      for (const table of [sql`read_windows`, sql`device_boots`])
        await tx.run(sql`DELETE FROM ${table} WHERE device_id = ${deviceId}`);
      await notify(tx, admin, { kind: 'readmission', deviceId, what: 'A suspended device was readmitted' });
      await recordAction(tx, admin, 'device.readmit', { deviceId, name });
      return { readmitted: 1 };
    });
  }

  async readmitAfterGap(admin: Admin, acceptsMissingRevocations: boolean) {
    await this.record.catchUp(admin.tenantId);
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const isAnySuspended = await tx.first(sql`SELECT FROM suspensions WHERE for_gap LIMIT 1`);
      const doubt = isAnySuspended ? await findDoubt(tx) : undefined;
      if (doubt && !acceptsMissingRevocations)
        throw new ServiceError(
          'revocations-missing',
          `The database may have forgotten revocations that cannot be replayed: ${doubt}`,
          'Revoke again every device that is lost. Then readmit with --yes, which in the API is acceptMissingRevocations, or readmit devices one by one.',
        );
      const outcome = await tx.one<{ readmitted: number }>(sql`
        WITH lifted AS (DELETE FROM suspensions WHERE for_gap RETURNING device_id)
        SELECT count(*) AS readmitted FROM lifted JOIN devices USING (device_id)
        WHERE revoked_at IS NULL AND device_id NOT IN (SELECT device_id FROM suspensions WHERE NOT for_gap)`);
      await notify(tx, admin, {
        kind: 'readmission',
        what: `The devices that a gap in the log had suspended, ${outcome.readmitted} in all, were readmitted`,
        details: { ...outcome, ...(doubt && { doubt }) },
      });
      await recordAction(tx, admin, 'devices.readmit', { ...outcome, doubt });
      return outcome;
    });
  }
}

/** Gives alarms the admin log's protection, and a place in the event feed. */
export async function logAlarms(tx: Transaction): Promise<void> {
  const rows = await tx.rows<AlarmRow>(
    sql`${SELECT_ALARMS} WHERE NOT is_logged ORDER BY at LIMIT ${AT_ONCE} FOR UPDATE SKIP LOCKED`,
  );
  await tx.run(
    sql`UPDATE alarms SET is_logged = true WHERE alarm_id = ANY (${rows.map(({ alarmId }) => alarmId)})`,
  );
  for (const { alarmId, kind, at, summary, device, suspended, details } of await describeAlarms(tx, rows))
    await recordAction(tx, THE_SERVICE, 'alarm.raise', {
      ...details,
      alarmId,
      kind,
      at,
      summary,
      suspended,
      deviceId: device?.deviceId,
    });
}

/** Once for each silence, however long it lasts. */
export async function noticeSilence(tx: Transaction): Promise<void> {
  const { action, days } = (await rulesOf(tx)).silent;
  if (action === 'off') return;
  const silent = await tx.rows<{ deviceId: string; at: string }>(sql`
    SELECT device_id, contact.at FROM device_contacts contact JOIN devices USING (tenant_id, device_id)
    WHERE revoked_at IS NULL AND retired_at IS NULL AND kind = 'computer' AND contact.at < now() - ${days} * interval '1 day'
      AND NOT EXISTS (SELECT FROM alarms WHERE device_id = contact.device_id AND kind = 'silent' AND alarms.at > contact.at)
    LIMIT ${AT_ONCE}`);
  for (const { deviceId, at } of silent)
    await raiseAlarm(tx, action, 'silent', deviceId, at, { days, lastContactAt: at });
}
