import { Injectable } from '@nestjs/common';
import type { LogName } from '@keypad/protocol/node';
import { Database } from '../database/database.js';
import type { SeqRange } from '../database/log-reader.js';
import { sql, type Transaction } from '../database/transaction.js';
import { NameStore, type VolumeAddress } from '../names/name-store.js';
import { Runtime } from '../startup/runtime.js';
import {
  headOf,
  type LogHead,
  lockLog,
  readEntries,
  rowsOf,
  sizeOf,
  volumeOf,
  withoutHoles,
  type AnyEntry,
} from './log-entries.js';

/** Reads a log wherever it is. The tree of a name log that is kept elsewhere is grown here from its hashes alone. */
@Injectable()
export class LogSource {
  constructor(
    private readonly database: Database,
    private readonly names: NameStore,
    private readonly runtime: Runtime,
  ) {}

  /** On a connection of its own, so that writers wait only for this and not for the hashing. */
  async head(tenantId: string, log: LogName): Promise<LogHead> {
    const here = await this.database.inTenant(tenantId, (tx) => headOf(tx, log));
    const elsewhere = this.#elsewhere(tenantId, log);
    if (!elsewhere) return here;
    const there = await this.names.head(elsewhere);
    // The entries are there and their tree is here, so a restore of either database sets the log back.
    return (here.restoredAt ?? '') > (there.restoredAt ?? '')
      ? { ...there, restoredAt: here.restoredAt }
      : there;
  }

  /** Names may be left out unless it is for a report. */
  entries(tx: Transaction, log: LogName, range: SeqRange, isForReport = false): AsyncGenerator<AnyEntry> {
    const elsewhere = this.#elsewhere(tx.tenantId, log);
    return elsewhere
      ? withoutHoles(this.#fetch(elsewhere, range, isForReport), range)
      : readEntries(tx, log, range);
  }

  async firstSince(tx: Transaction, log: LogName, time: number): Promise<number | undefined> {
    const elsewhere = this.#elsewhere(tx.tenantId, log);
    const first = await (elsewhere
      ? this.names.firstSince({ ...elsewhere, time })
      : tx.first<{ seq: number }>(
          sql`SELECT seq FROM ${rowsOf(log)} AND at >= ${new Date(time)} ORDER BY seq LIMIT 1`,
        ));
    return first?.seq;
  }

  async noteSigned(tx: Transaction, log: LogName, size: number): Promise<void> {
    await lockLog(tx, log);
    await tx.run(
      sql`DELETE FROM grown_logs WHERE log = ${log} AND ${this.#elsewhere(tx.tenantId, log) ? sql`true` : sql`${sizeOf(log)} = ${size}`}`,
    );
  }

  /** Notes here which logs have grown elsewhere. */
  async learnOfGrowth(): Promise<void> {
    for (const { tenantId, volumeId } of this.runtime.peer ? await this.names.grown({}) : [])
      await this.database.inTenant(tenantId, (tx) =>
        tx.run(
          sql`INSERT INTO grown_logs (tenant_id, log) VALUES (${tenantId}, ${`names/${volumeId}`}) ON CONFLICT DO NOTHING`,
        ),
      );
  }

  #elsewhere(tenantId: string, log: LogName): VolumeAddress | undefined {
    return this.runtime.peer && log.startsWith('names/')
      ? { tenantId, volumeId: volumeOf(log) ?? '' }
      : undefined;
  }

  async *#fetch(volume: VolumeAddress, [start, end]: SeqRange, withNames: boolean): AsyncGenerator<AnyEntry> {
    for (let next = start; next < end;) {
      const page = await this.names[withNames ? 'entries' : 'digests']({ ...volume, range: [next, end] });
      yield* page;
      next = (page.at(-1)?.seq ?? end) + 1;
    }
  }
}
