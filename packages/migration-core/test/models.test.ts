import { existsSync } from 'node:fs';
import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { defineMerge, defineMergeModel } from '../src/index.js';
import { OLD_USERS, reasons, scenes, sqlite, USERS, useRedis } from './fixtures/scene.js';

const scene = scenes(useRedis(), sqlite);
const ANN_AND_BOB = "insert into users values (1, 'ann'), (2, 'bob');";

test('plans the shortest path, then the earlier column, unless told otherwise, and writes nothing', async () => {
  const { target, ledger, open } = await scene(
    `${USERS} create table items (id ID, seller integer not null references users);
     create table orders (id ID, item integer not null references items, buyer integer not null references users, payer integer not null references users);
     create table settings (name text);`,
    `${ANN_AND_BOB} insert into items values (1, 1); insert into orders values (1, 1, 2, 1);`,
  );
  const ordersIn = async (owner?: string) =>
    (await open({ models: { orders: { owner } } }).plan({ only: [1] })).models.find(
      ({ model }) => model === 'orders',
    );
  expect(await ordersIn()).toMatchObject({
    ownedThrough: ['orders.buyer → users'],
    rows: 0,
    keys: 'remapped',
  });
  expect(await ordersIn('item')).toMatchObject({ ownedThrough: ['orders.item → items'], rows: 1 });
  expect(await open().plan()).toMatchObject({ subjects: 2, leftBehind: ['settings'] });
  expect(existsSync(ledger.slice('sqlite:'.length))).toBe(false);
  expect(await target.rows("select name from sqlite_master where name like 'sluiceway%'")).toEqual(
    [],
  );
});

test('gives a row without its first owner to the next, and shares one that has none', async () => {
  const { target, open, run } = await scene(
    `${USERS} create table posts (id ID, author integer references users, title text);
     create table comments (id ID, author integer references users, post integer not null references posts, body text);`,
    `${ANN_AND_BOB} insert into posts values (1, 1, 'of ann'), (2, null, 'house rules'), (3, null, 'unread'), (4, 2, 'of bob');
     insert into comments values (1, null, 1, 'by a guest'), (2, 1, 2, 'agreed'), (3, 1, 4, 'waits');`,
    OLD_USERS,
  );
  expect((await run(open(), { only: [1] })).records.waiting).toBe(1);
  expect(
    await target.rows('select title, body from posts left join comments on post = posts.id'),
  ).toEqual(['house rules|agreed', 'of ann|by a guest']);
});

test('leaves out what a scope or a skip excludes, with the rows that it owns', async () => {
  const { target, open, run } = await scene(
    `${USERS} create table items (id ID, user_id integer not null references users, state text);
     create table photos (id ID, item_id integer not null references items);
     create table sessions (id ID, user_id integer not null references users);`,
    `${ANN_AND_BOB} insert into items values (1, 1, 'draft'), (2, 1, 'live'), (3, 2, 'live');
     insert into photos values (1, 1), (2, 2); insert into sessions values (1, 1);`,
    'drop table sessions;',
  );
  const models = {
    users: { scope: sql`name <> ${'bob'}` },
    items: { scope: "state <> 'draft' -- unfinished" },
    sessions: { skipIn: ['north'] },
  };
  expect(await run(open({ models }))).toMatchObject({
    subjects: { total: 1 },
    records: { waiting: 0 },
  });
  expect(await target.rows('select state, (select count(*) from photos) from items')).toEqual([
    'live|1',
  ]);
});

test('follows undeclared and polymorphic references, and never copies an id of an unknown type', async () => {
  const { target, open, run } = await scene(
    `${USERS} create table items (id ID, user_id integer not null, title text);
     create table flags (id ID, kind text not null, thing integer not null);
     create table stars (id ID, user_id integer not null references users, kind text, thing integer);`,
    `${ANN_AND_BOB} insert into items values (1, 2, 'kite');
     insert into flags values (1, 'Item', 1), (2, 'User', 1); insert into stars values (1, 1, 'Item', 1), (2, 1, 'Shop', 1);`,
    `${OLD_USERS} insert into items values (1, 1, 'old');`,
  );
  const references = [
    { column: 'thing', typeColumn: 'kind', tables: { Item: 'items', User: 'users' } },
  ];
  const merge = open({
    models: {
      items: { references: [{ column: 'user_id', table: 'users' }] },
      flags: { references },
      stars: { references },
    },
  });
  await run(merge, { only: [1] });
  await run(merge, { only: [2] });
  expect(
    await target.rows('select kind, thing from flags union all select kind, thing from stars'),
  ).toEqual(['Item|2', 'Item|2', 'User|4']);
  expect(await reasons(merge)).toEqual(['kind is "Shop", for which no table is declared.']);
});

test('finds a model by name in a folder, which renames and keeps a column in the source', async () => {
  const { target, open, run } = await scene(
    '',
    `create table members (id ID, nick text, password text); insert into members values (1, 'ann', 'secret');
     create table notes (id ID, member integer references members); insert into notes values (1, 1);`,
    `${USERS} ${OLD_USERS} create table notes (id ID, member integer references users);`,
  );
  const merge = open({
    subject: 'members',
    modelsFolder: new URL('./fixtures/models', import.meta.url),
  });
  await run(merge);
  expect(await target.rows('select name from notes join users on users.id = member')).toEqual([
    'ann',
  ]);
  expect(await merge.verify()).toMatchObject({ faults: [], drift: [] });
  await expect(open({ subject: 'members' }).verify()).rejects.toThrow(/give that config here too/);
});

