import { Injectable } from '@nestjs/common';
import type { Device, DeviceFilter } from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import type { Admin } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import { matchingDevices, withKeysInMemory, type DeviceRow } from '../devices/device-records.js';
import { encodeCsv } from '../http/csv.js';
import type { Download } from '../http/download.js';

/** An import knows the first four by these titles. */
const FIELDS: Exclude<keyof Device, 'travel'>[] = [
  'deviceId',
  'name',
  'serial',
  'owner',
  'state',
  'agentVersion',
  'lastContactAt',
  'keysInMemory',
  'enrolledAt',
  'revokedAt',
  'sharesSerial',
];
const COLUMNS = Object.fromEntries(FIELDS.map((field) => [field, (device: Device) => device[field] ?? null]));

@Injectable()
export class DeviceExportService {
  constructor(private readonly database: Database) {}

  async export(admin: Admin, filter: DeviceFilter): Promise<Download> {
    const { select, order } = matchingDevices(filter);
    const devices = await this.database.inTenant(admin.tenantId, async (tx) => {
      const found = await withKeysInMemory(tx, await tx.rows<DeviceRow>(sql`${select} ORDER BY ${order}`));
      await recordAction(tx, admin, 'device.export', { devices: found.length, filter });
      return found;
    });
    return {
      fileName: 'keypad-devices.csv',
      mediaType: 'text/csv; charset=utf-8',
      contents: await encodeCsv(COLUMNS, devices),
    };
  }
}
