import {
  deferred,
  eventually,
  nextEvents,
  type SqlServer,
  startPostgres,
  startProxy,
} from '@sluiceway/harness';
import { replicaLag } from '@sluiceway/sql';
import { sql } from 'kysely';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { backfillEvents } from '../src/index.js';
import { logger, reaches, setUp, work } from './helpers.js';
import { describeDatabase } from './suites/database.js';

let primary: SqlServer;
let replica: SqlServer;
const url = () => primary.url('postgres');
const onReplica = (statement: string) => replica.query(replica.url('postgres'), statement);

beforeAll(async () => {
  primary = await startPostgres();
  replica = await startPostgres({ replicaOf: primary });
});
afterAll(async () => {
  await replica.stop();
  await primary.stop();
});

describeDatabase('postgres', url);

async function pauseReplay() {
  await eventually(
    async () =>
      (await primary.query(url(), 'select from pg_stat_replication where replay_lsn is not null'))
        .length === 1,
  );
  await onReplica('select pg_wal_replay_pause()');
  onTestFinished(async () => void (await onReplica('select pg_wal_replay_resume()')));
}

const holding = (backfill: any) =>
  eventually(async () => {
    const { hold } = await backfill.status();
    return hold?.value > 200 && hold;
  });

test("holds while a replica's replay is paused, and resumes with it", async () => {
  const { table, define, counts } = await setUp(2000, url());
  const signals = [replicaLag({ primary: url(), max: 200 })];
  const backfill = define({ health: { signals, interval: 10 }, pause: 20 });
  await pauseReplay();
  await backfill.start();
  await work(backfill);
  expect(await holding(backfill)).toMatchObject({
    signal: 'replica-lag',
    detail: expect.stringContaining('behind; the limit is 0.2 s'),
    ageMs: expect.any(Number),
  });
  const before = await counts();
  await backfill.admin.set(table, { pause: 0, batchSize: 500 });
  await nextEvents(backfillEvents.held, 3, ({ reason }) => reason === 'health');
  expect(await counts()).toEqual(before);
  await onReplica('select pg_wal_replay_resume()');
  await reaches(backfill, 'completed');
  expect(await counts()).toEqual({ 1: 2000 });
});

test('resumes at the next check when the lagging replica leaves the list', async () => {
  const { table, define } = await setUp(2000, url());
  let replicas = [replica.url('postgres')];
  const signals = [replicaLag({ replicas: () => replicas, max: 200 })];
  const backfill = define({ health: { signals, interval: 10 }, pause: 20 });
  await pauseReplay();
  await backfill.start();
  await work(backfill);
  expect((await holding(backfill)).detail).toContain(`127.0.0.1:${replica.port}`);
  await backfill.admin.set(table, { pause: 0, batchSize: 500 });
  replicas = [];
  expect((await reaches(backfill, 'completed')).hold).toBeUndefined();
});

test('reads from a replica, and so misses what has not reached it', async () => {
  const { table, exec, define, counts } = await setUp(30, url());
  await eventually(async () => (await onReplica(`select from ${table}`)).length === 30);
  await pauseReplay();
  await eventually(
    async () =>
      (await onReplica("select where pg_get_wal_replay_pause_state() = 'paused'")).length === 1,
  );
  await exec('insert into $t values (31, 0)');
  await define({ source: { table, db: replica.url('postgres') } }).run();
  expect(await counts()).toEqual({ 0: 1, 1: 30 });
});

test('repeats no batch whose commit went through unheard', async () => {
  const proxy = await startProxy(primary.port);
  onTestFinished(() => proxy.stop());
  const { define, addOne, counts } = await setUp(40, url());
  let calls = 0;
  const status = await define({
    db: url().replace(String(primary.port), String(proxy.port)),
    async processBatch(rows: any[], context: any) {
      await addOne(rows, context);
      if (++calls === 2) void proxy.dropReplyTo('commit');
    },
  }).run({ logger });
  expect([status.processed, calls, await counts()]).toEqual([40, 4, { 1: 40 }]);
});

test('fails a batch that swallowed an SQL error, rather than moving past its lost writes', async () => {
  const { define, addOne, counts } = await setUp(10, url());
  let calls = 0;
  await define({
    async processBatch(rows: any[], context: any) {
      await addOne(rows, context);
      if (++calls === 1) await sql`select 1 / 0`.execute(context.trx).catch(() => {});
    },
  }).run({ logger });
  expect(await counts()).toEqual({ 1: 10 });
});

test('waits out a restart of the database, and blames no row', async () => {
  const { define, addOne, counts } = await setUp(40, url());
  const stopped = deferred();
  let calls = 0;
  const ended = define({
    errorBudget: 0,
    retry: 0,
    async processBatch(rows: any[], context: any) {
      await addOne(rows, context);
      if (++calls === 2) await primary.stop().then(() => stopped.resolve());
    },
  }).run({ logger });
  await stopped.promise;
  await primary.start();
  expect(await ended).toMatchObject({ state: 'completed', failed: 0 });
  expect(await counts()).toEqual({ 1: 40 });
});
