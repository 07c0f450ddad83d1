import { once } from 'node:events';
import { deferred, eventually, startProxy, startRedis } from '@sluiceway/harness';
import { deferJob, defineJob } from '@sluiceway/jobs';
import { DelayedError, Job } from 'bullmq';
import { afterAll, afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { Marks } from '../src/marks.js';
import { bedOn } from './bed.js';

const HOUR_MS = 3_600_000;
const server = await startRedis();
afterAll(() => server.stop());
afterEach(() => vi.restoreAllMocks());

/** Gives a job that has been parked, with no worker left. `beforeMove` runs ahead of BullMQ's move. */
async function parkOne(bed, beforeMove = async () => {}, engineOptions = {}) {
  const parked = deferred();
  const jobOutcome = { type: 'park', by: 'test', fallbackMs: HOUR_MS, onParked: parked.resolve };
  const job = defineJob({
    name: 'Parking',
    perform: () => Promise.reject(Object.assign(new Error('held'), { jobOutcome })),
  });
  const { moveToDelayed } = Job.prototype;
  vi.spyOn(Job.prototype, 'moveToDelayed').mockImplementationOnce(async function (...args) {
    await beforeMove();
    return moveToDelayed.apply(this, args);
  });
  const jobs = bed.jobs({ jobs: [job] }, engineOptions);
  const { id } = await jobs.enqueue(job);
  const worker = await jobs.work();
  await parked.promise;
  await worker.stop();
  return { wake: async () => (await jobs.engine.wake([{ id, queue: 'default' }]))[0] };
}

/** Gives the function that takes these keys back to how they are now, as a failover can. */
async function snapshot(pattern: string) {
  const { client } = server;
  const keys = await client.keys(pattern);
  const dumps = await Promise.all(keys.map((key) => client.dumpBuffer(key)));
  return async () => {
    const undoing = client.multi().del(await client.keys(pattern));
    for (const [index, key] of keys.entries()) undoing.restore(key, 0, dumps[index], 'REPLACE');
    await undoing.exec();
  };
}

test('a job is marked as parked before it is delayed, so that no crash can hide it from a wake', async () => {
  const marking = vi.spyOn(Marks.prototype, 'add');
  const marksAtMove = [];
  await parkOne(bedOn(server), async () => {
    marksAtMove.push(...marking.mock.settledResults.map(({ type }) => type));
  });
  expect(marksAtMove).toEqual(['fulfilled']);
  expect(marking).toHaveBeenCalledOnce();
});

test('a mark that is lost with its server, just ahead of the move, is made again', async () => {
  const bed = bedOn(server);
  const proxy = await startProxy(server.port);
  onTestFinished(() => proxy.stop());
  const failOver = async () => {
    await server.client.del(
      await server.client.keys(`sluiceway:bullmq:v1:{${bed.prefix}?*default}:*`),
    );
    proxy.cut();
  };
  const connection = { host: '127.0.0.1', port: proxy.port };
  const { wake } = await parkOne(bed, failOver, { connection });
  expect(await wake()).toBe(true);
});

test('a job whose promotion was undone is woken again, although its mark is gone', async () => {
  const bed = bedOn(server);
  const { wake } = await parkOne(bed);
  const undo = await snapshot(`${bed.prefix}:default:*`);
  expect([await wake(), await wake()]).toEqual([true, false]);
  await undo();
  expect(await bed.queue().getJobCounts('delayed', 'wait')).toEqual({ delayed: 1, wait: 0 });
  expect(await wake()).toBe(true);
  expect(await bed.queue().getJobCounts('delayed', 'wait')).toEqual({ delayed: 0, wait: 1 });
});

test("a late wake leaves alone a delay of the job's own, and what it went by soon expires", async () => {
  const bed = bedOn(server);
  const { wake } = await parkOne(bed);
  const [stub] = await server.client.keys(`*{${bed.prefix}*:stub:*`);
  expect(await server.client.pttl(stub)).toBeGreaterThan(HOUR_MS);
  await wake();
  expect(await server.client.ttl(stub)).toSatisfy((seconds) => seconds > 0 && seconds <= 120);
  bed.worker(async (job, token) => {
    await job.moveToDelayed(Date.now() + HOUR_MS, token);
    throw new DelayedError();
  });
  await eventually(async () => (await bed.queue().getDelayedCount()) === 1);
  expect(await wake()).toBe(false);
});

test.each([
  ['ends', () => {}],
  ['fails', () => Promise.reject(new Error('boom'))],
  ['is deferred', () => Promise.reject(deferJob('1h'))],
  ['is told of the loss', (signal) => signal.aborted || once(signal, 'abort')],
])('a job that a failover has parked again is woken once its run %s', async (_, end) => {
  const bed = bedOn(server);
  const { wake } = await parkOne(bed);
  const undo = await snapshot(`${bed.prefix}:default:*`);
  const ranAgain = deferred();
  let runs = 0;
  const job = defineJob({
    name: 'Parking',
    async perform(_, { signal }) {
      if (++runs === 2) return ranAgain.resolve();
      await undo();
      await end(signal);
    },
  });
  await wake();
  await bed.jobs({ jobs: [job] }, { recoverAfter: '3s' }).work();
  await ranAgain.promise;
  await eventually(async () =>
    expect(await bed.queue().getJobCountByTypes('delayed', 'active')).toBe(0),
  );
});
