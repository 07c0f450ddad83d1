import {
  chainedJobEvents,
  chainedRun,
  defineChainedJob,
  listChainedRuns,
} from '@sluiceway/chained-job';
import { deferred, eventually, nextEvents } from '@sluiceway/harness';
import { range, sorted, useRedis } from '@sluiceway/harness/namespaces';
import { jobEvents } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { createSettings } from '@sluiceway/redis';
import { expect, test } from 'vitest';

const setUp = useRedis();
const completion = (count = 1) => nextEvents(chainedJobEvents.completed, count);

/** A chained job whose items wait until the test lets them go. */
async function gated(optionsOf = (_redis) => ({})) {
  const place = setUp();
  const seen: number[] = [];
  const waiting: (() => void)[] = [];
  let isOpen = false;
  let starts = 0;
  const job = defineChainedJob(place.redis, {
    name: 'Gated',
    timeSlice: 0,
    items: (_payload: unknown) =>
      range(10).map(
        (
          (first) => (n) =>
            first + n
        )(100 * starts++),
      ),
    async process(item) {
      if (!isOpen) await new Promise<void>((resolve) => waiting.push(resolve));
      seen.push(item);
    },
    ...optionsOf(place.redis),
  });
  const killswitch = createKillswitch(place.redis);
  const jobs = await place.open({ jobs: [job], use: [killswitch.middleware] });
  await jobs.work();
  const letGo = () => waiting.splice(0).map((resolve) => resolve());
  return {
    ...place,
    job,
    jobs,
    killswitch,
    seen,
    letGo,
    working: (count: number) => eventually(() => waiting.length === count),
    shows: (expected: object) =>
      eventually(async () => expect(await job.run().progress()).toMatchObject(expected)),
    async finish(runs = 1) {
      const completed = completion(runs);
      isOpen = true;
      letGo();
      return completed;
    },
  };
}

test('parallelism is raised and lowered from a connection alone', async () => {
  const { redis, job, jobs, working, letGo, shows, finish, seen } = await gated();
  await jobs.enqueue(job);
  await working(1);
  const [listed] = await listChainedRuns(redis);
  expect(listed).toMatchObject({ name: 'Gated', state: 'running', total: 10, parallelism: 1 });
  const run = chainedRun(redis, listed.id);
  await run.setParallelism(4);
  await working(4);
  await run.setParallelism(2);
  letGo();
  await working(2);
  await shows({ done: 4, remaining: 6, percent: 40, chains: 2, parallelism: 2 });
  const { rate, etaMs } = await run.progress();
  expect(etaMs).toBeCloseTo(6_000 / rate, -1);
  await run.setParallelism(undefined);
  await shows({ parallelism: 1 });
  await finish();
  expect(sorted(seen)).toEqual(range(10));
});

test('parallelism follows a live setting, and 0 holds the run', async () => {
  const { redis, job, jobs, working, shows, finish } = await gated((redis) => ({
    parallelism: createSettings(redis).live('chains', 0),
  }));
  await jobs.enqueue(job);
  await shows({ total: 10, chains: 0, reason: 'Its parallelism is 0.' });
  await createSettings(redis).set('chains', 3);
  await working(3);
  await finish();
});

test('a pause ends the chains, outlasts a restart, and is ended by resume', async () => {
  const { job, jobs, working, letGo, shows, finish, seen } = await gated();
  await jobs.enqueue(job);
  await working(1);
  await job.run().pause();
  letGo();
  await shows({ state: 'paused', done: 1, chains: 0 });
  await jobs.enqueue(job);
  await shows({ state: 'paused', done: 0, chains: 0 });
  await Promise.all([finish(), job.run().resume()]);
  expect(seen).toEqual([0, ...range(10).map((n) => n + 100)]);
});

test('cancel deletes the run, and its chains stop', async () => {
  const { job, jobs, working, letGo, seen, keysOf } = await gated();
  await jobs.enqueue(job);
  await working(1);
  expect(await job.run().cancel()).toBe(true);
  const ended = nextEvents(jobEvents.finished, 1, ({ id }) => id.endsWith('-1'));
  letGo();
  await ended;
  expect(seen).toEqual([0]);
  expect(await keysOf('chained-job')).toEqual([]);
  expect(await job.run().cancel()).toBe(false);
});

