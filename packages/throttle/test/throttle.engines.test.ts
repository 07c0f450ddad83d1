import { setTimeout as delay } from 'node:timers/promises';
import { eventually, nextEvents } from '@sluiceway/harness';
import { countOutcome, defineJob, jobEvents } from '@sluiceway/jobs';
import { createSettings } from '@sluiceway/redis';
import { createSemaphore, listLimits, throttle, throttleQueues } from '@sluiceway/throttle';
import { expect, test } from 'vitest';
import { payloads, useWorkbench } from './workbench.js';

const bench = useWorkbench();
const byTenant = (payload: { tenant?: string }) => payload.tenant!;

test("runs another tenant's job before a backlog's second, then the backlog in order", async () => {
  const runs = bench.createRuns();
  const use = [throttle(bench.connect(), { concurrency: { limit: 1, key: byTenant } })];
  const job = defineJob({ name: 'Sync', use, perform: runs.perform });
  const jobs = await bench.open([job]);
  const backlog = payloads('a', 150);
  await jobs.enqueueMany(job, [...backlog, ...payloads('b', 1)]);
  await jobs.work({ concurrency: 2 });
  await runs.until(2);
  expect(runs.started).toEqual(['a0', 'b0']);
  await jobs.parked(149);
  runs.finish('a0');
  await runs.until(3);
  runs.finishAll();
  await runs.until(151);
  expect(runs.started.filter((id) => id !== 'b0')).toEqual(backlog.map(({ id }) => id));
  await eventually(async () =>
    expect(await jobs.engine.admin.stats()).toMatchObject({ processed: 151, failed: 0 }),
  );
  await eventually(async () => expect(await bench.limitKeys()).toEqual([]));
});

test('parks a backlog over a threshold once, and then leaves it alone', async () => {
  const runs = bench.createRuns();
  runs.finishAll();
  const redis = bench.connect();
  const use = [throttle(redis, { threshold: { limit: 10, period: '1h' } })];
  const mail = defineJob({ name: 'Mail', queue: 'high', use, perform: runs.perform });
  const other = defineJob({ name: 'Other', queue: 'low', perform: runs.perform });
  const jobs = await bench.open([mail, other]);
  const outcomes = bench.outcomes();
  await jobs.enqueueMany(mail, payloads('m', 500));
  await jobs.enqueueMany(other, payloads('o', 5));
  await jobs.work({ queues: ['high', 'low'], concurrency: 25 });
  await jobs.parked(490);
  await runs.until(15);
  await bench.server.client.config('RESETSTAT');
  await delay(1_200);
  expect(await bench.server.commandCount()).toBeLessThan(490);
  expect(runs.started).toHaveLength(15);
  expect(outcomes).toHaveLength(505);
  expect(await listLimits(redis)).toEqual([
    {
      kind: 'threshold',
      name: 'job:Mail',
      key: '',
      parked: 490,
      used: 10,
      limit: 10,
      periodMs: 3_600_000,
    },
  ]);
});

test('gives each tenant its own rate, under the ids that the caller chose', async () => {
  const starts: { id: string; tenant: string; at: number }[] = [];
  const job = defineJob({
    name: 'Call',
    use: [throttle(bench.connect(), { threshold: { limit: 2, period: 300, key: byTenant } })],
    perform: ({ tenant }: { tenant: string }, { id }) =>
      starts.push({ id, tenant, at: Date.now() }),
  });
  const jobs = await bench.open([job]);
  const all = ['a', 'b', 'c'].flatMap((tenant) => payloads(tenant, 5));
  for (const payload of all) await jobs.enqueue(job, payload, { id: `own-${payload.id}` });
  const before = Date.now();
  await jobs.work({ concurrency: 5 });
  await eventually(() => starts.length === 15);
  expect(starts.map(({ id }) => id).sort()).toEqual(all.map(({ id }) => `own-${id}`));
  for (const tenant of ['a', 'b', 'c']) {
    const own = starts.filter((start) => start.tenant === tenant);
    for (const [index, { at }] of own.entries()) {
      expect(at - before).toBeGreaterThanOrEqual(Math.floor(index / 2) * 300 - 1);
    }
  }
});

