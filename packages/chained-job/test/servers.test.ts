import { createBatches } from '@sluiceway/batch';
import { chainedJobEvents, defineChainedJob } from '@sluiceway/chained-job';
import { createLogger } from '@sluiceway/core';
import { startEmbeddedRedis } from '@sluiceway/embedded-redis';
import {
  deferred,
  eventually,
  nextEvents,
  startProxy,
  startRedisCluster,
} from '@sluiceway/harness';
import { range, sorted, useRedis } from '@sluiceway/harness/namespaces';
import { createJobs, defineJob, jobEvents, memoryEngine } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { defineLimitedCapacityJob } from '@sluiceway/limited-capacity';
import { createRedis } from '@sluiceway/redis';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import * as scripts from '../src/scripts.js';

const setUp = useRedis();

function open(redis, options) {
  const jobs = createJobs({ engine: memoryEngine(), logger: createLogger('silent'), ...options });
  onTestFinished(() => jobs.close({ timeout: 0 }).then(() => redis.close()));
  return jobs;
}

async function inProcess() {
  const server = await startEmbeddedRedis({ kind: 'in-process' });
  return { url: server.url, stop: () => server.close() };
}

test.each([
  ['the in-process Redis', inProcess],
  ['Redis Cluster', startRedisCluster],
])('chained jobs and the other controls work on %s', async (_, start) => {
  const server = await start();
  onTestFinished(() => server.stop());
  const redis = createRedis({ url: server.url });
  const [killswitch, batches] = [createKillswitch(redis), createBatches(redis)];
  const seen: number[] = [];
  let isBroken = true;
  let parallelism = 3;
  let backlog = 5;
  const chained = defineChainedJob(redis, {
    name: '}{',
    parallelism: () => parallelism,
    whenRunning: 'join',
    itemRetry: 1,
    itemBackoff: 5,
    items: (first: number) => range(1_200).map((n) => first + n),
    process: (item) => (item === 7 && isBroken ? Promise.reject(new Error('7')) : seen.push(item)),
  });
  const drain = defineLimitedCapacityJob(redis, {
    name: '{}',
    maxRunningJobs: 1,
    remainingWorkCount: () => backlog,
    performWork: () => backlog--,
  });
  const member = defineJob({ name: 'Member', perform() {} });
  const use = [killswitch.middleware, batches.middleware];
  const jobs = open(redis, { jobs: [chained, drain, member], use });
  await killswitch.set('*', 'hold');
  await jobs.work();
  await batches.create(jobs, { onSuccess: drain.with() }, (batch) => batch.enqueue(member));
  await jobs.enqueue(chained, 0);
  await eventually(async () => (await jobs.engine.admin.stats()).parked === 2);
  await killswitch.clear('*');

  const run = chained.run(0);
  await eventually(async () => (await run.progress())?.state === 'completed' && backlog === 0);
  expect(await run.failures()).toMatchObject([{ item: 7, attempts: 2 }]);
  isBroken = false;
  parallelism = 0;
  await run.retryFailed();
  await run.pause();
  await jobs.enqueue(chained, 0);
  await eventually(async () => (await run.progress())?.total === 2_400);
  parallelism = 3;
  await run.resume();
  await eventually(async () => (await run.progress()) === undefined && seen.length === 2_400);
  expect(sorted(seen)).toEqual(range(1_200).flatMap((n) => [n, n]));
});

test('a reply lost from any script neither loses nor repeats an item', async () => {
  const { server, namespace, keysOf } = setUp();
  const proxy = await startProxy(server.port);
  onTestFinished(() => proxy.stop());
  const redis = createRedis({ url: `redis://127.0.0.1:${proxy.port}`, namespace });
  const { beginListing, appendItems, commitListing, stepChain, finishRun } = scripts;
  const path = [beginListing, appendItems, commitListing, stepChain, finishRun];
  for (const { source } of path) await server.client.script('LOAD', source);
  const losses = path.map(({ sha }) => proxy.dropReplyTo(sha));
  const seen: number[] = [];
  const done = deferred<unknown>();
  const job = defineChainedJob(redis, {
    name: 'Lossy',
    batchSize: 10,
    items: () => range(30),
    process(item) {
      if (seen.push(item) % 10 === 0) losses.push(proxy.dropReplyTo(stepChain.sha));
    },
    onComplete: done.resolve,
  });
  const jobs = open(redis, { jobs: [job] });
  await jobs.enqueue(job);
  await jobs.work();
  expect(await done.promise).toEqual({ total: 30, done: 30, failed: 0 });
  await Promise.all(losses);
  expect(seen).toEqual(range(30));
  expect(await keysOf('chained-job')).toEqual([]);
});

