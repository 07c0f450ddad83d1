import type { ColumnSchema } from '../schema/types.js';
import { type ExactValue, floatText, notExact } from './exact-value.js';
import { singleText } from './read-exact.js';

/** `digits` × 10 ^ `exponent`, with no zero at either end of the digits. Zero has none. */
interface Decimal {
  negative: boolean;
  digits: string;
  exponent: number;
}

const INTEGER_BITS: Record<string, number> = {
  tinyint: 8,
  smallint: 16,
  mediumint: 24,
  int: 32,
  integer: 32,
  bigint: 64,
};
const MAX_INTEGER_DIGITS = 20;
const JSON_SCALAR = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const SPECIAL = /^(NaN|-?Infinity)$/;

function parse(text: string): Decimal | undefined {
  const match = /^([-+]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([-+]?\d{1,4}))?$/i.exec(text);
  if (match === null) return undefined;
  const [, sign, whole, fraction = '', power = '0'] = match;
  const padded = (whole + fraction).replace(/^0+/, '');
  let end = padded.length;
  while (padded[end - 1] === '0') end--;
  if (end === 0) return { negative: false, digits: '', exponent: 0 };
  const exponent = Number(power) - fraction.length + padded.length - end;
  return { negative: sign === '-', digits: padded.slice(0, end), exponent };
}

function format({ negative, digits, exponent }: Decimal): string {
  const sign = negative ? '-' : '';
  if (exponent >= 0) return sign + (digits || '0') + '0'.repeat(exponent);
  const padded = digits.padStart(1 - exponent, '0');
  return `${sign}${padded.slice(0, exponent)}.${padded.slice(exponent)}`;
}

function equal(a: Decimal, text: string): boolean {
  const b = parse(text);
  return a.digits === b?.digits && a.exponent === b.exponent;
}

function fitsInteger(number: Decimal, bits: number, unsigned: boolean): boolean {
  if (number.exponent < 0 || number.digits.length + number.exponent > MAX_INTEGER_DIGITS) {
    return false;
  }
  const integer = BigInt(format(number));
  return (unsigned ? BigInt.asUintN : BigInt.asIntN)(bits, integer) === integer;
}

/** SQLite turns text that looks like a number into an integer or an eight-byte float. */
function forSqlite(text: string, from: ColumnSchema, to: ColumnSchema): ExactValue {
  const numeric = ['integer', 'decimal', 'float'].includes(from.kind);
  if (numeric && /^-?Infinity$/.test(text)) return Number(text);
  const number = parse(text.trim());
  if (number === undefined) return text;
  let stored: string | undefined;
  if (to.baseType !== 'real' && fitsInteger(number, 64, false)) stored = format(number);
  else if (equal(number, String(Number(text)))) stored = floatText(Number(text));
  if (stored === undefined) throw notExact(to, text, 'SQLite would round it');
  if (!numeric && stored !== text) throw notExact(to, text, `SQLite would store ${stored}`);
  return stored;
}

function forFloat(text: string, number: Decimal, to: ColumnSchema): string {
  const value = Number(text);
  if (to.precision !== 24) {
    if (equal(number, String(value))) return text;
  } else {
    const single = Math.fround(value);
    if (equal(number, singleText(single)) || equal(number, String(single))) {
      // Each server's own way to write it, so that the value reads back as it was given.
      return to.dialect === 'mysql' ? floatText(single) : singleText(single);
    }
  }
  throw notExact(to, text, 'it would be rounded');
}

/** MySQL's JSON keeps a number as an integer of eight bytes or else as a float, and rounds to fit. */
export function checkJsonNumbers(json: string, to: ColumnSchema): void {
  for (const [token] of json.matchAll(JSON_SCALAR)) {
    const number = parse(token);
    if (number === undefined || equal(number, String(Number(token)))) continue;
    if (/^-?\d+$/.test(token) && fitsInteger(number, 64, !number.negative)) continue;
    throw notExact(to, token, 'it would be rounded');
  }
}

export function convertNumber(text: string, from: ColumnSchema, to: ColumnSchema): ExactValue {
  if (to.dialect === 'sqlite') return forSqlite(text, from, to);
  if (to.dialect === 'postgres' && to.kind !== 'integer' && SPECIAL.test(text)) return text;
  const number = parse(text);
  if (number === undefined) throw notExact(to, text, 'it is not a number');
  if (number.digits !== '' && -number.exponent > (to.scale ?? Number.POSITIVE_INFINITY)) {
    throw notExact(to, text, 'it would be rounded');
  }
  if (to.kind === 'float') return forFloat(text, number, to);
  if (to.kind === 'integer') {
    if (number.exponent < 0) throw notExact(to, text, 'it would be rounded');
    const bits = INTEGER_BITS[to.baseType];
    const unsigned = bits === undefined || to.type.includes('unsigned');
    if (!fitsInteger(number, bits ?? 64, unsigned)) throw notExact(to, text, 'it is out of range');
    return format(number);
  }
  const room = (to.precision ?? Number.POSITIVE_INFINITY) - (to.scale ?? 0);
  if (number.digits !== '' && number.digits.length + number.exponent > room) {
    throw notExact(to, text, 'it is out of range');
  }
  return /e/i.test(text) ? format(number) : text;
}
