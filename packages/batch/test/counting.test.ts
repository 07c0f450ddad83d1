import { createBatches } from '@sluiceway/batch';
import { useRedis } from '@sluiceway/harness/namespaces';
import { createJobs, defineJob, memoryEngine } from '@sluiceway/jobs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BatchStore } from '../src/store.js';

const setUp = useRedis();
const job = defineJob({ name: 'Job', perform(_: unknown) {} });
const openJobs = () => createJobs({ engine: memoryEngine() });

test('any order of reports, repeats included, counts each member once', async () => {
  const { redis } = setUp();
  const batches = createBatches(redis);
  const store = new BatchStore(redis);
  const move = fc.record({
    member: fc.constantFrom('a', 'b', 'c'),
    event: fc.constantFrom('add', 'begin', 'done', 'cancelled', '{}'),
  });
  const property = fc.asyncProperty(fc.array(move, { maxLength: 15 }), async (moves) => {
    await batches.create(openJobs(), {}, async (batch) => {
      await Promise.all(moves.map((each) => store.move({ batch: batch.id, ...each })));
      const { total, done, failed, pending, cancelled } = await batch.progress();
      const members = (list) => new Set(list.map(({ member }) => member)).size;
      expect(total).toBe(members(moves));
      expect(done).toBe(members(moves.filter(({ event }) => event === 'done')));
      expect(await batch.failures()).toHaveLength(failed);
      expect(Math.min(failed, pending, cancelled)).toBeGreaterThanOrEqual(0);
    });
  });
  await fc.assert(property, { numRuns: 50 });
});

test('a duplicate is no member, and a bad payload is a failed one', async () => {
  const batch = await createBatches(setUp().redis).create(openJobs(), {}, (open) =>
    open.enqueueMany([job.with(1, { id: 'x' }), job.with(2, { id: 'x' }), job.with(() => {})]),
  );
  expect(await batch.progress()).toMatchObject({ total: 2, pending: 1, failed: 1 });
});

test('a callback keeps its queue in a process that lacks its definition', async () => {
  const jobs = openJobs();
  const report = defineJob({ name: 'Report', queue: (p: string) => p, perform(_: string) {} });
  await createBatches(setUp().redis).create(jobs, { onSuccess: report.with('low') }, () => {});
  const { jobs: waiting } = await jobs.engine.admin.list({ state: 'waiting' });
  expect(waiting).toMatchObject([{ name: 'Report', queue: 'low', payload: 'low' }]);
});

test('jobs that wait for a commit are refused', async () => {
  const jobs = openJobs();
  const batches = createBatches(setUp().redis);
  const creating = jobs.afterCommit(() => batches.create(jobs, {}, (open) => open.enqueue(job, 1)));
  await expect(creating).rejects.toMatchObject({ code: 'BATCH_IN_TRANSACTION' });
});

test.each([
  [{ onSuccess: job.with(Symbol()) }, 'onSuccess: payload'],
  [{ onDeath: { job: '' } }, 'onDeath: job is ""'],
  [{ onComplete: job }, 'onComplete: "name" is not an option'],
  [{ onFinish: job.with(1) }, '"onFinish" is not an option'],
  [{ description: 5 }, 'description is 5'],
  [{ ttl: 'soon' }, 'ttl is "soon"'],
])('bad options are refused before anything is stored: %#', async (options, message) => {
  const { redis, keysOf } = setUp();
  await expect(createBatches(redis).create(openJobs(), options, () => {})).rejects.toThrow(message);
  expect(await keysOf('batch')).toEqual([]);
});

test('a callback is not held back by a transaction around the step that causes it', async () => {
  const jobs = openJobs();
  const batches = createBatches(setUp().redis);
  const transaction = jobs.afterCommit(async () => {
    await batches.create(jobs, { onComplete: job.with(1) }, () => {});
    throw new Error('rolled back');
  });
  await expect(transaction).rejects.toThrow('rolled back');
  expect(await jobs.engine.admin.stats()).toMatchObject({ waiting: 1 });
});
