import {
  CUSTODIAN_PROBLEMS,
  DEFAULT_RULES,
  type CustodianProblem,
  type Alarm,
  type AlarmKind,
  type AlarmRules,
  type RuleAction,
} from '@keypad/protocol';
import { sql, type Transaction } from '../database/transaction.js';
import { SELECT_DEVICES } from '../devices/device-records.js';

export type AlarmRow = Omit<Alarm, 'summary' | 'device'> & { deviceId: string | null };

/** `notify` explains how a notice is stored. */
export const IS_NOTICE = sql`details ? 'notice'`;
export const ALARM_KIND = sql`coalesce(details ->> 'notice', kind) AS kind`;
export const SELECT_ALARMS = sql`SELECT alarm_id, ${ALARM_KIND}, at, device_id, suspended, details, acknowledged_at, acknowledged_by FROM alarms`;

export async function rulesOf(tx: Transaction): Promise<AlarmRules> {
  return {
    ...DEFAULT_RULES,
    ...(await tx.one<{ alarmRules: Partial<AlarmRules> }>(sql`SELECT alarm_rules FROM tenants`)).alarmRules,
  };
}

/** An alarm that is the same in kind, device and `subject` as an open one is not raised again. */
export function raiseAlarm(
  tx: Transaction,
  action: RuleAction,
  kind: AlarmKind,
  deviceId: string | undefined,
  subject: string,
  details: object,
): Promise<void> {
  return tx.run(
    sql`SELECT raise_alarm(${action}, ${kind}, ${deviceId}, ${subject}, ${JSON.stringify(details)})`,
  );
}

const SUMMARIES: Record<AlarmKind, (details: Alarm['details']) => string> = {
  'revoked-asks': ({ address = '' }) => `A revoked device asked for keys from ${address}`,
  'bulk-read': ({ files = 0, withinMs = 0 }) =>
    `More than ${files.toLocaleString('en-US')} files were asked for within ${Number(withinMs) / 1000} s`,
  'new-network': ({ address = '' }) => `A device asked for keys from a new network, at ${address}`,
  'blocked-network': ({ address = '' }) =>
    `A device was refused keys at ${address}, which is outside its allowed networks`,
  clone: ({ address = '' }) => `One credential is in use on two machines at once, one of them at ${address}`,
  decoy: ({ address = '' }) => `A decoy file was opened from ${address}`,
  silent: ({ days = 0 }) => `A device has been silent for ${days} days`,
  custodian: ({ name, problem, working, needed }) =>
    `The custodian ${String(name)} ${CUSTODIAN_PROBLEMS[problem as CustodianProblem]}. Others that work: ${String(working)}; needed: ${String(needed)}`,
  'log-gap': ({ problem }) =>
    String(problem ?? 'The database was restored, so it may have forgotten releases and revocations'),
};

export async function describeAlarms(tx: Transaction, rows: AlarmRow[]): Promise<Alarm[]> {
  const devices = await tx.rows<NonNullable<Alarm['device']>>(sql`
    SELECT device_id, name, state, incident_id FROM (${SELECT_DEVICES}) device WHERE device_id = ANY (${rows.map(({ deviceId }) => deviceId)})`);
  return rows.map(({ deviceId, ...alarm }) => {
    const { notice, problem, ...details } = alarm.details;
    return {
      ...alarm,
      ...(notice
        ? { summary: String(problem), details }
        : { summary: SUMMARIES[alarm.kind as AlarmKind](alarm.details) }),
      device: devices.find((device) => device.deviceId === deviceId) ?? null,
    };
  });
}

export async function findAlarm(tx: Transaction, alarmId: string): Promise<Alarm> {
  const [alarm] = await describeAlarms(tx, [
    await tx.find('alarm', alarmId, sql`${SELECT_ALARMS} WHERE alarm_id = ${alarmId}`),
  ]);
  return alarm as Alarm;
}
