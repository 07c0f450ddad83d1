import { deferred, eventually, nextEvents } from '@sluiceway/harness';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { type MergeMessage, mergeEvents, openMergeLedger } from '../src/index.js';
import { OLD_USERS, scenes, sqlite, USERS, useRedis } from './fixtures/scene.js';

const scene = scenes(useRedis(), sqlite);
const SCHEMA = `create table cards (id ID, number text);
  create table users (id ID, name text not null, card integer references cards);
  create table albums (id ID, user_id integer not null references users, title text);
  create table photos (id ID, album_id integer not null references albums, path text);
  create table likes (id ID, user_id integer not null references users, photo_id integer not null references photos);`;
const DATA = `insert into cards values (1, 'SECRET-card');
  insert into users values (1, 'ann', 1), (2, 'bob', null), (3, 'SECRET-cy', null);
  insert into albums values (1, 1, 'SECRET-album'); insert into photos values (1, 1, 'SECRET-photo');
  insert into likes values (1, 2, 1);`;
const models = {
  users: { consent: 'account' },
  albums: { consent: 'photos' },
  cards: { consent: 'payment' },
};

async function secretsIn(ledger: string): Promise<string[]> {
  const db = new Sqlite(ledger.slice('sqlite:'.length));
  const data = db
    .prepare(
      'select data from sluiceway_merge_records union all select data from sluiceway_merge_held',
    )
    .pluck()
    .all();
  db.close();
  return [...new Set(data.join().match(/SECRET-\w+/g))].sort();
}

test('lets nothing leave without consent, even by a reference, and moves the rest when it is given', async () => {
  const { target, ledger, open, run } = await scene(SCHEMA, DATA, OLD_USERS);
  const merge = open({ models });
  await merge.request([1, 2], { consents: ['account'] });
  await merge.request([3], { consents: ['photos'] });
  expect((await run(merge)).subjects).toMatchObject({ completed: 2, notStarted: 1 });
  expect(await secretsIn(ledger)).toEqual([]);
  expect(await merge.subject(2)).toMatchObject({
    state: 'completed',
    consents: ['account'],
    models: [
      { model: 'likes', total: 1, moved: 0, waiting: 1 },
      { model: 'users', total: 1, moved: 1 },
    ],
  });
  await merge.request([1], { consents: ['account', 'photos', 'payment'] });
  expect((await run(merge)).records).toMatchObject({ waiting: 0, unlinked: 0 });
  expect(
    await target.rows(
      'select name, path from likes join users on users.id = user_id join photos on photos.id = photo_id',
    ),
  ).toEqual(['bob|SECRET-photo']);
  expect(await target.rows('select name, number from users join cards on cards.id = card')).toEqual(
    ['ann|SECRET-card'],
  );
  await expect(run(open())).rejects.toThrow(/needs consent; give its config/);
});

test('writes nothing for a consent that was withdrawn after the subject was read', async () => {
  const { target, ledger, open, run } = await scene(SCHEMA, DATA);
  const reading = deferred();
  const withdrawn = deferred();
  const create = async (row: object) => {
    reading.resolve();
    await withdrawn.promise;
    return { ...row };
  };
  const merge = open({ models: { ...models, users: { ...models.users, create } } });
  await merge.request([1], { consents: ['account', 'photos'] });
  const running = run(merge);
  await reading.promise;
  expect(await secretsIn(ledger)).toEqual(['SECRET-album', 'SECRET-photo']);
  await merge.request([1], { consents: ['account'] });
  withdrawn.resolve();
  expect((await running).state).toBe('completed');
  expect(await target.rows('select name from users union all select title from albums')).toEqual([
    'ann',
  ]);
  expect(await secretsIn(ledger)).toEqual([]);
});

