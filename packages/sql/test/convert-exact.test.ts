import fc from 'fast-check';
import { expect, test } from 'vitest';
import { convertExact } from '../src/index.js';

const column = (dialect: string, kind: string, baseType: string, more = {}): any => ({
  dialect,
  kind,
  baseType,
  name: 'born',
  type: baseType,
  ...more,
});
const anything = column('other', 'text', 'text');
const number = column('other', 'decimal', 'numeric');
const pgDate = column('postgres', 'date', 'date');
const pgInstant = column('postgres', 'instant', 'timestamp with time zone', { precision: 6 });
const datetime = column('mysql', 'datetime', 'datetime', { precision: 0 });
const money = column('mysql', 'decimal', 'decimal', { precision: 5, scale: 2 });
const tiny = column('mysql', 'integer', 'tinyint');
const real = column('postgres', 'float', 'real', { precision: 24 });
const sqliteNumeric = column('sqlite', 'decimal', 'numeric');
const varchar = column('postgres', 'text', 'character varying', { length: 2 });
const json = column('mysql', 'json', 'json');
const DOCUMENT = '{"a\\"0.12345678901234567890": [1.10, -1e3, 18446744073709551615]}';
const boolean = column('postgres', 'boolean', 'boolean');

test.each([
  ['2020-01-02T03:04:05.120+02:00', anything, pgInstant, '2020-01-02 01:04:05.12+00'],
  ['2020-01-02 03:04:05.000+00', pgInstant, datetime, '2020-01-02 03:04:05'],
  ['1990-03-01 00:00:00', datetime, pgDate, '1990-03-01'],
  ['999.990', number, money, '999.990'],
  ['1.2e2', number, tiny, '120'],
  ['true', boolean, tiny, '1'],
  ['0', tiny, boolean, 'false'],
  ['0.10000000149011612', number, real, '0.1'],
  ['0.990', number, sqliteNumeric, '0.99'],
  ['😀😀', anything, varchar, '😀😀'],
  [DOCUMENT, anything, json, DOCUMENT],
  [7n, anything, varchar, '7'],
])('converts %s', (value, from, to, expected) => {
  expect(convertExact(value, from, to)).toBe(expected);
});

test.each([
  ['0000-00-00', datetime, pgDate, 'no such date'],
  ['2021-02-30', anything, pgDate, 'no such date'],
  ['now', anything, pgDate, 'not a date'],
  ['2020-01-02 03:04:05', datetime, pgDate, 'time of day'],
  ['2020-01-02 03:04:05.5+00', pgInstant, datetime, 'fraction'],
  ['1.234', number, money, 'rounded'],
  ['1000', number, money, 'out of range'],
  ['128', number, tiny, 'out of range'],
  ['16777217', number, real, 'rounded'],
  ['12345678901234567.89', number, sqliteNumeric, 'round'],
  ['{"price": 12345678901234567.89}', anything, json, 'rounded'],
  ['[18446744073709551617]', anything, json, 'rounded'],
  ['007', anything, sqliteNumeric, 'would store 7'],
  ['ab ', anything, varchar, 'too long'],
  ['\0', anything, varchar, 'NUL'],
  [Buffer.of(255), anything, varchar, 'not text'],
  ['2', tiny, boolean, 'neither'],
])('refuses %j, naming the column', (value, from, to, why) => {
  expect(() => convertExact(value, from, to)).toThrow(new RegExp(`"born".*${why}`));
});

test('takes an integer exactly when the column has room for it', () => {
  const bigint = column('postgres', 'integer', 'bigint');
  fc.assert(
    fc.property(fc.bigInt(-(2n ** 65n), 2n ** 65n), (value) => {
      const convert = () => convertExact(`${value}.00`, number, bigint);
      if (BigInt.asIntN(64, value) === value) expect(convert()).toBe(String(value));
      else expect(convert).toThrow('out of range');
    }),
  );
});
