import { chainedJobEvents, defineChainedJob } from '@sluiceway/chained-job';
import { deferred, eventually, nextEvents } from '@sluiceway/harness';
import { range, sorted, useRedis } from '@sluiceway/harness/namespaces';
import { deferJob, defineJob } from '@sluiceway/jobs';
import { expect, test } from 'vitest';

const setUp = useRedis();
const completion = (count = 1) => nextEvents(chainedJobEvents.completed, count);

test('works every item once, completes once and leaves no key', async () => {
  const { redis, open, keysOf } = setUp();
  const seen: number[] = [];
  const summaries: unknown[] = [];
  const job = defineChainedJob(redis, {
    name: 'Numbers',
    parallelism: 4,
    timeSlice: 5,
    items: () => range(5_000),
    process: (item) => seen.push(item),
    onComplete: (summary) => summaries.push(summary),
  });
  const jobs = await open({ jobs: [job] });
  await jobs.enqueue(job);
  const worker = await jobs.work();
  await eventually(() => summaries.length > 0);
  await worker.stop();
  expect(sorted(seen)).toEqual(range(5_000));
  expect(summaries).toEqual([{ total: 5_000, done: 5_000, failed: 0 }]);
  expect(await keysOf('chained-job')).toEqual([]);
});

test('falsy and awkward values are items like any other', async () => {
  const { redis, open } = setUp();
  const items = [null, false, 0, '', '#1 2 3 x', 'a\nb\tc', '\ud800', { a: [1.5] }, 2 ** 53 - 1, 0];
  const seen: unknown[] = [];
  const job = defineChainedJob(redis, {
    name: 'Odd {names}: too',
    itemBackoff: 0,
    items: () => items.values(),
    process(item, { attempt }) {
      if (attempt === 1) throw new Error('once');
      seen.push(item);
    },
  });
  const jobs = await open({ jobs: [job] });
  await jobs.work();
  await Promise.all([completion(), jobs.enqueue(job)]);
  expect(seen).toEqual(items);
});

test('a run with no items completes', async () => {
  const { redis, open, keysOf } = setUp();
  const done = deferred<unknown>();
  const options = { name: 'None', items: () => [], process() {}, onComplete: done.resolve };
  const job = defineChainedJob(redis, options);
  const jobs = await open({ jobs: [job] });
  await jobs.enqueue(job);
  await jobs.work();
  expect(await done.promise).toEqual({ total: 0, done: 0, failed: 0 });
  expect(await keysOf('chained-job')).toEqual([]);
});

test('stores a batch before it lists the next, under keys that all expire', async () => {
  const { redis, open, keysOf, server } = setUp();
  const stored: number[] = [];
  const ttls: number[] = [];
  const readTtls = async () => {
    for (const key of await keysOf('chained-job')) ttls.push(await server.client.pttl(key));
  };
  const job = defineChainedJob(redis, {
    name: 'Batched',
    batchSize: 2,
    ttl: '1h',
    async *items() {
      for (const item of range(5)) {
        const key = (await keysOf('chained-job')).find((each) => each.includes(':listing:'));
        stored.push(key ? await server.client.llen(key) : 0);
        await readTtls();
        yield item;
      }
    },
    process: readTtls,
  });
  const jobs = await open({ jobs: [job] });
  await jobs.work();
  await Promise.all([completion(), jobs.enqueue(job)]);
  expect(stored).toEqual([0, 0, 2, 2, 4]);
  expect(Math.min(...ttls)).toBeGreaterThan(3_000_000);
  expect(Math.max(...ttls)).toBeLessThanOrEqual(3_600_000);
});

