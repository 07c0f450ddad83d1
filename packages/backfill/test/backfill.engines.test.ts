import { eventually, nextEvents, startRedis } from '@sluiceway/harness';
import { testEngine } from '@sluiceway/harness/engines';
import { jobEvents } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { createRedis } from '@sluiceway/redis';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { reaches, setUp, work } from './helpers.js';

const server = await startRedis();
afterAll(() => server.stop());

async function connect(namespace: string) {
  const redis = createRedis({ url: server.url, namespace });
  onTestFinished(() => redis.close());
  return { redis, engine: await testEngine(redis, server.url) };
}

test('finishes exactly once, with one callback, though Redis loses everything', async () => {
  const { engine } = await connect('loss');
  const { define, addOne, counts } = await setUp(300);
  const onComplete = vi.fn();
  let batches = 0;
  const backfill = define({
    parallelism: 2,
    timeSlice: 1,
    onComplete,
    async processBatch(rows: any[], context: any) {
      await addOne(rows, context);
      if ([5, 20].includes(++batches)) await server.client.flushall();
    },
  });
  await (await work(backfill, { engine })).enqueue(backfill);
  await eventually(async () => (await reaches(backfill, 'completed')).callbackDue === false);
  expect(await counts()).toEqual({ 1: 300 });
  expect(onComplete).toHaveBeenCalledTimes(1);
});

test('a killswitch stops it within a batch, and it carries on once that is cleared', async () => {
  const { redis, engine } = await connect('switch');
  const killswitch = createKillswitch(redis);
  const { table, define, addOne, counts } = await setUp(100);
  const backfill = define({
    async processBatch(rows: any[], context: any) {
      await addOne(rows, context);
      if (rows[0].id === 21) await killswitch.set(table, 'hold');
    },
  });
  const parked = nextEvents(jobEvents.finished, 1, ({ outcome }) => outcome.type === 'park');
  await backfill.start();
  await work(backfill, { engine, use: [killswitch.middleware] });
  await parked;
  expect(await counts()).toEqual({ 0: 70, 1: 30 });
  await killswitch.clear(table);
  await reaches(backfill, 'completed');
  expect(await counts()).toEqual({ 1: 100 });
});