test('holds everything at a live limit of 0, and follows it up and down', async () => {
  const runs = bench.createRuns();
  const redis = bench.connect();
  const operator = createSettings(bench.connect());
  const limit = createSettings(redis).live('sync.limit', 0);
  const job = defineJob({
    name: 'Sync',
    use: [throttle(redis, { concurrency: { limit } })],
    perform: runs.perform,
  });
  const jobs = await bench.open([job]);
  await jobs.enqueueMany(job, payloads('a', 6));
  await jobs.work();
  await jobs.parked(6);
  expect(await listLimits(bench.connect())).toMatchObject([
    { limit: 0, limitSetting: 'sync.limit' },
  ]);
  await operator.set('sync.limit', 3);
  // Sooner than any sweep or probe would come by.
  await eventually(() => runs.started.length === 3, 8_000);
  await operator.set('sync.limit', 1);
  await eventually(() => limit.get() === 1);
  runs.finish('a0');
  runs.finish('a1');
  await eventually(async () =>
    expect(await listLimits(redis)).toMatchObject([{ used: 1, parked: 3 }]),
  );
  expect(runs.started).toHaveLength(3);
  runs.finish('a2');
  await runs.until(4);
  await jobs.parked(2);
});

test('shares a group between job types, and counts a global rule for each type apart', async () => {
  const runs = bench.createRuns();
  const redis = bench.connect();
  const grouped = () => [throttle(redis, { concurrency: { group: 'api', limit: 1 } })];
  const definitions = ['a', 'b', 'c', 'd'].map((name) =>
    defineJob({ name, use: name < 'c' ? grouped() : [], perform: runs.perform }),
  );
  const jobs = await bench.open(definitions, {
    use: [throttle(redis, { concurrency: { limit: 2 } })],
  });
  for (const job of definitions) await jobs.enqueueMany(job, payloads(job.name, 3));
  await jobs.work({ concurrency: 12 });
  await jobs.parked(7);
  await runs.until(5);
  expect(
    runs.started
      .map((id) => id.replace(/^[ab]/, 'g')[0])
      .sort()
      .join(''),
  ).toBe('ccddg');
  runs.finishAll();
  await runs.until(12);
});

test('keeps the unnamed rules of two middleware apart', async () => {
  const runs = bench.createRuns();
  const redis = bench.connect();
  const job = defineJob({
    name: 'Sync',
    use: [throttle(redis, { concurrency: { limit: 2 } })],
    perform: runs.perform,
  });
  const jobs = await bench.open([job], { use: [throttle(redis, { concurrency: { limit: 3 } })] });
  await jobs.enqueueMany(job, payloads('a', 3));
  await jobs.work();
  await jobs.parked(1);
  expect(await listLimits(redis)).toMatchObject([{ name: 'job:Sync#2', limit: 2, used: 2 }]);
});

test('limits a whole queue, whatever its jobs, and lets other queues pass', async () => {
  const runs = bench.createRuns();
  const [a, b, c] = [
    ['a', 'slow'],
    ['b', 'slow'],
    ['c', 'free'],
  ].map(([name, queue]) => defineJob({ name: name!, queue, perform: runs.perform }));
  const jobs = await bench.open([a!, b!, c!], {
    use: [throttleQueues(bench.connect(), { slow: 1 })],
  });
  for (const job of [a!, b!, c!]) await jobs.enqueueMany(job, payloads(job.name, 2));
  await jobs.work();
  await jobs.parked(3);
  await runs.until(3);
  expect(runs.started.toSorted()).toEqual(['a0', 'c0', 'c1']);
});

test('tells the observer which rule held which job, and survives its errors', async () => {
  const runs = bench.createRuns();
  const seen: unknown[] = [];
  const limits = throttle<{ id: string; tenant?: string }>(bench.connect(), {
    concurrency: [
      { name: 'overall', limit: 5 },
      { name: 'perTenant', limit: 1, key: byTenant },
    ],
    whenFull: 'discard',
    observer(event, job) {
      seen.push([event.rule, event.limit.key, event.action, job.payload.id]);
      throw new Error('a broken observer');
    },
  });
  const job = defineJob({ name: 'Sync', use: [limits], perform: runs.perform });
  const jobs = await bench.open([job]);
  const finished = nextEvents(jobEvents.finished);
  await jobs.enqueueMany(job, payloads('a', 2));
  await jobs.work();
  expect((await finished)[0]!.outcome).toEqual({ type: 'discard', by: 'throttle' });
  expect(seen).toEqual([['perTenant', 'a', 'discard', 'a1']]);
});

