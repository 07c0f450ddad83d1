import { eventually } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { createRateLimiter } from '@sluiceway/rate-limiter';
import { createSemaphore, throttle } from '@sluiceway/throttle';
import { DECADES_MS } from '../fixtures.js';
import { hang, jobsOn, type Scene, SHORT_LEASE } from '../scene.js';

/** Spent rates, blocks, held slots, and lines behind a dead holder and behind a threshold. */
export const limits: Scene = async (redis) => {
  const period = DECADES_MS;
  for (const algorithm of ['sliding-window', 'fixed-window', 'token-bucket'] as const) {
    const limiter = createRateLimiter(redis, { name: 'api', algorithm, limit: 2, period });
    await limiter.take('spent');
    await limiter.take('spent');
    await limiter.take('blocked');
    await limiter.block('blocked');
    await limiter.block('resting', DECADES_MS);
  }
  const reports = createSemaphore(redis, { name: 'reports', limit: 2, lease: SHORT_LEASE });
  await reports.acquire('acme');
  await createSemaphore(redis, { name: 'exports', limit: 2, lease: DECADES_MS }).acquire('acme');

  const sync = defineJob<number>({
    name: 'Sync',
    use: [throttle(redis, { concurrency: { limit: 1, key: 'acme', lease: SHORT_LEASE } })],
    perform: hang,
  });
  const call = defineJob<number>({
    name: 'Call',
    use: [throttle(redis, { threshold: { limit: 2, period } })],
    perform() {},
  });
  const jobs = jobsOn(redis, { jobs: [sync, call] });
  await jobs.enqueueMany(sync, [1, 2, 3, 4]);
  await jobs.enqueueMany(call, [1, 2, 3, 4]);
  await jobs.work();
  await eventually(async () => {
    const { parked, running } = await jobs.engine.admin.stats();
    return parked === 5 && running === 1;
  });
  return {};
};
