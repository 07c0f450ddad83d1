import { once } from 'node:events';
import { deferred, nextEvents } from '@sluiceway/harness';
import { defineJob, jobEvents } from '@sluiceway/jobs';
import { describe, expect, test, vi } from 'vitest';
import { openJobs, outcomesOf, recordingLogger, stored } from './support.js';

const fail = (error = new Error('boom')) => Promise.reject(error);

async function run(settings, count = 1, options = {}) {
  const job = defineJob({ name: 'Job', perform() {}, ...settings });
  const jobs = openJobs({ jobs: [job], ...options });
  await jobs.enqueue(job, 'secret');
  return outcomesOf(jobs, count);
}

test('middleware, then hooks, wrap a run in order', async () => {
  const calls = [];
  const wrap = (name) => async (_job, next) => {
    calls.push(`${name} in`);
    return next().finally(() => calls.push(`${name} out`));
  };
  const level = (name) => ({
    use: [{ perform: wrap(`${name} use`) }],
    hooks: {
      beforePerform: () => calls.push(`${name} before`),
      aroundPerform: wrap(name),
      afterPerform: () => calls.push(`${name} after`),
    },
  });
  await run({ ...level('job'), perform: () => calls.push('perform') }, 1, level('all'));
  expect(calls.join()).toBe(
    'all use in,job use in,all before,all in,job before,job in,perform,job out,job after,all out,all after,job use out,all use out',
  );
});

describe('failures', () => {
  test("wait on Sidekiq's curve by default, and are logged without the payload", async () => {
    const logger = recordingLogger();
    const [{ type, delayMs }] = await run({ perform: () => fail('text') }, 1, { logger });
    expect([type, delayMs >= 15_000, delayMs <= 25_000]).toEqual(['retry', true, true]);
    expect(logger.lines.at(-1)).toMatchObject({
      level: 'warn',
      job: 'Job',
      err: { message: 'text' },
    });
    expect(JSON.stringify(logger.lines)).not.toContain('secret');
  });

  test('each rule has its own wait and count, apart from the others', async () => {
    const coded = Object.assign(new Error('busy'), { code: 'EBUSY' });
    const errors = [new TypeError('a'), coded, new TypeError('b'), new Error('c'), coded];
    const retryOn = [
      { error: TypeError, retry: 2, backoff: (failures) => failures },
      { error: ['EBUSY'], retry: 1, backoff: 3 },
    ];
    const outcomes = await run(
      { retry: 1, backoff: 4, retryOn, perform: () => fail(errors.shift()) },
      5,
    );
    expect(outcomes.map(({ type, delayMs }) => delayMs ?? type)).toEqual([1, 3, 2, 4, 'dead']);
  });

  test.each([
    [{ retry: 1, backoff: 0 }, ['retry', 'dead'], 1],
    [{ retry: false }, ['discard'], 1],
    [{ discardOn: [(error) => error.message === 'boom'] }, ['discard'], 0],
    [{ backoff: () => fail.missing.field }, ['retry'], 0],
  ])('reach the error and death handlers: %#', async (settings, types, deaths) => {
    const [onError, onDeath] = [vi.fn(() => fail()), vi.fn()];
    const job = { ...settings, onDeath, perform: () => fail() };
    const outcomes = await run(job, types.length, { onError, onDeath });
    expect(outcomes.map(({ type }) => type)).toEqual(types);
    expect([onError.mock.calls.length, onDeath.mock.calls.length]).toEqual([
      types.length,
      deaths * 2,
    ]);
  });

  test('the time limit aborts the signal and fails the run, even if it returns', async () => {
    const [outcome] = await run({ timeout: 5, perform: (_, { signal }) => once(signal, 'abort') });
    expect(outcome).toMatchObject({ type: 'retry', error: { code: 'JOB_TIMEOUT' } });
  });

  test('an unknown name is retried, even where failures are dropped', async () => {
    const jobs = openJobs({ retry: false });
    await jobs.enqueue('NotYetDeployed');
    expect(await outcomesOf(jobs)).toMatchObject([
      { type: 'retry', error: { code: 'JOB_UNKNOWN' } },
    ]);
  });

  test("a middleware's fault fails the job, but an outage only defers it", async () => {
    const outage = Object.assign(new Error('away'), { code: 'REDIS_TIMEOUT' });
    expect(await run({ use: [{ perform: () => fail() }] })).toMatchObject([{ type: 'retry' }]);
    expect(await run({ use: [{ perform: () => fail(outage) }] })).toMatchObject([{ by: 'outage' }]);
    const full = Object.assign(new Error('refused: OOM command'), { code: 'REDIS_REFUSED' });
    expect(await run({ use: [{ perform: () => fail(full) }] })).toMatchObject([{ by: 'outage' }]);
  });
});