test('purges completed subjects by command or after a time, but keeps a waiting row', async () => {
  const { target, ledger, open, run, work } = await scene(
    `${USERS} create table follows (fan integer not null references users, star integer not null references users, note text);`,
    "insert into users values (1, 'SECRET-ann'), (2, 'SECRET-bob'); insert into follows values (1, 2, 'SECRET-note');",
  );
  const merge = open();
  await run(merge, { only: [1] });
  expect(await merge.purge({ olderThan: '1h' })).toBe(0);
  expect(await merge.purge()).toBe(1);
  expect(await secretsIn(ledger)).toEqual(['SECRET-note']);
  expect((await merge.subject(1)).models).toContainEqual(
    expect.objectContaining({ model: 'users', moved: 1 }),
  );
  await work(open({ purgeAfter: 1 }));
  await merge.request([2]);
  await eventually(
    async () =>
      (await merge.subject(2)).state === 'completed' && (await secretsIn(ledger)).length === 0,
  );
  expect(await target.rows('select note from follows')).toEqual(['SECRET-note']);
});

test('gives one person in two sources one account, and one message when both are complete', async () => {
  const schema = `${USERS} create table notes (id ID, user_id integer not null references users, body text);`;
  const { target, ledger, open, run } = await scene(
    schema,
    "insert into users values (1, 'ann'); insert into notes values (1, 1, 'north');",
    OLD_USERS,
  );
  const other = await sqlite.create(
    `${schema} insert into users values (7, 'anne'); insert into notes values (1, 7, 'west');`,
  );
  const messages: MergeMessage[] = [];
  const hooks = {
    onStarted: (m: MergeMessage) => messages.push(m),
    onCompleted: (m: MergeMessage) => messages.push(m),
  };
  const [north, west] = [open({ hooks }), open({ hooks }, { name: 'west', source: other.url })];
  await Promise.all([north.prepare(), west.prepare()]);
  const app = openMergeLedger(ledger);
  onTestFinished(() => app.close());
  await app.requestPerson('p1', { subjects: { north: 1, west: 7 } });
  await run(north);
  expect(await app.person('p1')).toMatchObject({
    state: 'in-progress',
    sources: [{ state: 'completed' }, { state: 'pending' }],
  });
  expect(messages.map(({ type }) => type)).toEqual(['started']);
  await run(west);
  expect((await app.person('p1')).state).toBe('completed');
  expect(messages).toMatchObject([
    { type: 'started', person: 'p1' },
    { type: 'completed', person: 'p1' },
  ]);
  expect(
    await target.rows('select name, body from notes join users on users.id = user_id'),
  ).toEqual(['ann|north', 'ann|west']);
  await expect(north.rollback([1])).rejects.toThrow(/also stands for "7" of the source "west"/);
  await expect(app.requestPerson('p2', { subjects: { east: 1 } })).rejects.toMatchObject({
    code: 'MERGE_UNKNOWN',
  });
});

test('admits a stable share, an allow-list and invitation rounds, and sends their messages', async () => {
  const { open, run } = await scene(
    USERS,
    "with recursive n(i) as (select 1 union all select i + 1 from n where i < 200) insert into users select i, 'u' from n;",
  );
  const invited: string[] = [];
  const merge = open({ hooks: { onInvited: ({ subject }) => invited.push(subject) } });
  await merge.setRollout(0);
  expect([await merge.invite(3), await merge.invite(2)]).toEqual([
    ['1', '2', '3'],
    ['4', '5'],
  ]);
  await merge.allow([100, 101]);
  await merge.disallow([101]);
  const sent = nextEvents(mergeEvents.message, 5);
  expect(await run(merge)).toMatchObject({
    subjects: { completed: 6 },
    rollout: { excluded: 194, invited: 5, allowed: 1 },
  });
  expect(await sent).toContainEqual({ merge: 'north', type: 'invited', sent: true });
  const eligibleAt = async (percent: number) => {
    await merge.setRollout(percent);
    const all = await Promise.all(Array.from({ length: 200 }, (_, n) => merge.subject(n + 1)));
    return all.filter(({ eligible }) => eligible).map(({ id }) => id);
  };
  const [tenth, half] = [await eligibleAt(10), await eligibleAt(50)];
  expect(half).toEqual(expect.arrayContaining(tenth));
  expect(Math.abs(half.length - 103)).toBeLessThan(20);
  expect((await run(merge)).subjects.completed).toBe(half.length);
  expect(invited.sort()).toEqual(['1', '2', '3', '4', '5']);
});
