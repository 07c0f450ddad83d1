import { sql } from 'kysely';
import { describe, expect, test } from 'vitest';
import {
  classifySqlError,
  columnOf,
  estimateRows,
  insertRows,
  isSameDatabase,
  readSchema,
  readTable,
  sqlEvents,
} from '../../src/index.js';
import { AUTO_ID, type Context, makeTable, open } from './context.js';

export function describeSchema(context: Context) {
  const { dialect } = context;
  describe('schemas', () => {
    test('gives columns, keys and composite references, whatever plugins the application has', async () => {
      const parent = await makeTable(context, 'a int not null, b int not null, primary key (b, a)');
      const { name } = await makeTable(
        context,
        `${AUTO_ID[dialect]}, the_code varchar(12) not null default 'x', price decimal(8,2), pa int, pb int,
        twice int generated always as (price * 2) stored, unique (the_code, pa),
        foreign key (pb, pa) references ${parent.name} (b, a) on delete cascade`,
      );
      const tables = await readSchema(context.carelessApp());
      const table = tables.find((found) => found.name === name)!;
      expect(tables.find((found) => found.name === parent.name)?.primaryKey).toEqual(['b', 'a']);
      expect(table.uniqueKeys.map((key) => key.columns)).toEqual([['id'], ['the_code', 'pa']]);
      expect(table.foreignKeys).toMatchObject([
        { columns: ['pb', 'pa'], table: parent.name, references: ['b', 'a'], onDelete: 'cascade' },
      ]);
      const sized = dialect !== 'sqlite';
      expect(table.columns).toMatchObject([
        { name: 'id', kind: 'integer', identity: dialect === 'postgres' ? 'always' : 'by-default' },
        {
          kind: 'text',
          nullable: false,
          length: sized ? 12 : undefined,
          default: expect.stringContaining('x'),
        },
        {
          kind: 'decimal',
          nullable: true,
          default: undefined,
          ...(sized && { precision: 8, scale: 2 }),
        },
        { identity: undefined, generated: false },
        { name: 'pb' },
        { generated: true },
      ]);
    });

    test('names an unknown table or column, and the nearest one', async () => {
      const { db, table } = await makeTable(context, 'id int primary key');
      await expect(readTable(db, "no'such")).rejects.toMatchObject({ code: 'TABLE_UNKNOWN' });
      expect(() => columnOf(table, 'ID')).toThrow('has no column "ID"; use "id"');
    });

    test('estimates a large table and counts a small one', async () => {
      const { db, table, exec } = await makeTable(context, 'id integer primary key');
      await insertRows(db, table, [{ id: 1 }, { id: 2 }]);
      expect(await estimateRows(db, table)).toBe(2);
      await insertRows(
        db,
        table,
        Array.from({ length: 30_000 }, (_, n) => ({ id: 3 + n * 5 })),
      );
      if (dialect !== 'sqlite') await exec(dialect === 'mysql' ? 'analyze table $t' : 'analyze $t');
      expect((await estimateRows(db, table))! / 30_000).toBeCloseTo(1, 0);
    });
  });

  describe('connections', () => {
    test('tells the same database from another', async () => {
      const db = open(context);
      expect(await isSameDatabase(db, open(context, context.carelessApp()))).toBe(true);
      expect(await isSameDatabase(db, db)).toBe(true);
      expect(await isSameDatabase(db, open(context, await context.otherUrl()))).toBe(false);
    });

    test('refuses writes when read-only', async () => {
      const { table } = await makeTable(context, 'id int primary key');
      const { kysely } = open(context, context.url(), { readOnly: true });
      const write = kysely.transaction().execute((trx) => insertRows(trx, table, [{ id: 1 }]));
      expect(await write.catch(classifySqlError)).toBe('permission');
    });

    test("classifies the driver's errors", async () => {
      const { exec } = await makeTable(
        context,
        'id int primary key, n int not null check (n > 0), parent int, foreign key (parent) references $t (id)',
      );
      await exec('insert into $t values (1, 1, null)');
      const kind = (text: string) => exec(text).catch(classifySqlError);
      expect(await kind('insert into $t values (1, 1, null)')).toBe('unique');
      expect(await kind('insert into $t values (2, null, null)')).toBe('bad-value');
      expect(await kind('insert into $t values (2, 0, null)')).toBe('bad-value');
      expect(await kind('insert into $t values (2, 1, 9)')).toBe('foreign-key');
      expect(await kind('select missing from $t')).toBe('schema');
    });

    test("reports each statement's time once, from a URL or the application's instance", async () => {
      for (const db of [open(context), open(context, context.carelessApp())]) {
        const events: unknown[] = [];
        const stop = sqlEvents.query.subscribe((event) => events.push(event));
        await sql`select 1`.execute(db.kysely);
        await sql`select 1`.execute(db.app);
        stop();
        expect(events).toEqual(
          Array(2).fill({ dialect, durationMs: expect.any(Number), failed: false }),
        );
      }
    });
  });
}
