import { Injectable } from '@nestjs/common';
import { ServiceError, type Grant, type VolumeRecord } from '@keypad/protocol';
import { recordAction } from '../admin-log/admin-log.js';
import type { Admin } from '../auth/callers.js';
import { replacePresenceKeys } from '../companions/companion-records.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import {
  currentVolumesOf,
  GRANT_COLUMNS,
  grantsOf,
  lockDevice,
  lockEnrolledDevice,
} from '../devices/device-records.js';
import type { InputOf } from '../http/endpoint.js';
import { vouchByGrant } from '../incidents/answers.js';
import { appendKeyEntry } from '../keys/key-log.js';
import { ReportOrders } from '../reports/report-orders.js';
import { unsettle } from '../retention/rules.js';
import { describeVolume, findVolume } from './volume-records.js';

export async function addGrant(
  tx: Transaction,
  volumeId: string,
  deviceId: string,
  isMember?: boolean,
): Promise<void> {
  await appendKeyEntry(tx, volumeId, { kind: 'grant', deviceId });
  await tx.run(sql`
    INSERT INTO grants (tenant_id, volume_id, device_id, is_member) VALUES (${tx.tenantId}, ${volumeId}, ${deviceId}, ${isMember ?? false})
    ON CONFLICT (tenant_id, volume_id, device_id) DO UPDATE
      SET closed_by = '{}', ended_at = NULL, is_member = coalesce(${isMember}, grants.is_member AND grants.ended_at IS NULL)`);
  // A hold on the device now covers this volume, whose keys must then lose their dates.
  if (await tx.first(sql`SELECT FROM holds WHERE device_id = ${deviceId} AND released_at IS NULL`))
    await unsettle(tx, [volumeId]);
}

/** The entry takes the volume's lock, so no release to the device commits after this does. */
async function endGrant(tx: Transaction, volumeId: string, deviceId: string): Promise<void> {
  await appendKeyEntry(tx, volumeId, { kind: 'grant-end', deviceId });
  await tx.run(
    sql`UPDATE grants SET ended_at = clock_timestamp() WHERE volume_id = ${volumeId} AND device_id = ${deviceId}`,
  );
  await replacePresenceKeys(tx, [volumeId]);
}

async function lockGrantee(tx: Transaction, deviceId: string, volumeIds: string[]) {
  const device = await lockEnrolledDevice(tx, deviceId);
  // Whoever ordered it did not know of this device, which would lose its files.
  const order = await tx.first<{ orderId: string }>(
    sql`SELECT order_id FROM orders WHERE kind IN ('volume', 'device') AND state IN ('awaiting-approval', 'pending') AND volume_ids && ${volumeIds}::uuid[]`,
  );
  if (order)
    throw new ServiceError(
      'conflict',
      "The volume's keys are due to be destroyed",
      `First run: keypad admin orders cancel ${order.orderId}`,
    );
  if (device.revokedAt ?? device.retiredAt)
    throw new ServiceError(
      'conflict',
      `"${device.name}" is ${device.revokedAt ? 'revoked' : 'retired'}`,
      'Restore it first, or choose another device.',
    );
  const own =
    device.kind === 'computer' ? volumeIds : (await grantsOf(tx, deviceId)).map((grant) => grant.volumeId);
  if (volumeIds.some((volumeId) => !own.includes(volumeId)))
    throw new ServiceError(
      'conflict',
      `"${device.name}" is a drive, and holds only its own volume`,
      'Choose a computer.',
    );
  return device;
}

/** The replacement stands where the lost device stood: as a member, or as the owner. Gives the incidents in which that vouches for it. */
export async function handOver(
  tx: Transaction,
  admin: Admin,
  lostId: string,
  deviceId: string,
): Promise<string[]> {
  const grants = (await grantsOf(tx, lostId)).filter((grant) => !grant.endedAt);
  const { name } = await lockGrantee(tx, deviceId, await currentVolumesOf(tx, lostId));
  for (const { volumeId, isMember } of grants) await addGrant(tx, volumeId, deviceId, isMember || undefined);
  await tx.run(
    sql`UPDATE volumes SET owner_device_id = ${deviceId} WHERE owner_device_id = ${lostId} AND volume_id = ANY (${grants.map(({ volumeId }) => volumeId)})`,
  );
  for (const { volumeId } of grants)
    await recordAction(tx, admin, 'volume.grant', { volumeId, deviceId, name });
  return vouchByGrant(
    tx,
    admin,
    grants.map(({ volumeId }) => volumeId),
    deviceId,
  );
}

