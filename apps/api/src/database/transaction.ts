import { ServiceError, type Page, type PageQuery } from '@keypad/protocol';
import type pg from 'pg';

export type Query = (config: pg.QueryConfig) => Promise<pg.QueryResult<Record<string, unknown>>>;

/** SQL text with its values kept apart. Fragments nest. */
export class Sql {
  constructor(
    readonly strings: readonly string[],
    readonly values: readonly unknown[],
  ) {}

  render(bound: unknown[]): string {
    return this.strings.reduce((text, literal, index) => {
      const value = this.values[index - 1];
      return text + (value instanceof Sql ? value.render(bound) : `$${bound.push(value)}`) + literal;
    });
  }
}

/** Every interpolated value becomes a bound parameter, unless it is itself `sql`. */
export const sql = (strings: TemplateStringsArray, ...values: unknown[]): Sql => new Sql(strings, values);

/**
 * Stands for the ID of the transaction's tenant. Row-level security needs no such condition, but it parses the ID again for
 * every row. Given `tenant_id = ${THIS_TENANT}`, PostgreSQL makes that check once, which makes a long scan four times as fast.
 */
export const THIS_TENANT = Symbol('this tenant');

/** Joins conditions with AND, leaving out those that are not given. */
export const allOf = (...conditions: (Sql | '' | undefined)[]): Sql =>
  conditions.reduce<Sql>(
    (joined, condition) => (condition ? sql`${joined} AND (${condition})` : joined),
    sql`true`,
  );

/** Case-blind, and with no wildcard for a user's text to become. */
export const contains = (text: Sql, part: string): Sql => sql`strpos(lower(${text}), lower(${part})) > 0`;

const camelCase = (column: string) => column.replace(/_(\w)/g, (_, letter: string) => letter.toUpperCase());

/** Rows come back with camelCase fields, times as ISO text and 64-bit integers as numbers. */
export class Transaction {
  constructor(
    readonly tenantId: string,
    private readonly query: Query,
    /** Registers something to do once the commit has succeeded. */
    readonly afterCommit: (action: () => void) => void,
  ) {}

  async rows<Row>(statement: Sql): Promise<Row[]> {
    const bound: unknown[] = [];
    const text = statement.render(bound);
    const values = bound.map((value) => (value === THIS_TENANT ? this.tenantId : value));
    const { rows, fields } = await this.query({ text, values });
    const names = fields.map(({ name }) => [name, camelCase(name)] as const);
    return rows.map((row) => Object.fromEntries(names.map(([column, field]) => [field, row[column]])) as Row);
  }

  async first<Row>(statement: Sql): Promise<Row | undefined> {
    return (await this.rows<Row>(statement))[0];
  }

  /** For a statement that always gives a row. */
  async one<Row>(statement: Sql): Promise<Row> {
    const row = await this.first<Row>(statement);
    if (row === undefined) throw new Error('A query that must give a row gave none');
    return row;
  }

  /** Another tenant's row is refused in the same words as one that does not exist. */
  async find<Row>(what: string, id: string, statement: Sql): Promise<Row> {
    const row = await this.first<Row>(statement);
    if (row !== undefined) return row;
    throw new ServiceError(
      'not-found',
      `There is no ${what} with the ID ${id}`,
      `Check the ID against the list of ${what}s.`,
    );
  }

  async run(statement: Sql): Promise<void> {
    await this.rows(statement);
  }

  async page<Row>(select: Sql, order: Sql, { limit, offset }: PageQuery): Promise<Page<Row>> {
    const { total } = await this.one<{ total: number }>(
      sql`SELECT count(*) AS total FROM (${select}) matches`,
    );
    return {
      items: await this.rows<Row>(sql`${select} ORDER BY ${order} LIMIT ${limit} OFFSET ${offset}`),
      total,
    };
  }

  /** The database's clock, which is the only one that counts. */
  async now(): Promise<string> {
    return (await this.one<{ now: string }>(sql`SELECT date_trunc('milliseconds', clock_timestamp()) AS now`))
      .now;
  }
}
