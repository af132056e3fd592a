import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { ServiceError } from '@keypad/protocol';
import type { ChannelCaller } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import { DiskReserve } from '../health/disk-reserve.js';
import { ReleasePool } from '../keys/release-pool.js';
import { RestoreWatch } from '../logs/restore-watch.js';
import { QuietLog } from '../operations/logging.js';
import { ReportOrders } from '../reports/report-orders.js';
import { Runtime } from '../startup/runtime.js';
import { selectEntries, type Entry } from './entry.js';
import { checkIn } from './keepers.js';
import { RecordFolder } from './record-folder.js';
import { replay } from './replay.js';

const ROUND_MS = 2000;
/** A round may be held up by another tenant, and a reply does not wait longer than this for it. */
const ROUND_WAIT_MS = 1000;

/**
 * Keeps every incident in the data folder as well, and puts back those that the database forgets. Each process keeps all
 * of them: at once those that it changes itself, and the others within a round.
 */
@Injectable()
export class RevocationRecord implements OnApplicationBootstrap, OnModuleDestroy {
  /** False when the data folder is full and its spare files are used up. */
  hasRoom = true;
  readonly #log = new QuietLog(RevocationRecord.name);
  readonly #folder: RecordFolder;
  /** The devices that the record has as revoked. */
  #revoked = new Set<string>();
  /** Pending revocations that the data folder has no room for either. */
  readonly #unwritten = new Map<string, Entry>();
  /** For each tenant, the state of the database and of the folder in which they last agreed. */
  readonly #agreed = new Map<string, string>();
  #lastRound: Promise<unknown> = Promise.resolve();
  #nextRound: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly database: Database,
    private readonly reserve: DiskReserve,
    private readonly watch: RestoreWatch,
    private readonly reports: ReportOrders,
    releases: ReleasePool,
    { settings }: Runtime,
  ) {
    this.#folder = new RecordFolder(settings.dataDir);
    releases.beforeRelease = (channel) =>
      this.#revoked.has(channel.deviceId) ? this.#ensureRevoked(channel) : undefined;
  }

  /** Before the first request is served. The gap comes first, as a replay orders reports that must see it. */
  async onApplicationBootstrap(): Promise<void> {
    this.#load();
    await this.watch.check();
    await this.#round();
    this.#timer = setInterval(() => void this.#round(), ROUND_MS);
  }

  onModuleDestroy(): Promise<void> {
    clearInterval(this.#timer);
    return this.#round();
  }

  /** Resolves once the folder holds, durably, every incident of this tenant. */
  async save(tenantId: string): Promise<void> {
    await this.#recordMissing(tenantId);
    // A round may have written the entry, and not yet flushed its name.
    await this.#folder.flush();
    // The round shows that the folder is newer than any backup made so far.
    await Promise.race([this.#round(), sleep(ROUND_WAIT_MS, undefined, { ref: false })]);
  }

  /** Resolves once the database holds every incident of this tenant that the folder does, and has been told so. */
  async catchUp(tenantId: string): Promise<void> {
    await this.#replayMissing(tenantId);
    await this.#round();
  }

  /** Takes a revocation that the database cannot store. Each round tries to complete it. */
  async addPending(entry: Entry): Promise<void> {
    this.#unwritten.set(entry.deviceId, entry);
    this.#load();
    await this.#folder.add(entry).then(
      () => this.#unwritten.delete(entry.deviceId),
      (error: unknown) => this.#log.warn('The data folder cannot be written', error),
    );
    this.#load();
  }

  #load(): Entry[] {
    const entries = [...this.#folder.entries(), ...this.#unwritten.values()];
    this.#revoked = new Set(entries.flatMap((entry) => (entry.recoveredAt ? [] : entry.deviceId)));
    return entries;
  }

  /** The database still makes the decision, so that the refusal is logged. It must not make it in ignorance. */
  async #ensureRevoked({ tenantId, deviceId }: ChannelCaller): Promise<void> {
    const isRevoked = await this.database.inTenant(tenantId, (tx) =>
      tx.first(sql`SELECT FROM devices WHERE device_id = ${deviceId} AND revoked_at IS NOT NULL`),
    );
    if (isRevoked) return;
    // Usually another replica has just restored the device, and there is nothing to replay.
    await this.#replayMissing(tenantId);
  }

  /** Calls that arrive while one round runs share the next. */
  #round(): Promise<void> {
    return (this.#lastRound = this.#nextRound ??=
      this.#lastRound.then(async () => {
        this.#nextRound = undefined;
        try {
          this.hasRoom = this.#folder.addSpares();
          await checkIn(this.database, this.watch, this.#folder, () => this.#reconcileAll());
        } catch (error) {
          this.#log.warn('The record of revocations is not up to date', error);
        }
      }));
  }

  async #reconcileAll(): Promise<void> {
    const states = new Map<string, string>();
    const add = (tenantId: string, part: string) =>
      states.set(tenantId, `${states.get(tenantId) ?? ''} ${part}`);
    for (const { tenantId, changedAt } of this.#load()) add(tenantId, changedAt);
    for (const { tenantId, version } of await this.database.across<{ tenantId: string; version: string }>(
      sql`incident_versions()`,
    ))
      add(tenantId, version);
    const failures: unknown[] = [];
    for (const [tenantId, state] of states) {
      if (this.#agreed.get(tenantId) === state) continue;
      await this.#reconcile(tenantId).then(
        () => this.#agreed.set(tenantId, state),
        (error: unknown) => failures.push(error),
      );
    }
    if (failures.length > 0) throw failures[0];
  }

  async #reconcile(tenantId: string): Promise<void> {
    try {
      await this.#replayMissing(tenantId);
    } finally {
      await this.#recordMissing(tenantId);
    }
  }

  /** The folder is read first. The database can then be behind it only if it has lost something. */
  async #compare(tenantId: string) {
    const entries = this.#load().filter((entry) => entry.tenantId === tenantId);
    const rows = await this.database.inTenant(tenantId, async (tx) =>
      // A backup may lack the whole tenant.
      (await tx.first(sql`SELECT FROM tenants`))
        ? tx.rows<{ incidentId: string; changedAt: string }>(
            sql`SELECT incident_id, changed_at FROM incidents`,
          )
        : undefined,
    );
    if (!rows) return { forgotten: [], unrecorded: [] };
    const stored = new Map(rows.map((row) => [row.incidentId, row.changedAt]));
    const recorded = new Map(
      entries.map((entry) => [entry.incidentId, entry.isPending ? '' : entry.changedAt]),
    );
    return {
      forgotten: entries.filter(({ incidentId, changedAt }) => changedAt > (stored.get(incidentId) ?? '')),
      unrecorded: rows.flatMap(({ incidentId, changedAt }) =>
        changedAt > (recorded.get(incidentId) ?? '') ? incidentId : [],
      ),
    };
  }

  async #replayMissing(tenantId: string): Promise<void> {
    const { forgotten } = await this.#compare(tenantId);
    const times = forgotten.flatMap(({ isPending, changedAt }) => (isPending ? [] : changedAt));
    // A database that lacks one of these was restored, even if nothing else has shown it.
    if (times.length > 0) await this.watch.check(times.sort().at(-1));
    const failures: unknown[] = [];
    for (const entry of forgotten.sort((a, b) => a.revokedAt.localeCompare(b.revokedAt))) {
      try {
        const isStored = await this.reserve.spendOn(() =>
          this.database.inTenant(tenantId, async (tx) => {
            await replay(tx, this.reports, entry);
            return tx.first(sql`SELECT FROM incidents WHERE incident_id = ${entry.incidentId}`);
          }),
        );
        // A pending revocation has no incident of its own if the device was revoked meanwhile.
        if (!isStored) this.#folder.remove(entry);
        if (entry.isPending) this.#unwritten.delete(entry.deviceId);
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  }

  async #recordMissing(tenantId: string): Promise<void> {
    const { unrecorded } = await this.#compare(tenantId);
    if (unrecorded.length === 0) return;
    const entries = await this.database.inTenant(tenantId, (tx) => tx.rows<Entry>(selectEntries(unrecorded)));
    try {
      for (const entry of entries) await this.#folder.add(entry);
    } catch (error) {
      this.#log.warn('The data folder cannot be written', error);
      throw new ServiceError(
        'unavailable',
        'The database has every change to incidents, but the data folder cannot take its copy, so a restore could undo one',
        "Ask the operator to make room in the service's data folder. The copy is then made by itself.",
      );
    } finally {
      this.#load();
    }
  }
}
