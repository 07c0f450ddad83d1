import { setTimeout as delay } from 'node:timers/promises';
import { deferred, eventually } from '@sluiceway/harness';
import { testEngine } from '@sluiceway/harness/engines';
import { defineJob, type Middleware } from '@sluiceway/jobs';
import { freeLimitHolder, listLimitHolders, listLimits, throttle } from '@sluiceway/throttle';
import { expect, test, vi } from 'vitest';
import { payloads, useWorkbench } from './workbench.js';

const bench = useWorkbench();
const SYNC = { kind: 'concurrency', name: 'job:Sync', key: '' } as const;
// Well short of a grant's life, so that only a grant that is passed on meets it.
const BEFORE_A_GRANT_LAPSES = 8_000;

async function oneAtATime(outer: Middleware<any>[] = [], lease = '1h') {
  const runs = bench.createRuns();
  const redis = bench.connect();
  const use = [...outer, throttle(redis, { concurrency: { limit: 1, lease } })];
  const job = defineJob({ name: 'Sync', use, perform: runs.perform });
  return { runs, redis, job, jobs: await bench.open([job]) };
}

test('wakes a job whose turn came between its refusal and its parking', async () => {
  const refused = deferred();
  const resume = deferred();
  const pauseBeforeParking: Middleware = {
    async perform(_, next) {
      const outcome = await next();
      if (outcome.type !== 'park') return outcome;
      refused.resolve();
      await resume.promise;
      return outcome;
    },
  };
  const { runs, job, jobs } = await oneAtATime([pauseBeforeParking]);
  const wake = vi.spyOn(jobs.engine, 'wake');
  await jobs.enqueueMany(job, payloads('a', 2));
  await jobs.work();
  await refused.promise;
  runs.finish('a0');
  await eventually(() => wake.mock.calls.length > 0);
  expect(await wake.mock.results[0]!.value).toEqual([false]);
  resume.resolve();
  await runs.until(2);
});

test('repeats a wake-up that failed', async () => {
  const { runs, job, jobs } = await oneAtATime();
  await jobs.enqueueMany(job, payloads('a', 2));
  await jobs.work();
  await jobs.parked(1);
  const wake = vi.spyOn(jobs.engine, 'wake').mockRejectedValueOnce(new Error('the store is away'));
  runs.finish('a0');
  await runs.until(2);
  expect(wake.mock.calls.length).toBeGreaterThan(1);
});

test('wakes a job whose grant lapsed while no worker was left', async () => {
  const { runs, job, jobs } = await oneAtATime([], '300ms');
  await jobs.enqueueMany(job, payloads('a', 2));
  const worker = await jobs.work();
  await jobs.parked(1);
  const wake = vi.spyOn(jobs.engine, 'wake').mockRejectedValue(new Error('the worker is dying'));
  runs.finish('a0');
  await eventually(() => wake.mock.calls.length > 0);
  await worker.stop();
  wake.mockRestore();
  await delay(350);
  await jobs.work();
  await runs.until(2);
});

test('passes on the grant of a woken job that an outer control drops', async () => {
  let isDropping = false;
  const dropper: Middleware<{ id: string }> = {
    perform: (job, next) =>
      isDropping && job.payload.id !== 'a4' ? { type: 'discard', by: 'switch' } : next(),
  };
  const { runs, job, jobs } = await oneAtATime([dropper]);
  await jobs.enqueueMany(job, payloads('a', 5));
  await jobs.work();
  await jobs.parked(4);
  isDropping = true;
  runs.finish('a0');
  await eventually(() => expect(runs.started).toEqual(['a0', 'a4']), BEFORE_A_GRANT_LAPSES);
});

test('passes over parked jobs that an operator has deleted', async () => {
  const { runs, job, jobs } = await oneAtATime();
  await jobs.enqueueMany(job, payloads('a', 12));
  await jobs.work();
  await jobs.parked(11);
  const { jobs: parked } = await jobs.engine.admin.list({ state: 'parked' });
  await jobs.engine.admin.delete(parked.filter(({ payload }) => (payload as any).id !== 'a11'));
  runs.finishAll();
  await eventually(() => expect(runs.started).toEqual(['a0', 'a11']), BEFORE_A_GRANT_LAPSES);
  await eventually(async () => expect(await bench.limitKeys()).toEqual([]));
});

test('keeps the place of a job that is woken before its turn', async () => {
  const { runs, job, jobs } = await oneAtATime();
  const outcomes = bench.outcomes();
  const [, first] = await jobs.enqueueMany(job, payloads('a', 4));
  await jobs.work();
  await jobs.parked(3);
  await jobs.engine.wake([{ id: first!.id, queue: 'default' }]);
  await eventually(() => outcomes.length === 4);
  await jobs.parked(3);
  runs.finishAll();
  await runs.until(4);
  expect(runs.started).toEqual(['a0', 'a1', 'a2', 'a3']);
});

test('holds no slot and spends no start while another limit keeps the job waiting', async () => {
  const runs = bench.createRuns();
  const redis = bench.connect();
  const use = [
    throttle(redis, { concurrency: { limit: 9 }, threshold: { limit: 3, period: '1h' } }),
    throttle(redis, { concurrency: { name: 'inner', limit: 1 } }),
  ];
  const job = defineJob({ name: 'Sync', use, perform: runs.perform });
  const jobs = await bench.open([job]);
  await jobs.enqueueMany(job, payloads('a', 8));
  await jobs.work();
  await jobs.parked(7);
  await eventually(async () => expect(await listLimitHolders(redis, SYNC)).toHaveLength(1));
  runs.finishAll();
  await runs.until(3);
  await eventually(async () =>
    expect(await listLimits(redis)).toMatchObject([{ kind: 'threshold', used: 3, parked: 5 }]),
  );
  expect(runs.started).toHaveLength(3);
});

test('renews the lease of a job that outlasts it, so that a second worker never joins in', async () => {
  const runs = bench.createRuns();
  for (let worker = 0; worker < 2; worker++) {
    const use = [throttle(bench.connect(), { concurrency: { limit: 1, lease: 900 } })];
    const job = defineJob({ name: 'Sync', use, perform: runs.perform });
    const jobs = await bench.open([job]);
    await jobs.enqueue(job, { id: `a${worker}` });
    await jobs.work({ concurrency: 1 });
  }
  await runs.until(1);
  await delay(1_800);
  runs.finishAll();
  await runs.until(2);
  expect(runs.peak).toBe(1);
});

test('lets an operator free a slot, which wakes the next job and tells the holder', async () => {
  const started: string[] = [];
  const use = [throttle(bench.connect(), { concurrency: { limit: 1, lease: 900 } })];
  const job = defineJob({
    name: 'Sync',
    retry: 0,
    use,
    async perform({ id }: { id: string }, { signal }) {
      if (started.push(id) === 1) await delay(60_000, undefined, { signal });
    },
  });
  const jobs = await bench.open([job], {
    engine: await testEngine(bench.connect(), bench.server.url),
  });
  const [first] = await jobs.enqueueMany(job, payloads('a', 2));
  await jobs.work();
  await jobs.parked(1);
  const operator = bench.connect();
  const [holder] = await listLimitHolders(operator, SYNC);
  expect(holder!.job).toEqual({ id: first!.id, queue: 'default' });
  expect(await freeLimitHolder(operator, SYNC, holder!.id)).toBe(true);
  expect(await freeLimitHolder(operator, SYNC, 'job/gone')).toBe(false);
  // The holder is put back rather than failed, though it has no retries.
  await eventually(() => expect(started).toEqual(['a0', 'a1', 'a0']));
});