test('cancel ends a listing under way', async () => {
  const listing = deferred();
  const { job, jobs, shows, keysOf } = await gated(() => ({
    batchSize: 1,
    async *items() {
      for (;;) yield await listing.promise.then(() => 1);
    },
  }));
  await jobs.enqueue(job);
  await shows({ state: 'listing' });
  listing.resolve();
  await Promise.all([nextEvents(jobEvents.finished), job.run().cancel()]);
  expect(await keysOf('chained-job')).toEqual([]);
});

test.each([
  ['replace', 10, [0, ...range(10).map((n) => n + 100)]],
  ['refuse', 10, range(10)],
  ['join', 20, [...range(10), ...range(10).map((n) => n + 100)]],
])('a second start can %s the run', async (whenRunning, total, items) => {
  const { job, jobs, working, finish, seen } = await gated(() => ({ whenRunning }));
  await jobs.enqueue(job, { a: 1, b: 2 });
  await working(1);
  const ended = nextEvents(jobEvents.finished, 1, ({ id }) => id === 'second');
  await jobs.enqueue(job, { b: 2, a: 1 }, { id: 'second' });
  const [{ outcome }] = await ended;
  expect(outcome.type).toBe(whenRunning === 'refuse' ? 'discard' : 'done');
  expect(await finish()).toMatchObject([{ total, done: total }]);
  expect(sorted(seen)).toEqual(items);
});

test('runs with different payloads do not disturb each other', async () => {
  const { redis, job, jobs, working, finish, seen } = await gated();
  await jobs.enqueueMany(job, ['a', 'b', 'c']);
  await working(3);
  await job.run('b').cancel();
  expect((await listChainedRuns(redis)).map(({ payload }) => payload).sort()).toEqual(['a', 'c']);
  expect(await finish(2)).toMatchObject([{ done: 10 }, { done: 10 }]);
  expect(seen).toHaveLength(21);
});

test.each(['blackhole', 'dead'] as const)(
  'a %s switch stops the chains at the next item, and resume loses nothing',
  async (mode) => {
    const { job, jobs, killswitch, working, letGo, shows, finish, seen } = await gated(() => ({
      parallelism: 2,
      timeSlice: '1m',
    }));
    await jobs.enqueue(job);
    await working(2);
    await killswitch.set('Gated', mode);
    letGo();
    const reason = expect.stringContaining(mode === 'dead' ? 'is dead' : 'was dropped');
    await shows({ state: 'stopped', done: 2, remaining: 8, stoppedChains: 2, reason });
    await killswitch.clear('Gated');
    await Promise.all([finish(), job.run().resume()]);
    expect(sorted(seen)).toEqual(range(10));
  },
);

test('a held run carries on by itself once the switch is cleared', async () => {
  const { job, jobs, killswitch, working, letGo, finish, seen } = await gated();
  await jobs.enqueue(job);
  await working(1);
  await killswitch.set('Gated', 'hold');
  letGo();
  await eventually(async () => (await jobs.engine.admin.stats()).parked === 1);
  await Promise.all([finish(), killswitch.clear('Gated')]);
  expect(seen).toEqual(range(10));
});

test('a chain whose job has vanished is enqueued again, and a busy one is not', async () => {
  const { job, jobs, server, keysOf, working, finish, seen } = await gated(() => ({
    parallelism: 2,
    // Claims to have enqueued the second chain's first job.
    use: [
      {
        hasLost: false,
        async enqueue({ id }, next) {
          if (this.hasLost || !id.endsWith('-2')) return next();
          this.hasLost = true;
          return { id, status: 'enqueued' };
        },
      },
    ],
  }));
  await jobs.enqueue(job);
  await working(1);
  const key = (await keysOf('chained-job')).find((each) => each.endsWith(':chains'));
  for (const [number, json] of Object.entries(await server.client.hgetall(key))) {
    await server.client.hset(key, number, JSON.stringify({ ...JSON.parse(json), at: 0 }));
  }
  await job.run().resume();
  await working(2);
  await finish();
  expect(sorted(seen)).toEqual(range(10));
});
