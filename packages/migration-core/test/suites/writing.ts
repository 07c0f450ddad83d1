import { tempDir } from '@sluiceway/harness';
import { expect, test } from 'vitest';
import { type Dialect, type MakeScene, OLD_USERS, reasons, USERS } from '../fixtures/scene.js';

const ANN_AND_BOB = "insert into users (name) values ('ann'), ('bob');";

export function writingCases(scene: MakeScene, dialect: Dialect) {
  test('moves every shape of key, once however often it runs, and rolls all of it back', async () => {
    const { source, target, open, run } = await scene(
      `create table users (id ID, name varchar(50) not null unique);
       create table profiles (user_id integer primary key references users (id), bio varchar(50));
       create table orders (user_id integer not null references users (id), code varchar(9) not null, primary key (user_id, code));
       create table parcels (id ID, code varchar(9) not null, buyer integer not null, weight integer,
         foreign key (buyer, code) references orders (user_id, code));
       create table tokens (token varchar(250) primary key, holder varchar(50) not null references users (name));
       create table visits (user_id integer not null references users (id), page varchar(9), host integer references users (id));
       create table tags (id ID, label varchar(9), parent integer references tags (id));
       create table user_tags (user_id integer references users (id), tag_id integer references tags (id), primary key (user_id, tag_id));`,
      `${ANN_AND_BOB} insert into profiles values (1, 'of ann'), (2, 'of bob');
       insert into orders values (1, 'a'), (1, '[b'), (2, 'a');
       insert into parcels (code, buyer, weight) values ('a', 1, 1), ('[b', 1, 2), ('a', 2, 3);
       insert into tokens values ('${'x'.repeat(240)}', 'ann'), ('#', 'bob');
       insert into visits values (1, 'home', null), (1, 'HOME', null), (1, 'home', null), (1, 'x', 2), (1, 'x', 2), (2, null, 1);
       insert into tags (label, parent) values ('root', null), ('leaf', 1), ('unused', 1);
       insert into user_tags values (1, 2), (2, 2);`,
      `${OLD_USERS} insert into tags (label) values ('old');`,
    );
    const queries = [
      'select name, bio from users join profiles on user_id = id',
      'select name, code, weight from users u join parcels on buyer = u.id',
      'select * from tokens',
      'select u.name a, page, h.name b from visits join users u on u.id = user_id left join users h on h.id = host',
      'select name, t.label a, p.label b from user_tags join users u on u.id = user_id join tags t on t.id = tag_id join tags p on p.id = t.parent',
    ];
    const merge = open();
    await run(merge, { only: [1] });
    expect((await merge.status()).records).toMatchObject({ waiting: 0, unlinked: 2 });
    for (let round = 0; round < 2; round++) {
      expect(await run(merge)).toMatchObject({
        state: 'completed',
        records: { unlinked: 0, drift: 0, setAside: 0 },
      });
      for (const query of queries)
        expect(await target.rows(query)).toEqual(await source.rows(query));
    }
    expect(await target.rows('select label from tags')).toEqual(['leaf', 'old', 'root']);
    expect(await merge.verify()).toMatchObject({ faults: [], drift: [], subjects: 2 });
    expect((await merge.rollback([1, 2])).removed).toMatchObject({ users: 2, visits: 6, tags: 2 });
    expect(await target.rows('select name from users')).toEqual(['old1', 'old2', 'old3']);
    expect(await target.rows('select * from sluiceway_id_map')).toEqual([]);
  });

  test('fails the subject whose kept key collides, and names table, column and value', async () => {
    const { target, open, run } = await scene(
      `${USERS} create table keys_ (code varchar(9) primary key, user_id integer not null references users (id));`,
      `${ANN_AND_BOB} insert into keys_ values ('taken', 1), ('free', 2);`,
      `${OLD_USERS} insert into keys_ values ('taken', 3);`,
    );
    const merge = open();
    expect((await run(merge)).subjects).toMatchObject({ completed: 1, failed: 1 });
    expect(await merge.problems({ kinds: ['failed'] })).toMatchObject([
      { subject: '1', stage: 'create', reason: expect.stringContaining('keys_.code = "taken"') },
    ]);
    const holders = 'select code, name from keys_ join users on id = user_id';
    expect(await target.rows(holders)).toEqual(['free|bob', 'taken|old3']);
    await target.exec("update keys_ set code = 'moved' where code = 'taken'");
    expect(await merge.retry()).toBe(1);
    expect(await run(merge)).toMatchObject({ state: 'completed', records: { setAside: 0 } });
    expect(await target.rows(holders)).toEqual(['free|bob', 'moved|old3', 'taken|ann']);
  });

  test('reports values that collide only by case, or merges them when told to match', async () => {
    const { target, open, run } = await scene(
      `${USERS} create table tags (id ID, label varchar(9) ${dialect === 'sqlite' ? 'collate nocase' : ''});
       create table notes (id ID, user_id integer not null references users (id), tag_id integer not null references tags (id));`,
      `${ANN_AND_BOB} insert into tags (label) values ('Work'), ('work'); insert into notes (user_id, tag_id) values (1, 1), (1, 2);`,
      `${dialect === 'postgres' ? "create collation anycase (provider = icu, locale = 'und-u-ks-level2', deterministic = false); alter table tags alter label type varchar(9) collate anycase;" : ''}
       create unique index one_label on tags (label);`,
    );
    const merge = open();
    await run(merge);
    expect(await reasons(merge)).toEqual([
      expect.stringMatching(/tags.label = "work"/i),
      expect.stringMatching(/tags.label = "work"/i),
    ]);
    await merge.retry();
    expect((await run(open({ models: { tags: { match: 'label' } } }))).records.setAside).toBe(0);
    expect(await target.rows('select count(*) a, count(distinct tag_id) b from notes')).toEqual([
      '2|1',
    ]);
  });

  test('keeps ids when told to, and leaves the counter beyond them but never lower', async () => {
    const id = dialect === 'postgres' ? 'integer generated always as identity primary key' : 'ID';
    const { target, open, run } = await scene(
      `create table users (id ${id}, name varchar(9));
       create table notes (id ${id}, user_id integer not null references users (id));
       create table remapped (id ${id}, user_id integer not null references users (id));`,
      `${ANN_AND_BOB} insert into notes (user_id) values (1), (2); insert into remapped (user_id) values (2);`,
      {
        postgres:
          'alter table notes alter id restart with 500; alter table remapped alter id restart with 70;',
        mysql: 'alter table notes auto_increment = 500; alter table remapped auto_increment = 70;',
        sqlite: 'insert into notes values (499, 1); insert into remapped values (69, 1);',
      }[dialect],
    );
    await run(open({ models: { users: { keepKeys: true }, notes: { keepKeys: true } } }));
    await target.exec(
      "insert into users (name) values ('new'); insert into notes (user_id) values (3);",
    );
    expect(await target.rows('select * from users')).toEqual(['1|ann', '2|bob', '3|new']);
    expect(await target.rows('select * from notes where id <> 499')).toEqual([
      '1|1',
      '2|2',
      '500|3',
    ]);
    expect(await target.rows('select * from remapped where id <> 69')).toEqual(['70|2']);
  });

  test('gives each parent its own children while another writer takes ids in between', async () => {
    const names = Array.from({ length: 30 }, (_, n) => `u${n}`);
    const { source, target, open, run } = await scene(
      `${USERS} create table notes (id ID, user_id integer not null references users (id), body varchar(50));`,
      `insert into users (name) values ${names.map((name) => `('${name}')`)};
       insert into notes (user_id, body) select id, name from users;`,
      dialect === 'postgres' ? 'alter table users alter id set increment by 2;' : '',
    );
    if (dialect === 'mysql') await target.exec('set global auto_increment_increment = 2');
    let running = true;
    const writer = (async () => {
      // On SQLite this writer would block the very process that holds the lock.
      while (running && dialect !== 'sqlite')
        await target.exec("insert into users (name) values ('other')");
    })();
    await run(open({}, { batchSize: 3 })).finally(async () => {
      running = false;
      await writer;
      if (dialect === 'mysql') await target.exec('set global auto_increment_increment = 1');
    });
    const query = 'select name, body from notes join users on users.id = user_id';
    expect(await target.rows(query)).toEqual(await source.rows(query));
  });

  test('patches a nullable cycle, even if it stopped between the insert and the patch', async () => {
    const pin = dialect === 'sqlite' ? 'references posts (id)' : '';
    const { target, open, run } = await scene(
      `create table users (id ID, name varchar(50), pinned integer ${pin},
         stamp ${dialect === 'mysql' ? "datetime default '2001-01-01' on update current_timestamp" : "date default '2001-01-01'"});
       create table posts (id ID, author integer not null references users (id), title varchar(9));
       ${pin ? '' : 'alter table users add foreign key (pinned) references posts (id);'}`,
      `${ANN_AND_BOB} insert into posts (author, title) values (1, 'a'), (1, 'b'); update users set pinned = 2, stamp = stamp where id = 1;`,
      `${OLD_USERS} insert into posts (author, title) values (1, 'old');`,
    );
    const stop = new AbortController();
    const create = (row: object) => {
      stop.abort();
      return { ...row };
    };
    await run(open({ models: { posts: { create } } }), { signal: stop.signal });
    const query =
      "select name, title from users left join posts on posts.id = pinned where name = 'ann' and stamp < '2002-01-01'";
    expect(await target.rows(query)).toEqual(['ann|null']);
    await run(open({}, { ledger: `sqlite:${tempDir()}/ledger` }));
    expect(await target.rows(query)).toEqual(['ann|b']);
    expect(await target.rows('select title from posts')).toEqual(['a', 'b', 'old']);
  });

  const requiredCycle = (deferrable: string) =>
    dialect === 'sqlite'
      ? `create table users (id ID, name text, home integer not null references homes (id), partner integer not null references users (id));
         create table homes (id ID, user_id integer not null references users (id), street text);`
      : `create table users (id ID, name text, home integer not null, partner integer not null references users (id));
         create table homes (id ID, user_id integer not null references users (id), street text);
         alter table users add foreign key (home) references homes (id) ${deferrable};`;

  test.runIf(dialect !== 'mysql')(
    'unties required cycles, within a subject and between two',
    async () => {
      const seed = (users: string, homes: string) =>
        `${dialect === 'postgres' ? 'set constraints all deferred;' : ''}
       insert into users (name, home, partner) values ${users}; insert into homes (user_id, street) values ${homes};`;
      const { source, target, open, run } = await scene(
        requiredCycle('deferrable'),
        seed(
          "('ann', 2, 2), ('bob', 1, 1), ('cy', 3, 3)",
          "(2, 'b'), (1, 'a'), (3, 'c'), (3, 'c2')",
        ),
        seed("('old', 1, 1)", "(1, 'o')"),
      );
      const merge = open();
      expect((await run(merge, { only: [1, 3] })).records.waiting).toBe(2);
      expect(await target.rows('select name from users')).toEqual(['cy', 'old']);
      expect((await run(merge, { only: [2] })).state).toBe('completed');
      const query = `select u.name a, p.name b, street from users u join users p on p.id = u.partner
      join homes h on h.id = u.home and h.user_id = u.id where u.name <> 'old'`;
      expect(await target.rows(query)).toEqual(await source.rows(query));
      expect(await merge.verify()).toMatchObject({ faults: [], drift: [] });
      expect((await merge.rollback([1, 2, 3])).removed).toEqual({ users: 3, homes: 4 });
    },
  );

  test.runIf(dialect !== 'sqlite')(
    'refuses a required cycle that cannot be deferred, by name',
    async () => {
      const { target, open, run } = await scene(requiredCycle(''));
      await expect(run(open())).rejects.toThrow(/users.home → homes/);
      await expect(target.rows('select * from sluiceway_id_map')).rejects.toThrow();
    },
  );

  test('sets bad records aside, moves the rest, and takes them up after a fix', async () => {
    const { source, target, open, run } = await scene(
      `${USERS} create table items (id ID, user_id integer not null references users (id), price integer);
       create table photos (id ID, item_id integer not null references items (id));`,
      `${ANN_AND_BOB} insert into items (user_id, price) values (1, 1), (1, -2), (1, 3), (2, 4); insert into photos (item_id) values (1), (2);`,
      `drop table photos; drop table items;
       create table items (id ID, user_id integer not null references users (id), price integer check (price > 0));
       create table photos (id ID, item_id integer not null references items (id));`,
    );
    const merge = open();
    expect(await run(merge)).toMatchObject({
      subjects: { completed: 2 },
      records: { setAside: 1, waiting: 1 },
    });
    expect(await merge.problems()).toMatchObject([
      { kind: 'set-aside', subject: '1', model: 'items', key: '2' },
    ]);
    expect((await merge.subject(1)).models).toContainEqual({
      model: 'items',
      total: 3,
      moved: 2,
      waiting: 0,
      setAside: 1,
    });
    expect(await merge.purge()).toBe(2);
    expect(await merge.verify()).toMatchObject({ ok: true, drift: [] });
    await source.exec('update items set price = 2 where id = 2');
    expect(await merge.retry()).toBe(1);
    expect((await run(merge)).records).toMatchObject({ setAside: 0, waiting: 0 });
    expect(await target.rows('select price from photos join items on items.id = item_id')).toEqual([
      '1',
      '2',
    ]);
  });

  test('makes no duplicate when two runners with their own ledgers race', async () => {
    const count = 40;
    const { source, target, open, run } = await scene(
      `${USERS} create table kinds (id ID, label varchar(9));
       create table follows (id ID, fan integer not null references users (id), star integer not null references users (id), kind integer not null references kinds (id));`,
      `insert into users (name) values ${Array.from({ length: count }, (_, n) => `('u${n}')`)};
       insert into kinds (label) values ('a'), ('b');
       insert into follows (fan, star, kind) select id, ${count + 1} - id, id % 2 + 1 from users;`,
      OLD_USERS,
    );
    const ledgers = [{}, {}, { ledger: `sqlite:${tempDir()}/ledger` }];
    const results = await Promise.all(
      ledgers.map((options) => run(open({}, { batchSize: 4, ...options }), { parallelism: 3 })),
    );
    expect(results.at(-1)).toMatchObject({
      state: 'completed',
      records: { waiting: 0, setAside: 0 },
    });
    const query =
      'select f.name a, s.name b, label from follows join users f on f.id = fan join users s on s.id = star join kinds k on k.id = kind';
    expect(await target.rows(query)).toEqual(await source.rows(query));
    expect(await target.rows('select count(*) from users')).toEqual([String(count + 3)]);
    expect(await target.rows('select label from kinds')).toEqual(['a', 'b']);
  });

  test('makes its tables once when many instances start together', async () => {
    const { target, open } = await scene(USERS);
    const instances = Array.from({ length: 6 }, () => open({}, { ledger: target.url }));
    await Promise.all(instances.map((merge) => merge.prepare()));
    expect(await target.rows('select name from sluiceway_merge_versions')).toEqual([
      'id map',
      'ledger',
    ]);
    expect(await target.rows('select name from sluiceway_merges')).toEqual(['north']);
  });
}
