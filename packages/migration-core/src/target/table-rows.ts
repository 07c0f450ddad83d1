import {
  columnOf,
  type ExactRow,
  exactParameter,
  insertExact,
  type SqlHandle,
  selectExact,
  selectExactIn,
  type TableSchema,
} from '@sluiceway/sql';
import { type RawBuilder, sql } from 'kysely';
import { keyColumnsOf } from '../plan/shape.js';
import { decodeValues, encodeValues, valuesIn } from '../records/keys.js';
import { rowFromJson, rowToJson } from '../records/source-record.js';
import { comparable } from './comparable.js';

/** What the id map keeps to find a row again: its key or, where the table has none, all of it. */
export function newKeyOf(key: readonly string[], row: ExactRow): string {
  return key.length > 0 ? encodeValues(valuesIn(row, key)) : JSON.stringify(rowToJson(row));
}

export function keyRowOf(key: readonly string[], newKey: string): ExactRow {
  if (key.length === 0) return rowFromJson(JSON.parse(newKey));
  const values = decodeValues(newKey);
  return Object.fromEntries(key.map((name, index) => [name, values[index] ?? null]));
}

/** Inserts the rows and gives their new keys, with the part that the database filled in. */
export async function insertWithKeys(
  trx: SqlHandle,
  table: TableSchema,
  rows: ExactRow[],
): Promise<string[]> {
  const key = keyColumnsOf(table);
  const returning = key.find((name) => rows.some((row) => row[name] === undefined));
  const { keys } = await insertExact(trx, table, rows, { returning });
  if (returning === undefined) return rows.map((row) => newKeyOf(key, row));
  return rows.map((row, index) =>
    encodeValues(key.map((name) => (name === returning ? keys[index] : row[name]) ?? null)),
  );
}

export function equalTo(table: TableSchema, row: ExactRow): RawBuilder<unknown> {
  const conditions = Object.entries(row).map(([name, value]) => {
    const column = columnOf(table, name);
    if (value === null) return sql`${sql.id(name)} is null`;
    const [own, given] = [sql.id(name), exactParameter(column, value)];
    // Some of PostgreSQL's types, such as json and point, have no equality.
    const asText = table.dialect === 'postgres' && ['json', 'other', 'array'].includes(column.kind);
    if (asText) return sql`${own}::text = (${given})::text`;
    if (column.kind !== 'text') return sql`${own} = ${given}`;
    // The column's own collation may take another case, or trailing spaces, as equal.
    const bytes = {
      postgres: sql`${own}::text collate "C" = (${given})::text`,
      mysql: sql`cast(convert(${own} using utf8mb4) as binary) = cast(${given} as binary)`,
      sqlite: sql`${own} collate binary = ${given}`,
    };
    return sql`${own} = ${given} and ${bytes[table.dialect]}`;
  });
  return sql`(${sql.join([sql`1 = 1`, ...conditions], sql` and `)})`;
}

/** The end of an update or delete that reaches just one of the equal rows of a table without a key. */
export function whereOne(table: TableSchema, row: ExactRow): RawBuilder<unknown> {
  if (table.dialect === 'mysql') return sql`where ${equalTo(table, row)} limit 1`;
  const place = sql.raw(table.dialect === 'postgres' ? 'tableoid, ctid' : '_rowid_');
  return sql`where (${place}) in
    (select ${place} from ${sql.raw(table.identifier)} where ${equalTo(table, row)} limit 1)`;
}

/** Tells rows of one table apart, however their values were spelled when they were written. */
export function identityOf(table: TableSchema, columns: readonly string[], row: ExactRow): string {
  return JSON.stringify(
    columns.map((name) => comparable(row[name] ?? null, columnOf(table, name))),
  );
}

/** The row behind each of the id map's keys, or undefined where it is gone. */
export async function readRows(
  db: SqlHandle,
  table: TableSchema,
  newKeys: readonly string[],
  options: { forUpdate?: boolean; columns?: string[] } = {},
): Promise<(ExactRow | undefined)[]> {
  const key = keyColumnsOf(table);
  if (key.length > 0) {
    const rows = await selectExactIn(
      db,
      table,
      key,
      [...new Set(newKeys)].map(decodeValues),
      options,
    );
    const found = new Map(rows.map((row) => [identityOf(table, key, row), row]));
    return newKeys.map((newKey) => found.get(identityOf(table, key, keyRowOf(key, newKey))));
  }
  const twins = new Map<string, ExactRow[]>();
  for (const newKey of new Set(newKeys)) {
    const where = equalTo(table, keyRowOf(key, newKey));
    twins.set(newKey, await selectExact(db, table, { ...options, where }));
  }
  return newKeys.map((newKey) => twins.get(newKey)?.pop());
}

/** MySQL would stamp such columns with the time of our update. */
export function keepTimestamps(table: TableSchema, but: readonly string[]): RawBuilder<unknown>[] {
  return table.columns
    .filter(
      ({ dialect, kind }) => dialect === 'mysql' && (kind === 'instant' || kind === 'datetime'),
    )
    .filter(({ name, generated }) => !generated && !but.includes(name))
    .map(({ name }) => sql`${sql.id(name)} = ${sql.id(name)}`);
}

export async function deferConstraints(trx: SqlHandle, table: TableSchema): Promise<void> {
  if (table.dialect === 'postgres') await sql`set constraints all deferred`.execute(trx);
  if (table.dialect === 'sqlite') await sql`pragma defer_foreign_keys = on`.execute(trx);
}
