import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { ServiceError } from '@keypad/protocol';
import { Database, DiskFull } from '../database/database.js';
import { sql } from '../database/transaction.js';
import { QuietLog } from '../operations/logging.js';

const CHECK_MS = 2000;

/** Keeps some of the database's disk for revocations, and has releases stop while the rest is full. */
@Injectable()
export class DiskReserve implements OnApplicationBootstrap, OnModuleDestroy {
  readonly #log = new QuietLog(DiskReserve.name);
  #check: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly database: Database) {}

  async onApplicationBootstrap(): Promise<void> {
    const check = () =>
      this.check().catch((error: unknown) => this.#log.warn('No key can be released', error));
    await check();
    this.#timer = setInterval(() => void check(), CHECK_MS);
  }

  onModuleDestroy(): void {
    clearInterval(this.#timer);
  }

  /** Fails while releases are stopped. Calls that arrive together share a query, so a flood of them takes one connection. */
  check(): Promise<void> {
    return (this.#check ??= this.database
      .alone<{ room: boolean; durable: boolean }>(
        'check_room',
        sql`SELECT check_room() AS room, 'off' NOT IN (current_setting('fsync'), current_setting('synchronous_commit')) AS durable`,
      )
      .then(([row]) => {
        if (!row?.room) throw new DiskFull();
        if (!row.durable)
          throw new ServiceError(
            'unavailable',
            'The database has fsync or synchronous_commit off',
            'Turn it on again.',
          );
      })
      .finally(() => (this.#check = undefined)));
  }

  /** Runs a transaction, and again with more of the reserve for as long as it finds the disk full. Releases then stop. */
  async spendOn<Result>(transaction: () => Promise<Result>): Promise<Result> {
    for (;;) {
      try {
        return await transaction();
      } catch (error) {
        if (!(error instanceof DiskFull)) throw error;
        const [row] = await this.database.alone<{ spent: boolean }>(
          'spend_reserve',
          sql`SELECT spend_reserve() AS spent`,
        );
        if (!row?.spent) throw error;
      }
    }
  }
}
