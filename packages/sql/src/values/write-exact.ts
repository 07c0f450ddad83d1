import { type RawBuilder, sql } from 'kysely';
import type { ColumnSchema } from '../schema/types.js';
import { type ExactValue, floatText, notExact } from './exact-value.js';
import { columnName } from './read-exact.js';

const NUMBER = /^[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i;
const INTEGER = /^[-+]?\d{1,19}$/;
const ESCAPED = /["\\]/;

/** The text that PostgreSQL reads a value from. */
export function postgresInput(value: Exclude<ExactValue, null>): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'object') return `\\x${value.toString('hex')}`;
  return typeof value === 'number' ? floatText(value) : String(value);
}

export function arrayElement(text: string): string {
  return `"${ESCAPED.test(text) ? text.replace(/["\\]/g, '\\$&') : text}"`;
}

/** Unnests one array parameter into values of the column's type. */
export function postgresUnnest(column: ColumnSchema, literal: string): RawBuilder<unknown> {
  const type = sql.raw(column.baseType);
  // There are no arrays of arrays, and unknown types may separate their elements otherwise.
  return column.kind === 'array' || column.kind === 'other'
    ? sql`unnest(${literal}::text[])::${type}`
    : sql`unnest(${literal}::${type}[])`;
}

/** What SQLite is given. Numbers are read here, since its own reading can be off by a last bit. */
export function sqliteInput({ baseType }: ColumnSchema, value: ExactValue): ExactValue {
  if (typeof value !== 'string' || baseType === 'text' || baseType === 'blob') return value;
  if (baseType !== 'real' && INTEGER.test(value)) {
    const integer = BigInt(value);
    if (BigInt.asIntN(64, integer) === integer) return integer;
  }
  return NUMBER.test(value) ? Number(value) : value;
}

/** SQL for one value, which adds to `parameters` what it does not spell out. */
export function mysqlInput(column: ColumnSchema, value: ExactValue, parameters: unknown[]): string {
  const { kind } = column;
  if (value === null) return 'null';
  const given = typeof value === 'object' ? value : postgresInput(value);
  if (kind === 'integer' || kind === 'decimal' || kind === 'float') {
    // Compared with text, a large number would be rounded to a float first.
    if (typeof given !== 'string' || !NUMBER.test(given)) {
      throw notExact(column, value, 'it is not a number');
    }
    return kind === 'float' && !/e/i.test(given) ? `${given}e0` : given;
  }
  if (kind === 'instant' && typeof given === 'string' && given.endsWith('+00')) {
    parameters.push(given.slice(0, -'+00'.length));
    return `convert_tz(cast(? as datetime(6)), '+00:00', @@session.time_zone)`;
  }
  parameters.push(given);
  // MySQL would compare a document with the text as a JSON string. MariaDB's JSON is `longtext`.
  return column.baseType === 'json' ? 'cast(? as json)' : '?';
}

/** A value to write to `column` or compare with it. */
export function exactParameter(column: ColumnSchema, value: ExactValue): RawBuilder<unknown> {
  if (column.dialect === 'sqlite') return sql`${sqliteInput(column, value)}`;
  if (column.dialect === 'postgres') {
    // The base type, since a cast to `varchar(5)` would cut a longer text without a word.
    return sql`${value === null ? null : postgresInput(value)}::${sql.raw(column.baseType)}`;
  }
  const parameters: unknown[] = [];
  const [before = '', after] = mysqlInput(column, value, parameters).split('?');
  if (after === undefined) return sql.raw(before);
  return sql`${sql.raw(before)}${parameters[0]}${sql.raw(after)}`;
}

/** True for rows whose `columns` equal one of `keys`. Keep to about 1,000 keys. */
export function exactIn(
  columns: readonly ColumnSchema[],
  keys: readonly (readonly ExactValue[])[],
  table?: string,
): RawBuilder<boolean> {
  const [first] = columns;
  if (first === undefined || keys.length === 0) return sql`1 = 0`;
  const names = sql.raw(columns.map((column) => columnName(column, table)).join(', '));
  if (first.dialect === 'postgres') {
    const lists = columns.map((column, index) => {
      const elements = keys.map(({ [index]: value = null }) =>
        value === null ? 'NULL' : arrayElement(postgresInput(value)),
      );
      return postgresUnnest(column, `{${elements.join(',')}}`);
    });
    return columns.length === 1 && first.kind !== 'array'
      ? sql`${names} = any(array(select ${lists[0]}))`
      : sql`(${names}) in (select ${sql.join(lists)})`;
  }
  const tuples = keys.map((key) =>
    sql.join(columns.map((column, index) => exactParameter(column, key[index] ?? null))),
  );
  if (columns.length === 1) return sql`${names} in (${sql.join(tuples)})`;
  const list = sql.join(tuples.map((tuple) => sql`(${tuple})`));
  // SQLite uses an index for a subquery, but not for a bare list of rows.
  return first.dialect === 'sqlite'
    ? sql`(${names}) in (select * from (values ${list}))`
    : sql`(${names}) in (${list})`;
}
