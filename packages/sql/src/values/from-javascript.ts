import type { ColumnSchema } from '../schema/types.js';
import { type ExactValue, floatText, notExact } from './exact-value.js';
import { arrayElement, postgresInput } from './write-exact.js';

const pad = (value: number, length = 2): string => String(value).padStart(length, '0');

/** pg and mysql2 read zoneless columns as local time, so such a Date is written back as local. */
function dateText(column: ColumnSchema, date: Date): string {
  if (Number.isNaN(date.getTime())) throw notExact(column, date, 'the Date is invalid');
  const { dialect, kind } = column;
  if (kind === 'instant') return date.toISOString().replace('T', ' ').replace('Z', '+00');
  if (dialect === 'sqlite' || (kind !== 'date' && kind !== 'datetime')) return date.toISOString();
  const day = `${pad(date.getFullYear(), 4)}-${pad(date.getMonth() + 1)}-${pad(date.getDate())}`;
  if (kind === 'date') return day;
  const time = [date.getHours(), date.getMinutes(), date.getSeconds()].map((part) => pad(part));
  return `${day} ${time.join(':')}.${pad(date.getMilliseconds(), 3)}`;
}

function arrayText(column: ColumnSchema, list: unknown[]): string {
  let kind: ColumnSchema['kind'] = 'other';
  if (column.baseType === 'date[]') kind = 'date';
  if (column.baseType === 'timestamp without time zone[]') kind = 'datetime';
  const element = { ...column, kind };
  const texts = list.map((item) => {
    if (Array.isArray(item)) return arrayText(column, item);
    const value = fromJavaScript(element, item ?? null);
    return value === null ? 'NULL' : arrayElement(postgresInput(value));
  });
  return `{${texts.join(',')}}`;
}

/** An ordinary value as the column takes it. Text for a JSON column is JSON already. */
export function fromJavaScript(column: ColumnSchema, value: unknown): ExactValue {
  if (typeof value === 'string' || value === null) return value;
  const untyped = column.dialect === 'sqlite' && column.baseType === 'blob';
  if (typeof value === 'number') {
    if (untyped) return Number.isSafeInteger(value) ? BigInt(value) : value;
    if (Number.isFinite(value)) return column.kind === 'float' ? floatText(value) : String(value);
    if (column.dialect === 'sqlite' && Number.isNaN(value)) {
      throw notExact(column, value, 'SQLite would store NULL');
    }
    return value;
  }
  if (typeof value === 'bigint') return untyped ? value : String(value);
  if (typeof value === 'boolean') {
    if (column.dialect === 'postgres' || column.kind === 'json') return String(value);
    return fromJavaScript(column, Number(value));
  }
  if (typeof value !== 'object') throw notExact(column, value, 'it is no value to store');
  if (value instanceof Uint8Array) {
    const bytes = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
    // mysql2 reads BIT columns as bytes.
    return column.baseType === 'bit' ? String(BigInt(`0x0${bytes.toString('hex')}`)) : bytes;
  }
  if (column.kind === 'json') return JSON.stringify(value);
  if (value instanceof Date) return dateText(column, value);
  if (column.kind === 'array' && Array.isArray(value)) return arrayText(column, value);
  // pg reads intervals as objects that can write themselves.
  if ('toPostgres' in value) return (value as { toPostgres(): string }).toPostgres();
  if ('toOperationNode' in value || value instanceof Promise) {
    throw notExact(column, value, 'a bulk insert takes values, not SQL expressions or promises');
  }
  return JSON.stringify(value);
}