test('spends no retry on a job that is delayed fifty times', async () => {
  const attempts: number[] = [];
  let asked = 0;
  const concurrency = { limit: () => (++asked > 50 ? 1 : 0) };
  const job = defineJob({
    name: 'Once',
    retry: 0,
    use: [throttle(bench.connect(), { concurrency, whenFull: 'delay', delay: 1 })],
    perform: (_, { attempt }) => attempts.push(attempt),
  });
  const jobs = await bench.open([job]);
  const outcomes = bench.outcomes();
  await jobs.enqueue(job, null);
  await jobs.work();
  await eventually(() => outcomes.length === 51);
  expect(attempts).toEqual([1]);
  expect(outcomes.map(({ outcome }) => countOutcome(outcome))).toEqual([
    ...Array(50).fill('held'),
    'succeeded',
  ]);
  await eventually(async () =>
    expect(await jobs.engine.admin.stats()).toMatchObject({ processed: 1, failed: 0, dead: 0 }),
  );
});

test('lets a lower queue drain while a requeuing one cools down', async () => {
  const runs = bench.createRuns();
  runs.finishAll();
  const options = {
    concurrency: { limit: 0 },
    whenFull: 'requeue',
    cooldownThreshold: 5,
    cooldownPeriod: '1m',
  } as const;
  const stuck = defineJob({
    name: 'Stuck',
    queue: 'high',
    use: [throttle(bench.connect(), options)],
    perform: runs.perform,
  });
  const other = defineJob({ name: 'Other', queue: 'low', perform: runs.perform });
  const jobs = await bench.open([stuck, other]);
  await jobs.enqueueMany(stuck, payloads('s', 20));
  await jobs.enqueueMany(other, payloads('o', 3));
  await jobs.work({ queues: ['high', 'low'], concurrency: 1 });
  await runs.until(3);
  expect(runs.started).toEqual(['o0', 'o1', 'o2']);
  await eventually(async () =>
    expect(await jobs.engine.admin.stats()).toMatchObject({ waiting: 20, parked: 0 }),
  );
});

test('works a key out once, and fails only the job whose key function throws', async () => {
  const done: string[] = [];
  // BullMQ's fetches run side by side, so jobs need not reach the limit in the queue's order.
  const arrived = new Set<string>();
  const key = (payload: { id: string; tenant: string }) => {
    if (payload.id === 'a1') throw new Error('no tenant');
    arrived.add(payload.id);
    return payload.tenant;
  };
  const job = defineJob({
    name: 'Sync',
    retry: 0,
    use: [throttle(bench.connect(), { concurrency: { limit: 1, key, lease: '1h' } })],
    perform(payload: { id: string; tenant: string }) {
      payload.tenant = 'changed';
      done.push(payload.id);
    },
  });
  const jobs = await bench.open([job]);
  await jobs.enqueueMany(job, payloads('a', 4));
  await jobs.work();
  await eventually(async () =>
    expect(await jobs.engine.admin.stats()).toMatchObject({ dead: 1, processed: 4 }),
  );
  expect(done).toEqual([...arrived]);
  expect(done.toSorted()).toEqual(['a0', 'a2', 'a3']);
  await eventually(async () => expect(await bench.limitKeys()).toEqual([]));
});

test('defers a job that finds a semaphore full, rather than failing it', async () => {
  const semaphore = createSemaphore(bench.connect(), { name: 'api', limit: 1, timeout: 0 });
  const job = defineJob({
    name: 'Call',
    retry: 0,
    perform: () => semaphore.withinLimit('k', () => {}),
  });
  const jobs = await bench.open([job]);
  await semaphore.acquire('k');
  const finished = nextEvents(jobEvents.finished);
  await jobs.enqueue(job);
  await jobs.work();
  expect((await finished)[0]!.outcome).toMatchObject({ type: 'defer', by: 'semaphore' });
});
