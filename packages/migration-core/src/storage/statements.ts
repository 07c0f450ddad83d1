import { pause, printable, toError } from '@sluiceway/core/internal';
import { classifySqlError, dialectOf, type SqlHandle } from '@sluiceway/sql';
import {
  type RawBuilder,
  type SelectQueryBuilder,
  sql,
  type UpdateQueryBuilder,
  type UpdateResult,
} from 'kysely';

// biome-ignore lint/suspicious/noExplicitAny: as in SqlHandle, drivers type one column differently
type Untyped = any;
export type StoredRow = Record<string, Untyped>;
export type Update = UpdateQueryBuilder<Untyped, string, string, UpdateResult>;
export type Select = SelectQueryBuilder<Untyped, string, StoredRow>;

const MAX_REASON_LENGTH = 1_000;
const TRIES = { contention: 12, connection: 3 };

/** True where a text column of our own tables holds one of `values`. */
export function among(
  db: SqlHandle,
  column: string,
  values: readonly string[],
): RawBuilder<boolean> {
  const name = sql.ref(column);
  if (values.length === 0) return sql`1 = 0`;
  const dialect = dialectOf(db);
  if (dialect === 'postgres') return sql`${name} = any(${values})`;
  if (dialect === 'mysql') return sql`${name} in (${sql.join(values)})`;
  return sql`${name} in (select value from json_each(${JSON.stringify(values)}))`;
}

/**
 * The column, in a form that no index serves. Our tables fill faster than their statistics follow,
 * and a planner that took the index on a state in place of a list of ids would read them all.
 */
export function unindexed(column: string): RawBuilder<string> {
  return sql`coalesce(${sql.ref(column)}, '')`;
}

/** Epoch milliseconds by the database's clock, on which every worker agrees. */
export function clock(db: SqlHandle, plusMs = 0): RawBuilder<number> {
  const now = {
    postgres: sql`(extract(epoch from statement_timestamp()) * 1000)::bigint`,
    mysql: sql`timestampdiff(microsecond, '1970-01-01', utc_timestamp(3)) div 1000`,
    sqlite: sql`${Date.now()}`,
  };
  return sql`(${now[dialectOf(db)]} + ${sql.lit(plusMs)})`;
}

/** Repeats work that met a deadlock or a lost connection. It must be safe to run twice. */
export async function retrying<Result>(work: () => Promise<Result>): Promise<Result> {
  for (let tries = 1; ; tries++) {
    try {
      return await work();
    } catch (error) {
      const kind = classifySqlError(error);
      if ((kind !== 'contention' && kind !== 'connection') || tries >= TRIES[kind]) throw error;
      await pause(Math.random() * Math.min(10 * 2 ** tries, 1_000));
    }
  }
}

export function transact<Result>(
  db: SqlHandle,
  work: (trx: SqlHandle) => Promise<Result>,
): Promise<Result> {
  return retrying(() => db.transaction().execute(work));
}

/** An error as one line that any database can store. */
export function reasonOf(error: unknown): string {
  return printable(toError(error).message.slice(0, MAX_REASON_LENGTH));
}
