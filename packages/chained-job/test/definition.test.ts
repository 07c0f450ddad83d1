import { defineChainedJob } from '@sluiceway/chained-job';
import { freePort } from '@sluiceway/harness';
import { createJobs, memoryEngine } from '@sluiceway/jobs';
import { createTestJobs } from '@sluiceway/jobs/testing';
import { createRedis } from '@sluiceway/redis';
import { expect, test } from 'vitest';

// Closed, so that any call to Redis fails.
const redis = createRedis({ url: `redis://127.0.0.1:${await freePort()}` });
await redis.close();
const valid = { name: 'Numbers', items: (_?: unknown) => [1, 2], process() {} };
const jobs = createJobs({ engine: memoryEngine() });

test.each([
  [{ parallelism: 0 }, 'parallelism is 0'],
  [{ parallelism: '4' }, 'parallelism is "4"'],
  [{ items: [1] }, 'items is [ 1 ]'],
  [{ batchSize: 1e6 }, 'batchSize is 1000000'],
  [{ whenRunning: 'skip' }, 'whenRunning is "skip"'],
  [{ paralelism: 4 }, '"paralelism" is not an option'],
  [{ queue: '' }, 'queue is ""'],
])('bad options are refused: %#', (options, message) => {
  expect(() => defineChainedJob(redis, { ...valid, ...options })).toThrow(message);
});

test.each([
  [{ items() {} }, 'the result of items is undefined'],
  [{ items: () => 'abc' }, 'the result of items is "abc"'],
  [{ items: () => [undefined] }, 'an item is undefined'],
  [{ items: () => [{ at: Symbol() }] }, 'item.at is a symbol'],
  [{ items: () => ['x'.repeat(2 ** 20)] }, 'list ids instead'],
  [{ aroundList() {} }, 'aroundList returned without calling next()'],
  [{ process: () => Promise.reject(new Error('bad item')) }, 'bad item'],
])('faults in the job’s code are thrown to the caller: %#', async (options, message) => {
  const job = defineChainedJob(redis, { ...valid, ...options });
  await expect(jobs.performNow(job)).rejects.toThrow(message);
});

test('a payload that would not survive is refused at enqueue', async () => {
  const enqueuing = jobs.enqueue(defineChainedJob(redis, valid), { since: Symbol() });
  await expect(enqueuing).rejects.toMatchObject({ code: 'PAYLOAD_INVALID' });
});

test('the test modes and performNow work the items in place, without Redis', async () => {
  const seen: unknown[] = [];
  const job = defineChainedJob(redis, {
    ...valid,
    process: (item) => seen.push(item),
    onComplete: ({ done }) => seen.push(`${done} done`),
  });
  await jobs.performNow(job);
  await createTestJobs({ jobs: [job], mode: 'inline' }).enqueue(job);
  const fake = createTestJobs({ jobs: [job] });
  await fake.enqueue(job);
  await fake.drain();
  expect(seen).toEqual(Array(3).fill([1, 2, '2 done']).flat());
});
