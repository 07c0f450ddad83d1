import { SluicewayError } from '@sluiceway/core';
import { checkName, printable, quote } from '@sluiceway/core/internal';
import { dialectOf, type SqlHandle } from '../dialect.js';
import { readMysqlTables } from './mysql.js';
import { readPostgresTables } from './postgres.js';
import { readSqliteTables } from './sqlite.js';
import type { ColumnSchema, TableSchema } from './types.js';

const READERS = { postgres: readPostgresTables, mysql: readMysqlTables, sqlite: readSqliteTables };
const MAX_SUGGESTIONS = 20;

function suggest(name: string, known: { name: string }[]): string {
  const names = known.map((item) => item.name);
  const near = names.find((other) => other.toLowerCase() === String(name).toLowerCase());
  if (near !== undefined) return `use ${quote(near)}`;
  if (names.length === 0) return 'there are none';
  const more = names.length > MAX_SUGGESTIONS ? ', …' : '';
  return `use one of ${printable(names.slice(0, MAX_SUGGESTIONS).join(', '))}${more}`;
}

/** Every table, without views and partitions. */
export function readSchema(db: SqlHandle): Promise<TableSchema[]> {
  return READERS[dialectOf(db)](db);
}

/** One table or view. Throws `TABLE_UNKNOWN`. */
export async function readTable(db: SqlHandle, name: string): Promise<TableSchema> {
  const found = await READERS[dialectOf(db)](db, checkName(name, 'The table'));
  const table = found.find((candidate) => candidate.name === name) ?? found[0];
  if (table !== undefined) return table;
  const fix = suggest(name, await readSchema(db));
  throw new SluicewayError('TABLE_UNKNOWN', `There is no table ${quote(name)}; ${fix}.`);
}

/** Throws `COLUMN_UNKNOWN`. */
export function columnOf(table: TableSchema, name: string): ColumnSchema {
  const column = table.columns.find((candidate) => candidate.name === name);
  if (column !== undefined) return column;
  throw new SluicewayError(
    'COLUMN_UNKNOWN',
    `Table ${quote(table.name)} has no column ${quote(name)}; ${suggest(name, table.columns)}.`,
  );
}
