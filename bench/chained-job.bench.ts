// No-op items through a chained job, against a job for each item. Storing them is part of the time.
import { randomUUID } from 'node:crypto';
import { defineChainedJob } from '@sluiceway/chained-job';
import { deferred, startRedis } from '@sluiceway/harness';
import { type AnyJobDefinition, createJobs, defineJob, type Jobs } from '@sluiceway/jobs';
import { createRedis, type Redis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { Queue, Worker } from 'bullmq';
import { compare, rate, scale } from './compare.js';

const CONCURRENCY = 100;
const BULK_SIZE = 1_000;
const server = await startRedis();

function numbers(count: number): number[] {
  return Array.from({ length: Math.ceil(count * scale) }, (_, index) => index);
}

/** `tick` is called once for each item; `finished` resolves at the last. */
function countdown(count: number): { tick(): void; finished: Promise<void> } {
  const { promise, resolve } = deferred();
  let left = count;
  return { tick: () => (--left === 0 ? resolve() : undefined), finished: promise };
}

async function onOurEngine(
  count: number,
  define: (redis: Redis, tick: () => void) => AnyJobDefinition,
  start: (jobs: Jobs, job: AnyJobDefinition) => Promise<unknown>,
): Promise<number> {
  await server.client.flushall();
  const redis = createRedis({ url: server.url });
  const { tick, finished } = countdown(count);
  const job = define(redis, tick);
  const jobs = createJobs({ engine: redisEngine(redis), jobs: [job] });
  await jobs.work({ concurrency: CONCURRENCY });
  const figure = await rate(count, () => Promise.all([start(jobs, job), finished]));
  await jobs.close();
  await redis.close();
  return figure;
}

function chained(): Promise<number> {
  const items = numbers(500_000);
  return onOurEngine(
    items.length,
    (redis, process) =>
      defineChainedJob(redis, { name: 'Items', parallelism: 4, items: () => items, process }),
    (jobs, job) => jobs.enqueue(job),
  );
}

function jobEach(): Promise<number> {
  const items = numbers(100_000);
  return onOurEngine(
    items.length,
    (_redis, perform) => defineJob<number>({ name: 'Item', perform }),
    (jobs, job) => jobs.enqueueMany(job, items),
  );
}

async function bullmqJobEach(): Promise<number> {
  await server.client.flushall();
  const items = numbers(30_000);
  const connection = { host: '127.0.0.1', port: server.port };
  const queue = new Queue(randomUUID(), { connection });
  const { tick, finished } = countdown(items.length);
  const options = { connection, concurrency: CONCURRENCY, removeOnComplete: { count: 0 } };
  const worker = new Worker(queue.name, async () => tick(), options);
  await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]);
  const figure = await rate(items.length, async () => {
    for (let first = 0; first < items.length; first += BULK_SIZE) {
      const bulk = items.slice(first, first + BULK_SIZE);
      await queue.addBulk(bulk.map((data) => ({ name: 'Item', data })));
    }
    await finished;
  });
  await Promise.all([worker.close(), queue.close()]);
  return figure;
}

await compare({
  title: 'No-op items, stored and worked off',
  unit: 'items/s',
  contenders: {
    'a chained job of 4 chains': chained,
    'a job for each item, on redisEngine': jobEach,
    'a job for each item, on BullMQ': bullmqJobEach,
  },
  target: 5,
});
await server.stop();
