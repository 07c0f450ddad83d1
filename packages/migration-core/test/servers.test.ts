import {
  hasMysql,
  realMysqld,
  type SqlServer,
  startMysql,
  startPostgres,
  startProxy,
} from '@sluiceway/harness';
import { classifySqlError, openDatabase } from '@sluiceway/sql';
import { sql } from 'kysely';
import { describe, expect, onTestFinished, test } from 'vitest';
import { inSnapshot, streamRows } from '../src/source/stream-rows.js';
import { type MakeScene, reasons, scenes, sqlite, useRedis, useServer } from './fixtures/scene.js';
import { valueCases } from './suites/values.js';
import { writingCases } from './suites/writing.js';

const redis = useRedis();
const postgres = useServer('postgres', startPostgres);

function largeIdCase(scene: MakeScene) {
  test('maps a generated id above 2^63 exactly', async () => {
    const { target, open, run } = await scene(
      `create table users (id bigint unsigned auto_increment primary key, name varchar(9));
       create table notes (id ID, user_id bigint unsigned not null references users (id), body varchar(9));`,
      "insert into users (name) values ('a'), ('b'); insert into notes (user_id, body) values (1, 'a'), (2, 'b');",
      'alter table users auto_increment = 10000000000000000000;',
    );
    await run(open(), { parallelism: 1 });
    expect(await target.rows('select cast(user_id as char), body from notes')).toEqual([
      '10000000000000000000|a',
      '10000000000000000001|b',
    ]);
  });
}

describe('PostgreSQL', () => {
  const scene = scenes(redis, postgres);
  valueCases(scene, 'postgres');
  writingCases(scene, 'postgres');

  test('retries a deadlock and a lost connection, and sets nothing aside', async () => {
    const { target, open, run } = await scene(
      'create table users (id ID, name text);',
      "insert into users (name) values ('ann');",
      `create sequence tries;
       create function trouble() returns trigger language plpgsql as $$ begin
         case nextval('tries')
           when 1 then raise exception 'deadlock' using errcode = '40P01';
           when 2 then perform pg_terminate_backend(pg_backend_pid()), pg_sleep(5);
           else null;
         end case;
         return new;
       end $$;
       create trigger trouble before insert on users for each row execute function trouble();`,
    );
    expect(await run(open({ retry: 0 }))).toMatchObject({
      state: 'completed',
      records: { setAside: 0 },
    });
    expect(await target.rows('select name, last_value from users, tries')).toEqual(['ann|3']);
  });

  test('from SQLite, sets aside each value that the target would change', async () => {
    const { target, open, run } = await scenes(
      redis,
      sqlite,
      postgres,
    )(
      `create table users (id ID, active boolean);
       create table facts (id ID, user_id integer not null references users (id), price numeric(5, 2), note varchar(3), day date, small smallint);`,
      `insert into users values (1, 1);
       insert into facts (user_id, price, note, day, small) values (1, 1.5, 'abc', '2020-02-29', 7), (1, 1.555, null, null, null),
         (1, null, 'abc ', null, null), (1, null, 'a' || char(0), null, null), (1, null, null, '2020-01-01 10:00', null), (1, null, null, null, 70000);`,
    );
    const merge = open();
    await run(merge);
    expect((await reasons(merge)).map((reason) => /Column "(\w+)"/.exec(reason)?.[1])).toEqual([
      'price',
      'note',
      'note',
      'day',
      'small',
    ]);
    expect(
      await target.rows('select active, price, note, day::text, small from facts, users'),
    ).toEqual(['true|1.50|abc|2020-02-29|7']);
    expect(await merge.verify()).toMatchObject({ faults: [], drift: [] });
  });
});

describe.runIf(hasMysql())('MariaDB or MySQL', () => {
  const mariadb = useServer('mysql', startMysql);
  const scene = scenes(redis, mariadb);
  valueCases(scene, 'mysql');
  writingCases(scene, 'mysql');
  largeIdCase(scene);

  test('applies a scope to a table with an invisible column', async () => {
    const { target, open, run } = await scene(
      'create table users (id ID, name text, secret integer invisible);',
      "insert into users (name, secret) values ('ann', 7), ('bob', 8);",
    );
    await run(open({ models: { users: { scope: "name = 'ann'" } } }));
    expect(await target.rows('select name, secret from users')).toEqual(['ann|7']);
  });

  test('to PostgreSQL, reports a zero date with its row and column, and invents none', async () => {
    const { target, open, run } = await scenes(
      redis,
      mariadb,
      postgres,
    )(
      'create table users (id ID); create table facts (id ID, user_id integer not null references users (id), day date);',
      "set sql_mode = ''; insert into users values (1); insert into facts values (1, 1, '0000-00-00'), (2, 1, '2020-01-02');",
    );
    const merge = open();
    await run(merge);
    expect(await merge.problems()).toMatchObject([
      { model: 'facts', key: '1', reason: expect.stringMatching(/"day".*0000-00-00/) },
    ]);
    expect(await target.rows('select day::text from facts')).toEqual(['2020-01-02']);
  });

  test('from PostgreSQL, keeps what fits and sets aside a time that would lose its fraction', async () => {
    const { source, target, open, run } = await scenes(redis, postgres, mariadb)(
      'create table users (id ID, active boolean, doc json);',
      `alter table users add seen timestamptz;
       insert into users (active, doc, seen) values (true, '{"a": 1}', '2020-01-02 03:04:05+02'), (false, null, '2020-01-02 03:04:05.5+00');`,
      'alter table users add seen datetime;',
    );
    const merge = open();
    expect((await run(merge)).subjects).toMatchObject({ completed: 1, failed: 1 });
    expect(
      await target.rows('select active, cast(doc as char), cast(seen as char) from users'),
    ).toEqual(['1|{"a": 1}|2020-01-02 01:04:05']);
    expect(
      await source.rows("select tablename from pg_tables where tablename like 'sluiceway%'"),
    ).toEqual([]);
    expect((await merge.verify()).faults).toEqual([]);
  });
});

describe.runIf(hasMysql())('MySQL, or MariaDB under its name, so without RETURNING', () => {
  const disguise = realMysqld === undefined ? ['--version=8.0.36'] : [];
  let server: SqlServer;
  const scene = scenes(
    redis,
    useServer('mysql', async () => (server = await startMysql(disguise))),
  );
  writingCases(scene, 'mysql');
  largeIdCase(scene);

  test('reports a connection that is lost while rows are streaming', async () => {
    const proxy = await startProxy(server.port);
    onTestFinished(() => proxy.stop());
    const source = openDatabase(`mysql://root@127.0.0.1:${proxy.port}/mysql`);
    onTestFinished(() => source.close());
    void proxy.dropReplyTo('streamed');
    const reading = inSnapshot(source.kysely, (trx) =>
      streamRows(trx, sql`select 1 as streamed`, () => 10).next(),
    );
    expect(await reading.catch(classifySqlError)).toBe('connection');
  });

  test('is taken for MySQL', async () => {
    const { target } = await scene('');
    const version = realMysqld === undefined ? '8.0.36' : expect.stringMatching(/^[\d.]+$/);
    expect(await target.rows('select version()')).toEqual([version]);
  });
});