test('an item that keeps killing its worker is set aside, and its neighbours are done', async () => {
  const { redis } = setUp();
  const seen = new Set<number>();
  let abandon = () => {};
  // Redelivers the job while its code still hangs, as the engine does after a crash.
  const crashing = {
    perform: (_job, next) =>
      new Promise((resolve) => {
        abandon = () => resolve({ type: 'defer', by: 'recovery', delayMs: 0 });
        next().then(resolve);
      }),
  };
  const job = defineChainedJob(redis, {
    name: 'Poison',
    use: [crashing],
    items: () => range(50),
    process: (item) => (item === 30 ? new Promise(() => abandon()) : seen.add(item)),
  });
  const jobs = open(redis, { jobs: [job] });
  await jobs.enqueue(job);
  await Promise.all([nextEvents(chainedJobEvents.completed), jobs.work({ concurrency: 1 })]);
  expect(seen.size).toBe(49);
  const error = { message: expect.stringContaining('died 5 times') };
  expect(await job.run().failures()).toMatchObject([{ item: 30, error }]);
});

test('whatever fails and however it is sliced, each item is done or set aside once', async () => {
  const { redis } = setUp();
  const shape = fc.record({
    failures: fc.array(fc.nat(3), { maxLength: 20 }),
    parallelism: fc.integer({ min: 1, max: 5 }),
    timeSlice: fc.constantFrom(0, 1_000),
  });
  let number = 0;
  const property = fc.asyncProperty(shape, async ({ failures, ...options }) => {
    const ended: number[] = [];
    const done = deferred<unknown>();
    const job = defineChainedJob(redis, {
      ...options,
      name: `Random ${number++}`,
      itemRetry: 2,
      itemBackoff: 0,
      items: () => failures.keys(),
      process: (item, { attempt }) =>
        attempt > failures[item] ? ended.push(item) : Promise.reject(new Error('no')),
      onSetAside: (item) => ended.push(item),
      onComplete: done.resolve,
    });
    const jobs = open(redis, { jobs: [job] });
    await jobs.enqueue(job);
    await jobs.work();
    const failed = failures.filter((count) => count === 3).length;
    expect(await done.promise).toEqual({
      total: failures.length,
      done: failures.length - failed,
      failed,
    });
    expect(sorted(ended)).toEqual(range(failures.length));
  });
  await fc.assert(property, { numRuns: 25 });
});

test('a start that thaws after its job was recovered leaves the new listing alone', async () => {
  const { redis } = setUp();
  const [listing, released, done] = [deferred(), deferred(), deferred<unknown>()];
  const define = (items) =>
    defineChainedJob(redis, {
      name: 'Thawed',
      retry: 0,
      items,
      process() {},
      onComplete: done.resolve,
    });
  const recovered = define(async () => {
    listing.resolve();
    await released.promise;
    return range(5);
  });
  const jobs = open(redis, { jobs: [recovered] });
  await jobs.enqueue(recovered, undefined, { id: 'start' });
  await jobs.work();
  await listing.promise;

  // The same job, in a worker that has lost it and learns so only when it next asks.
  const engine = memoryEngine();
  const work = engine.work.bind(engine);
  engine.work = async (...args) =>
    Object.assign(await work(...args), { saveMeta: () => Promise.reject(new Error('Lost')) });
  const stale = open(redis, { engine, jobs: [define(() => range(5))] });
  const ended = nextEvents(jobEvents.finished);
  await stale.enqueue(recovered, undefined, { id: 'start' });
  await stale.work();
  await ended;
  await stale.close();

  const started = nextEvents(chainedJobEvents.started);
  released.resolve();
  await started;
  expect(await done.promise).toEqual({ total: 5, done: 5, failed: 0 });
});
