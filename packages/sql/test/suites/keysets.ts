import { sql } from 'kysely';
import { describe, expect, test } from 'vitest';
import { createKeyset, insertExact, insertRows } from '../../src/index.js';
import { type Context, makeTable } from './context.js';

async function walk(db: any, options: any, limit = 2) {
  const keyset = await createKeyset<any>(db, options);
  const rows = [];
  for (let after: any, done = false; !done; ) {
    const page = await keyset.page(db, { after, limit });
    if (page.rows.length === limit && !options.where)
      expect(await keyset.seek(db, after, limit)).toEqual(page.cursor);
    rows.push(...page.rows);
    ({ cursor: after, done } = page);
  }
  return rows;
}

export function describeKeysets(context: Context) {
  const { dialect } = context;
  describe('keyset pages', () => {
    test.each(['asc', 'desc'])(
      'visits rows within one millisecond once each (%s)',
      async (direction) => {
        const type = { postgres: 'timestamptz', mysql: 'timestamp(6)', sqlite: 'datetime' }[
          dialect
        ];
        const { db, table } = await makeTable(
          context,
          `id int primary key, created_at ${type} not null`,
        );
        const micros = [5, 3, 3, 3, 1];
        await insertExact(
          db,
          table,
          micros.map((n, id) => ({ id: `${id}`, created_at: `2020-01-01 00:00:00.00000${n}+00` })),
        );
        const rows = await walk(context.carelessApp(), {
          table,
          key: ['created_at', 'id'],
          direction,
          columns: ['id'],
        });
        const ids = direction === 'asc' ? [4, 1, 2, 3, 0] : [0, 3, 2, 1, 4];
        expect(rows.map((row) => ({ ...row, id: Number(row.id) }))).toEqual(
          ids.map((id) => ({ id })),
        );
      },
    );

    test('keeps ids above 2^53 apart, even where the driver rounds them', async () => {
      const { db, table } = await makeTable(context, 'id bigint primary key, n text');
      const ids = ['9', '10', '9007199254740992', '9007199254740993', '9007199254740994'];
      await insertExact(
        db,
        table,
        ids.map((id) => ({ id, n: id })),
      );
      for (const handle of [db, context.carelessApp()]) {
        expect((await walk(handle, { table }, 1)).map((row) => row.n)).toEqual(ids);
        expect((await walk(handle, { table, exact: true }, 1)).map((row) => row.id)).toEqual(ids);
      }
    });

    test('pages by binary keys that end in zeros or are not UTF-8', async () => {
      const type = { postgres: 'bytea', mysql: 'binary(3)', sqlite: 'blob' }[dialect];
      const { db, table } = await makeTable(context, `id ${type} primary key`);
      const rows = ['000000', '610000', '610001', 'c32800', 'ff0000'].map((hex) => ({
        id: Buffer.from(hex, 'hex'),
      }));
      await insertExact(db, table, rows);
      expect(await walk(db, { table, exact: true }, 1)).toEqual(rows);
    });

    test('keeps a filter with OR apart from the cursor', async () => {
      const { db, table } = await makeTable(context, 'id int primary key');
      await insertRows(
        db,
        table,
        [1, 2, 3, 4, 5].map((id) => ({ id })),
      );
      expect(await walk(db, { table, where: sql`id = 1 or id > 3` }, 1)).toEqual([
        { id: 1 },
        { id: 4 },
        { id: 5 },
      ]);
      expect(await walk(db, { table, where: (eb: any) => eb('id', '<', 2) })).toEqual([{ id: 1 }]);
    });

    test('pages a join by columns of both tables, and fails where the cursor cannot advance', async () => {
      const authors = await makeTable(context, 'id int primary key');
      const { db, name, table } = await makeTable(context, 'id int primary key, author_id int');
      await insertRows(db, authors.table, [{ id: 1 }, { id: 2 }]);
      await insertRows(
        db,
        table,
        [2, 1, 2, 1, 1].map((author_id, id) => ({ id, author_id })),
      );
      const query = (handle: any) =>
        handle
          .selectFrom(`${authors.name} as author`)
          .innerJoin(name, 'author_id', 'author.id')
          .select(['author_id', `${name}.id`]);
      const key = ['author.id', `${name}.id`];
      const rows = await walk(context.carelessApp(), { query, key });
      expect(rows.map((row) => `${row.authorId}/${row.id}`)).toEqual([
        '1/1',
        '1/3',
        '1/4',
        '2/0',
        '2/2',
      ]);
      expect(await (await createKeyset(db, { query, key })).estimate(db)).toBe(5);
      const stuck = { code: 'CURSOR_STUCK' };
      await expect(walk(db, { query, key: ['author.id', 'author.id'] })).rejects.toMatchObject(
        stuck,
      );
      const leaky = (handle: any) => query(handle).where(sql`author_id = 1 or author_id = 2`);
      await expect(walk(db, { query: leaky, key })).rejects.toMatchObject(stuck);
    });

    test('refuses a key that is nullable or not unique', async () => {
      const { db, table } = await makeTable(context, 'id int primary key, a int, b int not null');
      await expect(walk(db, { table, key: ['a', 'id'] })).rejects.toThrow('"a" is NULL');
      await expect(walk(db, { table, key: ['b'] })).rejects.toThrow("end it with [ 'id' ]");
    });

    test.skipIf(dialect === 'sqlite')(
      'visits every row of an enum key, or refuses it up front',
      async () => {
        const sizes = "('small', 'medium', 'large')";
        if (dialect === 'postgres')
          await (await makeTable(context, 'a int')).exec(`create type size as enum ${sizes}`);
        const type = dialect === 'postgres' ? 'size' : `enum${sizes}`;
        const { db, table } = await makeTable(context, `size ${type} not null, id int primary key`);
        await insertRows(
          db,
          table,
          ['large', 'small', 'medium'].map((size, id) => ({ size, id })),
        );
        const rows = walk(db, { table, key: ['size', 'id'] }, 1);
        if (dialect === 'mysql') await expect(rows).rejects.toMatchObject({ code: 'KEY_INVALID' });
        else expect((await rows).map((row) => row.size)).toEqual(['small', 'medium', 'large']);
      },
    );
  });
}