test('settle hears of a job that an outer control dropped, and its failure keeps the job', async () => {
  const drop = { perform: () => ({ type: 'discard', by: 'outer' }) };
  const settle = vi.fn(() => fail());
  const [outcome] = await run({ use: [drop, { name: 'inner', settle }] });
  expect(settle).toHaveBeenCalledWith(expect.objectContaining({ started: false }), drop.perform());
  expect(outcome).toMatchObject({ type: 'defer', by: 'inner' });
});

test('shared middleware starts once, before the first job, and stops with the worker', async () => {
  const calls = [];
  const shared = {
    async start({ definitions }) {
      calls.push(definitions.map(({ name }) => name).join('+'));
      return () => void calls.push('stop');
    },
  };
  const defined = ['A', 'B'].map((name) =>
    defineJob({ name, use: [shared], perform: () => calls.push('run') }),
  );
  const jobs = openJobs({ jobs: defined });
  await jobs.enqueue('A');
  await outcomesOf(jobs);
  await jobs.close();
  expect(calls).toEqual(['A+B', 'run', 'stop']);
  await expect(jobs.enqueue('A')).rejects.toMatchObject({ code: 'JOBS_CLOSED' });
});

test('a second stop cuts the wait short, and a job that ignores its signal is put back', async () => {
  const stuck = defineJob({ name: 'Stuck', perform: () => new Promise(() => {}) });
  const jobs = openJobs({ jobs: [stuck] });
  const started = nextEvents(jobEvents.started);
  await jobs.enqueue(stuck);
  const worker = await jobs.work();
  await started;
  await Promise.all([worker.stop({ timeout: '1h' }), worker.stop({ timeout: 0 })]);
  expect(await stored(jobs)).toMatchObject([{ name: 'Stuck', failures: 0 }]);
});

test('performNow runs in the caller, without controls or retries', async () => {
  const control = { control: true, perform: () => ({ type: 'discard', by: 'control' }) };
  const job = defineJob({ name: 'Now', use: [control], perform: (n) => (n > 0 ? n * 2 : fail()) });
  const jobs = openJobs();
  expect(await jobs.performNow(job, 2)).toBe(4);
  await expect(jobs.performNow(job, 0)).rejects.toThrow('boom');
  expect(await stored(jobs, 'retrying')).toEqual([]);
});

describe('steps', () => {
  function stepped(visit, settings = {}) {
    const seen = [];
    const job = defineJob({
      name: 'Import',
      ...settings,
      async perform(_payload, { step }) {
        await step('prepare', () => seen.push('prepare'));
        await step('rows', async ({ cursor = 0n, checkpoint }) => {
          for (let row = cursor; row < 3n; row++) {
            await visit(seen.push(row));
            await checkpoint(row + 1n);
          }
        });
        await step('finish', () => seen.push('finish'));
      },
    });
    return { seen, job, jobs: openJobs({ jobs: [job] }) };
  }

  test('a retry resumes from the last checkpoint', async () => {
    const { seen, job, jobs } = stepped((count) => count === 3 && fail(), { backoff: 0 });
    await jobs.enqueue(job);
    await outcomesOf(jobs, 2);
    expect(seen).toEqual(['prepare', 0n, 1n, 1n, 2n, 'finish']);
  });

  test('a stop ends the job at a checkpoint, and the next worker carries on', async () => {
    const [reached, stopping] = [deferred(), deferred()];
    const { seen, job, jobs } = stepped(
      (count) => count === 3 && (reached.resolve() ?? stopping.promise),
      { retry: 0 },
    );
    await jobs.enqueue(job);
    const worker = await jobs.work();
    await reached.promise;
    await Promise.all([worker.stop(), stopping.resolve()]);
    expect(seen).toEqual(['prepare', 0n, 1n]);
    await outcomesOf(jobs);
    expect(seen).toEqual(['prepare', 0n, 1n, 2n, 'finish']);
  });

  test('past maxRunTime the job lets others run, and still ends', async () => {
    const slow = () => new Promise((resolve) => setTimeout(resolve, 5));
    const { seen, job, jobs } = stepped(slow, { maxRunTime: 1, retry: 0 });
    const events = [];
    const unsubscribe = jobEvents.finished.subscribe(({ name }) => events.push(name));
    const done = nextEvents(jobEvents.finished, 1, ({ outcome }) => outcome.type === 'done');
    await jobs.enqueueMany([job.with(), { job: 'Other' }]);
    await jobs.work({ concurrency: 1 });
    await done;
    unsubscribe();
    expect(events.slice(0, 3)).toEqual(['Import', 'Other', 'Import']);
    expect(seen).toEqual(['prepare', 0n, 1n, 2n, 'finish']);
  });

  test('swallowing the yield does not make the job done', async () => {
    const perform = (_payload, { step, requestYield }) =>
      step('one', ({ checkpoint }) => checkpoint(requestYield())).catch(() => {});
    expect(await run({ perform })).toMatchObject([{ type: 'defer', by: 'yield' }]);
  });
});
