import { type RawBuilder, sql } from 'kysely';
import { quoteName } from '../dialect.js';
import type { ColumnSchema } from '../schema/types.js';
import { type ExactValue, floatText } from './exact-value.js';

export function columnName(column: ColumnSchema, table?: string): string {
  const name = quoteName(column.dialect, column.name);
  return table === undefined ? name : `${quoteName(column.dialect, table)}.${name}`;
}

// Casts to text follow DateStyle, TimeZone and extra_float_digits; these forms do not.
function postgresText({ kind, baseType }: ColumnSchema, name: string): string {
  if (kind === 'binary') return `encode(${name}, 'hex')`;
  if (kind === 'float') return `encode(float${baseType === 'real' ? 4 : 8}send(${name}), 'hex')`;
  if (kind === 'date' || kind === 'datetime') return `(to_json(${name}) #>> '{}')`;
  if (kind === 'instant') return `(to_json(${name} at time zone 'UTC') #>> '{}')`;
  return baseType === 'money' ? `${name}::numeric::text` : `${name}::text`;
}

function mysqlText({ kind, baseType }: ColumnSchema, name: string): string {
  if (kind === 'binary') return `hex(${name})`;
  if (kind === 'instant') return `cast(unix_timestamp(${name}) as char)`;
  // Adding zero shows all of a float's digits, and drops the padding of ZEROFILL.
  if (kind === 'float') return `cast(${name} + 0e0 as char)`;
  if (baseType === 'bit') return `cast(cast(${name} as unsigned) as char)`;
  if (kind === 'integer' || kind === 'decimal') return `cast(${name} + 0 as char)`;
  return `cast(${name} as char)`;
}

function sqliteText({ baseType }: ColumnSchema, name: string): string {
  if (baseType === 'text') return name;
  const marked = `when 'integer' then 'i' || ${name} when 'text' then 't' || ${name}`;
  const plain = `when 'integer' then cast(${name} as text)`;
  return `case typeof(${name}) ${baseType === 'blob' ? marked : plain} else ${name} end`;
}

const TEXT_OF = { postgres: postgresText, mysql: mysqlText, sqlite: sqliteText };

export function exactSelectText(column: ColumnSchema, table?: string): string {
  return TEXT_OF[column.dialect](column, columnName(column, table));
}

/** Selects a column in a form that no driver option can change. Pass the result to `exactResult`. */
export function exactSelect(column: ColumnSchema, table?: string): RawBuilder<unknown> {
  return sql.raw(exactSelectText(column, table));
}

/** The shortest text that reads back as the same four-byte float. */
export function singleText(value: number): string {
  for (let digits = 1; digits < 9 && value !== 0; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return String(short);
  }
  return value === 0 ? floatText(value) : String(Number(value.toPrecision(9)));
}

function fromPostgres({ kind }: ColumnSchema, text: string): ExactValue {
  if (kind === 'datetime') return text.replace('T', ' ');
  if (kind === 'instant') return text.replace(/T(\S+)/, ' $1+00');
  if (kind !== 'float') return text;
  const bytes = Buffer.from(text, 'hex');
  return bytes.length === 4 ? singleText(bytes.readFloatBE()) : floatText(bytes.readDoubleBE());
}

function fromMysql({ kind }: ColumnSchema, text: string): ExactValue {
  if (kind !== 'instant') return text;
  if (Number(text) === 0) return '0000-00-00 00:00:00';
  const [seconds, fraction = ''] = text.split('.');
  const time = new Date(Number(seconds) * 1000).toISOString().slice(0, 19).replace('T', ' ');
  return `${time}${`.${fraction}`.replace(/\.?0*$/, '')}+00`;
}

function fromSqlite({ baseType }: ColumnSchema, value: unknown): ExactValue {
  if (typeof value === 'number') {
    return baseType === 'blob' || !Number.isFinite(value) ? value : floatText(value);
  }
  if (typeof value !== 'string') return value as Buffer;
  if (baseType !== 'blob') return value;
  return value.startsWith('i') ? BigInt(value.slice(1)) : value.slice(1);
}

/** The exact value behind what the driver gave for `exactSelect`. */
export function exactResult(column: ColumnSchema, value: unknown): ExactValue {
  if (value === null) return null;
  if (column.dialect === 'sqlite') return fromSqlite(column, value);
  if (column.kind === 'binary') return Buffer.from(String(value), 'hex');
  return (column.dialect === 'postgres' ? fromPostgres : fromMysql)(column, String(value));
}
