import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { type SqlServer, startPostgres } from '@sluiceway/harness';
import { PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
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

test('reads virtual columns, and a NOT NULL that old rows may break', async ({ skip }) => {
  const { db, name, exec } = await makeTable(context, 'id int primary key, n int');
  const { rows } = await exec('show server_version_num');
  skip(Number(rows[0].server_version_num) < 180_000, 'PostgreSQL 18 brought both');
  await exec('alter table $t add not null n not valid, add twice int generated always as (n * 2)');
  expect((await readTable(db, name)).columns).toMatchObject([
    { nullable: false },
    { nullable: true },
    { generated: true },
  ]);
});

test('behind a pooler, read-only refuses writes and leaves the shared session alone', async () => {
  // Like a pooler, it announces a process id of its own.
  const pooler = createServer((client) => {
    const upstream = connect(server.port, '127.0.0.1');
    upstream.on('data', (reply) => {
      const at = reply.indexOf('K\0\0\0\x0c');
      if (at >= 0) reply.writeInt32BE(-7, at + 5);
    });
    for (const socket of [client, upstream]) socket.on('error', () => {}).unref();
    client.pipe(upstream).pipe(client);
  });
  await once(pooler.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void pooler.close());
  const url = Object.assign(new URL(context.url()), { port: (pooler.address() as any).port });
  const { table } = await makeTable(context, 'id int primary key');
  const { kysely: db } = open(context, url.href, { readOnly: true, poolSize: 1 });
  const write = (handle) => insertRows(handle, table, [{ id: 1 }]);
  expect(await write(db).catch(classifySqlError)).toBe('permission');
  expect(await db.transaction().execute(write).catch(classifySqlError)).toBe('permission');
  const { rows } = await sql`show default_transaction_read_only`.execute(db);
  expect(rows).toEqual([{ default_transaction_read_only: 'off' }]);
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
