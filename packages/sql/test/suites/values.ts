import { realMysqld } from '@sluiceway/harness';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  exactFromJson,
  exactToJson,
  insertExact,
  selectExact,
  selectExactIn,
} from '../../src/index.js';
import { type Context, makeTable } from './context.js';

const bytes = Buffer.from('ff00c328000000000000000000000000', 'hex');
const awkward = `a'b"c\\d {e}, NULL ? $1 \t\r\n\\.\n\\N😀 `;
const documents = ['[1, 2]', '[]', '"text"', 'null', null];

// MySQL's default mode refuses to write a zero date, and MariaDB's does not.
const zero = (date: string) => (realMysqld === undefined ? [date] : []);

const SAMPLES: Record<string, Record<string, unknown[]>> = {
  postgres: {
    bigint: ['7', '9007199254740992', '9007199254740993', '9223372036854775807'],
    'numeric(19,2)': ['12345678901234567.89', '-0.10'],
    'double precision': ['0.30000000000000004', '-0', 'NaN', '-Infinity', '5e-324'],
    real: ['0.1', '16777216', '3.4028235e+38'],
    boolean: ['true', 'false'],
    text: [awkward, '', 'NULL', '{"a":1}'],
    'char(3)': ['ab'],
    bytea: [bytes, Buffer.alloc(0)],
    date: ['1990-03-01', 'infinity', '0044-03-15 BC'],
    timestamp: ['2020-01-02 03:04:05.123456'],
    timestamptz: ['2021-11-07 08:30:00.000001+00', '0044-03-15 12:00:00+00 BC'],
    interval: ['1 year 2 days 00:00:00.5'],
    jsonb: [...documents, '{"n": 12345678901234567890}'],
    'text[]': ['{a,"b c",NULL}', '{}'],
    'bit(3)': ['101'],
    money: ['12.34'],
  },
  mysql: {
    bigint: ['7', '9007199254740992', '9007199254740993', '9223372036854775807'],
    'bigint unsigned': ['18446744073709551615'],
    'decimal(19,2)': ['12345678901234567.89', '12345678901234567.88', '-0.10'],
    double: ['0.30000000000000004', '1e300'],
    float: ['0.10000000149011612', '16777216'],
    'bit(64)': ['18446744073709551615', '5'],
    text: [awkward, '', 'NULL', '{"a":1}'],
    'binary(16)': [bytes],
    date: ['1990-03-01', ...zero('0000-00-00')],
    'datetime(6)': ['2020-01-02 03:04:05.123456'],
    'timestamp(6) null': [
      '2021-11-07 08:30:00.000001+00',
      '2020-01-01 00:00:10+00',
      ...zero('0000-00-00 00:00:00'),
    ],
    json: documents,
    "enum('small','large')": ['large'],
  },
  sqlite: {
    integer: ['7', '9007199254740992', '9007199254740993', '9223372036854775807', 'word', '1.5'],
    real: ['0.30000000000000004', '5', '5e-324', Number.POSITIVE_INFINITY],
    'numeric(10,2)': ['0.99', '3', bytes],
    text: [awkward, '', '007', '{"a":1}', 'a\0b', bytes],
    '': [7n, '7', 7.5, 'i7', 9223372036854775807n, bytes],
    date: ['1990-03-01'],
    json: documents,
  },
};

export function describeValues(context: Context) {
  describe('exact values', () => {
    test.each(Object.entries(SAMPLES[context.dialect]!))(
      '%s survives JSON, careless driver options and a change of time zone',
      async (type, values) => {
        const zone = process.env.TZ;
        onTestFinished(() => {
          if (zone === undefined) delete process.env.TZ;
          else process.env.TZ = zone;
        });
        const { db, table } = await makeTable(context, `id int primary key, the_value ${type}`);
        const app = context.carelessApp();
        const rows = values.map((value, id) => ({ id: String(id), the_value: value as any }));
        const sent = rows.map((row) => ({
          ...row,
          the_value: exactFromJson(JSON.parse(JSON.stringify(exactToJson(row.the_value)))),
        }));
        process.env.TZ = 'America/Denver';
        await insertExact(app, table, sent);
        process.env.TZ = 'Asia/Tokyo';
        expect(await selectExact(app, table, { orderBy: ['id'] })).toEqual(rows);
        expect(await selectExact(db, table, { orderBy: ['id'] })).toEqual(rows);
        // Many rows take another path on PostgreSQL.
        const bulk = await makeTable(context, `id int, the_value ${type}`);
        const many = Array.from({ length: 200 }, (_, id) => ({
          ...rows[id % rows.length],
          id: String(id),
        }));
        await insertExact(bulk.db, bulk.table, many);
        expect(await selectExact(bulk.db, bulk.table, { orderBy: ['id'] })).toEqual(many);
        for (const row of rows.filter((row) => row.the_value !== null)) {
          expect(await selectExactIn(app, table, ['the_value'], [[row.the_value]])).toEqual([row]);
          expect(
            await selectExactIn(app, table, ['id', 'the_value'], [[row.id, row.the_value]]),
          ).toEqual([row]);
        }
      },
    );

    test.skipIf(context.dialect === 'sqlite')(
      'refuses text that is too long instead of cutting it',
      async () => {
        const { table } = await makeTable(context, 'code varchar(3)');
        await expect(insertExact(context.carelessApp(), table, [{ code: 'abcd' }])).rejects.toThrow(
          /too long/,
        );
      },
    );

    test('looks up more keys than a statement takes', async () => {
      const { db, table } = await makeTable(context, 'a int, b int, primary key (a, b)');
      const keys = Array.from({ length: 2500 }, (_, n) => [String(n), '1']);
      await insertExact(
        db,
        table,
        keys.map(([a, b]) => ({ a: a!, b: b! })),
      );
      expect(await selectExactIn(db, table, ['a', 'b'], keys.slice(1))).toHaveLength(2499);
    });
  });
}
