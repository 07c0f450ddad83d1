import { setTimeout as delay } from 'node:timers/promises';
import { deferred, eventually, startProxy } from '@sluiceway/harness';
import { defineJob, type JobRef, type WorkerHost } from '@sluiceway/jobs';
import { createRedis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { expect, onTestFinished, test } from 'vitest';
import { endWith, open, range, recorder, useServer } from './rig.js';

const server = await useServer();
const foreign = (payload: unknown) => JSON.stringify({ class: 'Note', args: [payload] });
// With this, only a signal or a timer can start a job before a test's wait ends.
const NO_POLLS = { pollInterval: '60s' };

test('one busy queue among 200 costs a few commands for each job', async () => {
  const { job, seen } = recorder('Note', { queue: 'q199' });
  const { jobs } = open(server, { jobs: [job] });
  await jobs.enqueueMany(job, range(3000));
  await server.client.config('RESETSTAT');
  await jobs.work({ queues: range(200).map((n) => `q${n}`), concurrency: 10 });
  await eventually(() => seen.length === 3000);
  expect((await server.commandCount()) / 3000).toBeLessThan(3);
});

test('an idle worker of 200 queues sends a few commands a second', async () => {
  const { jobs } = open(server);
  await jobs.work({ queues: range(200).map((n) => `q${n}`) });
  await delay(100);
  await server.client.config('RESETSTAT');
  const startedAt = performance.now();
  await delay(1500);
  const commands = await server.commandCount();
  expect(commands / ((performance.now() - startedAt) / 1000)).toBeLessThan(50);
});

test("another client's job in a queue marked as empty is found, in a new wildcard queue too", async () => {
  const { job, seen } = recorder();
  const { jobs, redis } = open(server, { jobs: [job], engine: { pollInterval: 200 } });
  await jobs.work({ queues: ['default', 'tenant-*'] });
  await jobs.enqueue(job, 'own');
  await eventually(() => seen.length === 1);
  await server.client.lpush(redis.sharedKey('queue:default'), foreign('known'));
  await eventually(() => seen.includes('known'));
  await server.client.sadd(redis.sharedKey('queues'), 'tenant-7');
  await server.client.lpush(redis.sharedKey('queue:tenant-7'), foreign('new'));
  await eventually(() => seen.includes('new'));
});

test("another process's enqueue, delay and resume wake an idle worker without a poll", async () => {
  const { job, seen } = recorder();
  await open(server, { jobs: [job], engine: NO_POLLS }).jobs.work({ queues: ['default', 'new-*'] });
  const { jobs, admin } = open(server);
  for (const [index, options] of [{}, { queue: 'new-1' }, { delay: 30 }].entries()) {
    await jobs.enqueue(job, index, options);
    await eventually(() => seen.includes(index));
  }
  await admin.pause('default');
  await jobs.enqueue(job, 'paused');
  await jobs.enqueue(job, 'unpaused', { queue: 'new-1' });
  await eventually(() => seen.includes('unpaused'));
  expect(seen).not.toContain('paused');
  await admin.resume('default');
  await eventually(() => seen.includes('paused'));
});

test('jobs due in no time or next to none all run', async () => {
  const { job, seen } = recorder();
  const { jobs } = open(server, { jobs: [job], engine: NO_POLLS });
  await jobs.work();
  for (const ms of [0, 0.4, 1, 2]) await jobs.enqueue(job, ms, { delay: ms });
  await eventually(() => expect(seen.toSorted()).toEqual([0, 0.4, 1, 2]));
});

test('jobs that are due together keep their order, and several workers promote each once', async () => {
  const { job, seen } = recorder();
  const { jobs } = open(server, { jobs: [job] });
  for (const _ of range(3)) await open(server).jobs.work({ queues: ['other'] });
  await jobs.work({ concurrency: 50 });
  await jobs.enqueueMany(job, range(1000), { delay: 50 });
  await eventually(() => seen.length >= 1000);
  expect(seen).toEqual(range(1000));
});

test('eight workers with one schedule enqueue one job a tick', async () => {
  const ticks: number[] = [];
  const job = defineJob({
    name: 'Tick',
    recurring: { every: '1s' },
    async perform() {
      ticks.push(Date.now());
      await delay(200);
    },
  });
  const startedAt = Date.now();
  const [first, ...others] = range(8).map(() => open(server, { jobs: [job] }));
  await first?.jobs.work();
  await eventually(() => ticks.length === 1);
  await Promise.all(others.map(({ jobs }) => jobs.work()));
  await eventually(() => ticks.length >= 3);
  await delay(200);
  const ticksSoFar = Math.floor(Date.now() / 1000) - Math.floor(startedAt / 1000);
  expect(ticks.length).toBeLessThanOrEqual(ticksSoFar);
});

test("a woken job that the worker here does not take reaches another process's", async () => {
  let runs = 0;
  const job = defineJob({
    name: 'Parking',
    queue: 'other',
    perform() {
      if (++runs === 1) throw endWith({ type: 'park', by: 'test', fallbackMs: 3_600_000 });
    },
  });
  const here = open(server, { engine: NO_POLLS });
  const there = open(server, { jobs: [job], engine: NO_POLLS });
  await here.jobs.work({ queues: ['own'] });
  await there.jobs.work({ queues: ['other'] });
  const { id } = await here.jobs.enqueue(job);
  await eventually(async () => (await here.admin.stats()).parked === 1);
  expect(await here.engine.wake([{ id, queue: 'other' }])).toEqual([true]);
  await eventually(() => runs === 2);
});

test('a woken job is fetched without waiting for the reply to a stored outcome', async () => {
  const proxy = await startProxy(server.port);
  onTestFinished(() => proxy.stop());
  const mayEnd = deferred();
  const job = defineJob({
    name: 'Handover',
    async perform(role: string, { meta }) {
      if (role === 'holder') return mayEnd.promise;
      if (meta.wasParked) return;
      meta.wasParked = true;
      throw endWith({ type: 'park', by: 'test', fallbackMs: 3_600_000 });
    },
  });
  const direct = open(server);
  const here = open({ url: `redis://127.0.0.1:${proxy.port}` }, { jobs: [job], engine: NO_POLLS });
  const [waiter] = await direct.jobs.enqueueMany(job, ['waiter', 'holder']);
  await here.jobs.work({ concurrency: 10 });
  await eventually(async () => (await here.admin.stats()).parked === 1);
  // Loads the script, since a NOSCRIPT reply would be held back too.
  await here.engine.wake([{ id: 'nobody', queue: 'other' }]);

  proxy.delayMs = 3_600_000;
  mayEnd.resolve();
  await eventually(async () => (await direct.admin.stats()).processed === 1);
  const waking = here.engine.wake([{ id: waiter!.id, queue: 'default' }]);
  await eventually(async () =>
    expect(await direct.admin.stats()).toMatchObject({ parked: 0, waiting: 0 }),
  );

  proxy.delayMs = 0;
  proxy.cut();
  await waking;
  await eventually(async () => (await direct.admin.stats()).processed === 2);
});

test('woken jobs run ahead of waiting ones, in the order of their wakes', async () => {
  const order: string[] = [];
  const parked: JobRef[] = [];
  const job = defineJob({
    name: 'Parks',
    perform(label: string, { id, queue, meta }) {
      if (label === 'waiting' || meta.wasParked) return void order.push(label);
      meta.wasParked = true;
      const onParked = () => void parked.push({ id, queue });
      throw endWith({ type: 'park', by: 'test', fallbackMs: Number.POSITIVE_INFINITY, onParked });
    },
  });
  const { jobs, engine } = open(server, { jobs: [job] });
  await jobs.enqueueMany(job, ['a', 'b', 'c']);
  const worker = await jobs.work();
  await eventually(() => parked.length === 3);
  await worker.stop();
  await jobs.enqueue(job, 'waiting');
  expect(await engine.wake(parked.slice(0, 2))).toEqual([true, true]);
  expect(await engine.wake(parked)).toEqual([false, false, true]);
  await jobs.work({ concurrency: 1 });
  await eventually(() => expect(order).toEqual(['a', 'b', 'c', 'waiting']));
});

test('a skipped queue gives way to the next, and is fetched again afterwards', async () => {
  const hosts: WorkerHost[] = [];
  const seen: string[] = [];
  const job = defineJob({
    name: 'Skips',
    perform(label: string) {
      if (seen.push(label) === 1) hosts[0]?.skipQueue('first', 60_000);
      if (label === 'second') hosts[0]?.skipQueue('first', 10);
    },
  });
  const use = [{ start: (given: WorkerHost) => void hosts.push(given) }];
  const { jobs } = open(server, { jobs: [job], use, engine: NO_POLLS });
  await jobs.enqueueMany(job, ['first 1', 'first 2'], { queue: 'first' });
  await jobs.enqueue(job, 'second', { queue: 'second' });
  await jobs.work({ queues: ['first', 'second'], concurrency: 1 });
  await eventually(() => expect(seen).toEqual(['first 1', 'second', 'first 2']));
});

test('meta that is not JSON costs neither the job nor the worker', async () => {
  const job = defineJob({
    name: 'Spoils',
    perform(_: undefined, { meta }) {
      meta.bad = 1n as never;
      throw new Error('failed');
    },
  });
  const { jobs, admin } = open(server, { jobs: [job] });
  await jobs.enqueue(job, undefined, { meta: { good: 1 } });
  await jobs.work();
  await eventually(async () => (await admin.stats()).retrying === 1);
  expect((await admin.list({ state: 'retrying' })).jobs[0]?.meta).toEqual({ good: 1 });
});

test('finished work leaves only the counts and the names of the queues', async () => {
  const seen: unknown[] = [];
  const job = defineJob({
    name: 'Tidy',
    unique: true,
    backoff: 1,
    perform(n: number, { attempt, meta }) {
      if (attempt === 1) throw new Error('once');
      if (meta.wasParked) return void seen.push(n);
      meta.wasParked = true;
      throw endWith({ type: 'park', by: 'test', fallbackMs: 1 });
    },
  });
  const { jobs } = open(server, { jobs: [job], engine: { pollInterval: 100 } });
  await jobs.enqueue(job, 1, { id: 'chosen', idWindow: 1, priority: 3, delay: 1 });
  expect((await server.client.keys('*')).join()).not.toMatch(/chosen|Tidy/);
  await jobs.work();
  await eventually(() => seen.length === 1);
  await jobs.close();
  await eventually(async () => {
    const keys = await server.client.keys('*');
    expect(keys.filter((key) => !/:(queues|stat:.*)$/.test(key))).toEqual([]);
  });
});

test.each([
  [{ recoverAfter: 'soon' }, /recoverAfter is "soon"/],
  [{ maxRecoveries: -1 }, /maxRecoveries is -1/],
  [{ pollInterval: '2m' }, /pollInterval is "2m"; use 60 s or less/],
  [{ deadMaxJobs: 0 }, /deadMaxJobs is 0/],
  [{ recoveryTime: 1 }, /"recoveryTime" is not an option/],
])('refuses the options %j', (options, message) => {
  expect(() => redisEngine(createRedis({ url: server.url }), options as never)).toThrow(message);
});
