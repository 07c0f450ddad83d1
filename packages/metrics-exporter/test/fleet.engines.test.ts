import { once } from 'node:events';
import { eventually, type RedisServer, startRedis } from '@sluiceway/harness';
import { testEngine } from '@sluiceway/harness/engines';
import { createJobs, defineJob } from '@sluiceway/jobs';
import { createRedis } from '@sluiceway/redis';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { openMetrics, recordingLogger } from './helpers.js';

let server: RedisServer;
beforeAll(async () => {
  server = await startRedis();
});
beforeEach(() => server.client.flushall());
afterAll(() => server.stop());

const job = defineJob({
  name: 'Step',
  backoff: '1h',
  retryOn: [{ error: TypeError, retry: 0 }],
  use: [
    {
      perform: ({ payload }, next) =>
        payload === 'park' ? { type: 'park', by: 'test', fallbackMs: 36e5 } : next(),
    },
  ],
  async perform(payload: string, { signal }) {
    if (payload === 'fail') throw new RangeError('No.');
    if (payload === 'die') throw new TypeError('No.');
    if (payload === 'hang') await once(signal, 'abort');
  },
});

async function openProcess(options = {}) {
  const redis = createRedis({ url: server.url, timeout: '30s' });
  const jobs = createJobs({
    engine: await testEngine(redis, server.url),
    jobs: [job],
    logger: recordingLogger(),
  });
  onTestFinished(async () => {
    await jobs.close({ timeout: 0 });
    await redis.close();
  });
  return { redis, jobs, ...(await openMetrics({ jobs, redis, interval: 30, ...options })) };
}

test("the fleet's figures come from the engine and from Redis", async () => {
  const { jobs, scrape } = await openProcess();
  await jobs.enqueueMany(job, ['ok', 'ok', 'fail', 'die', 'park', 'hang']);
  await jobs.enqueue(job, 'later', { delay: '1h' });
  for (const n of [1, 2, 3]) await jobs.enqueue(job, `${n}`, { queue: 'idle' });
  await jobs.work();
  await eventually(async () => {
    const page = await scrape();
    const fleet = page.samples.filter(({ name }) => name.startsWith('sluiceway_fleet_'));
    expect(Object.fromEntries(fleet.map(({ name, value }) => [name.slice(16), value]))).toEqual({
      running_jobs: 1,
      scheduled_jobs: 1,
      retrying_jobs: 1,
      parked_jobs: 1,
      dead_jobs: 1,
      processed_total: 4,
      failed_total: 2,
      processes: 1,
    });
    expect(page.value('sluiceway_queue_waiting_jobs', { queue: 'idle' })).toBe(3);
    expect(page.value('sluiceway_queue_latency_seconds', { queue: 'idle' })).toSatisfy(
      (s) => s > 0 && s < 60,
    );
    expect(page.value('sluiceway_redis_connected_clients')).toBeGreaterThan(1);
    expect(page.value('sluiceway_redis_memory_used_bytes')).toBeGreaterThan(1e5);
    expect(page.value('sluiceway_redis_keys', { database: 'db0' })).toBeGreaterThan(3);
  });
});

test('one process reports, and another takes over when it leaves', async () => {
  const naming = 'sidekiq-prometheus';
  const first = await openProcess({ naming });
  const reported = async ({ scrape }: typeof first) =>
    (await scrape()).samples
      .filter(({ name }) => /^sidekiq_(redis|dead)/.test(name))
      .map(({ name }) => name);
  await eventually(async () => (await reported(first)).length === 6);
  const second = await openProcess({ naming });
  // Each round of the second process asks for the lease, and those of the first for INFO.
  await server.client.config('RESETSTAT');
  await eventually(async () =>
    /cmdstat_info:calls=\d\d/.test(await server.client.info('commandstats')),
  );
  expect(await reported(second)).toEqual([]);
  await first.close();
  await eventually(async () =>
    expect(await reported(second)).toEqual(
      [
        'dead_size',
        'redis_connected_clients',
        'redis_used_memory',
        'redis_used_memory_peak',
        'redis_keys',
        'redis_expires',
      ].map((name) => `sidekiq_${name}`),
    ),
  );
});

test('figures that cannot be read leave the page, and come back', async () => {
  const { jobs, scrape, logger } = await openProcess();
  const shows = async () => (await scrape()).value('sluiceway_fleet_dead_jobs') !== undefined;
  await eventually(shows);
  const { stats } = jobs.engine.admin;
  jobs.engine.admin.stats = () => Promise.reject(new Error('No.'));
  await eventually(async () => !(await shows()));
  expect(logger.warnings).toHaveLength(1);
  jobs.engine.admin.stats = stats;
  await eventually(shows);
});

test('closing the connection closes the metrics', async () => {
  const { redis, registry } = await openProcess();
  await redis.close();
  expect(registry.getMetricsAsArray()).toEqual([]);
});
