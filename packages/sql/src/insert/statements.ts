import { CompiledQuery } from 'kysely';
import { CopyInput } from '../drivers/postgres-copy.js';
import type { ColumnSchema, TableSchema } from '../schema/types.js';
import type { ExactValue } from '../values/exact-value.js';
import { columnName } from '../values/read-exact.js';
import { arrayElement, mysqlInput, postgresInput, sqliteInput } from '../values/write-exact.js';
import { CopyWriter } from './copy-writer.js';

export type InputRow = Record<string, unknown>;

/** Rows that all give the same columns, and how to write them. */
export interface InsertPlan {
  table: TableSchema;
  columns: ColumnSchema[];
  rows: readonly InputRow[];
  toExact(column: ColumnSchema, value: unknown): ExactValue;
  /** SQL that ends each statement. */
  suffix: string;
  /** Whether the connection and the table both allow PostgreSQL's COPY. */
  mayCopy: boolean;
  maxRows: number;
  /** About the most characters of values in one statement. */
  maxLength: number;
}

// SQLite allows 32,766 parameters, but short statements are prepared once and used again.
const SQLITE_PARAMETERS = 1000;

// COPY takes a round trip more, and then less of the server's time for each row.
const MIN_ROWS_TO_COPY = 200;

function target({ table, columns }: InsertPlan): string {
  return `${table.identifier} (${columns.map((column) => columnName(column)).join(', ')})`;
}

function* copyStatements(plan: InsertPlan): Generator<CompiledQuery> {
  const { columns, rows, toExact } = plan;
  for (let next = 0; next < rows.length; ) {
    const writer = new CopyWriter();
    for (; next < rows.length && writer.length < plan.maxLength; next++) {
      const row = rows[next] as InputRow;
      for (let index = 0; index < columns.length; index++) {
        const column = columns[index] as ColumnSchema;
        writer.cell(toExact(column, row[column.name]), index === columns.length - 1);
      }
    }
    yield CompiledQuery.raw(`copy ${target(plan)} from stdin`, [new CopyInput(writer.end())]);
  }
}

/** One array parameter for each column, so the statement is parsed in no time whatever its size. */
function* postgresStatements(plan: InsertPlan): Generator<CompiledQuery> {
  const { columns, rows, toExact } = plan;
  const lists = columns.map(({ kind, baseType }, index) =>
    kind === 'array' || kind === 'other'
      ? `unnest($${index + 1}::text[])::${baseType}`
      : `unnest($${index + 1}::${baseType}[])`,
  );
  const override = columns.some((c) => c.identity === 'always') ? ' overriding system value' : '';
  const text = `insert into ${target(plan)}${override} select ${lists.join(', ')}${plan.suffix}`;
  for (let next = 0; next < rows.length; ) {
    const arrays: string[][] = columns.map(() => []);
    const end = Math.min(rows.length, next + plan.maxRows);
    for (let length = 0; next < end && length < plan.maxLength; next++) {
      const row = rows[next] as InputRow;
      for (let index = 0; index < columns.length; index++) {
        const column = columns[index] as ColumnSchema;
        const value = toExact(column, row[column.name]);
        const element = value === null ? 'NULL' : arrayElement(postgresInput(value));
        (arrays[index] as string[]).push(element);
        length += element.length;
      }
    }
    yield CompiledQuery.raw(
      text,
      arrays.map((elements) => `{${elements.join(',')}}`),
    );
  }
}

function* valuesStatements(plan: InsertPlan): Generator<CompiledQuery> {
  const { table, columns, rows, toExact } = plan;
  const sqlite = table.dialect === 'sqlite';
  const fit = sqlite ? Math.ceil(SQLITE_PARAMETERS / columns.length) : plan.maxRows;
  const maxRows = Math.min(plan.maxRows, fit);
  let tuples: string[] = [];
  let parameters: unknown[] = [];
  let length = 0;
  const flush = (): CompiledQuery => {
    const text = `insert into ${target(plan)} values ${tuples.join(',')}${plan.suffix}`;
    const statement = CompiledQuery.raw(text, parameters);
    [tuples, parameters, length] = [[], [], 0];
    return statement;
  };
  for (const row of rows) {
    const own: unknown[] = [];
    const cells = columns.map((column) => {
      const value = toExact(column, row[column.name]);
      if (!sqlite) return mysqlInput(column, value, own);
      own.push(sqliteInput(column, value));
      return '?';
    });
    const tuple = `(${cells.join(',')})`;
    let size = tuple.length;
    for (const value of own) size += (value as { length?: number } | null)?.length ?? 0;
    if (tuples.length >= maxRows || (length > 0 && length + size > plan.maxLength)) yield flush();
    tuples.push(tuple);
    parameters.push(...own);
    length += size;
  }
  if (tuples.length > 0) yield flush();
}

export function insertStatements(plan: InsertPlan): Iterable<CompiledQuery> {
  const { table, columns, rows, suffix } = plan;
  if (columns.length === 0) {
    const values = table.dialect === 'mysql' ? '() values ()' : 'default values';
    return rows.map(() => CompiledQuery.raw(`insert into ${table.identifier} ${values}${suffix}`));
  }
  if (plan.mayCopy && suffix === '' && rows.length >= MIN_ROWS_TO_COPY) return copyStatements(plan);
  return table.dialect === 'postgres' ? postgresStatements(plan) : valuesStatements(plan);
}
