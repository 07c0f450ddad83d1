import { type SqlServer, startPostgres } from '@sluiceway/harness';
import { PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { classifySqlError, insertExact, insertRows, readSchema, readTable } from '../src/index.js';
import { AUTO_ID, type Context, makeTable, open } from './suites/context.js';
import { describeDialect, withPlugins } from './suites/index.js';
import { describeServer } from './suites/server.js';

let server: SqlServer;
beforeAll(async () => {
  server = await startPostgres({ settings: { deadlock_timeout: '50ms', autovacuum: 'off' } });
});
afterAll(() => server.stop());

const context: Context = {
  dialect: 'postgres',
  url: () => server.url('postgres'),
  otherUrl: () => server.createDatabase(),
  carelessApp() {
    const { INT8, NUMERIC } = pg.types.builtins;
    const pool = new pg.Pool({
      connectionString: context.url(),
      options: '-c TimeZone=America/Denver -c DateStyle=SQL,DMY -c extra_float_digits=0',
      types: {
        getTypeParser: (id: any) =>
          id === INT8 || id === NUMERIC ? Number : pg.types.getTypeParser(id),
      },
    });
    return withPlugins(new PostgresDialect({ pool }));
  },
};

describeDialect(context);

test('reads serials, domains, other schemas, partitions and deferrable references', async () => {
  const url = await server.createDatabase();
  await server.query(
    url,
    `create schema "Other"; create domain code as varchar(3) not null;
    create table "Other"."Odd ""name" (id serial primary key, code code, note text);
    create unique index on "Other"."Odd ""name" (code) include (note);
    create unique index on "Other"."Odd ""name" (note) where id > 5;
    create table events (odd int references "Other"."Odd ""name" deferrable) partition by list (odd);
    create table events_1 partition of events default`,
  );
  const { kysely: db } = open(context, url);
  const name = 'Other.Odd "name';
  expect(await readSchema(db)).toMatchObject([
    {
      name,
      uniqueKeys: [{ columns: ['id'] }, { columns: ['code'] }],
      columns: [
        { identity: 'by-default', sequence: expect.stringContaining('id_seq') },
        { kind: 'text', length: 3, nullable: false },
        {},
      ],
    },
    { name: 'events', foreignKeys: [{ table: name, deferrable: true }] },
  ]);
  await expect(insertExact(db, await readTable(db, name), [{ code: 'abcd' }])).rejects.toThrow(
    'too long',
  );
});

test('many rows fail like a few, keep explicit ids, and obey rules', async () => {
  const { db, name, table, exec } = await makeTable(
    context,
    `${AUTO_ID.postgres}, code varchar(3)`,
  );
  const rows = Array.from({ length: 300 }, (_, id) => ({ id, code: 'a' }));
  const tooLong = insertRows(db, table, [...rows, { id: 300, code: 'abcd' }]);
  expect(await tooLong.catch(classifySqlError)).toBe('bad-value');
  await insertRows(db, table, rows);
  expect(await insertRows(db, table, rows).catch(classifySqlError)).toBe('unique');
  await exec('create rule ignore as on insert to $t do instead nothing');
  await insertRows(db, name, rows);
  expect((await exec('select min(id), count(*) from $t')).rows).toEqual([
    { min: '0', count: '300' },
  ]);
});

test("reading a table leaves the caller's transaction as it was", async () => {
  const { db, name } = await makeTable(context, 'id int');
  await db.transaction().execute(async (trx) => {
    await sql`set local jit = on`.execute(trx);
    await readTable(trx, name);
    expect((await sql`show jit`.execute(trx)).rows).toEqual([{ jit: 'on' }]);
  });
});

describeServer(context, () => server);
