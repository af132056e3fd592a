// Whether the data folders, between them, hold every revocation that a restored database may have forgotten.
import { IS_NOTICE } from '../alerts/alarm-records.js';
import type { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import type { RestoreWatch } from '../logs/restore-watch.js';
import type { RecordFolder } from './record-folder.js';

/** A folder that has been silent for this long is taken to be out of use. The others copied what it held. */
const RETIRED_AFTER = sql`interval '30 days'`;

/** Runs `replayAll`, and then notes in the database and in the folder that the two agree. */
export async function checkIn(
  database: Database,
  watch: RestoreWatch,
  folder: RecordFolder,
  replayAll: () => Promise<void>,
): Promise<void> {
  const state = folder.state();
  const read = () =>
    database.withoutTenant((tx) =>
      tx.one<{ restoredAt: string | null; heardAt: string | null; hasReplayed: boolean }>(sql`
        SELECT restored_at, heard_at, replayed_restore IS NOT DISTINCT FROM restored_at AS has_replayed
        FROM service_state LEFT JOIN record_keepers ON keeper = ${state?.keeper}`),
    );
  let stored = await read();
  const isAhead = state !== undefined && state.heardAt > (stored.heardAt ?? '');
  if (isAhead && state.heardAt > (stored.restoredAt ?? '')) {
    await watch.check(state.heardAt);
    stored = await read();
  }
  // A folder that knows no more than the restored database may have gone back in time with it.
  const mayBeRestored = !stored.hasReplayed && !isAhead;
  const isShort = state !== undefined && countIncidents(folder) < state.incidents;
  if (mayBeRestored || isShort) folder.beginAnew();

  await replayAll();

  const keeper = folder.keeper();
  const saved = await database.withoutTenant(async (tx) => {
    // A millisecond is taken off, so that each of those folders still finds itself ahead of its row.
    if (isAhead)
      await tx.run(sql`
        INSERT INTO record_keepers (keeper, heard_at)
        SELECT keeper, "heardAt" - interval '1 ms' FROM json_to_recordset(${JSON.stringify([...state.peers, { keeper: state.keeper, heardAt: state.heardAt }])}) AS peer (keeper uuid, "heardAt" timestamptz)
        ORDER BY keeper ON CONFLICT (keeper) DO UPDATE SET heard_at = greatest(record_keepers.heard_at, excluded.heard_at)`);
    const { heardAt } = await tx.one<{ heardAt: string }>(sql`
      INSERT INTO record_keepers (keeper, heard_at, replayed_restore) VALUES (${keeper}, date_trunc('milliseconds', clock_timestamp()), ${stored.restoredAt})
      ON CONFLICT (keeper) DO UPDATE SET heard_at = greatest(excluded.heard_at, record_keepers.heard_at + interval '1 ms'), replayed_restore = excluded.replayed_restore
      RETURNING heard_at`);
    const peers = await tx.rows<{ keeper: string; heardAt: string }>(
      sql`SELECT keeper, heard_at FROM record_keepers WHERE keeper <> ${keeper} AND heard_at > now() - ${RETIRED_AFTER}`,
    );
    return { keeper, heardAt, peers };
  });
  await folder.saveState({ ...saved, incidents: countIncidents(folder) });
}

const countIncidents = (folder: RecordFolder) =>
  folder.entries().filter(({ isPending }) => !isPending).length;

/** Why a revocation may be missing from this tenant's database, or undefined if every one has been replayed. */
export async function findDoubt(tx: Transaction): Promise<string | undefined> {
  const found = await tx.one<{ hasOtherGap: boolean; isKnown: boolean; absent: number }>(sql`
    SELECT
      restored_at IS NULL OR EXISTS (
        SELECT FROM alarms WHERE kind = 'log-gap' AND NOT ${IS_NOTICE}
          -- The subject of a gap in one log ends with the time that the log should have reached. A later restore accounts for it.
          AND substring(subject FROM ' ([0-9]+)$')::bigint > extract(epoch FROM restored_at) * 1000
      ) AS has_other_gap,
      EXISTS (SELECT FROM record_keepers WHERE added_at < restored_at AND replayed_restore = restored_at) AS is_known,
      (SELECT count(*) FROM record_keepers WHERE replayed_restore IS DISTINCT FROM restored_at AND heard_at > restored_at - ${RETIRED_AFTER}) AS absent
    FROM service_state`);
  if (found.hasOtherGap)
    return 'a log lost entries without the data folder noticing, so the folder may have lost some too';
  if (!found.isKnown) return 'no data folder has kept an unbroken record of them since the backup was made';
  if (found.absent > 0)
    return `${found.absent} of the data folders that kept a record of them ${found.absent === 1 ? 'has' : 'have'} not replayed it`;
  return undefined;
}
