import { expect, test } from 'vitest';
import { OLD_USERS, reasons, scenes, sqlite, USERS, useRedis } from './fixtures/scene.js';
import { valueCases } from './suites/values.js';
import { writingCases } from './suites/writing.js';

const scene = scenes(useRedis(), sqlite);

valueCases(scene, 'sqlite');
writingCases(scene, 'sqlite');

test('keeps the storage class of values in untyped columns', async () => {
  const { target, open, run } = await scene(
    `${USERS} create table things (id ID, user_id references users, value);`,
    "insert into users values (1, 'ann'); insert into things (user_id, value) values (1, 7), (1, '7'), (1, 7.0), (1, x'07');",
    OLD_USERS,
  );
  await run(open());
  expect(await target.rows('select quote(user_id), quote(value) from things')).toEqual([
    "4|'7'",
    '4|7',
    '4|7.0',
    "4|X'07'",
  ]);
});

test('follows a reference that spells its key in another case', async () => {
  const { target, open, run } = await scene(
    `create table countries (code text collate nocase primary key);
     create table users (id ID, country text not null references countries);`,
    "insert into countries values ('US'); insert into users values (1, 'us');",
  );
  expect((await run(open())).state).toBe('completed');
  expect(await target.rows('select country from users')).toEqual(['US']);
});

test('sets aside a row whose required reference dangles in the source', async () => {
  const { open, run } = await scene(
    `${USERS} create table kinds (id ID);
     create table things (id ID, user_id integer not null references users, kind integer not null references kinds);`,
    "insert into users values (1, 'ann'); insert into things values (1, 1, 9);",
  );
  const merge = open();
  await run(merge);
  expect(await reasons(merge)).toEqual([expect.stringContaining('The source has no kinds "9"')]);
});

test('keeps the part of a composite reference that another one has resolved', async () => {
  const { target, open, run } = await scene(
    `${USERS} create table orders (seller integer not null references users, code text, primary key (seller, code));
     create table notes (id ID, author integer not null references users, about integer references users, code text,
       foreign key (about, code) references orders);`,
    "insert into users values (1, 'ann'); insert into orders values (1, 'draft'); insert into notes values (1, 1, 1, 'draft');",
    OLD_USERS,
  );
  await run(open({ models: { orders: { scope: "code <> 'draft'" } } }));
  expect(await target.rows('select about, code from notes')).toEqual(['4|null']);
});
