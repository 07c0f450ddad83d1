import { eventually, startRedisCluster } from '@sluiceway/harness';
import { createJobs, defineJob, memoryEngine } from '@sluiceway/jobs';
import { createRateLimiter, rateLimit } from '@sluiceway/rate-limiter';
import { createRedis } from '@sluiceway/redis';
import { createSemaphore, listLimits, throttle } from '@sluiceway/throttle';
import { expect, onTestFinished, test } from 'vitest';

const KEYS = ['', '{', '}', '{}', '{a}b', 'a:b', '%', '\ud800', '\udc00', 'é\0\n'];

test('works on Redis Cluster, whatever the keys hold', async () => {
  const cluster = await startRedisCluster();
  onTestFinished(() => cluster.stop());
  const redis = createRedis({ url: cluster.url });
  onTestFinished(() => redis.close());

  const limiter = createRateLimiter(redis, { name: '{n}', limit: 1, period: '1h' });
  const decisions = await Promise.all([...KEYS, ...KEYS].map((key) => limiter.take(key)));
  expect(decisions.map(({ allowed }) => allowed)).toEqual([
    ...KEYS.map(() => true),
    ...KEYS.map(() => false),
  ]);

  const semaphore = createSemaphore(redis, { name: '}', limit: 1 });
  const visits = [...KEYS, ...KEYS].map((key) => semaphore.withinLimit(key, () => key));
  expect(await Promise.all(visits)).toEqual([...KEYS, ...KEYS]);

  const done: number[] = [];
  const key = (index: number) => KEYS[index]!;
  const job = defineJob({
    name: 'A{b}',
    use: [
      throttle(redis, {
        concurrency: { limit: 1, key },
        threshold: { limit: 2, period: '1h', key },
      }),
      rateLimit(redis, { name: 'all', limit: 15, period: 100 }),
    ],
    perform: (index: number) => done.push(index),
  });
  const jobs = createJobs({ engine: memoryEngine(), jobs: [job] });
  onTestFinished(() => jobs.close());
  await jobs.enqueueMany(job, [...KEYS.keys(), ...KEYS.keys(), ...KEYS.keys()]);
  await jobs.work();
  await eventually(async () => {
    const limits = await listLimits(redis);
    expect(limits.map((each) => `${each.kind} ${each.key}`).sort()).toEqual(
      KEYS.map((each) => `threshold ${each}`).sort(),
    );
    expect(done).toHaveLength(20);
  });
});