test('lets a creator transform, split and skip a record, and look up mapped ids', async () => {
  const { target, open, run } = await scene(
    `${USERS} create table items (id ID, user_id integer not null references users, title text, note text);
     create table photos (id ID, item_id integer not null references items);`,
    `${ANN_AND_BOB} insert into items values (1, 1, 'left,right', '2'), (2, 1, 'spam', null), (3, 1, 'boom', null);
     insert into photos values (1, 1), (2, 2);`,
    `${OLD_USERS} create table history (id ID, item_id integer not null references items, old_id integer, fresh integer);`,
  );
  const items = defineMergeModel<{ id: number; title: string; note: string }>({
    async create(row, { record, mappedId, insert }) {
      if (record.title === 'spam') return null;
      if (record.title === 'boom') throw new Error('no such luck');
      const note = `for ${await mappedId('users', record.note as string)}`;
      insert('history', (created) => ({
        item_id: created.id,
        old_id: Number(record.id),
        fresh: true,
      }));
      return String(row.title)
        .split(',')
        .map((title) => ({ ...row, title, note }));
    },
  });
  const merge = open({ models: { items } });
  expect((await run(merge, { parallelism: 1 })).records).toMatchObject({ waiting: 0, setAside: 1 });
  expect(await reasons(merge)).toEqual(['no such luck']);
  expect(await target.rows('select * from items')).toEqual(['1|4|left|for 5', '2|4|right|for 5']);
  expect(
    await target.rows('select item_id, old_id, fresh from history join photos using (item_id)'),
  ).toEqual(['1|1|1']);
  expect((await merge.verify()).faults).toEqual([]);
  await target.exec('update history set old_id = 9');
  expect((await merge.verify()).faults).toMatchObject([{ kind: 'value', column: 'old_id' }]);
  expect((await merge.rollback([1])).removed).toEqual({
    users: 1,
    items: 2,
    history: 1,
    photos: 1,
  });
});

test('moves a forum at once, links authors as they arrive, and unlinks them on a rollback', async () => {
  const { target, open, run } = await scene(
    `${USERS} create table posts (id ID, author integer references users, body text);`,
    `${ANN_AND_BOB} insert into posts values (1, 1, 'by ann'), (2, 2, 'by bob');`,
    OLD_USERS,
  );
  const merge = open({ include: ['posts'] });
  const authors = () =>
    target.rows('select body, name from posts left join users on users.id = author');
  await run(merge, { only: [1] });
  expect(await authors()).toEqual(['by ann|ann', 'by bob|null']);
  await run(merge, { only: [2] });
  expect(await merge.rollback([1])).toMatchObject({ removed: { users: 1 }, unlinked: 1 });
  expect(await authors()).toEqual(['by ann|null', 'by bob|bob']);
  await run(merge, { only: [1] });
  expect(await authors()).toEqual(['by ann|ann', 'by bob|bob']);
});

test.each([
  [{ subject: 'Users' }, '', /no table "Users"; use "users"/],
  [{}, 'alter table notes drop column body', /"notes" has no column "body"/],
  [{}, 'drop table notes', /no table "notes"/],
  [
    {},
    'drop table notes; create table notes (id ID, user_id integer, body, editor, must text not null)',
    /needs a value for "must"/,
  ],
  [
    {},
    'drop table notes; create table notes (id ID, user_id integer, body, editor references users)',
    /notes.editor refers to "users"/,
  ],
  [{ models: { notes: { scope: 'nonsense = 1' } } }, '', /scope of "notes".*nonsense/],
  [{ models: { notes: { owner: 'body' } } }, '', /no reference that leads to "users"/],
  [{ models: { users: { match: 'mail' } } }, '', /no column "mail"/],
  [{ include: ['users'] }, '', /is the subject/],
])('refuses %j with %j before any write', async (definition, change, message) => {
  const { target, ledger, open, run } = await scene(
    `${USERS} create table notes (id ID, user_id integer references users, body text, editor integer);`,
    ANN_AND_BOB,
    change,
  );
  await expect(run(open(definition))).rejects.toThrow(message);
  expect(existsSync(ledger.slice('sqlite:'.length))).toBe(false);
  expect(await target.rows("select name from sqlite_master where name like 'sluiceway%'")).toEqual(
    [],
  );
});

test('refuses a misspelt option', () => {
  expect(() => defineMerge({ subject: 'users', models: { users: { consents: 'a' } } })).toThrow(
    /"consents" is not an option/,
  );
});

test('brings nothing along for a matched row, and keeps ids that it is told to match on', async () => {
  const { target, open, run } = await scene(
    `create table makers (id ID, name text); create table plans (id ID, label text);
     create table phones (id ID, model text, maker integer not null references makers);
     create table users (id ID, phone integer references phones, plan integer references plans);`,
    `insert into makers values (1, 'theirs'); insert into phones values (1, 'X', 1);
     insert into plans values (1, 'free'), (5, 'paid'); insert into users values (1, 1, 1), (2, 1, 5);`,
    "insert into makers values (1, 'ours'); insert into phones values (8, 'X', 1); insert into plans values (1, 'basic');",
  );
  await run(open({ models: { phones: { match: 'model' }, plans: { match: 'id' } } }));
  expect(await target.rows('select name from makers')).toEqual(['ours']);
  expect(
    await target.rows('select phone, plan, label from users join plans on plans.id = plan'),
  ).toEqual(['8|1|basic', '8|5|paid']);
});
