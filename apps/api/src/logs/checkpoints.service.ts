import { Injectable } from '@nestjs/common';
import { AuthenticationError, leafHash, TreeHasher } from '@keypad/crypto';
import {
  admitsGapSince,
  checkpointText,
  leafOf,
  openCheckpoint,
  originOf,
  type Checkpoint,
  type LogName,
} from '@keypad/protocol/node';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { pace } from '../jobs/pace.js';
import { ServiceSecrets } from '../secrets/service-secrets.js';
import { declareGap, LogDamage } from './gaps.js';
import { KeptCheckpoints } from './kept-checkpoints.js';
import { leafHashOf, rowsOf, volumeOf, type AnyEntry } from './log-entries.js';
import { LogSource } from './log-source.js';
import { TiledTree } from './tiled-tree.js';

/** Each holds one connection while it waits for another, so too many would use up the pool. */
const GROWING_AT_ONCE = 3;

type Growth = 'if-grown' | 'fresh' | 'anew';
export type SignedCheckpoint = Checkpoint & { note: string };

/**
 * Grows each log's tree and signs its head. Under one origin, every checkpoint extends the one before. After a repair or
 * a restore the tree may differ from what was signed, so the log goes on as a new generation, under a new origin.
 */
@Injectable()
export class CheckpointsService {
  readonly #growing = new Set<Promise<unknown>>();

  constructor(
    private readonly database: Database,
    private readonly secrets: ServiceSecrets,
    private readonly kept: KeptCheckpoints,
    private readonly source: LogSource,
  ) {}

  /** Covers every entry so far. With `isFresh`, it also bears the present time if the log has not grown. */
  async sign(
    tenantId: string,
    log: LogName,
    isFresh = false,
    onDamage?: (damage: LogDamage) => void,
  ): Promise<SignedCheckpoint> {
    try {
      return await this.#grow(tenantId, log, isFresh ? 'fresh' : 'if-grown');
    } catch (error) {
      if (!(error instanceof LogDamage)) throw error;
      onDamage?.(error);
      return this.repair(tenantId, error);
    }
  }

  /** Logs the gap, and begins the tree anew from the entries as they now are. */
  async repair(tenantId: string, damage: LogDamage): Promise<SignedCheckpoint> {
    await this.database.inTenant(tenantId, (tx) => declareGap(tx, damage));
    return this.#grow(tenantId, damage.log, 'anew');
  }

  /** Undefined for anything that this service did not sign for that log. */
  open(tenantId: string, log: LogName, note: string): SignedCheckpoint | undefined {
    try {
      return { ...openCheckpoint(this.secrets.notes.signerOf(note), note, originOf(tenantId, log)), note };
    } catch (error) {
      if (error instanceof AuthenticationError) return undefined;
      throw error;
    }
  }

  async latest(tx: Transaction, log: LogName): Promise<SignedCheckpoint | undefined> {
    const stored = await tx.first<{ note: string }>(sql`SELECT note FROM checkpoints WHERE log = ${log}`);
    return stored && this.open(tx.tenantId, log, stored.note);
  }

  /** Whether the stored tree, which has `latest` as its head, accounts for an earlier checkpoint. */
  async accountsFor(tree: TiledTree, latest: Checkpoint | undefined, earlier: Checkpoint): Promise<boolean> {
    if (latest && admitsGapSince(latest, earlier)) return true;
    return earlier.size <= (latest?.size ?? 0) && (await tree.hashOf([0, earlier.size])).equals(earlier.root);
  }

  /** The entries that a checkpoint covers, each with its leaf. After the last, it throws unless they are the signed ones. */
  async *provenEntries(
    tx: Transaction,
    log: LogName,
    { size, root }: Checkpoint,
    isForReport = true,
  ): AsyncGenerator<[AnyEntry, Buffer]> {
    const tree = new TreeHasher();
    for await (const entry of this.source.entries(tx, log, [0, size], isForReport)) {
      const leaf = leafOf(entry);
      tree.add(entry.leafHash && !isForReport ? leafHashOf(entry) : leafHash(leaf));
      yield [entry, leaf];
      await pace();
    }
    if (!tree.root().equals(root))
      throw new LogDamage(log, 'altered', Date.now(), 'has an entry that was changed, deleted or moved');
  }

