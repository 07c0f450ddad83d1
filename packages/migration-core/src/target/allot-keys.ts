import { columnOf, type SqlHandle, type TableSchema } from '@sluiceway/sql';
import { sql } from 'kysely';

/** Reserves ids for rows that the transaction will insert. MySQL has no safe way to do so. */
export async function allotKeys(
  trx: SqlHandle,
  table: TableSchema,
  column: string,
  count: number,
): Promise<string[]> {
  if (table.dialect === 'postgres') {
    const { sequence } = columnOf(table, column);
    const { rows } = await sql<{ id: string }>`select nextval(${sequence})::text as id
      from generate_series(1, ${sql.lit(count)})`.execute(trx);
    return rows.map(({ id }) => id);
  }
  // The transaction holds SQLite's write lock. AUTOINCREMENT also keeps clear of deleted ids.
  const counter = await sql`select 1 from sqlite_master where name = 'sqlite_sequence'`.execute(
    trx,
  );
  const used =
    counter.rows.length > 0
      ? sql`select seq from sqlite_sequence where name = ${table.name}`
      : sql`0`;
  const { rows } = await sql<{ top: string }>`select cast(max(coalesce(max(${sql.id(column)}), 0),
    coalesce((${used}), 0)) as text) as top from ${sql.raw(table.identifier)}`.execute(trx);
  const top = BigInt(rows[0]?.top as string);
  return Array.from({ length: count }, (_, index) => String(top + BigInt(index + 1)));
}
