import { deferred } from '@sluiceway/harness';
import { createJobs, defineJob, memoryEngine } from '@sluiceway/jobs';
import { describe, expect, test, vi } from 'vitest';
import { openJobs, recordingLogger, stored } from './support.js';

const perform = () => {};
const job = defineJob({ name: 'Plain', perform });
const payloadsIn = async (jobs) => (await stored(jobs)).map(({ payload }) => payload);

test('queue and priority are fixed, computed or given at the call, under the prefix', async () => {
  const jobs = openJobs({ queuePrefix: 'prod' });
  const computed = defineJob({ name: 'C', queue: (p) => p.to, priority: (p) => p.rank, perform });
  await jobs.enqueueMany([
    defineJob({ name: 'F', queue: 'fixed', priority: 4, perform }).with(),
    computed.with({ to: 'computed', rank: 3 }),
    computed.with({ to: 'computed', rank: 9 }, { queue: 'given', priority: 2 }),
    defineJob({ name: 'O', queuePrefix: 'own', queueDelimiter: '.', priority: 1, perform }).with(),
    defineJob({ name: 'N', queuePrefix: false, perform }).with(),
  ]);
  expect((await stored(jobs)).map(({ queue }) => queue)).toEqual([
    'default',
    'own.default',
    'prod_given',
    'prod_computed',
    'prod_fixed',
  ]);
});

test('a bulk enqueue gives a result for each job, and a bad one fails alone', async () => {
  const jobs = openJobs();
  const results = await jobs.enqueueMany([
    job.with(1),
    job.with(Symbol()),
    { job: 'Other', payload: 2, delay: '1h' },
    job.with(3, { delay: 'soon' }),
    job.with(4),
  ]);
  expect(results.map(({ status, error }) => error?.code ?? status)).toEqual([
    'enqueued',
    'PAYLOAD_INVALID',
    'enqueued',
    'SETTING_INVALID',
    'enqueued',
  ]);
  expect(await payloadsIn(jobs)).toEqual([1, 4]);
  expect(await stored(jobs, 'scheduled')).toMatchObject([{ id: results[2].id, name: 'Other' }]);
});

test('a bulk enqueue through middleware reaches the engine in few calls, in order', async () => {
  const engine = memoryEngine();
  const enqueue = vi.spyOn(engine, 'enqueue');
  const jobs = openJobs({ engine, use: [{ enqueue: (_job, next) => next() }] });
  const payloads = Array.from({ length: 6000 }, (_, index) => index);
  await jobs.enqueueMany(job, payloads.values());
  expect(enqueue).toHaveBeenCalledTimes(2);
  expect(enqueue.mock.calls.flat(2).map(({ payload }) => payload)).toEqual(payloads);
});

test("an engine's failure is thrown by enqueue and listed by enqueueMany", async () => {
  const error = new Error('down');
  const jobs = openJobs({ engine: { ...memoryEngine(), enqueue: () => Promise.reject(error) } });
  await expect(jobs.enqueue(job)).rejects.toBe(error);
  expect(await jobs.enqueueMany(job, [1])).toMatchObject([{ status: 'failed', error }]);
  await expect(jobs.afterCommit(async () => jobs.enqueue(job).then(() => 7))).rejects.toMatchObject(
    {
      code: 'ENQUEUE_AFTER_COMMIT_FAILED',
      result: 7,
    },
  );
});

test('unique keys ignore the order of fields, and count for one job type', async () => {
  const jobs = openJobs();
  const whole = defineJob({ name: 'A', unique: true, perform });
  const keyed = defineJob({ name: 'B', unique: { key: (p) => p.a }, perform });
  const results = await jobs.enqueueMany([
    whole.with({ a: 1, b: 2 }),
    whole.with({ b: 2, a: 1 }),
    keyed.with({ a: 1, b: 2 }),
    keyed.with({ a: 1, b: 3 }),
  ]);
  expect(results.map(({ status }) => status)).toEqual([
    'enqueued',
    'duplicate',
    'enqueued',
    'duplicate',
  ]);
});

