import { startEmbeddedRedis } from '@sluiceway/embedded-redis';
import { deferred, eventually, nextEvents } from '@sluiceway/harness';
import { memoryEngine } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { createRedis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { expect, onTestFinished, test } from 'vitest';
import { type Merge, mergeEvents, openMergeLedger } from '../src/index.js';
import { scenes, sqlite, USERS, useRedis } from './fixtures/scene.js';

const redis = useRedis();
const scene = scenes(redis, sqlite);
const users = (count: number) =>
  `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count}) insert into users select i, 'u' || i from n;`;
const holdOf = (merge: Merge, hold: RegExp) =>
  eventually(async () => hold.test((await merge.status()).hold ?? ''));

test('two sides that share only the ledger, each with its own Redis, pick up new requests', async () => {
  const { target, ledger, open, work } = await scene(USERS, users(3));
  const shared = await sqlite.create();
  const embedded = await startEmbeddedRedis({ kind: 'in-process' });
  const own = createRedis({ url: embedded.url });
  const engine = redisEngine(own);
  const targetSide = open({}, { source: undefined, ledger: shared.url, migrateLedger: false });
  await expect(targetSide.prepare()).rejects.toMatchObject({ code: 'LEDGER_NOT_MIGRATED' });
  const worker = await targetSide.work({ redis: own, engine });
  onTestFinished(async () => {
    await worker.stop();
    await engine.close();
    await own.close();
    await embedded.close();
  });
  expect(await shared.rows('select name from sqlite_master')).toEqual([]);
  await work(open({}, { target: undefined, ledger: shared.url }));
  const app = openMergeLedger(shared.url);
  onTestFinished(() => app.close());
  for (const id of [2, 3]) {
    const completed = nextEvents(mergeEvents.completed);
    await app.merge('north').request([id]);
    expect(await completed).toEqual([
      { merge: 'north', subject: String(id), durationMs: expect.any(Number) },
    ]);
  }
  expect(await target.rows('select name from users')).toEqual(['u2', 'u3']);
  expect(await app.list()).toMatchObject([{ name: 'north', state: 'completed', percent: 100 }]);
  await expect(openMergeLedger(ledger).list()).rejects.toMatchObject({
    code: 'DATABASE_NOT_FOUND',
  });
});

test('an older build refuses a newer ledger', async () => {
  const { open } = await scene(USERS);
  const ledger = await sqlite.create();
  await open({}, { ledger: ledger.url }).prepare();
  await ledger.exec('update sluiceway_merge_versions set version = 2');
  await expect(open({}, { ledger: ledger.url }).prepare()).rejects.toMatchObject({
    code: 'NEWER_FORMAT',
  });
});

test('holds for a pause, a bad health signal and the killswitch, and says which', async () => {
  const { target, open, run } = await scene(USERS, users(2));
  let healthy = false;
  const merge = open(
    {},
    { health: [{ name: 'replica lag', read: () => ({ healthy, detail: '9 s behind' }) }] },
  );
  const killswitch = createKillswitch(redis());
  await killswitch.set('merge:north:create', 'blackhole', { reason: 'incident' });
  await merge.pause();
  const running = run(merge);
  await eventually(
    async () => (await merge.status()).stages.serialize.hold === 'The merge is paused.',
  );
  await merge.resume();
  await holdOf(merge, /replica lag: 9 s behind/);
  expect((await merge.status()).stages.serialize.pending).toBe(2);
  healthy = true;
  await holdOf(merge, /Kill switch merge:north:create: incident/);
  expect(await target.rows('select * from users')).toEqual([]);
  await killswitch.clear('merge:north:create');
  expect((await running).subjects.completed).toBe(2);
});

test('takes a higher parallelism while it runs, ends on a cancel, and resumes', async () => {
  const { open, run } = await scene(USERS, users(400));
  const reached = deferred();
  const released = deferred();
  let [active, most] = [0, 0];
  const freeze = async () => {
    most = Math.max(most, ++active);
    if (active === 3) reached.resolve();
    await Promise.race([released.promise, new Promise((resolve) => setTimeout(resolve, 100))]);
    active--;
  };
  const merge = open({ hooks: { freeze } }, { batchSize: 1 });
  const running = run(merge, { parallelism: 1 });
  await eventually(async () => (await merge.status()).subjects.completed > 1);
  expect(most).toBe(1);
  expect(await merge.status()).toMatchObject({ state: 'running', etaMs: expect.any(Number) });
  await merge.setParallelism('serialize', 3);
  await reached.promise;
  await merge.cancel();
  expect(await running).toMatchObject({
    state: 'cancelled',
    stages: { serialize: { inProgress: 0 } },
  });
  expect(most).toBe(3);
  released.resolve();
  expect((await run(open())).subjects.completed).toBe(400);
});

test('retries a subject that throws, fails it alone, and repeats a message that could not be sent', async () => {
  const { open, run } = await scene(USERS, users(4));
  const tries: string[] = [];
  const told: string[] = [];
  let broken = true;
  const merge = open({
    retry: 1,
    hooks: {
      freeze({ subject }) {
        if (subject !== '3' || !broken) return;
        tries.push(subject);
        throw new Error('cannot freeze');
      },
      onFailed({ subject }) {
        if (told.push(subject) === 1) throw new Error('mail is down');
      },
    },
  });
  const events = Promise.all([
    nextEvents(mergeEvents.requested),
    nextEvents(mergeEvents.failed),
    nextEvents(mergeEvents.backlog),
    nextEvents(mergeEvents.records, 1, ({ outcome }) => outcome === 'created'),
  ]);
  expect(await run(merge)).toMatchObject({
    state: 'failed',
    stages: { serialize: { completed: 3, failed: 1 } },
  });
  expect((await events).flat()).toMatchObject([
    { count: 4 },
    { subject: '3', stage: 'serialize', reason: 'cannot freeze' },
    { stage: 'serialize', pending: 4 },
    { model: 'users' },
  ]);
  expect(tries.length).toBeGreaterThanOrEqual(2);
  const worker = await merge.work({ redis: redis(), engine: memoryEngine() });
  await eventually(() => told.length === 2);
  broken = false;
  expect(await merge.retry([1])).toBe(0);
  expect(await merge.retry()).toBe(1);
  await eventually(async () => (await merge.status()).state === 'completed');
  await worker.stop();
  expect(told).toEqual(['3', '3']);
});

test('moves a subject that is many pages long, and shows how far it has come', async () => {
  const { target, open, run } = await scene(
    `${USERS} create table events (id ID, user_id integer not null references users, previous integer references events);`,
    `${users(1)} with recursive n(i) as (select 1 union all select i + 1 from n where i < 5000)
     insert into events select i, 1, case when i % 1000 = 0 then 5001 - i end from n;`,
    "insert into users values (1, 'old'); insert into events values (7, 1, null);",
  );
  const midway = deferred();
  const create = (row: object, { record }: any) =>
    record.id === '4000' ? midway.promise.then(() => ({ ...row })) : { ...row };
  const merge = open({ models: { events: { create } } });
  const running = run(merge);
  await eventually(async () => {
    const { state, models } = await merge.subject(1);
    return (
      state === 'in-progress' &&
      models[0]!.moved > 1000 &&
      models[0]!.moved < 4000 &&
      models[1]!.moved === 1
    );
  });
  midway.resolve();
  await running;
  expect(await target.rows('select count(*), sum(id + previous) from events')).toEqual([
    `5001|${5 * (5001 + 14)}`,
  ]);
});
