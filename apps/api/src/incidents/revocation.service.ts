import { Injectable } from '@nestjs/common';
import { ServiceError, type DeviceDetail } from '@keypad/protocol';
import type { Admin } from '../auth/callers.js';
import { Database, DiskFull } from '../database/database.js';
import { sql, type Sql } from '../database/transaction.js';
import { describeDevice, lockDevice, lockEnrolledDevice, noSuchDevice } from '../devices/device-records.js';
import { ownedBy } from '../devices/devices.service.js';
import { DiskReserve } from '../health/disk-reserve.js';
import { ReportOrders } from '../reports/report-orders.js';
import { pendingEntry } from '../revocation-record/pending.js';
import { RevocationRecord } from '../revocation-record/revocation-record.js';
import { incidentsRestingOn } from './answers.js';
import { restoreDevice, revokeDevice, setRetired, type Revocation } from './revocation.js';

@Injectable()
export class RevocationService {
  constructor(
    private readonly database: Database,
    private readonly reports: ReportOrders,
    private readonly reserve: DiskReserve,
    private readonly record: RevocationRecord,
  ) {}

  /** Revoking again changes only what it names: the time of loss, and further devices to keep. */
  revoke(admin: Admin, deviceId: string, revocation: Revocation): Promise<DeviceDetail> {
    return this.#revoke(admin, deviceId, revocation, sql`revoked_at`);
  }

  /** The stolen laptop may hold its owner's session, so an owner can move the time of loss back and never forward. */
  async revokeOwn(admin: Admin, deviceId: string, lostAt: string | undefined): Promise<DeviceDetail> {
    const isOwn = await this.database.inTenant(admin.tenantId, (tx) =>
      tx.first(sql`SELECT FROM devices WHERE device_id = ${deviceId} AND ${ownedBy(admin)}`),
    );
    if (!isOwn) throw noSuchDevice(deviceId);
    return this.#revoke(admin, deviceId, { lostAt, keep: [] }, sql`least(lost_at, revoked_at)`);
  }

  restore(admin: Admin, deviceId: string): Promise<DeviceDetail> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const device = await lockDevice(tx, deviceId);
      if (device.revokedAt) await restoreDevice(tx, admin, device);
      else if (device.retiredAt) await setRetired(tx, admin, device, false);
      if (device.revokedAt ?? device.retiredAt)
        await this.reports.renewIncidents(tx, admin, await incidentsRestingOn(tx, deviceId));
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

  /** On a full disk it uses the reserve. When that is spent too, the record holds the revocation until there is room. */
  async #revoke(
    admin: Admin,
    deviceId: string,
    revocation: Revocation,
    latestLoss: Sql,
  ): Promise<DeviceDetail> {
    try {
      return await this.reserve.spendOn(() =>
        this.database.inTenant(admin.tenantId, async (tx) => {
          const device = await revokeDevice(tx, this.reports, admin, deviceId, revocation, latestLoss);
          await tx.run(sql`
            UPDATE incidents SET kept_devices = ARRAY(SELECT DISTINCT unnest(kept_devices || ${revocation.keep}::uuid[]) ORDER BY 1)
            WHERE device_id = ${deviceId} AND recovered_at IS NULL`);
          return device;
        }),
      );
    } catch (error) {
      if (!(error instanceof DiskFull)) throw error;
      const entry = await this.database.inTenant(admin.tenantId, (tx) =>
        pendingEntry(tx, admin, deviceId, revocation),
      );
      if (!entry) throw error;
      await this.record.addPending(entry);
      throw new ServiceError(
        'unavailable',
        `The database's disk is full, so the revocation of "${entry.name}" is kept outside it for now. The device gets no keys`,
        'Ask the operator to make room. The revocation is then completed by itself.',
      );
    }
  }
}