test('hooks and middleware wrap an enqueue in order, and may change or drop the job', async () => {
  const calls = [];
  const hooks = (level) => ({
    beforeEnqueue: ({ payload }) => calls.push(`${level} before`) && payload !== 'drop',
    async aroundEnqueue(_job, next) {
      calls.push(`${level} in`);
      await next();
      calls.push(`${level} out`);
    },
    afterEnqueue: (_job, { status }) => calls.push(`${level} ${status}`),
  });
  const reroute = { enqueue: (job, next) => next(Object.assign(job, { queue: 'x', payload: 2 })) };
  const hooked = defineJob({ name: 'H', hooks: hooks('job'), use: [reroute], perform });
  const jobs = openJobs({ hooks: hooks('all') });
  await jobs.enqueue(hooked, 1);
  expect(calls.join()).toBe(
    'all before,all in,job before,job in,job out,job enqueued,all out,all enqueued',
  );
  expect(await jobs.enqueue(hooked, 'drop')).toMatchObject({ status: 'dropped' });
  expect(await stored(jobs)).toMatchObject([{ queue: 'x', payload: 2 }]);
});

describe('afterCommit', () => {
  test('sends the jobs only when the outermost transaction has resolved', async () => {
    const jobs = openJobs();
    const result = await jobs.afterCommit(async () => {
      expect(await jobs.enqueue(job, 'outer')).toMatchObject({ status: 'pending' });
      await jobs.afterCommit(() => jobs.enqueueMany(job, ['inner']));
      const savepoint = jobs.afterCommit(() =>
        jobs.enqueue(job, 'undone').then(() => Promise.reject(1)),
      );
      await expect(savepoint).rejects.toBe(1);
      expect(await payloadsIn(jobs)).toEqual([]);
      return 'row';
    });
    expect([result, await payloadsIn(jobs)]).toEqual(['row', ['outer', 'inner']]);
  });

  test('drops the jobs of a rollback, late ones too, but not those of other callers', async () => {
    const jobs = openJobs();
    const [gate, rolledBack] = [deferred(), deferred()];
    let late;
    const transaction = jobs.afterCommit(async () => {
      await jobs.enqueue(job, 'inside');
      late = rolledBack.promise.then(() => jobs.enqueue(job, 'late'));
      await gate.promise;
      throw new Error('rollback');
    });
    await jobs.enqueue(job, 'beside');
    gate.resolve();
    await expect(transaction).rejects.toThrow('rollback');
    rolledBack.resolve();
    expect(await late).toMatchObject({ status: 'dropped' });
    expect(await payloadsIn(jobs)).toEqual(['beside']);
  });
});

test('logs where a job was enqueued, and its payload only when asked', async () => {
  const logger = recordingLogger();
  await openJobs({ logger, logEnqueueSource: true }).enqueue(job, 'secret');
  expect(logger.lines).toMatchObject([
    { level: 'info', source: expect.stringContaining('enqueue.test.ts') },
  ]);
  expect(JSON.stringify(logger.lines)).not.toContain('secret');
  await openJobs({ logger, logPayloads: true }).enqueue(job, 'secret');
  expect(logger.lines[1].payload).toBe('secret');
});

test.each([
  [() => defineJob({ name: '', perform }), 'name is ""'],
  [() => defineJob({ name: 'A', retries: 3, perform }), 'Job "A": "retries" is not an option'],
  [() => defineJob({ name: 'A', retry: -1, perform }), 'Job "A": retry is -1; use a whole number'],
  [() => defineJob({ name: 'A', timeout: '5', perform }), 'timeout is "5"'],
  [() => defineJob({ name: 'A', use: [{}], perform }), 'use[0] is {}'],
  [
    () => defineJob({ name: 'A', recurring: { cron: '61 * * * *' }, perform }),
    'cron is "61 * * * *"',
  ],
  [
    () => defineJob({ name: 'A', recurring: { cron: '@daily', timeZone: 'Mars' }, perform }),
    '"Mars"',
  ],
  [() => createJobs({ engine: memoryEngine(), jobs: [job, { ...job }] }), 'a name of its own'],
  [() => openJobs().enqueue(job, 1, { at: new Date('x') }), 'at is Invalid Date'],
  [() => openJobs().enqueue({ ...job, positional: true }, 1), 'must be an array'],
  [() => openJobs().work({ concurrency: 0 }), 'concurrency is 0'],
  [() => openJobs().work({ queues: ['a*b'] }), 'only at the end'],
])('refuses bad input by name: %#', async (act, message) => {
  await expect((async () => act())()).rejects.toThrow(message);
});
