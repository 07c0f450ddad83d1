import { setTimeout as delay } from 'node:timers/promises';
import { eventually } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { throttle } from '@sluiceway/throttle';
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
