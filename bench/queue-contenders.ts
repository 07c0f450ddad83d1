// The job queues that benchmarks compare, each at its fastest settings, behind one small interface.
import { deferred, type RedisServer } from '@sluiceway/harness';
import { createJobs, defineJob, type Middleware } from '@sluiceway/jobs';
import { createRedis, type Redis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import BeeQueue from 'bee-queue';
import { Queue, Worker } from 'bullmq';
import { rate } from './compare.js';

export interface BenchPayload {
  n: number;
}

/** One queue on one server. `perform` is called for each job. */
export interface BenchQueue {
  enqueue(payload: BenchPayload): Promise<unknown>;
  enqueueMany(payloads: BenchPayload[]): Promise<unknown>;
  work(concurrency: number): Promise<unknown>;
  /** Resolves once the outcomes of the jobs performed so far are stored. */
  close(): Promise<void>;
}

export type Contender = (server: RedisServer, perform: () => void) => BenchQueue;

const QUEUE = 'bench';
const PEER_BULK_SIZE = 1000;

async function inBulks(
  payloads: BenchPayload[],
  add: (bulk: BenchPayload[]) => Promise<unknown>,
): Promise<void> {
  for (let from = 0; from < payloads.length; from += PEER_BULK_SIZE) {
    await add(payloads.slice(from, from + PEER_BULK_SIZE));
  }
}

export function sluiceway(
  options: { emptyQueues?: number; use?(redis: Redis): Middleware[] } = {},
): Contender {
  return ({ url }, perform) => {
    const redis = createRedis({ url });
    const job = defineJob({
      name: 'Noop',
      queue: QUEUE,
      perform: async (_: BenchPayload) => perform(),
    });
    const jobs = createJobs({ engine: redisEngine(redis), jobs: [job], use: options.use?.(redis) });
    // The empty queues come first, which is the worst order.
    const empty = Array.from({ length: options.emptyQueues ?? 0 }, (_, index) => `empty-${index}`);
    return {
      enqueue: (payload) => jobs.enqueue(job, payload),
      enqueueMany: (payloads) => jobs.enqueueMany(job, payloads),
      work: (concurrency) => jobs.work({ queues: [...empty, QUEUE], concurrency }),
      close: () => jobs.close().then(() => redis.close()),
    };
  };
}

export const bullmq: Contender = ({ port }, perform) => {
  const connection = { host: '127.0.0.1', port };
  const defaultJobOptions = { removeOnComplete: true };
  const queue = new Queue(QUEUE, { connection, defaultJobOptions });
  let worker: Worker | undefined;
  return {
    enqueue: (payload) => queue.add('Noop', payload),
    enqueueMany: (payloads) =>
      inBulks(payloads, (bulk) => queue.addBulk(bulk.map((data) => ({ name: 'Noop', data })))),
    work(concurrency): Promise<unknown> {
      worker = new Worker(QUEUE, async () => perform(), { connection, concurrency });
      return worker.waitUntilReady();
    },
    async close(): Promise<void> {
      await worker?.close();
      await queue.close();
    },
  };
};

export const beeQueue: Contender = ({ port }, perform) => {
  const queue = new BeeQueue<BenchPayload>(QUEUE, {
    redis: { host: '127.0.0.1', port },
    removeOnSuccess: true,
    storeJobs: false,
    getEvents: false,
    sendEvents: false,
  });
  return {
    enqueue: (payload) => queue.createJob(payload).save(),
    enqueueMany: (payloads) =>
      inBulks(payloads, (bulk) => queue.saveAll(bulk.map((data) => queue.createJob(data)))),
    async work(concurrency): Promise<void> {
      await queue.ready();
      queue.process(concurrency, async () => perform());
    },
    close: () => queue.close(),
  };
};

export function payloadsOf(count: number): BenchPayload[] {
  return Array.from({ length: Math.ceil(count) }, (_, n) => ({ n }));
}

/** Jobs a second, from starting a worker on a full queue to the last job's run. */
export async function drainRate(
  server: RedisServer,
  contender: Contender,
  count: number,
  concurrency: number,
): Promise<number> {
  await server.client.flushall();
  const total = Math.ceil(count);
  const drained = deferred();
  let left = total;
  const queue = contender(server, () => {
    if (--left === 0) drained.resolve();
  });
  await queue.enqueueMany(payloadsOf(total));
  const figure = await rate(total, () => Promise.all([queue.work(concurrency), drained.promise]));
  await queue.close();
  return figure;
}
