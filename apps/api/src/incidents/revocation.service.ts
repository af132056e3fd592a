import { Injectable } from '@nestjs/common';
import { ServiceError, type DeviceDetail } from '@keypad/protocol';
import type { Admin } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import { describeDevice, lockDevice, lockEnrolledDevice, noSuchDevice } from '../devices/device-records.js';
import { ownedBy } from '../devices/devices.service.js';
import { ReportOrders } from '../reports/report-orders.js';
import { restoreDevice, revokeDevice, setRetired, type Revocation } from './revocation.js';

@Injectable()
export class RevocationService {
  constructor(
    private readonly database: Database,
    private readonly reports: ReportOrders,
  ) {}

  /** Revoking again changes only what it names: the time of loss, and further devices to keep. */
  revoke(admin: Admin, deviceId: string, revocation: Revocation): Promise<DeviceDetail> {
    return this.database.inTenant(admin.tenantId, (tx) =>
      revokeDevice(tx, this.reports, admin, deviceId, revocation, sql`revoked_at`),
    );
  }

  /** The stolen laptop may hold its owner's session, so an owner can move the time of loss back and never forward. */
  revokeOwn(admin: Admin, deviceId: string, lostAt: string | undefined): Promise<DeviceDetail> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      if (!(await tx.first(sql`SELECT FROM devices WHERE device_id = ${deviceId} AND ${ownedBy(admin)}`)))
        throw noSuchDevice(deviceId);
      return revokeDevice(
        tx,
        this.reports,
        admin,
        deviceId,
        { lostAt, keep: [] },
        sql`least(lost_at, revoked_at)`,
      );
    });
  }

  restore(admin: Admin, deviceId: string): Promise<DeviceDetail> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const device = await lockDevice(tx, deviceId);
      if (device.revokedAt) await restoreDevice(tx, admin, device);
      else if (device.retiredAt) await setRetired(tx, admin, device, false);
      return describeDevice(tx, deviceId);
    });
  }

  retire(admin: Admin, deviceId: string): Promise<DeviceDetail> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const device = await lockEnrolledDevice(tx, deviceId);
      if (device.revokedAt)
        throw new ServiceError(
          'conflict',
          `"${device.name}" is revoked, and so gets no keys already`,
          'End its incident instead.',
        );
      if (!device.retiredAt) await setRetired(tx, admin, device, true);
      return describeDevice(tx, deviceId);
    });
  }
}
