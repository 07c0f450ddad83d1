import { type Expression, sql } from 'kysely';
import { dialectOf, type SqlHandle } from './dialect.js';
import { run } from './run.js';
import type { TableSchema } from './schema/types.js';

// Statistics are at their worst on small tables, which cost nothing to count.
const MAX_COUNTED = 10_000;

/** Counts a small result and asks PostgreSQL's planner about a large one. */
export async function estimateQuery(
  db: SqlHandle,
  query: Expression<unknown>,
): Promise<number | undefined> {
  const [small] = await run(
    db,
    sql`select count(*) as n from (select 1 from ${query} q limit ${sql.lit(MAX_COUNTED)}) c`,
  );
  if (Number(small?.n) < MAX_COUNTED) return Number(small?.n);
  if (dialectOf(db) !== 'postgres') return undefined;
  const [top] = await run(db, sql`explain select 1 from ${query} q`);
  return Math.max(MAX_COUNTED, Number(/rows=(\d+)/.exec(String(top?.['QUERY PLAN']))?.[1] ?? 0));
}

/** SQLite keeps no count, so the density of the first rowids is taken for that of them all. */
async function estimateSqlite(db: SqlHandle, table: TableSchema): Promise<number | undefined> {
  const [listed] = await run(db, sql`select wr from pragma_table_list(${table.name})`);
  if (table.view || Number(listed?.wr) === 1) return undefined;
  const from = sql.raw(table.identifier);
  const [row] = await run(
    db,
    sql`select ((select max(rowid) from ${from}) - low + 1.0) * ${MAX_COUNTED} / (high - low + 1.0) as n
      from (select min(r) as low, max(r) as high
        from (select rowid as r from ${from} order by rowid limit ${sql.lit(MAX_COUNTED)}))`,
  );
  return Math.round(Number(row?.n));
}

/** About how many rows a table has, without reading it all. Undefined where nothing tells. */
export async function estimateRows(db: SqlHandle, table: TableSchema): Promise<number | undefined> {
  const known = await estimateQuery(db, sql`(select 1 as one from ${sql.raw(table.identifier)})`);
  if (known !== undefined) return known;
  if (table.dialect === 'sqlite') return estimateSqlite(db, table);
  const [row] = await run(
    db,
    sql`select table_rows as n from information_schema.tables
      where table_schema = database() and table_name = ${table.name}`,
  );
  return row?.n === null ? undefined : Math.max(MAX_COUNTED, Number(row?.n));
}
