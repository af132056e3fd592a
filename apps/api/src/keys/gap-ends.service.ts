import { Injectable } from '@nestjs/common';
import { digest } from '@keypad/crypto';
import { ServiceError, type GapQuery } from '@keypad/protocol';
import type { DeviceCaller } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql, type Sql, type Transaction } from '../database/transaction.js';
import { lockDevice } from '../devices/device-records.js';
import type { InputOf, OutputOf } from '../http/endpoint.js';
import { appendKeyEntry } from './key-log.js';

type GapEnd = InputOf<'endGap'>['body'];

/** A portable drive may be used on many. A thief can make up any number, and each would add entries to the logs. */
const MAX_MACHINES = 64;

/** A boot claim may hold text that PostgreSQL cannot. */
const tagOf = (machine: string | null) =>
  digest('gap-machine', JSON.stringify(machine)).toString('hex', 0, 16);

/** An expression for the time of the latest gap, which is NULL unless one is open for the device on that machine. */
export const openGap = ({ tenantId, deviceId }: DeviceCaller, { machine, volumeIds }: GapQuery): Sql =>
  sql`open_gap(${tenantId}, ${deviceId}, ${tagOf(machine)}, ${volumeIds})`;

export async function findOpenGap(
  tx: Transaction,
  device: DeviceCaller,
  query: GapQuery,
): Promise<string | undefined> {
  const { through } = await tx.one<{ through: string | null }>(
    sql`SELECT ${openGap(device, query)} AS through`,
  );
  return through ?? undefined;
}

/** If a pairing is known to have ended before the gap, the log has all that was hoarded under it. */
async function companionsToName(
  tx: Transaction,
  deviceId: string,
  { pairings, through }: GapEnd,
): Promise<string[]> {
  const ended = await tx.rows<{ pairingId: string }>(
    sql`SELECT pairing_id FROM pairings WHERE laptop_id = ${deviceId} AND ended_at < ${through}`,
  );
  const doubtful = pairings.filter(({ pairingId }) => !ended.some((row) => row.pairingId === pairingId));
  return [...new Set(doubtful.map(({ companionId }) => companionId))];
}

async function checkMachineCount(
  tx: Transaction,
  deviceId: string,
  { machine, through }: GapEnd,
): Promise<void> {
  const { others } = await tx.one<{ others: number }>(sql`
    SELECT count(DISTINCT machine) AS others FROM gap_ends WHERE device_id = ${deviceId} AND through >= ${through} AND machine <> ${tagOf(machine)}`);
  if (others >= MAX_MACHINES)
    throw new ServiceError(
      'conflict',
      `This device has already ended the gap on ${MAX_MACHINES} other machines`,
      'Restart this machine, which ends the gap too. If the credential was copied, revoke the device.',
    );
}

/** After a gap, the log may have forgotten leases. Each device then says for itself that it holds none of their keys. */
@Injectable()
export class GapEndsService {
  constructor(private readonly database: Database) {}

  find(device: DeviceCaller, query: GapQuery): Promise<OutputOf<'findGap'>> {
    return this.database.inTenant(device.tenantId, (tx) =>
      tx.one(sql`
        SELECT ${openGap(device, query)} AS through, date_trunc('milliseconds', clock_timestamp()) AS time,
          (SELECT pairing_id FROM pairings WHERE laptop_id = ${device.deviceId} AND ended_at IS NULL) AS pairing_id,
          ARRAY(SELECT DISTINCT volume_id FROM grants WHERE device_id = ${device.deviceId}) AS volume_ids`),
    );
  }

  /** Only the time of the gap that is open now is taken, so a device cannot speak for a later gap, or twice for one. */
  end(device: DeviceCaller, body: GapEnd): Promise<OutputOf<'endGap'>> {
    return this.database.inTenant(device.tenantId, async (tx) => {
      await lockDevice(tx, device.deviceId);
      const open = await findOpenGap(tx, device, body);
      if (open === undefined) return {};
      if (Date.parse(body.through) > Date.parse(open))
        throw new ServiceError(
          'invalid-request',
          `No gap is as late as ${body.through}`,
          'Ask for the open gap, erase every key, and then send the time that was given.',
        );
      if (Date.parse(body.through) < Date.parse(open)) return { openGap: open };
      await checkMachineCount(tx, device.deviceId, body);
      await this.#log(tx, device, body);
      return {};
    });
  }

  async #log(tx: Transaction, { tenantId, deviceId, address }: DeviceCaller, body: GapEnd): Promise<void> {
    const { machine, through } = body;
    const companionIds = await companionsToName(tx, deviceId, body);
    // Each entry takes its volume's lock, in the same order as a revocation does.
    const volumes = await tx.rows<{ volumeId: string }>(sql`
      SELECT volume_id FROM volumes_within_reach(${tenantId}, ${deviceId}, ${body.volumeIds})
      EXCEPT SELECT volume_id FROM gap_ends WHERE device_id = ${deviceId} AND machine = ${tagOf(machine)} AND through >= ${through} ORDER BY 1`);
    for (const { volumeId } of volumes) {
      for (const companionId of companionIds.length > 0 ? companionIds : [undefined])
        await appendKeyEntry(tx, volumeId, {
          kind: 'gap-end',
          deviceId,
          address,
          machine,
          through: Date.parse(through),
          companionId,
          hasServedWebdav: body.hasServedWebdav || undefined,
        });
      for (const { fileSystem } of body.originals.filter((left) => left.volumeId === volumeId))
        await appendKeyEntry(tx, volumeId, { kind: 'originals', deviceId, address, fileSystem });
      await tx.run(sql`
        INSERT INTO gap_ends VALUES (${tenantId}, ${deviceId}, ${tagOf(machine)}, ${volumeId}, ${through})
        ON CONFLICT (tenant_id, device_id, machine, volume_id) DO UPDATE SET through = excluded.through`);
      await tx.run(
        sql`INSERT INTO named_companions SELECT ${tenantId}, unnest(${companionIds}::uuid[]), ${volumeId} ON CONFLICT DO NOTHING`,
      );
    }
  }
}