test('an item that keeps failing is set aside with its error, and can be retried', async () => {
  const { redis, open, keysOf } = setUp();
  const attempts: [number, boolean][] = [];
  const setAside: unknown[] = [];
  let isBroken = true;
  const job = defineChainedJob(redis, {
    name: 'Flaky',
    parallelism: 2,
    itemRetry: 2,
    itemBackoff: 10,
    items: () => range(20),
    process(item, { attempt, isLastAttempt }) {
      if (item !== 7 || !isBroken) return;
      attempts.push([attempt, isLastAttempt]);
      throw new RangeError('seven\tis\nbad');
    },
    onSetAside: (item, error) => setAside.push([item, error.name]),
  });
  const jobs = await open({ jobs: [job] });
  await jobs.enqueue(job);
  await jobs.work();
  await eventually(async () => (await job.run().progress())?.state === 'completed');
  expect(attempts.flat()).toEqual([1, false, 2, false, 3, true]);
  expect(setAside).toEqual([[7, 'RangeError']]);
  expect(await job.run().progress()).toMatchObject({ done: 19, failed: 1, percent: 100 });
  expect(await job.run().failures()).toMatchObject([
    { item: 7, attempts: 3, error: { name: 'RangeError', message: 'seven\tis\nbad' } },
  ]);

  isBroken = false;
  const completed = completion();
  expect(await job.run().retryFailed()).toBe(1);
  expect(await completed).toMatchObject([{ total: 20, done: 20, failed: 0 }]);
  await eventually(async () => (await keysOf('chained-job')).length === 0);
});

test('a deferral thrown by an item spends none of its retries', async () => {
  const { redis, open } = setUp();
  let deferrals = 0;
  const job = defineChainedJob(redis, {
    name: 'Waits',
    itemRetry: 0,
    items: () => range(3),
    process(item) {
      if (item === 1 && deferrals++ < 7) throw deferJob();
    },
  });
  const jobs = await open({ jobs: [job] });
  await jobs.work();
  const [completed] = await Promise.all([completion(), jobs.enqueue(job)]);
  expect(completed).toMatchObject([{ done: 3, failed: 0 }]);
  expect(deferrals).toBe(8);
});

test('hooks wrap the listing, the start and each chain', async () => {
  const { redis, open } = setUp();
  const log: string[] = [];
  const bothWorking = deferred();
  let working = 0;
  const hook = (label) => async (context, next) => {
    const { job, payload, parallelism, chain = '-' } = context;
    log.push(`${label} ${job.name} ${job.queue} ${payload.shop} ${parallelism} ${chain}`);
    await next();
    log.push(`${label} ended`);
  };
  const job = defineChainedJob(redis, {
    name: 'Hooked',
    parallelism: 2,
    items: (_: { shop: string }) => range(log.push('items')),
    process: () => (++working === 2 ? bothWorking.resolve() : bothWorking.promise),
    aroundList: hook('list'),
    aroundStart: hook('start'),
    aroundChain: hook('chain'),
  });
  const jobs = await open({ jobs: [job], queuePrefix: 'app' });
  await jobs.work({ queues: ['app_low'] });
  await Promise.all([completion(), jobs.enqueue(job, { shop: 'a' }, { queue: 'low' })]);
  await eventually(() => log.length === 9);
  expect(log.slice(0, 4)).toEqual([
    'list Hooked app_low a 2 -',
    'items',
    'list ended',
    'start Hooked app_low a 2 -',
  ]);
  expect(log.slice(4).sort()).toEqual([
    'chain Hooked app_low a 2 1',
    'chain Hooked app_low a 2 2',
    'chain ended',
    'chain ended',
    'start ended',
  ]);
});

