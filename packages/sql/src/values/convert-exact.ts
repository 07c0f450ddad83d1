import { isUtf8 } from 'node:buffer';
import type { ColumnSchema } from '../schema/types.js';
import { checkJsonNumbers, convertNumber } from './convert-number.js';
import { convertTime } from './convert-time.js';
import { type ExactValue, notExact } from './exact-value.js';
import { postgresInput } from './write-exact.js';

const BOOLEANS = new Map([
  ['true', true],
  ['t', true],
  ['1', true],
  ['false', false],
  ['f', false],
  ['0', false],
]);

function toBytes(value: Exclude<ExactValue, null>, to: ColumnSchema): Buffer {
  const bytes = typeof value === 'object' ? value : Buffer.from(postgresInput(value));
  if (bytes.length > (to.length ?? bytes.length)) throw notExact(to, value, 'it is too long');
  if (to.baseType === 'binary' && bytes.length !== to.length) {
    throw notExact(to, value, 'it would be padded with zero bytes');
  }
  return bytes;
}

function checkText(text: string, to: ColumnSchema): string {
  if (to.dialect === 'postgres' && text.includes('\0')) {
    throw notExact(to, text, 'PostgreSQL text has no NUL character');
  }
  if (to.length === undefined) return text;
  // Both servers would drop excess spaces without an error. MySQL's TEXT types count bytes.
  const tooLong = to.baseType.endsWith('text')
    ? Buffer.byteLength(text) > to.length
    : text.length > to.length && [...text].length > to.length;
  if (tooLong) throw notExact(to, text, 'it is too long');
  if (/^(char|bpchar)$/.test(to.baseType) && text.endsWith(' ')) {
    throw notExact(to, text, 'its trailing spaces would be lost');
  }
  return text;
}

/**
 * A value of one column as another column takes it, on the same kind of database or not. Throws
 * `VALUE_NOT_EXACT` where the target would round, cut or invent something. Zoneless times count
 * as UTC where only one of the columns has a zone.
 */
export function convertExact(value: ExactValue, from: ColumnSchema, to: ColumnSchema): ExactValue {
  if (value === null) return null;
  const alike =
    from.dialect === to.dialect && from.type === to.type && from.baseType === to.baseType;
  if (alike) return value;
  const sqlite = to.dialect === 'sqlite';
  if (sqlite && (to.baseType === 'blob' || typeof value === 'object')) return value;
  if (to.kind === 'binary') return toBytes(value, to);
  if (typeof value === 'object' && !isUtf8(value)) throw notExact(to, value, 'it is not text');
  const text = typeof value === 'object' ? value.toString() : postgresInput(value);
  if (to.kind === 'boolean' || (from.kind === 'boolean' && to.kind === 'integer')) {
    const truth = BOOLEANS.get(text.toLowerCase());
    if (truth === undefined) throw notExact(to, value, 'it is neither true nor false');
    return String(to.kind === 'boolean' && !sqlite ? truth : Number(truth));
  }
  if (sqlite) return to.baseType === 'text' ? text : convertNumber(text, from, to);
  if (['integer', 'decimal', 'float'].includes(to.kind)) return convertNumber(text, from, to);
  if (['date', 'time', 'datetime', 'instant'].includes(to.kind)) return convertTime(text, to);
  if (to.dialect === 'mysql' && to.baseType === 'json') checkJsonNumbers(text, to);
  return checkText(text, to);
}
