import { setTimeout as delay } from 'node:timers/promises';
import { deferred, eventually, nextEvents, spawnScript } from '@sluiceway/harness';
import { range, sorted, useRedis } from '@sluiceway/harness/namespaces';
import { deferJob, jobEvents } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { defineLimitedCapacityJob, limitedCapacityEvents } from '@sluiceway/limited-capacity';
import { expect, test } from 'vitest';

const setUp = useRedis();

async function draining(size: number, options = {}, work = (_piece): unknown => delay(1)) {
  const place = setUp();
  const state = { backlog: range(size), done: [], payloads: new Set(), running: 0, peak: 0 };
  const job = defineLimitedCapacityJob(place.redis, {
    name: 'Drain',
    maxRunningJobs: 3,
    remainingWorkCount: () => state.backlog.length,
    async performWork(payload: unknown) {
      const piece = state.backlog.shift();
      if (piece === undefined) return;
      state.payloads.add(payload);
      state.peak = Math.max(state.peak, ++state.running);
      try {
        await work(piece);
        state.done.push(piece);
      } finally {
        state.running--;
      }
    },
    ...options,
  });
  const killswitch = createKillswitch(place.redis);
  const jobs = await place.open({ jobs: [job], use: [killswitch.middleware] });
  const counts = (expected: object) =>
    eventually(async () => expect(await jobs.engine.admin.stats()).toMatchObject(expected));
  const noKeys = () =>
    eventually(async () => (await place.keysOf('limited-capacity')).length === 0);
  return { ...place, state, job, jobs, killswitch, counts, noKeys };
}

test('one fill drains the backlog through successors, passing its payload on', async () => {
  const { job, jobs, state, noKeys } = await draining(40);
  expect(await job.fill(jobs, 'eu')).toBe(3);
  await jobs.work();
  await eventually(() => state.done.length === 40);
  await noKeys();
  expect(sorted(state.done)).toEqual(range(40));
  expect([...state.payloads]).toEqual(['eu']);
  expect(state.peak).toBeLessThanOrEqual(3);
});

test('fills add only the shortfall, however many race', async () => {
  const { job, jobs, state, counts } = await draining(2);
  const added = await Promise.all(range(8).map(() => job.fill(jobs)));
  expect(added.reduce((sum, count) => sum + count)).toBe(2);
  state.backlog.push(...range(50));
  expect([await job.fill(jobs), await job.fill(jobs)]).toEqual([1, 0]);
  await counts({ waiting: 3 });
});

test('a fill replaces a waiting job that was deleted', async () => {
  const { job, jobs } = await draining(9);
  await job.fill(jobs);
  const { jobs: waiting } = await jobs.engine.admin.list({ state: 'waiting', limit: 1 });
  await jobs.engine.admin.delete(waiting);
  await eventually(async () => (await job.fill(jobs)) === 1);
});

test('the maximum can change, and is reported with the running jobs and the work', async () => {
  let max = 4;
  const gate = deferred();
  const { job, jobs, state, counts } = await draining(
    10,
    { maxRunningJobs: () => max },
    () => gate.promise,
  );
  await job.fill(jobs);
  max = 2;
  await jobs.work();
  await counts({ waiting: 0, running: 2 });
  await eventually(() => state.running === 2);
  const report = { name: 'Drain', runningJobs: 2, maxRunningJobs: 2, remainingWorkCount: 8 };
  const reported = nextEvents(limitedCapacityEvents.reported);
  expect([await job.report(), ...(await reported)]).toEqual([report, report]);

  max = 5;
  expect(await job.fill(jobs)).toBe(3);
  await eventually(() => state.running === 5);
  max = 0;
  gate.resolve();
  await counts({ waiting: 0, running: 0 });
  expect(state.done).toHaveLength(5);
});