  async #grow(tenantId: string, log: LogName, how: Growth): Promise<SignedCheckpoint> {
    while (this.#growing.size >= GROWING_AT_ONCE) await Promise.race(this.#growing);
    const grown = this.#growNow(tenantId, log, how);
    const done: Promise<unknown> = grown.catch(() => undefined).then(() => this.#growing.delete(done));
    this.#growing.add(done);
    return grown;
  }

  async #growNow(tenantId: string, log: LogName, how: Growth): Promise<SignedCheckpoint> {
    const outside = this.open(tenantId, log, await this.kept.read(tenantId, log));
    const signed = await this.database.inTenant(tenantId, async (tx) => {
      await tx.run(sql`SELECT lock_log(${`tree of ${log}`}, ${tenantId}, NULL)`);
      const { size, time, restoredAt } = await this.source.head(tenantId, log);
      const tree = new TiledTree(tx, log);
      const last = await this.latest(tx, log);
      // Any worker may hold a checkpoint from before a restore, so the next one admits a gap as of then.
      const restored = Date.parse(restoredAt ?? '');
      const predates = (checkpoint?: Checkpoint) => checkpoint !== undefined && checkpoint.time < restored;
      // A backup may be older than the log's first checkpoint, and the copy outside may have been lost with the database.
      const wasRestored =
        predates(last) ||
        predates(outside) ||
        (!last && restoredAt !== null && !(await beganAfter(tx, log, restoredAt)));
      const latestGap = Math.max(last?.gapAt ?? 0, outside?.gapAt ?? 0, wasRestored ? restored : 0);
      // A gap's time names a generation, so it must not come twice, even if the clock was set back.
      const gapAt = how === 'anew' ? Math.max(Date.parse(time), latestGap + 1) : latestGap || undefined;
      if (how !== 'anew')
        await this.#checkPast(tx, tree, log, size, last, predates(outside) ? undefined : outside);
      const from = how === 'anew' ? 0 : (last?.size ?? 0);
      await this.#hash(
        tx,
        tree,
        log,
        [from, size],
        how === 'anew' ? undefined : (last?.time ?? Date.parse(time)),
      );

      const head = {
        origin: originOf(tenantId, log),
        size,
        root: await tree.hashOf([0, size]),
        time: Date.parse(time),
        gapAt,
        generation: gapAt === last?.gapAt ? last?.generation : gapAt,
      };
      const next =
        how === 'if-grown' && last?.size === size && last.gapAt === gapAt
          ? last
          : { ...head, note: this.secrets.notes.current.sign(checkpointText(head)) };
      if (next !== last)
        await store(tx, log, next, how === 'anew' ? await this.#firstUnfed(tx, log, last, size) : from);
      await this.source.noteSigned(tx, log, size);
      return next;
    });
    if (signed.note !== outside?.note) await this.kept.keep(tenantId, log, signed.note);
    return signed;
  }

  async #checkPast(
    tx: Transaction,
    tree: TiledTree,
    log: LogName,
    size: number,
    last?: Checkpoint,
    outside?: Checkpoint,
  ): Promise<void> {
    if (outside && !(await this.accountsFor(tree, last, outside)))
      throw new LogDamage(
        log,
        'behind-checkpoint',
        outside.time,
        'does not extend the checkpoint that was kept outside the database',
      );
    if (!last || last.size === 0) return;
    if (size < last.size)
      throw new LogDamage(
        log,
        'behind-checkpoint',
        last.time,
        `has ${size} entries, and ${last.size} were signed`,
      );
    let isSame = (await tree.hashOf([0, last.size])).equals(last.root);
    // A log that was cut short and has grown again differs here.
    for await (const entry of this.source.entries(tx, log, [last.size - 1, last.size]))
      isSame &&= leafHashOf(entry).equals(await tree.hashOf([entry.seq, last.size]));
    if (!isSame)
      throw new LogDamage(log, 'altered', last.time, 'no longer ends as it did when it was signed');
  }

  /** With `wholeAt`, an entry that is missing or backdated is damage. */
  async #hash(
    tx: Transaction,
    tree: TiledTree,
    log: LogName,
    range: [number, number],
    wholeAt: number | undefined,
  ): Promise<void> {
    const [start, end] = range;
    let latestAt = 0;
    // From one entry earlier, for its time.
    for await (const entry of this.source.entries(tx, log, [Math.max(0, start - 1), end])) {
      const isSound = (entry.at ?? -1) >= latestAt;
      latestAt = entry.at ?? latestAt;
      if (entry.seq < start) continue;
      if (!isSound && wholeAt !== undefined)
        throw new LogDamage(log, 'altered', wholeAt, `lacks entry ${entry.seq}, or has it out of its time`);
      await tree.put(entry.seq, leafHashOf(entry));
      await pace();
    }
    await tree.save();
  }

  /** After a rollback, numbers are used again, so the feed goes back to the first entry that it cannot have had. */
  async #firstUnfed(
    tx: Transaction,
    log: LogName,
    last: Checkpoint | undefined,
    size: number,
  ): Promise<number> {
    return Math.min(last?.size ?? 0, (await this.source.firstSince(tx, log, last?.time ?? 0)) ?? size);
  }
}

/** Whether the log's tenant or volume was made after that time. A name log may stay empty for long, so its key log tells. */
async function beganAfter(tx: Transaction, log: LogName, time: string): Promise<boolean> {
  const volumeId = volumeOf(log);
  const rows = rowsOf(volumeId === undefined ? 'admin' : `keys/${volumeId}`);
  return (await tx.first(sql`SELECT FROM ${rows} AND seq = 0 AND at >= ${time}`)) !== undefined;
}

/** Positions follow the clock, so that a reader's cursor is not ahead of them after a restore. */
async function store(
  tx: Transaction,
  log: LogName,
  { size, note }: SignedCheckpoint,
  firstNew: number,
): Promise<void> {
  await tx.run(sql`SELECT lock_log('feed', ${tx.tenantId}, NULL)`);
  const { position } = await tx.one<{ position: number }>(sql`
    INSERT INTO feed SELECT ${tx.tenantId}, greatest(max(position) + 1, (extract(epoch FROM clock_timestamp()) * 1e6)::bigint), ${log}, ${firstNew}, ${size}
    FROM feed RETURNING position`);
  await tx.run(sql`
    INSERT INTO checkpoints VALUES (${tx.tenantId}, ${log}, ${note}, ${position})
    ON CONFLICT (tenant_id, log) DO UPDATE SET note = excluded.note, feed_position = excluded.feed_position`);
}
