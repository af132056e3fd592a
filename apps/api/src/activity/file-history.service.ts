import { Injectable } from '@nestjs/common';
import { foldText, type Hint, type RefusalReason } from '@keypad/audit-model';
import { KeyEventView, ServiceError } from '@keypad/protocol';
import type { Admin } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql, type Sql, type Transaction } from '../database/transaction.js';
import { findDevice, grantsOf } from '../devices/device-records.js';
import type { InputOf } from '../http/endpoint.js';
import { inFolders, keyOf, latestPaths, searchNames, withPaths } from '../names/known-names.js';

import { Runtime } from '../startup/runtime.js';

const FILES_SHOWN = 3;
const MATCHES_SHOWN = 100;
/** How many names are looked at when the search also names folders. */
const MATCHES_CONSIDERED = 5000;

type EventQuery = InputOf<'listDeviceEvents'>['query'];
type EventRow = Omit<KeyEventView, 'files' | 'hint' | 'reason'> & {
  shown: Buffer[] | null;
  details: { hint?: Hint; reason?: RefusalReason };
};

/** Small reports on demand. Like the full one, they read the two services apart and meet only here. */
@Injectable()
export class FileHistoryService {
  constructor(
    private readonly database: Database,
    private readonly runtime: Runtime,
  ) {}

  ofDevice(admin: Admin, deviceId: string, query: EventQuery) {
    return this.database.inTenant(admin.tenantId, async (tx) => {
      await findDevice(tx, deviceId);
      return readEvents(
        tx,
        {
          where: sql`device_id = ${deviceId}`,
          order: sql`at DESC, volume_id DESC, seq DESC`,
          shown: sql`audit_ids[:${FILES_SHOWN}]`,
        },
        query,
      );
    });
  }

  ofFile(admin: Admin, { volumeId, auditId }: InputOf<'listFileEvents'>['params'], query: EventQuery) {
    const ids = [Buffer.from(auditId, 'hex')];
    return this.database.inTenant(admin.tenantId, async (tx) => {
      await tx.find('volume', volumeId, sql`SELECT FROM volumes WHERE volume_id = ${volumeId}`);
      // What a companion gave out is in the part of its log that it handed in.
      const isServed = sql`key_log.kind = 'companion' AND strpos(details::text, ${auditId}) > 0`;
      const where = sql`volume_id = ${volumeId} AND (audit_ids @> ${ids} OR ${isServed})`;
      const events = await readEvents(
        tx,
        { where, order: sql`seq DESC`, shown: sql`${ids}::bytea[]` },
        query,
      );
      const [path = null] = (await latestPaths(tx, [{ volumeId, id: auditId }])).values();
      return { ...events, path };
    });
  }

  find(admin: Admin, { search, deviceId }: InputOf<'findFiles'>['query']) {
    if (this.runtime.peer)
      throw new ServiceError(
        'conflict',
        'Names cannot be searched, as the name service is run apart',
        'A report shows them.',
      );
    const name = search.slice(search.lastIndexOf('/') + 1);
    const limit = name === search ? MATCHES_SHOWN + 1 : MATCHES_CONSIDERED;
    return this.database.inTenant(admin.tenantId, async (tx) => {
      if (deviceId) await findDevice(tx, deviceId);
      const volumeIds = deviceId ? (await grantsOf(tx, deviceId)).map((grant) => grant.volumeId) : undefined;
      const candidates = await searchNames(tx, name, volumeIds, limit);
      const starting = candidates.filter((known) => foldText(known.name).startsWith(foldText(name)));
      const matches =
        name === search ? candidates : await inFolders(tx, starting, search.split('/').slice(0, -1));
      const shown = await withPaths(tx, matches.slice(0, MATCHES_SHOWN));
      const holders = await tx.rows<{ volumeId: string; deviceId: string; name: string }>(sql`
        SELECT volume_id, device_id, name FROM grants JOIN devices USING (tenant_id, device_id)
        WHERE volume_id = ANY (${shown.map((file) => file.volumeId)}) ORDER BY granted_at`);
      const items = shown.map(({ volumeId, id, path, isCurrent }) => {
        const devices = holders
          .filter((holder) => holder.volumeId === volumeId)
          .map((holder) => ({ deviceId: holder.deviceId, name: holder.name }));
        return { volumeId, auditId: id, path, isCurrent, devices };
      });
      return { items, more: matches.length > shown.length || candidates.length === limit };
    });
  }
}

async function readEvents(
  tx: Transaction,
  { where, order, shown }: Record<'where' | 'order' | 'shown', Sql>,
  { limit, cursor }: EventQuery,
) {
  const [at, volumeId, seq] = cursor?.split('_') ?? [];
  const older = cursor
    ? sql`(at, volume_id, seq) < (${new Date(Number(at))}, ${volumeId}, ${seq})`
    : sql`true`;
  const found = await tx.rows<EventRow>(sql`
    SELECT volume_id, seq, at, key_log.kind, device_id, name AS device_name, owner, address, details,
      coalesce(cardinality(audit_ids), 0) AS file_count, ${shown} AS shown
    FROM key_log JOIN devices USING (tenant_id, device_id)
    WHERE ${where} AND ${older} AND key_log.kind = ANY (${KeyEventView.shape.kind.options}) ORDER BY ${order} LIMIT ${limit + 1}`);
  const rows = found.slice(0, limit);
  const filesOf = (row: Pick<EventRow, 'volumeId' | 'shown'>) =>
    (row.shown ?? []).map((id) => ({ volumeId: row.volumeId, id: id.toString('hex') }));
  const paths = await latestPaths(tx, rows.flatMap(filesOf));
  const items = rows.map(
    ({ details: { hint = null, reason = null }, shown: ids, ...event }): KeyEventView => {
      const files = filesOf({ ...event, shown: ids }).map((file) => ({
        auditId: file.id,
        path: paths.get(keyOf(file)) ?? null,
      }));
      return { ...event, hint, reason, files };
    },
  );
  const last = found.length > limit ? rows.at(-1) : undefined;
  return { items, nextCursor: last ? `${Date.parse(last.at)}_${last.volumeId}_${last.seq}` : null };
}
