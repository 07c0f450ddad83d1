import { setTimeout as delay } from 'node:timers/promises';
import { eventually } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { createSettings } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { listLimits, throttle, throttleEvents } from '@sluiceway/throttle';
import { expect, test } from 'vitest';
import { payloads, useWorkbench } from './workbench.js';

const bench = useWorkbench();

test('gets jobs through two limits that their types take in opposite orders', async () => {
  const redis = bench.connect();
  const group = (name: string) => throttle(redis, { concurrency: { group: name, limit: 1 } });
  let [running, peak, done] = [0, 0, 0];
  async function perform(_: unknown) {
    peak = Math.max(peak, ++running);
    await delay(2);
    running--;
    done++;
  }
  const forth = defineJob({ name: 'Forth', use: [group('x'), group('y')], perform });
  const back = defineJob({ name: 'Back', use: [group('y'), group('x')], perform });
  const jobs = await bench.open([forth, back]);
  await jobs.enqueueMany(payloads('a', 10).flatMap((each) => [forth.with(each), back.with(each)]));
  await jobs.work();
  await eventually(() => done === 20);
  expect(peak).toBe(1);
});

test('does not pass a backlog back and forth between two full limits', async () => {
  let done = 0;
  const limits = { concurrency: { limit: 2 }, threshold: { limit: 5, period: 100 } };
  const job = defineJob({
    name: 'Sync',
    use: [throttle(bench.connect(), limits)],
    perform: (_: unknown) => delay(5).then(() => done++),
  });
  const jobs = await bench.open([job]);
  const outcomes = bench.outcomes();
  await jobs.enqueueMany(job, payloads('a', 100));
  await jobs.work();
  await eventually(() => done === 100);
  // With no damping, every window moves all that are left, twice.
  expect(outcomes.length).toBeLessThan(800);
});

test('notices that a computed limit has risen from 0, with no new job to tell it', async () => {
  const runs = bench.createRuns();
  let plan = 0;
  const concurrency = { limit: async () => plan, key: async () => 'k', lease: 500 };
  const job = defineJob({
    name: 'Sync',
    use: [throttle(bench.connect(), { concurrency })],
    perform: runs.perform,
  });
  const jobs = await bench.open([job]);
  await jobs.enqueueMany(job, payloads('a', 3));
  await jobs.work();
  await jobs.parked(3);
  plan = 2;
  await runs.until(2);
  await jobs.parked(1);
});

test('takes the rules of one throttle together, so that a refused job crowds nobody out', async () => {
  const runs = bench.createRuns();
  const limits = throttle<{ id: string; tenant?: string }>(bench.connect(), {
    concurrency: { limit: 2 },
    threshold: { limit: 1, period: '1h', key: ({ tenant }) => tenant! },
    whenFull: 'discard',
  });
  const job = defineJob({ name: 'Sync', use: [limits], perform: runs.perform });
  const jobs = await bench.open([job]);
  await jobs.enqueueMany(job, [...payloads('a', 8), ...payloads('b', 1)]);
  await jobs.work();
  await eventually(() => expect(runs.started).toEqual(['a0', 'b0']));
});

test('wakes the jobs under a threshold when its live period is shortened', async () => {
  const runs = bench.createRuns();
  const redis = bench.connect();
  const settings = createSettings(redis);
  const threshold = { limit: 1, period: settings.live('window', '1h') };
  const job = defineJob({
    name: 'Sync',
    use: [throttle(redis, { threshold })],
    perform: runs.perform,
  });
  const jobs = await bench.open([job]);
  await jobs.enqueueMany(job, payloads('a', 3));
  await jobs.work();
  await jobs.parked(2);
  await settings.set('window', '20ms');
  await eventually(() => runs.started.length === 3, 8_000);
});

test('never rests a queue whose cooldown is turned off', async () => {
  const options = {
    concurrency: { limit: 0 },
    whenFull: 'requeue',
    cooldownThreshold: false,
  } as const;
  const job = defineJob({
    name: 'Stuck',
    use: [throttle(bench.connect(), options)],
    perform(_: unknown) {},
  });
  const jobs = await bench.open([job]);
  const [held, cooled] = [
    bench.record(throttleEvents.held),
    bench.record(throttleEvents.cooledDown),
  ];
  await jobs.enqueueMany(job, payloads('a', 10));
  await jobs.work();
  await eventually(() => held.length > 250);
  expect(cooled).toEqual([]);
});

test("gives a job in Active Job's wrapper the same key as a plain one", async () => {
  const runs = bench.createRuns();
  const redis = bench.connect({ namespace: false });
  const concurrency = { limit: 1, key: (payload: { tenant?: string }) => payload.tenant! };
  const job = defineJob({
    name: 'Sync',
    use: [throttle(redis, { concurrency })],
    perform: runs.perform,
  });
  const jobs = await bench.open([job], { engine: redisEngine(redis) });
  await jobs.enqueue(job, { id: 'plain', tenant: 'a' });
  const argument = { id: 'wrapped', tenant: 'a', _aj_symbol_keys: ['id', 'tenant'] };
  const wrapped = {
    class: 'ActiveJob::QueueAdapters::SidekiqAdapter::JobWrapper',
    wrapped: 'Sync',
    queue: 'default',
    jid: '0123456789abcdef01234567',
    args: [{ job_class: 'Sync', job_id: 'j1', arguments: [argument] }],
  };
  await bench.server.client.lpush('queue:default', JSON.stringify(wrapped));
  await jobs.work();
  await jobs.parked(1);
  expect(await listLimits(redis)).toMatchObject([{ name: 'job:Sync', key: 'a', used: 1 }]);
  runs.finishAll();
  await eventually(() => expect(runs.started).toEqual(['plain', 'wrapped']));
});

test('sweeps a line that forms again just after it was struck off the list', async () => {
  const runs = bench.createRuns();
  runs.finishAll();
  const use = [throttle(bench.connect(), { threshold: { limit: 1, period: 150 } })];
  const job = defineJob({ name: 'Sync', use, perform: runs.perform });
  const jobs = await bench.open([job]);
  await jobs.work();
  for (const round of [1, 2, 3]) {
    await jobs.enqueueMany(job, payloads(`r${round}-`, 2));
    await runs.until(round * 2);
    await eventually(async () => expect(await bench.limitKeys()).toEqual([]));
  }
});
