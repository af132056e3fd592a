import { setTimeout as sleep } from 'node:timers/promises';
import type { OnApplicationShutdown } from '@nestjs/common';
import { ServiceError } from '@keypad/protocol';
import pg from 'pg';
import { sql, Transaction, type Query, type Sql } from './transaction.js';

import { QuietLog } from '../operations/logging.js';
import { Turnstile } from '../limits/turnstile.js';

const { INT8, TIMESTAMPTZ } = pg.types.builtins;
const INT8_ARRAY = 1016;
const parseDate = pg.types.getTypeParser(TIMESTAMPTZ) as (text: string) => Date;
const types = new pg.TypeOverrides();
types.setTypeParser(INT8, Number);
types.setTypeParser(INT8_ARRAY, (text) => JSON.parse(`[${text.slice(1, -1)}]`) as number[]);
types.setTypeParser(TIMESTAMPTZ, (text) => parseDate(text).toISOString());

const CONNECTIONS = 16;
/** The rest are kept for other tenants, and for releases. */
const CONNECTIONS_PER_TENANT = 10;
/** An agent has given up by then, and after a failover no answer will ever come. */
const STATEMENT_LIMIT_MS = 10_000;
const DEADLOCK_ATTEMPTS = 3;
const CONNECT_LIMIT_MS = 5000;
const TOO_MANY_CONNECTIONS = '53300';

/** Connection failures, exhausted resources and shutdowns, by SQLSTATE class. */
const OUTAGE = /^(08|53|57)/;

const DISK_FULL = '53100';

/** The database answers, and has no room for what it was asked to store. */
export class DiskFull extends ServiceError {
  constructor() {
    super('unavailable', "The disk of the service's database is full", 'Ask its operator to make room.');
  }
}

/** The API's way to the database. Every query runs for one tenant, and PostgreSQL hides the others. */
export class Database implements OnApplicationShutdown {
  readonly #log = new QuietLog(Database.name);
  readonly #turns = new Turnstile(CONNECTIONS_PER_TENANT, 'This organisation');
  readonly #pool: pg.Pool;
  #regrowth: NodeJS.Timeout | undefined;

  constructor(url: string) {
    this.#pool = new pg.Pool({
      connectionString: url,
      max: CONNECTIONS,
      connectionTimeoutMillis: CONNECT_LIMIT_MS,
      query_timeout: 60_000,
      keepAlive: true,
      keepAliveInitialDelayMillis: 5000,
      types,
    });
    // A dead connection fails the query that uses it; unheard, its event would end the process.
    this.#pool.on('error', () => undefined).on('connect', (client) => client.on('error', () => undefined));
  }

  /** Resolves only after the commit is durable. */
  async inTenant<Result>(tenantId: string, work: (tx: Transaction) => Promise<Result>): Promise<Result> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#transact('ISOLATION LEVEL READ COMMITTED', tenantId, work);
      } catch (error) {
        // Two groups of releases can deadlock over an alarm, and PostgreSQL may pick a bystander to end it.
        if (attempt === DEADLOCK_ATTEMPTS || (error as pg.DatabaseError).code !== '40P01') throw error;
      }
    }
  }

  /** Reads one unchanging view of a tenant. */
  inSnapshot<Result>(tenantId: string, work: (tx: Transaction) => Promise<Result>): Promise<Result> {
    return this.#transact('ISOLATION LEVEL REPEATABLE READ READ ONLY', tenantId, work);
  }

  /** Sees no tenant's rows. */
  withoutTenant<Result>(work: (tx: Transaction) => Promise<Result>): Promise<Result> {
    return this.#transact('ISOLATION LEVEL READ COMMITTED', '', work);
  }

  async tenantIds(): Promise<string[]> {
    return (await this.across<{ tenantId: string }>(sql`all_tenants()`)).map(({ tenantId }) => tenantId);
  }

  /** The rows of one of the functions that look across tenants. */
  across<Row>(source: Sql): Promise<Row[]> {
    return this.withoutTenant((tx) => tx.rows<Row>(sql`SELECT * FROM ${source}`));
  }

  /** One prepared statement that is its own transaction, in one round trip. It resolves only after the commit. */
  alone<Row>(name: string, statement: Sql): Promise<Row[]> {
    const values: unknown[] = [];
    const text = statement.render(values);
    return this.#withConnection(
      async (query) =>
        (await query({ name, text, values, query_timeout: STATEMENT_LIMIT_MS } as pg.QueryConfig))
          .rows as Row[],
    );
  }

  async onApplicationShutdown(): Promise<void> {
    await this.#pool.end();
  }

  #transact<Result>(
    mode: string,
    tenantId: string,
    work: (tx: Transaction) => Promise<Result>,
  ): Promise<Result> {
    return this.#turns.pass(tenantId, () =>
      this.#withConnection(async (query) => {
        try {
          await query({ text: `BEGIN ${mode}; SET LOCAL keypad.tenant = ${pg.escapeLiteral(tenantId)}` });
          const followUps: (() => void)[] = [];
          const result = await work(new Transaction(tenantId, query, (action) => followUps.push(action)));
          // After a swallowed error, COMMIT succeeds by rolling back.
          if ((await query({ text: 'COMMIT' })).command !== 'COMMIT')
            throw new Error('The transaction was rolled back');
          for (const action of followUps) action();
          return result;
        } catch (error) {
          await query({ text: 'ROLLBACK' }).catch(() => undefined);
          throw error;
        }
      }),
    );
  }

  /** A connection that has failed takes no more queries, and is not used again. */
  async #withConnection<Result>(work: (query: Query) => Promise<Result>): Promise<Result> {
    const client = await this.#connect();
    let outage: ServiceError | undefined;
    const query: Query = async (config) => {
      if (outage) throw outage;
      return client.query<Record<string, unknown>>(config).catch((error: unknown) => {
        if (error instanceof pg.DatabaseError && !OUTAGE.test(error.code ?? '')) throw error;
        if ((error as pg.DatabaseError).code === DISK_FULL) {
          this.#log.warn("The database's disk is full", error);
          throw new DiskFull();
        }
        throw (outage = this.#outage(error));
      });
    };
    try {
      return await work(query);
    } finally {
      client.release(outage);
    }
  }

  /** A server that is full is not down: one of this pool's own connections will soon be free. */
  async #connect(): Promise<pg.PoolClient> {
    const deadline = performance.now() + CONNECT_LIMIT_MS;
    for (;;) {
      try {
        return await this.#pool.connect();
      } catch (error) {
        if ((error as pg.DatabaseError).code !== TOO_MANY_CONNECTIONS || performance.now() > deadline)
          throw this.#outage(error);
        this.#log.warn(
          'The database has no connection to spare, so requests wait. Raise its max_connections',
          error,
        );
        this.#makeDoForAWhile();
        await sleep(25 + Math.random() * 100);
      }
    }
  }

  /** Each refused attempt costs the server a process, so requests queue for the connections that there are. */
  #makeDoForAWhile(): void {
    this.#pool.options.max = Math.max(1, this.#pool.totalCount);
    clearTimeout(this.#regrowth);
    this.#regrowth = setTimeout(() => (this.#pool.options.max = CONNECTIONS), CONNECT_LIMIT_MS).unref();
  }

  #outage(error: unknown): ServiceError {
    this.#log.warn('The database is unavailable', error);
    return new ServiceError('unavailable', 'The service cannot reach its database', 'Try again shortly.');
  }
}
