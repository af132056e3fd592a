import { randomUUID } from 'node:crypto';
import { Injectable, Logger, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { recordAction, THE_SERVICE } from '../admin-log/admin-log.js';
import { raiseAlarm } from '../alerts/alarm-records.js';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import { requestAudit } from './log-audit.service.js';
import { retentionOf } from '../retention/order-records.js';
import { DataDir } from '../startup/data-dir.js';
import { Runtime } from '../startup/runtime.js';

const TICK_FILE = 'database-tick';
const TICK_MS = 2000;
const DAY_MS = 86_400_000;
/** Each holds a lock until the commit, and PostgreSQL has room for only a few thousand. */
const VOLUMES_AT_ONCE = 200;

/** Notices a database that has gone back in time. Any of its logs may then have lost entries, even one that fits its checkpoint. */
@Injectable()
export class RestoreWatch implements OnApplicationBootstrap, OnModuleDestroy {
  readonly #logger = new Logger(RestoreWatch.name);
  readonly #dataDir: DataDir;
  #isDeclared: boolean;
  #ticking: Promise<void> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly database: Database,
    private readonly runtime: Runtime,
  ) {
    this.#dataDir = new DataDir(runtime.settings.dataDir);
    this.#isDeclared = runtime.wasRestored;
  }

  /** Before the first request is served. */
  async onApplicationBootstrap(): Promise<void> {
    await this.check();
    this.#timer = setInterval(() => void this.#tickInTurn(), TICK_MS);
  }

  onModuleDestroy(): Promise<void> {
    clearInterval(this.#timer);
    return this.#tickInTurn();
  }

  /** Resolves once any restore is logged. `lostChangeAt` is the time of a change that the caller finds missing from the database. */
  check(lostChangeAt?: string): Promise<void> {
    const tick = this.#ticking.then(() => this.#tick(lostChangeAt));
    this.#ticking = tick.catch(() => undefined);
    return tick;
  }

  #tickInTurn(): Promise<void> {
    // An outage is logged where it is met.
    return this.check().catch(() => undefined);
  }

  async #tick(lostChangeAt: string | undefined): Promise<void> {
    const isDeclared = this.#isDeclared;
    const [, keeper = randomUUID(), seen] =
      /^([0-9a-f-]{36}) (\S+)/.exec(this.#dataDir.read(TICK_FILE)?.toString() ?? '') ?? [];
    // A restore that was logged since this folder's last tick accounts for all that it saw.
    const { isBehind, now } = await this.database.withoutTenant((tx) =>
      tx.one<{ isBehind: boolean | null; now: string }>(sql`
        SELECT is_restore_declared OR ${seen}::timestamptz > greatest((SELECT at FROM ticks WHERE keeper = ${keeper}), restored_at, '-infinity')
            OR ${lostChangeAt}::timestamptz > coalesce(restored_at, '-infinity') AS is_behind,
          greatest(clock_timestamp(), greatest(${seen}::timestamptz, ${lostChangeAt}::timestamptz) + interval '1 ms') AS now FROM service_state`),
    );
    if (isBehind || isDeclared) await this.#declareRestore();
    await this.database.withoutTenant(async (tx) => {
      if (isBehind || isDeclared)
        await tx.run(
          sql`UPDATE service_state SET restored_at = greatest(restored_at, ${now}), is_restore_declared = false`,
        );
      await tx.run(
        sql`INSERT INTO ticks VALUES (${keeper}, ${now}) ON CONFLICT (keeper) DO UPDATE SET at = greatest(ticks.at, excluded.at)`,
      );
    });
    this.#isDeclared = false;
    this.#dataDir.write(TICK_FILE, `${keeper} ${now}\n`);
  }

  async #declareRestore(): Promise<void> {
    if (this.runtime.settings.role === 'names')
      return this.#logger.warn('The database was restored. Reports on earlier losses will list every file.');
    const tenants = await this.database.tenantIds();
    if (tenants.length > 0)
      this.#logger.warn(
        'The database was restored. Every device is suspended until an administrator readmits it.',
      );
    for (const tenantId of tenants) {
      const volumes = await this.database.inTenant(tenantId, async (tx) => {
        await tx.run(sql`
          INSERT INTO suspensions SELECT tenant_id, device_id, true FROM devices WHERE enrolled_at IS NOT NULL AND revoked_at IS NULL
          ON CONFLICT DO NOTHING`);
        await raiseAlarm(tx, 'suspend', 'log-gap', undefined, await tx.now(), { cause: 'restored' });
        // They may have been cancelled or held since the backup.
        await tx.run(
          sql`UPDATE orders SET due_at = greatest(due_at, now() + ${Math.max((await retentionOf(tx)).graceMs, DAY_MS)} * interval '1 ms') WHERE state = 'pending' AND day IS NULL`,
        );
        // So that each tree admits the gap before a device holds it against an earlier checkpoint.
        await requestAudit(tx);
        await recordAction(tx, THE_SERVICE, 'log.restore', {});
        return tx.rows<{ volumeId: string }>(sql`SELECT volume_id FROM volumes ORDER BY volume_id`);
      });
      while (volumes.length > 0) {
        const volumeIds = volumes.splice(0, VOLUMES_AT_ONCE).map(({ volumeId }) => volumeId);
        await this.database.inTenant(tenantId, (tx) =>
          tx.run(
            sql`INSERT INTO key_log (tenant_id, volume_id, kind, details) SELECT ${tenantId}, unnest(${volumeIds}::uuid[]), 'gap', '{"cause": "restored"}'`,
          ),
        );
      }
    }
  }
}