@Injectable()
export class GrantsService {
  constructor(
    private readonly database: Database,
    private readonly reports: ReportOrders,
  ) {}

  grant(
    admin: Admin,
    volumeId: string,
    { deviceId, isMember }: InputOf<'grantVolume'>['body'],
  ): Promise<Grant> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { ownerDeviceId } = await findVolume(tx, volumeId);
      const { name } = await lockGrantee(tx, deviceId, [volumeId]);
      await addGrant(tx, volumeId, deviceId, isMember);
      // Whoever shares a volume is its first member.
      if (isMember)
        await tx.run(
          sql`UPDATE grants SET is_member = true WHERE volume_id = ${volumeId} AND device_id = ${ownerDeviceId}`,
        );
      await recordAction(tx, admin, 'volume.grant', { volumeId, deviceId, name, isMember });
      await this.reports.renewIncidents(tx, admin, await vouchByGrant(tx, admin, [volumeId], deviceId));
      return tx.one(
        sql`SELECT ${GRANT_COLUMNS} FROM grant_access WHERE volume_id = ${volumeId} AND device_id = ${deviceId}`,
      );
    });
  }

  end(admin: Admin, volumeId: string, deviceId: string): Promise<VolumeRecord> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      await findVolume(tx, volumeId);
      const { name, kind } = await lockDevice(tx, deviceId);
      const grant = (await grantsOf(tx, deviceId)).find((held) => held.volumeId === volumeId);
      if (!grant)
        throw new ServiceError(
          'not-found',
          `"${name}" has no grant for the volume`,
          `See who has with: keypad admin volumes show ${volumeId}`,
        );
      // Revoking it would then no longer close the volume.
      if (kind !== 'computer')
        throw new ServiceError(
          'conflict',
          `"${name}" is the drive that holds the volume`,
          'Retire it, or revoke it if it is lost.',
        );
      if (!grant.endedAt) {
        await endGrant(tx, volumeId, deviceId);
        await recordAction(tx, admin, 'volume.end-grant', { volumeId, deviceId, name });
      }
      return describeVolume(tx, volumeId);
    });
  }

  move(admin: Admin, volumeId: string, deviceId: string): Promise<VolumeRecord> {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      const { name, owner, kind } = await lockGrantee(tx, deviceId, [volumeId]);
      if (kind !== 'computer')
        throw new ServiceError('conflict', `"${name}" is a drive`, "Choose the new owner's computer.");
      const { ownerDeviceId, holders } = await describeVolume(tx, volumeId);
      const former = holders.find((holder) => holder.deviceId === ownerDeviceId);
      const formerOwner = former?.owner?.toLowerCase();
      const changesHands = formerOwner !== undefined && formerOwner !== owner?.toLowerCase();
      const leaving = holders
        .filter((holder) => holder.kind === 'computer' && holder.deviceId !== deviceId && !holder.endedAt)
        .filter(
          (holder) => holder === former || (changesHands && holder.owner?.toLowerCase() === formerOwner),
        )
        .map((holder) => holder.deviceId);
      const drives = holders.filter((holder) => holder.kind !== 'computer').map((holder) => holder.deviceId);
      await tx.run(sql`UPDATE devices SET owner = ${owner} WHERE device_id = ANY (${drives})`);
      await addGrant(tx, volumeId, deviceId, former?.isMember ? true : undefined);
      for (const left of leaving) await endGrant(tx, volumeId, left);
      await tx.run(sql`UPDATE volumes SET owner_device_id = ${deviceId} WHERE volume_id = ${volumeId}`);
      await recordAction(tx, admin, 'volume.grant', { volumeId, deviceId, name });
      await recordAction(tx, admin, 'volume.move', { volumeId, deviceId, name, owner, ended: leaving });
      await this.reports.renewIncidents(tx, admin, await vouchByGrant(tx, admin, [volumeId], deviceId));
      return describeVolume(tx, volumeId);
    });
  }
}
