import { defineChainedJob } from '@sluiceway/chained-job';
import { deferred, eventually, nextEvents, spawnScript } from '@sluiceway/harness';
import { range, sorted, useRedis } from '@sluiceway/harness/namespaces';
import { type JobMeta, jobEvents } from '@sluiceway/jobs';
import { expect, test } from 'vitest';

const setUp = useRedis();

/** Kills a worker at the point, and lets one in this process finish the run. */
async function crashAt(point: string) {
  const { redis, open, server, namespace, keysOf } = setUp();
  const seen: number[] = [];
  const done = deferred<unknown>();
  const job = defineChainedJob(redis, {
    name: 'Numbers',
    items: () => range(200),
    process: (item) => seen.push(item),
    onComplete: done.resolve,
  });
  const jobs = await open({ jobs: [job] });
  await jobs.enqueue(job);
  const fixture = new URL('./fixtures/worker.ts', import.meta.url);
  const child = await spawnScript(fixture, [server.url, namespace, point]);
  await child.line('hanging');
  await child.kill();
  await jobs.work();
  expect(await done.promise, point).toEqual({ total: 200, done: 200, failed: 0 });
  const before = child.lines.filter((line) => line.startsWith('item'));
  const all = sorted([...before.map((line) => Number(line.slice(5))), ...seen]);
  // Only the items that were in hand may run twice.
  expect(point === 'item' ? [...new Set(all)] : all, point).toEqual(range(200));
  expect(await keysOf('chained-job'), point).toEqual([]);
}

test('SIGKILL at any point of a run loses no item, and lists none twice', async () => {
  await Promise.all(['listing', 'first chain', 'item', 'successor', 'completion'].map(crashAt));
});

test('a successor is enqueued once, although its first sender is held up until it has run', async () => {
  const { redis, open } = setUp();
  const heldUp = deferred<JobMeta>();
  const released = deferred();
  const lateResult = deferred<string>();
  let senders = 0;
  const job = defineChainedJob(redis, {
    name: 'Numbers',
    timeSlice: 0,
    items: () => range(2),
    process() {},
    hooks: {
      async aroundEnqueue({ id, meta }, next) {
        if (!id.endsWith('-2') || ++senders > 1) return next();
        heldUp.resolve(meta);
        await released.promise;
        lateResult.resolve((await next()).status);
      },
    },
  });
  const jobs = await open({ jobs: [job] });
  await jobs.enqueue(job);
  await jobs.work();

  // As a second delivery of the predecessor would, this finds the successor unsent and sends it.
  const chainedJob = { ...((await heldUp.promise).chainedJob as object), ticket: 'spent' };
  const ran = nextEvents(jobEvents.finished, 1, ({ id }) => id.endsWith('-2'));
  await jobs.enqueue(job, undefined, { meta: { chainedJob } });
  await ran;
  await eventually(async () => (await jobs.engine.admin.stats()).processed >= 3);
  released.resolve();
  expect(await lateResult.promise).toBe('duplicate');
});
