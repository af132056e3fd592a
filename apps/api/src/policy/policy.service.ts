import { Injectable } from '@nestjs/common';
import { DEFAULT_POLICY, type DevicePolicy, type PathLabel, type Policy } from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import type { Admin } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { lockDevice } from '../devices/device-records.js';
import type { InputOf } from '../http/endpoint.js';
import { checkExcludedLabelsStay, checkLabelsExist } from './excluded-labels.js';

async function tenantPolicy(tx: Transaction): Promise<Policy> {
  const { policy } = await tx.one<{ policy: Partial<Policy> }>(sql`SELECT policy FROM tenants`);
  return { ...DEFAULT_POLICY, ...policy };
}

export async function devicePolicy(tx: Transaction, deviceId: string): Promise<DevicePolicy> {
  const { changes, overrides } = await tx.find<Record<'changes' | 'overrides', Partial<Policy>>>(
    'device',
    deviceId,
    sql`
    SELECT tenants.policy AS changes, devices.policy AS overrides FROM devices JOIN tenants USING (tenant_id) WHERE device_id = ${deviceId}`,
  );
  const tenant = { ...DEFAULT_POLICY, ...changes };
  return { tenant, overrides, effective: { ...tenant, ...overrides } };
}

@Injectable()
export class PolicyService {
  constructor(private readonly database: Database) {}

  get(admin: Admin): Promise<Policy> {
    return this.database.inTenant(admin.tenantId, tenantPolicy);
  }

  set(admin: Admin, changes: Partial<Policy>): Promise<Policy> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      await checkLabelsExist(tx, changes.journeyExcludes);
      await tx.run(sql`UPDATE tenants SET policy = policy || ${JSON.stringify(changes)}`);
      await recordAction(tx, admin, 'policy.set', changes);
      return tenantPolicy(tx);
    });
  }

  getForDevice(admin: Admin, deviceId: string): Promise<DevicePolicy> {
    return this.database.inTenant(admin.tenantId, (tx) => devicePolicy(tx, deviceId));
  }

  setForDevice(
    admin: Admin,
    deviceId: string,
    changes: InputOf<'setDevicePolicy'>['body'],
  ): Promise<DevicePolicy> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { name } = await lockDevice(tx, deviceId);
      await checkLabelsExist(tx, changes.journeyExcludes);
      await tx.run(
        sql`UPDATE devices SET policy = jsonb_strip_nulls(policy || ${JSON.stringify(changes)}) WHERE device_id = ${deviceId}`,
      );
      await recordAction(tx, admin, 'device.set-policy', { deviceId, name, ...changes });
      return devicePolicy(tx, deviceId);
    });
  }

  getLabels(admin: Admin): Promise<{ labels: PathLabel[] }> {
    return this.database.inTenant(admin.tenantId, (tx) => tx.one(sql`SELECT labels FROM tenants`));
  }

  setLabels(admin: Admin, labels: PathLabel[]): Promise<{ labels: PathLabel[] }> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      await checkExcludedLabelsStay(tx, labels);
      await tx.run(sql`UPDATE tenants SET labels = ${JSON.stringify(labels)}`);
      await recordAction(tx, admin, 'labels.set', { labels });
      return { labels };
    });
  }
}
