import { eventually, nextEvents, startProxy } from '@sluiceway/harness';
import { defineJob, jobEvents, type Middleware } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { createRateLimiter, rateLimit, rateLimiterEvents } from '@sluiceway/rate-limiter';
import { listLimitHolders, throttle } from '@sluiceway/throttle';
import { expect, test } from 'vitest';
import { payloads, useWorkbench } from '../../throttle/test/workbench.js';

const bench = useWorkbench();

test('makes job types that share a name wait their turn, uncounted', async () => {
  const runs = bench.createRuns();
  runs.finishAll();
  const redis = bench.connect();
  const [a, b] = ['a', 'b'].map((name) =>
    defineJob({
      name,
      retry: 0,
      use: [
        rateLimit(redis, {
          name: 'api',
          limit: 4,
          period: 200,
          cost: 2,
          algorithm: 'token-bucket',
        }),
      ],
      perform: runs.perform,
    }),
  );
  const jobs = await bench.open([a!, b!]);
  await jobs.enqueueMany(a!, payloads('a', 3));
  await jobs.enqueueMany(b!, payloads('b', 3));
  const before = Date.now();
  await jobs.work({ concurrency: 1 });
  await runs.until(6);
  expect(Date.now() - before).toBeGreaterThanOrEqual(399);
  expect(runs.started).toEqual(['a0', 'a1', 'a2', 'b0', 'b1', 'b2']);
  await eventually(async () =>
    expect(await jobs.engine.admin.stats()).toMatchObject({ processed: 6, failed: 0 }),
  );
});

test('parks the jobs of a blocked key, until a process with no worker clears it', async () => {
  const runs = bench.createRuns();
  const rate = { name: 'api', limit: 9, period: '1h' };
  const key = (payload: { tenant?: string }) => payload.tenant!;
  const job = defineJob({
    name: 'Call',
    use: [rateLimit(bench.connect(), { ...rate, key })],
    perform: runs.perform,
  });
  const jobs = await bench.open([job]);
  const held = bench.record(rateLimiterEvents.held);
  const limiter = createRateLimiter(bench.connect(), rate);
  await limiter.block('a');
  await jobs.enqueueMany(job, [...payloads('a', 2), ...payloads('b', 1)]);
  await jobs.work();
  await jobs.parked(2);
  expect(held[0]).toMatchObject({ rule: 'api', action: 'park', limit: { key: 'a' } });
  await limiter.unblock('a');
  await runs.until(3);
  expect(runs.started).toEqual(['b0', 'a0', 'a1']);
  expect(await limiter.peek('a')).toMatchObject({ remaining: 7 });
});

test.each(['rts', 'rst', 'trs', 'tsr', 'srt', 'str'])(
  'leaks no slot and no budget beside a throttle and a killswitch, in the order %s',
  async (order) => {
    const runs = bench.createRuns();
    const redis = bench.connect();
    const rate = { name: 'api', limit: 10, period: '1h' };
    const killswitch = createKillswitch(redis);
    const controls: Record<string, Middleware> = {
      r: rateLimit(redis, rate),
      t: throttle(redis, { concurrency: { limit: 1, lease: '1h' } }),
      s: killswitch.middleware,
    };
    const job = defineJob({
      name: 'Call',
      use: [...order].map((letter) => controls[letter]!),
      perform: runs.perform,
    });
    const jobs = await bench.open([job]);
    await jobs.enqueueMany(job, payloads('a', 4));
    await jobs.work();
    await jobs.parked(3);
    await runs.until(1);
    await killswitch.set('Call', 'dead');
    runs.finishAll();
    await eventually(async () => (await jobs.engine.admin.stats()).dead === 3, 8_000);
    await eventually(async () => {
      expect(await createRateLimiter(redis, rate).peek()).toMatchObject({ remaining: 9 });
      expect(
        await listLimitHolders(redis, { kind: 'concurrency', name: 'job:Call', key: '' }),
      ).toEqual([]);
    });
    expect(runs.started).toHaveLength(1);
  },
);

test.each([
  ['allow', { type: 'done' }],
  ['deny', { type: 'defer', by: 'rate-limiter' }],
  ['throw', { type: 'defer' }],
] as const)("follows the policy '%s' when its own Redis is away", async (onOutage, outcome) => {
  const proxy = await startProxy(bench.server.port);
  const redis = bench.connect({ url: `redis://127.0.0.1:${proxy.port}`, timeout: 200 });
  await proxy.stop();
  const use = [rateLimit(redis, { name: 'api', limit: 0, period: '1h', onOutage, timeout: 50 })];
  const job = defineJob({ name: 'Call', retry: 0, use, perform() {} });
  const jobs = await bench.open([job]);
  const finished = nextEvents(jobEvents.finished);
  await jobs.enqueue(job);
  await jobs.work();
  expect((await finished)[0]!.outcome).toMatchObject(outcome);
});
