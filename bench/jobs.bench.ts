// No-op jobs on the Redis engine, beside BullMQ and bee-queue.
import { setTimeout as delay } from 'node:timers/promises';
import { deferred, startRedis } from '@sluiceway/harness';
import { compare, median, rate, scale } from './compare.js';
import {
  beeQueue,
  bullmq,
  type Contender,
  drainRate,
  payloadsOf,
  sluiceway,
} from './queue-contenders.js';

const JOBS = 30_000 * scale;
const WARM_UP_MS = 2000 * scale;
const PICKUPS = Math.ceil(150 * scale);

const server = await startRedis();

function beside(
  measure: (contender: Contender) => Promise<number>,
): Record<string, () => Promise<number>> {
  return {
    Sluiceway: () => measure(sluiceway()),
    BullMQ: () => measure(bullmq),
    'bee-queue': () => measure(beeQueue),
  };
}

async function bulkEnqueueRate(contender: Contender): Promise<number> {
  const queue = contender(server, () => {});
  await queue.enqueue({ n: 0 });
  await server.client.flushall();
  const payloads = payloadsOf(JOBS);
  const figure = await rate(payloads.length, () => queue.enqueueMany(payloads));
  await queue.close();
  return figure;
}

async function pickupMs(contender: Contender, isApart: boolean): Promise<number> {
  await server.client.flushall();
  let started = deferred<number>();
  const queue = contender(server, () => started.resolve(performance.now()));
  const producer = isApart ? contender(server, () => {}) : queue;
  await queue.work(10);
  // A worker that has been up for a while has compiled this path.
  for (let n = 0; n < PICKUPS * 5; n++) {
    started = deferred<number>();
    await Promise.all([started.promise, producer.enqueue({ n })]);
  }
  const times: number[] = [];
  for (let n = 0; n < PICKUPS; n++) {
    // Long enough for the worker to go idle.
    await delay(3);
    started = deferred<number>();
    const enqueuedAt = performance.now();
    const [startedAt] = await Promise.all([started.promise, producer.enqueue({ n })]);
    times.push(startedAt - enqueuedAt);
  }
  await queue.close();
  if (producer !== queue) await producer.close();
  return median(times);
}

// Each gets the same time for the compiler to warm up.
for (const contender of [sluiceway(), bullmq, beeQueue]) {
  const endsAt = performance.now() + WARM_UP_MS;
  while (performance.now() < endsAt) await drainRate(server, contender, JOBS / 3, 100);
}

await compare({
  title: 'Draining at concurrency 100',
  unit: 'jobs/s',
  contenders: beside((contender) => drainRate(server, contender, JOBS, 100)),
  target: 4,
});
await compare({
  title: 'Draining at concurrency 10',
  unit: 'jobs/s',
  contenders: beside((contender) => drainRate(server, contender, JOBS, 10)),
  target: 3,
});
await compare({
  title: 'Bulk enqueue',
  unit: 'jobs/s',
  contenders: beside(bulkEnqueueRate),
  target: 1.5,
});
await compare({
  title: 'Draining one busy queue at concurrency 100',
  unit: 'jobs/s',
  contenders: {
    // Long enough to take in several rebuilds of the empty-queue cache.
    'among 500 empty queues': () =>
      drainRate(server, sluiceway({ emptyQueues: 500 }), JOBS * 8, 100),
    alone: () => drainRate(server, sluiceway(), JOBS * 8, 100),
  },
  target: 0.9,
});
for (const from of ["the worker's connection", 'another connection']) {
  await compare({
    title: `Enqueue on ${from} to start on an idle worker`,
    unit: 'ms',
    better: 'lower',
    contenders: beside((contender) => pickupMs(contender, from === 'another connection')),
    target: 1,
  });
}
await server.stop();
