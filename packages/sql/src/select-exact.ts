import { checkInteger } from '@sluiceway/core/internal';
import { type Expression, sql } from 'kysely';
import type { SqlHandle } from './dialect.js';
import { run, withExactSession } from './run.js';
import { columnOf } from './schema/read-schema.js';
import type { ColumnSchema, TableSchema } from './schema/types.js';
import type { ExactRow, ExactValue } from './values/exact-value.js';
import { columnName, exactResult, exactSelectText } from './values/read-exact.js';
import { exactIn } from './values/write-exact.js';

export interface SelectExactOptions {
  /** Default: all. */
  columns?: readonly string[];
  /** Default: every row. */
  where?: Expression<unknown>;
  /** Columns, ascending. Default: any order. */
  orderBy?: readonly string[];
  /** Default: none. */
  limit?: number;
  /** Lock the rows until the transaction ends. Default false. */
  forUpdate?: boolean;
}

const KEYS_PER_STATEMENT = 1000;

/** Runs `work` where comparisons with `columns` are exact, at no cost unless they need it. */
export function comparingExactly<Result>(
  db: SqlHandle,
  columns: readonly ColumnSchema[],
  work: (db: SqlHandle) => Promise<Result>,
): Promise<Result> {
  return columns.some(({ kind }) => kind === 'instant') ? withExactSession(db, work) : work(db);
}

export async function selectExact(
  db: SqlHandle,
  table: TableSchema,
  options: SelectExactOptions = {},
): Promise<ExactRow[]> {
  const { where = sql`1 = 1`, orderBy = [], limit, forUpdate } = options;
  const columns = options.columns?.map((name) => columnOf(table, name)) ?? table.columns;
  const list = columns.map((column) => `${exactSelectText(column)} as ${columnName(column)}`);
  // Without its table, a name would mean the text that is selected under it.
  const order = orderBy.map((name) => `${table.identifier}.${columnName(columnOf(table, name))}`);
  const tail = [
    order.length > 0 ? `order by ${order.join(', ')}` : '',
    limit === undefined ? '' : `limit ${checkInteger(limit, 'selectExact: limit', 0)}`,
    forUpdate && table.dialect !== 'sqlite' ? 'for update' : '',
  ];
  const rows = await run(
    db,
    sql`select ${sql.raw(list.join(', '))} from ${sql.raw(table.identifier)}
      where ${where} ${sql.raw(tail.join(' '))}`,
  );
  for (const row of rows) {
    for (const column of columns) row[column.name] = exactResult(column, row[column.name]);
  }
  return rows as ExactRow[];
}

/** The rows whose `keyColumns` equal one of `keys`, however many. List each key once. */
export async function selectExactIn(
  db: SqlHandle,
  table: TableSchema,
  keyColumns: readonly string[],
  keys: readonly (readonly ExactValue[])[],
  options: Pick<SelectExactOptions, 'columns' | 'where' | 'forUpdate'> = {},
): Promise<ExactRow[]> {
  if (keys.length === 0) return [];
  const columns = keyColumns.map((name) => columnOf(table, name));
  const step = KEYS_PER_STATEMENT * (table.dialect === 'postgres' ? 10 : 1);
  return comparingExactly(db, columns, async (session) => {
    const rows: ExactRow[] = [];
    for (let start = 0; start < keys.length; start += step) {
      const among = exactIn(columns, keys.slice(start, start + step));
      const where = options.where === undefined ? among : sql`${among} and (${options.where})`;
      for (const row of await selectExact(session, table, { ...options, where })) rows.push(row);
    }
    return rows;
  });
}