test('a failure is dead at once with no successor, and the next fill replaces it', async () => {
  const { job, jobs, state, counts } = await draining(4, { maxRunningJobs: 1 }, (piece) => {
    if (piece === 1) throw new Error('bad piece');
  });
  await job.fill(jobs);
  await jobs.work();
  await counts({ dead: 1, retrying: 0, waiting: 0, running: 0 });
  expect(state.backlog).toEqual([2, 3]);
  expect(await job.fill(jobs)).toBe(1);
  await eventually(() => expect(state.done).toEqual([0, 2, 3]));
});

test('a deferred job gives up its slot and keeps its place', async () => {
  const { job, jobs, counts } = await draining(4, { maxRunningJobs: 1 }, () => {
    throw deferJob('1h');
  });
  await job.fill(jobs);
  await jobs.work();
  await counts({ scheduled: 1 });
  expect(await job.report()).toMatchObject({ runningJobs: 0 });
  expect(await job.fill(jobs)).toBe(0);
});

test('held jobs and fills do not pile up, and dropped ones leave nothing behind', async () => {
  const { job, jobs, killswitch, counts, noKeys } = await draining(9);
  await killswitch.set(job, 'hold');
  await jobs.work();
  for (const _ of range(3)) {
    await job.fill(jobs);
    await jobs.enqueue(job);
    await counts({ parked: 4, waiting: 0, running: 0 });
  }
  await killswitch.set(job, 'blackhole');
  await noKeys();
});

test('eight workers with one schedule make one fill a tick, and keep to the maximum', async () => {
  const gate = deferred();
  const { job, open, state } = await draining(
    9,
    { schedule: { every: 200, payload: 'eu' } },
    () => gate.promise,
  );
  const ticks = nextEvents(jobEvents.started, 6);
  for (const _ of range(8)) await (await open({ jobs: [job] })).work();
  const ids = (await ticks).map(({ id }) => id);
  expect(new Set(ids).size).toBe(6);
  await eventually(() => state.running === 3);
  gate.resolve();
  await eventually(() => state.done.length === 9);
  expect([state.peak, ...state.payloads]).toEqual([3, 'eu']);
});

test('a job keeps its slot past the lease; a frozen or killed one loses it', async () => {
  async function suffer(signal: NodeJS.Signals) {
    const gate = deferred();
    const site = await draining(5, { maxRunningJobs: 1 }, () => gate.promise);
    const { job, jobs, state, server, namespace } = site;
    await job.fill(jobs);
    const fixture = new URL('./fixtures/worker.ts', import.meta.url);
    const child = await spawnScript(fixture, [server.url, namespace]);
    await child.line('started');
    const key = (await site.keysOf('limited-capacity')).find((each) => each.endsWith('running'));
    const leaseEnd = async () =>
      Number((await server.client.zrange(key, 0, '0', 'WITHSCORES')).flat()[1]);
    const firstEnd = await eventually(async () => (await leaseEnd()) || false);
    await eventually(async () => (await leaseEnd()) > firstEnd + 1_000);

    child.process.kill(signal);
    await eventually(async () => (await job.report()).runningJobs === 0);
    await job.fill(jobs);
    await jobs.work();
    await eventually(() => state.running === 1);
    if (signal === 'SIGSTOP') {
      child.process.kill('SIGCONT');
      await child.line('aborted');
      await child.kill();
    }
    expect(await job.report()).toMatchObject({ runningJobs: 1 });
    gate.resolve();
    await eventually(() => state.done.length === 5);
    expect(state.peak).toBe(1);
  }
  await Promise.all([suffer('SIGKILL'), suffer('SIGSTOP')]);
});

test('a job that ends without enqueuing its successor does so when it is redelivered', async () => {
  let failures = 0;
  const outage = Object.assign(new Error('away'), { code: 'REDIS_TIMEOUT' });
  const beforeEnqueue = ({ id }) => {
    if (id.endsWith('-2') && failures++ === 0) throw outage;
  };
  const { job, jobs, state } = await draining(3, { maxRunningJobs: 1, hooks: { beforeEnqueue } });
  await job.fill(jobs);
  await jobs.work();
  await eventually(() => expect(state.done).toEqual([0, 1, 2]));
  expect(failures).toBe(2);
});
