import { setTimeout } from 'node:timers/promises';
import { createBatches } from '@sluiceway/batch';
import { defineChainedJob } from '@sluiceway/chained-job';
import { eventually } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { defineLimitedCapacityJob } from '@sluiceway/limited-capacity';
import { createRateLimiter } from '@sluiceway/rate-limiter';
import { createSemaphore, listLimits, throttle } from '@sluiceway/throttle';
import { expect, test } from 'vitest';
import { DECADES_MS } from '../src/fixtures.js';
import { jobsOn, useFixtures } from './fixtures/open.js';

const open = useFixtures();

test('switches still apply, and held jobs run once theirs is cleared', async () => {
  const redis = await open('v1/operator');
  const killswitch = createKillswitch(redis);
  const { check } = killswitch;
  expect(await check('SendMail')).toMatchObject({ reason: 'Wrong template', author: 'on-call' });
  expect(await check('LegacySync')).toMatchObject({
    mode: 'blackhole',
    expiresAt: expect.any(Number),
  });
  expect(await check('Export')).toMatchObject({ mode: 'dead', abort: true });

  const sent: number[] = [];
  const mail = defineJob({ name: 'SendMail', perform: (id: number) => sent.push(id) });
  const jobs = jobsOn(redis, { jobs: [mail], use: [killswitch.middleware] });
  await jobs.enqueue(mail, 4);
  await jobs.work();
  await eventually(async () => (await jobs.engine.admin.stats()).parked === 4);
  expect(sent).toEqual([]);
  await killswitch.clear('SendMail');
  await eventually(() => expect(sent.toSorted()).toEqual([1, 2, 3, 4]));
});

test.each(['sliding-window', 'fixed-window', 'token-bucket'] as const)(
  'a %s keeps what was spent, and its blocks',
  async (algorithm) => {
    const options = { name: 'api', algorithm, limit: 2, period: DECADES_MS };
    const limiter = createRateLimiter(await open('v1/limits'), options);
    expect(await limiter.take('spent')).toMatchObject({ allowed: false, reason: 'limit' });
    const resting = await limiter.take('resting');
    expect(resting.reason).toBe('blocked');
    expect(resting.retryAfterMs).toBeLessThan(DECADES_MS);
    expect(await limiter.take('blocked')).toMatchObject({ retryAfterMs: Infinity });
    await limiter.unblock('blocked');
    expect(await limiter.take('blocked')).toMatchObject({ allowed: true, remaining: 0 });
  },
);

test('a semaphore counts a slot while its lease runs, and no longer', async () => {
  const redis = await open('v1/limits');
  expect(await createSemaphore(redis, { name: 'reports', limit: 2 }).available('acme')).toBe(2);
  const exports = createSemaphore(redis, { name: 'exports', limit: 2 });
  expect(await exports.tryAcquire('acme')).toBeDefined();
  expect(await exports.tryAcquire('acme')).toBeUndefined();
});

test('the line behind a dead holder moves, and the line behind a spent threshold stays', async () => {
  const redis = await open('v1/limits');
  expect(await listLimits(redis)).toMatchObject([
    { kind: 'concurrency', name: 'job:Sync', key: 'acme', parked: 3, limit: 1, used: 0 },
    { kind: 'threshold', name: 'job:Call', parked: 2, limit: 2, used: 2 },
  ]);
  const log: string[] = [];
  const synced: number[] = [];
  const sync = defineJob({
    name: 'Sync',
    use: [throttle(redis, { concurrency: { limit: 1, key: 'acme' } })],
    async perform(id: number) {
      log.push('start');
      await setTimeout(5);
      log.push('end');
      synced.push(id);
    },
  });
  const call = defineJob({
    name: 'Call',
    use: [throttle(redis, { threshold: { limit: 2, period: DECADES_MS } })],
    perform: () => log.push('call'),
  });
  const jobs = jobsOn(redis, { jobs: [sync, call] });
  await jobs.enqueue(call);
  await jobs.work();
  await eventually(() => expect(synced.toSorted()).toEqual([1, 2, 3, 4]));
  await eventually(async () => (await jobs.engine.admin.stats()).parked === 3);
  expect(log).toEqual(synced.flatMap(() => ['start', 'end']));
});

test('a paused batch completes, and succeeds once its dead member is retried', async () => {
  const redis = await open('v1/batch');
  const batches = createBatches(redis);
  const listed = await batches.list();
  expect(listed).toMatchObject([
    { description: 'Album 7', state: 'paused', total: 5, pending: 3, done: 1, failed: 1 },
  ]);
  const album = batches.get(listed[0].id);
  expect(await album.failures()).toMatchObject([{ error: { message: 'Not an image' } }]);

  const resized: string[] = [];
  const reports: string[] = [];
  const definitions = [
    defineJob({ name: 'Resize', perform: (file: string) => resized.push(file) }),
    defineJob({ name: 'Report', perform: (news: string) => reports.push(news) }),
  ];
  const jobs = jobsOn(redis, { jobs: definitions, use: [batches.middleware] });
  await album.resume();
  await jobs.work();
  await eventually(() => expect(reports).toEqual(['complete']));
  expect(await album.retryFailed(jobs.engine)).toBe(1);
  await eventually(() => expect(reports).toEqual(['complete', 'success']));
  expect(resized.sort()).toEqual(['a', 'b', 'broken', 'slow']);
  expect(await album.progress()).toMatchObject({ state: 'succeeded', done: 5 });
});

test('a chained run does what was left of its items, and then the one set aside', async () => {
  const redis = await open('v1/chained-job');
  const checked: number[] = [];
  const summaries: unknown[] = [];
  const check = defineChainedJob(redis, {
    name: 'CheckUsers',
    items: (_: { count: number }) => [-1],
    process: (id) => void checked.push(id),
    onComplete: (summary) => void summaries.push(summary),
  });
  const run = check.run({ count: 10 });
  expect(await run.progress()).toMatchObject({ total: 10, done: 4, failed: 1, retrying: 1 });
  expect(await run.failures()).toMatchObject([
    { item: 1, attempts: 2, error: { message: 'No such user' } },
  ]);
  await jobsOn(redis, { jobs: [check] }).work();
  await eventually(async () => (await run.progress())?.state === 'completed');
  expect(checked.toSorted()).toEqual([2, 6, 7, 8, 9]);
  expect(await run.retryFailed()).toBe(1);
  await eventually(async () => (await run.progress()) === undefined);
  expect(checked.slice(5)).toEqual([1]);
  expect(summaries).toEqual([
    { total: 10, done: 9, failed: 1 },
    { total: 10, done: 10, failed: 0 },
  ]);
});

test('limited-capacity jobs keep their slots, and work off the backlog', async () => {
  const redis = await open('v1/limited-capacity');
  const folders: string[] = [];
  const sweep = defineLimitedCapacityJob(redis, {
    name: 'DeleteExports',
    maxRunningJobs: 3,
    remainingWorkCount: () => 8 - folders.length,
    performWork: (folder: string) => void (folders.length < 8 && folders.push(folder)),
  });
  const jobs = jobsOn(redis, { jobs: [sweep] });
  // Two jobs wait, so only the dead worker's slot is free.
  expect(await sweep.fill(jobs, 'exports')).toBe(1);
  await jobs.work();
  await eventually(() => expect(folders).toEqual(Array(8).fill('exports')));
  await eventually(async () => {
    expect(await jobs.engine.admin.stats()).toMatchObject({ waiting: 0, running: 0, dead: 0 });
    expect(await redis.command('keys', ['*:limited-capacity:*'])).toEqual([]);
  });
});