test('failures of the listing and the hooks are retried without repeating an item', async () => {
  const { redis, open } = setUp();
  const failed = new Set<string>();
  const failOnce = (point: string) => {
    if (failed.size < failed.add(point).size) throw new Error(point);
  };
  const hook = (label) => async (_, next) => {
    failOnce(`before ${label}`);
    await next();
    failOnce(`after ${label}`);
  };
  const seen: number[] = [];
  const done = deferred<unknown>();
  const job = defineChainedJob(redis, {
    name: 'Shaky',
    backoff: 0,
    batchSize: 2,
    *items() {
      yield* range(5);
      failOnce('listing');
    },
    process: (item) => seen.push(item),
    aroundStart: hook('start'),
    aroundChain: hook('chain'),
    onComplete(summary) {
      failOnce('completion');
      done.resolve(summary);
    },
  });
  const jobs = await open({ jobs: [job] });
  await jobs.enqueue(job);
  await jobs.work({ concurrency: 1 });
  expect(await done.promise).toEqual({ total: 5, done: 5, failed: 0 });
  expect(seen).toEqual(range(5));
  expect(failed.size).toBe(6);
});

test('another job gets its turn between time slices', async () => {
  const { redis, open } = setUp();
  const order: unknown[] = [];
  const other = defineJob({ name: 'Other', perform: () => order.push('other') });
  const job = defineChainedJob(redis, {
    name: 'Long',
    timeSlice: 0,
    items: () => range(3),
    async process(item, { job }) {
      if (item === 0) await job.jobs.enqueue(other);
      order.push(item);
    },
  });
  const jobs = await open({ jobs: [job, other] });
  await jobs.work({ concurrency: 1 });
  await Promise.all([completion(), jobs.enqueue(job)]);
  expect(order).toEqual([0, 'other', 1, 2]);
});

test('an item that a shutdown cuts short runs again, even if it returned quietly', async () => {
  const { redis, open } = setUp();
  const hanging = deferred();
  const seen: number[] = [];
  const job = defineChainedJob(redis, {
    name: 'Stopped',
    itemRetry: 0,
    items: () => range(3),
    async process(item, { signal }) {
      if (seen.push(item) !== 2) return;
      hanging.resolve();
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
    },
  });
  const jobs = await open({ jobs: [job] });
  await jobs.enqueue(job);
  const worker = await jobs.work();
  await hanging.promise;
  await worker.stop({ timeout: 0 });
  await Promise.all([completion(), jobs.work()]);
  expect(seen).toEqual([0, 1, 1, 2]);
});

test('a chain delivered twice counts its items once and completes once', async () => {
  const { redis, open } = setUp();
  const seen: number[] = [];
  const summaries: unknown[] = [];
  const repeated = new Set<string>();
  const job = defineChainedJob(redis, {
    name: 'Twice',
    timeSlice: 0,
    use: [
      {
        async perform(delivery, next) {
          const outcome = await next();
          const isFirst = repeated.size < repeated.add(delivery.id).size;
          return isFirst && summaries.length === 0
            ? { type: 'defer', by: 'test', delayMs: 0 }
            : outcome;
        },
      },
    ],
    items: () => range(3),
    process: (item) => seen.push(item),
    onComplete: (summary) => summaries.push(summary),
  });
  const jobs = await open({ jobs: [job] });
  await jobs.enqueue(job);
  await jobs.work();
  await eventually(async () => {
    const { waiting, running } = await jobs.engine.admin.stats();
    return summaries.length > 0 && waiting + running === 0;
  });
  expect(seen).toEqual([0, 1, 2]);
  expect(summaries).toEqual([{ total: 3, done: 3, failed: 0 }]);
});

test('payloads and items keep their types, through a retry too', async () => {
  const { redis, open } = setUp();
  const [payload, item] = [{ since: new Date(5) }, { id: 2n ** 60n }];
  const seen: unknown[] = [];
  const done = deferred<unknown>();
  const job = defineChainedJob(redis, {
    name: 'Typed',
    itemBackoff: 0,
    items: (_payload: object) => [item],
    process(given, context) {
      if (seen.push([given, context.payload]) === 1) throw new Error('once');
    },
    onComplete: done.resolve,
  });
  const jobs = await open({ jobs: [job] });
  await jobs.enqueue(job, payload);
  await jobs.work();
  await done.promise;
  expect(seen).toEqual([
    [item, payload],
    [item, payload],
  ]);
});
