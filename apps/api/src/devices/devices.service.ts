import { Injectable } from '@nestjs/common';
import { ServiceError, type Device, type DeviceDetail, type Page, type PageQuery } from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import type { Admin, DeviceCaller } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql, type Sql } from '../database/transaction.js';
import type { InputOf } from '../http/endpoint.js';
import { devicePolicy } from '../policy/policy.service.js';
import { recordContacts } from './contacts.service.js';
import {
  describeDevice,
  findDevice,
  lockDevice,
  matchingDevices,
  SELECT_DEVICES,
  withKeysInMemory,
  type DeviceRow,
} from './device-records.js';

export const ownedBy = ({ email }: Admin): Sql => sql`lower(owner) = lower(${email})`;

@Injectable()
export class DevicesService {
  constructor(private readonly database: Database) {}

  list(admin: Admin, query: InputOf<'listDevices'>['query']): Promise<Page<Device>> {
    return this.#page(admin, matchingDevices(query), query);
  }

  listOwn(admin: Admin, page: PageQuery): Promise<Page<Device>> {
    return this.#page(
      admin,
      { select: sql`${SELECT_DEVICES} WHERE ${ownedBy(admin)}`, order: sql`lower(name), device_id` },
      page,
    );
  }

  get(admin: Admin, deviceId: string): Promise<DeviceDetail> {
    return this.database.inTenant(admin.tenantId, (tx) => describeDevice(tx, deviceId));
  }

  update(admin: Admin, deviceId: string, changes: InputOf<'updateDevice'>['body']): Promise<DeviceDetail> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const before = await lockDevice(tx, deviceId);
      const { name = before.name, owner = before.owner } = changes;
      await tx.run(sql`UPDATE devices SET name = ${name}, owner = ${owner} WHERE device_id = ${deviceId}`);
      await recordAction(tx, admin, 'device.update', {
        deviceId,
        name,
        owner,
        before: { name: before.name, owner: before.owner },
      });
      return describeDevice(tx, deviceId);
    });
  }

  remove(admin: Admin, deviceId: string) {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { name, serial, enrolledAt } = await lockDevice(tx, deviceId);
      if (enrolledAt)
        throw new ServiceError(
          'conflict',
          `"${name}" has enrolled, and a report may need its record`,
          'Revoke it instead.',
        );
      await tx.run(sql`DELETE FROM devices WHERE device_id = ${deviceId}`);
      await recordAction(tx, admin, 'device.remove', { deviceId, name, serial });
      return {};
    });
  }

  status({ tenantId, deviceId }: DeviceCaller) {
    return this.database.inTenant(tenantId, async (tx) => {
      const { name, state, hasVolume, isCompanion } = await findDevice(tx, deviceId);
      await recordContacts(tx, [deviceId]);
      return {
        name,
        state,
        hasVolume,
        isCompanion,
        policy: (await devicePolicy(tx, deviceId)).effective,
        time: await tx.now(),
      };
    });
  }

  #page(
    admin: Admin,
    { select, order }: { select: Sql; order: Sql },
    page: PageQuery,
  ): Promise<Page<Device>> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      // Only IDs are sorted and skipped, so that the rest of a row is worked out for this page alone.
      const { items: found, total } = await tx.page<Pick<Device, 'deviceId'>>(
        sql`SELECT device_id FROM (${select}) device`,
        order,
        page,
      );
      const items = await tx.rows<DeviceRow>(
        sql`${SELECT_DEVICES} WHERE device_id = ANY (${found.map(({ deviceId }) => deviceId)}) ORDER BY ${order}`,
      );
      return { items: await withKeysInMemory(tx, items), total };
    });
  }
}
