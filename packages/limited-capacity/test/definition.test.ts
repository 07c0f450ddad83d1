import { freePort } from '@sluiceway/harness';
import { createTestJobs } from '@sluiceway/jobs/testing';
import { defineLimitedCapacityJob } from '@sluiceway/limited-capacity';
import { createRedis } from '@sluiceway/redis';
import { expect, test } from 'vitest';

// Closed, so that any call to Redis fails.
const redis = createRedis({ url: `redis://127.0.0.1:${await freePort()}` });
await redis.close();
const valid = { name: 'Drain', maxRunningJobs: 2, performWork() {}, remainingWorkCount: () => 1 };

test.each([
  [{ maxRunningJobs: undefined }, 'maxRunningJobs is undefined'],
  [{ maxRunningJobs: 1.5 }, 'maxRunningJobs is 1.5'],
  [{ performWork: undefined }, 'performWork is undefined'],
  [{ lease: 1 }, 'lease is 1'],
  [{ retry: 3 }, '"retry" is not an option'],
  [{ schedule: { cron: 'often' } }, 'often'],
])('bad options are refused: %#', (options, message) => {
  expect(() => defineLimitedCapacityJob(redis, { ...valid, ...options })).toThrow(message);
});

test('a count that is no number is named in the error', async () => {
  const job = defineLimitedCapacityJob(redis, { ...valid, remainingWorkCount: () => '12' });
  await expect(job.fill(createTestJobs({}))).rejects.toThrow('remainingWorkCount is "12"');
});

test('under a test mode the job does one piece of work, without Redis', async () => {
  const payloads: string[] = [];
  const job = defineLimitedCapacityJob(redis, { ...valid, performWork: (p) => payloads.push(p) });
  await createTestJobs({ jobs: [job], mode: 'inline' }).enqueue(job, 'eu');
  expect(payloads).toEqual(['eu']);
});
