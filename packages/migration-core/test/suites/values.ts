import { expect, onTestFinished, test } from 'vitest';
import { openIdMap } from '../../src/index.js';
import { type Dialect, type MakeScene, OLD_USERS, USERS } from '../fixtures/scene.js';

export function valueCases(scene: MakeScene, dialect: Dialect) {
  const pick = (choices: Record<Dialect, string>) => choices[dialect];
  const text = (column: string) => `cast(${column} as ${dialect === 'mysql' ? 'char' : 'text'})`;

  test('keeps large ids apart, and numbers digit for digit', async () => {
    const id = pick({
      sqlite: 'ID',
      postgres: 'bigserial primary key',
      mysql: 'bigint auto_increment primary key',
    });
    const { source, target, open, run } = await scene(
      `create table users (id ${id}, name varchar(9), small bigint, large bigint,
         price ${dialect === 'sqlite' ? 'text' : 'decimal(20, 2)'}, ratio double precision);
       create table notes (id ID, user_id bigint not null references users (id), body varchar(9));`,
      `insert into users values (9007199254740992, 'even', 7, 9223372036854775807, '12345678901234567.89', 0.1),
         (9007199254740993, 'odd', -7, -9223372036854775807, '0.10', 1.7976931348623157e308);
       insert into notes (user_id, body) values (9007199254740992, 'even'), (9007199254740993, 'odd');`,
    );
    await run(open());
    const query = `select name, ${text('small')} a, ${text('large')} b, ${text('price')} c, ratio, body
      from users join notes on notes.user_id = users.id`;
    expect(await target.rows(query)).toEqual(await source.rows(query));
    expect(await target.rows(query)).toContain(
      'even|7|9223372036854775807|12345678901234567.89|0.1|even',
    );
    const map = openIdMap(target.url);
    const ids = [
      await map.get('north', 'users', '9007199254740992'),
      await map.get('north', 'users', 9007199254740993n),
    ];
    expect(await target.rows(`select name from users where id = ${ids[1]}`)).toEqual(['odd']);
    expect(ids[0]).not.toBe(ids[1]);
    expect(await map.get('south', 'users', '9007199254740992')).toBeUndefined();
    await map.close();
  });

  test('keeps dates and microseconds when the two sides are in different time zones', async () => {
    const zone = process.env.TZ;
    onTestFinished(() => {
      if (zone === undefined) delete process.env.TZ;
      else process.env.TZ = zone;
    });
    const { source, target, open, run } = await scene(
      `create table users (id ID, born date, seen ${pick({ sqlite: 'datetime', postgres: 'timestamp', mysql: 'datetime(6)' })},
         paid ${pick({ sqlite: 'text', postgres: 'timestamptz', mysql: 'timestamp(6) null' })});`,
      `insert into users (born, seen, paid) values ('1990-03-01', '2021-03-14 02:30:00.123456', '2021-11-07 08:30:00.000001');`,
    );
    process.env.TZ = 'Asia/Tokyo';
    const merge = open();
    await merge.setParallelism('create', 0);
    const running = run(merge);
    await expect
      .poll(async () => (await merge.status()).stages.create.pending, { timeout: 30_000 })
      .toBe(1);
    process.env.TZ = 'America/Denver';
    await merge.setParallelism('create', 1);
    await running;
    const query = `select ${text('born')} a, ${text('seen')} b, ${text('paid')} c from users`;
    expect(await target.rows(query)).toEqual(await source.rows(query));
    expect((await target.rows(query))[0]).toMatch(/^1990-03-01\|2021-03-14 02:30:00.123456\|/);
  });

  test('keeps each kind of JSON, odd text and arrays, and lets the target compute its columns', async () => {
    const array = dialect === 'postgres' ? 'text[]' : 'text';
    const { source, target, open, run } = await scene(
      `${USERS} create table "order lines" (id ID, "user's" integer not null references users (id), doc json,
         tags ${array}, "select" text, price integer, quantity integer,
         total integer generated always as (price * quantity) stored);`,
      `insert into users (name) values ('ann');
       insert into "order lines" ("user's", doc, tags, "select", price, quantity) values
         (1, '[1, "two"]', '{a,"b c",NULL}', 'it''s ; -- 🦊 $1 ?', 2, 3), (1, '[]', '{}', '', 1, 1),
         (1, '"text"', null, 'NULL', 1, 2), (1, 'null', null, ' padded ', 1, 3), (1, null, null, null, 1, 4);`,
      OLD_USERS,
    );
    const merge = open();
    await run(merge);
    const query = `select ${text('doc')} a, case when doc is null then 1 else 0 end b, ${text('tags')} c, "select", total from "order lines"`;
    expect(await target.rows(query)).toEqual(await source.rows(query));
    expect(await target.rows(`select distinct "user's" from "order lines"`)).toEqual(['4']);
    expect((await merge.verify()).faults).toEqual([]);
  });

  test('pages, maps and verifies binary keys byte for byte', async () => {
    const type = pick({ sqlite: 'blob', postgres: 'bytea', mysql: 'binary(16)' });
    const keys = [
      'ff'.repeat(14).concat('0000'),
      'ff'.repeat(14).concat('0001'),
      'c328'.repeat(8),
      '00'.repeat(16),
    ];
    const bytes = (hex: string) => (dialect === 'postgres' ? `'\\x${hex}'` : `x'${hex}'`);
    const { source, target, open, run } = await scene(
      `create table users (id ${type} primary key, name varchar(9));
       create table notes (id ID, user_id ${type} not null references users (id), body varchar(9));`,
      keys
        .map(
          (key, n) =>
            `insert into users values (${bytes(key)}, 'u${n}'); insert into notes (user_id, body) values (${bytes(key)}, 'n${n}');`,
        )
        .join(''),
    );
    const merge = open({}, { batchSize: 1 });
    await run(merge);
    const query = 'select users.id, name, body from users join notes on notes.user_id = users.id';
    expect(await target.rows(query)).toEqual(await source.rows(query));
    expect((await merge.subject(Buffer.from(keys[0]!, 'hex'))).state).toBe('completed');
    await target.exec(`update users set name = 'x' where id = ${bytes(keys[0]!)}`);
    expect((await merge.verify()).faults).toMatchObject([{ kind: 'value', column: 'name' }]);
  });
}
