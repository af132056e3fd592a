import { sql, type Sql, type Transaction } from '../database/transaction.js';

/** For a device that has not opened a channel yet. The database notes the machine of each channel by itself. */
export function noteMachine(tx: Transaction, deviceId: string, machine: string): Promise<void> {
  return tx.run(sql`
    INSERT INTO device_machines VALUES (${tx.tenantId}, ${deviceId}, ${JSON.stringify(machine)}, clock_timestamp()) ON CONFLICT DO NOTHING`);
}

/**
 * The IDs of the other computers that were enrolled on a device's machine by a given time. What the device says after
 * that time is left out, or a thief could name other people's machines and have them revoked.
 */
export const otherEnrollments = (deviceId: Sql, until: Sql): Sql => sql`
  SELECT DISTINCT other.device_id FROM device_machines own
  JOIN devices lost ON lost.device_id = own.device_id AND lost.kind = 'computer'
  JOIN device_machines same ON same.machine = own.machine AND same.device_id <> own.device_id
  JOIN devices other ON other.device_id = same.device_id AND other.kind = 'computer' AND other.enrolled_at <= ${until}
  WHERE own.device_id = ${deviceId} AND own.first_at <= ${until}`;
