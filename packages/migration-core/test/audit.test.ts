import { expect, test } from 'vitest';
import type { MergeModel } from '../src/index.js';
import { OLD_USERS, scenes, sqlite, USERS, useRedis } from './fixtures/scene.js';

const scene = scenes(useRedis(), sqlite);
const shop = () =>
  scene(
    `${USERS} create table kinds (id ID, label text);
     create table items (id ID, user_id integer not null references users, kind integer references kinds, state text);
     create table likes (user_id integer not null references users, item_id integer not null references items, primary key (user_id, item_id));`,
    `insert into users values (1, 'ann'), (2, 'bob'); insert into kinds values (1, 'hers'), (2, 'common');
     insert into items values (1, 1, 1, 'a'), (2, 1, 2, 'b'), (3, 1, null, 'c'), (4, 2, 2, 'd');`,
    OLD_USERS,
  );

test.each([false, true])(
  'verify names a changed value, a deleted row and a wrong reference (purged: %s)',
  async (purged) => {
    const { target, open, run } = await shop();
    const merge = open();
    await run(merge, { parallelism: 1 });
    if (purged) await merge.purge();
    expect(await merge.verify()).toMatchObject({ ok: true, subjects: 2, drift: [] });
    await target.exec(`update items set state = 'x' where state = 'a'; delete from items where state = 'b';
    update items set user_id = 1 where state = 'c'; update kinds set label = 'y' where label = 'common'`);
    const result = await merge.verify();
    expect(
      result.faults.map(({ kind, model, key, column }) => [kind, model, key, column].join()).sort(),
    ).toEqual([
      'missing,items,2,',
      'reference,items,3,user_id',
      'value,items,1,state',
      'value,kinds,2,label',
    ]);
    expect(result.faults.find(({ column }) => column === 'state')?.message).toContain(
      'is "x" in the target, and should be "a"',
    );
    expect(result.models).toContainEqual({ model: 'items', expected: 4, found: 3, held: 0 });
    expect(await merge.verify({ limit: 1 })).toMatchObject({
      ok: false,
      faultCount: 4,
      faults: [{}],
    });
  },
);

const CHANGES =
  "update items set state = 'sold' where id = 1; delete from items where id = 2; insert into items values (5, 1, null, 'new')";

test('a second run moves added rows, and reports changed and deleted ones as drift', async () => {
  const { source, target, open, run } = await shop();
  const merge = open();
  await run(merge);
  await source.exec(CHANGES);
  const { ok, drift } = await merge.verify();
  expect([ok, ...drift.map(({ kind, key }) => `${kind} ${key}`).sort()]).toEqual([
    true,
    'added 5',
    'changed 1',
    'deleted 2',
  ]);
  expect(await run(merge)).toMatchObject({
    state: 'completed',
    records: { drift: 2, setAside: 0 },
  });
  expect(await merge.problems({ kinds: ['drift'] })).toMatchObject([
    { key: '1', reason: expect.stringContaining('changed') },
    { key: '2', reason: expect.stringContaining('deleted') },
  ]);
  expect(await target.rows('select state from items')).toEqual(['a', 'b', 'c', 'd', 'new']);
  expect(await merge.verify()).toMatchObject({ ok: true, driftCount: 2 });
});

test("changed and deleted rows go to the model's handlers, once", async () => {
  const { source, target, open, run } = await shop();
  const calls: string[] = [];
  const items: MergeModel = {
    async onChange(row, { trx, key }) {
      calls.push(`changed ${row.state}`);
      await trx.updateTable('items').set(row).where('id', '=', key.id).execute();
    },
    async onDelete({ trx, key, subject }) {
      calls.push(`deleted for ${subject}`);
      await trx.deleteFrom('items').where('id', '=', key.id).execute();
    },
  };
  const merge = open({ models: { items } });
  await run(merge);
  await source.exec(CHANGES);
  for (let round = 0; round < 2; round++) expect((await run(merge)).records.drift).toBe(0);
  expect(calls).toEqual(['changed sold', 'deleted for 1']);
  expect(await target.rows('select state from items')).toEqual(['c', 'd', 'new', 'sold']);
  expect(await merge.verify()).toMatchObject({ faults: [], drift: [] });
});

test('reads a subject only once it is frozen', async () => {
  const { source, target, open, run } = await shop();
  const freeze = ({ subject }: { subject: string }) =>
    source.exec(`update users set name = 'frozen' where id = ${subject}`);
  await run(open({ hooks: { freeze } }));
  expect(await target.rows("select count(*) from users where name = 'frozen'")).toEqual(['2']);
});

test('rollback refuses where the target has built on the rows, and otherwise keeps what others use', async () => {
  const { target, open, run } = await shop();
  const merge = open();
  await run(merge, { parallelism: 1 });
  await target.exec('insert into likes values (2, 1)');
  await expect(merge.rollback([1])).rejects.toMatchObject({
    code: 'ROLLBACK_REFUSED',
    message: expect.stringContaining('likes.user_id = "2" and likes.item_id = "1" refers to items'),
  });
  expect((await merge.verify()).models).toContainEqual({
    model: 'items',
    expected: 4,
    found: 4,
    held: 0,
  });
  await expect(merge.rollback([9])).rejects.toMatchObject({ code: 'SUBJECT_UNKNOWN' });
  await target.exec('delete from likes');
  expect((await merge.rollback([1])).removed).toEqual({ users: 1, items: 3, kinds: 1 });
  expect(await target.rows('select label from kinds')).toEqual(['common']);
  expect((await merge.subject(1)).state).toBe('not-started');
  await run(merge);
  expect(await merge.verify()).toMatchObject({ faults: [], drift: [], subjects: 2 });
});

test('moves everyone again when the same ledger is pointed at another target', async () => {
  const { open, run } = await scene(USERS, "insert into users values (1, 'ann'), (2, 'bob');");
  await run(open(), { only: [1] });
  await open().request([2]);
  const other = await sqlite.create(USERS);
  await run(open({}, { target: other.url }));
  expect(await other.rows('select name from users')).toEqual(['ann', 'bob']);
});
