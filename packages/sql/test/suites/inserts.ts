import { describe, expect, test } from 'vitest';
import {
  advanceSequences,
  classifySqlError,
  insertExact,
  insertRows,
  selectExact,
} from '../../src/index.js';
import { AUTO_ID, type Context, makeTable } from './context.js';

export function describeInserts(context: Context) {
  const { dialect } = context;
  describe('bulk inserts', () => {
    test('takes an empty list, and gives each row the defaults of the columns that it lacks', async () => {
      const { db, name, exec } = await makeTable(
        context,
        `${AUTO_ID[dialect]}, a int default 5, b int default 6`,
      );
      await insertRows(db, name, []);
      const rows = [{ a: 1 }, { b: 2, a: undefined }, {}, { b: null, a: 3 }, { a: 4 }];
      const { keys } = await insertRows(db, name, rows, { returning: 'id' });
      const stored = (await exec('select * from $t')).rows;
      const inOrder = keys.map((key) => stored.find((row) => String(row.id) === key));
      expect(inOrder.map(({ a, b }) => [a, b])).toEqual([
        [1, 6],
        [5, 2],
        [5, 6],
        [3, null],
        [4, 6],
      ]);
      await expect(insertRows(db, name, [{ c: 1 }])).rejects.toMatchObject({
        code: 'COLUMN_UNKNOWN',
      });
    });

    test('splits past the limits on parameters and packets', async () => {
      const { db, table, exec } = await makeTable(context, 'a int, b int, c text');
      await insertRows(
        db,
        table,
        Array.from({ length: 23_000 }, (_, a) => ({ a, b: a, c: 'x' })),
      );
      await insertRows(db, table, Array(100).fill({ a: 0, b: 0, c: "'€".repeat(10_000) }));
      expect(Number((await exec('select count(*) as n from $t')).rows[0].n)).toBe(23_100);
    });

    test('writes back the values that the driver gave', async () => {
      const { db, table, exec } = await makeTable(context, {
        postgres:
          'id int, d date, t timestamp, z timestamptz, j jsonb, l text[], f boolean, b bytea, i interval',
        mysql: 'id int, d date, t datetime(3), z timestamp(3) null, j json, f boolean, b blob',
        sqlite: 'id int, d date, t datetime, z text, j json, f boolean, b blob',
      });
      const moment = new Date(2020, 1, 2, 3, 4, 5, 678);
      const extra = dialect === 'postgres' && { l: ['a"b', null], i: '1 day' };
      const row = {
        d: '1990-03-01',
        t: moment,
        z: moment,
        j: [1, { a: 2 }],
        f: true,
        b: Buffer.of(0, 255),
      };
      await insertRows(db, table, [{ id: 1, ...row, ...extra }]);
      const [given] = (await exec('select * from $t')).rows;
      await insertRows(db, table, [{ ...given, id: 2 }]);
      const [first, second] = await selectExact(db, table, { orderBy: ['id'] });
      expect(second).toEqual({ ...first, id: '2' });
      expect(JSON.parse(first!.j as string)).toEqual(row.j);
      expect([new Date(given.t), new Date(given.z)]).toEqual([moment, moment]);
    });

    test('skips or updates duplicates of the named key, and fails on any other', async () => {
      const { db, table, exec } = await makeTable(
        context,
        'id int primary key, email varchar(9) unique, n int',
      );
      const stored = async () =>
        (await exec('select id, n from $t order by id')).rows.map(({ id, n }) => [id, n]);
      const write = (action: any, ...rows: [number, string, number][]) =>
        insertRows(
          db,
          table,
          rows.map(([id, email, n]) => ({ id, email, n })),
          { onDuplicate: { key: ['email'], action } },
        );
      await write('skip', [1, 'a', 1], [2, 'b', 1], [3, 'a', 2]);
      expect(await stored()).toEqual([
        [1, 1],
        [2, 1],
      ]);
      await write('update', [1, 'a', 2], [1, 'a', 3], [3, 'c', 1]);
      expect(await write('skip', [1, 'z', 9]).catch(classifySqlError)).toBe('unique');
      expect(await write('update', [1, 'z', 9]).catch(classifySqlError)).toBe('unique');
      expect(await stored()).toEqual([
        [1, 3],
        [2, 1],
        [3, 1],
      ]);
      const byName = { key: table.uniqueKeys[0]!.name, action: 'update', columns: ['n'] } as const;
      await insertRows(db, table, [{ id: 2, email: 'y', n: 7 }], { onDuplicate: byName });
      expect((await exec('select email, n from $t where id = 2')).rows).toEqual([
        { email: 'b', n: 7 },
      ]);
      await expect(
        insertRows(db, table, [{ id: 1 }], { onDuplicate: { key: 'n', action: 'skip' } }),
      ).rejects.toThrow('use a unique key');
    });

    test('leaves computed columns to the database', async () => {
      const { db, table } = await makeTable(
        context,
        'price int, quantity int, total int generated always as (price * quantity) stored',
      );
      await insertExact(db, table, [{ price: '2', quantity: '3', total: '99' }]);
      expect(await selectExact(db, table, { columns: ['total'] })).toEqual([{ total: '6' }]);
    });

    test('keeps explicit ids, and later rows are numbered after them', async () => {
      const { db, table } = await makeTable(context, `${AUTO_ID[dialect]}, n int`);
      const next = async () =>
        (await insertExact(db, table, [{ n: '0' }], { returning: 'id' })).keys[0];
      await insertExact(db, table, [{ id: '1' }, { id: '500' }]);
      await advanceSequences(db, table);
      expect(await next()).toBe('501');
      await db.deleteFrom(table.name).where('id', '>', 1).execute();
      await advanceSequences(db, table);
      expect(await next()).toBe(dialect === 'sqlite' ? '2' : '502');
    });

    test.runIf(dialect === 'mysql').each([true, false])(
      'gives unsigned keys above 2^63 exactly (row by row: %s)',
      async (rowByRow) => {
        const { table, exec } = await makeTable(context, `${AUTO_ID.mysql}, n int`);
        await exec('alter table $t auto_increment = 10000000000000000000');
        const rows = [{ n: '1' }, { n: '2' }];
        const { keys } = await insertExact(context.carelessApp(), table, rows, {
          returning: 'id',
          rowByRow,
        });
        expect(keys).toEqual(['10000000000000000000', '10000000000000000001']);
      },
    );
  });
}
