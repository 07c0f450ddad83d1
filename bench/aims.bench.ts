// The paths that Redis bounds, on loopback and a millisecond away, and what they cost Redis's one core.
import { type RedisServer, startRedis } from '@sluiceway/harness';
import { createKillswitch } from '@sluiceway/killswitch';
import { startMetrics } from '@sluiceway/metrics-exporter';
import { throttle } from '@sluiceway/throttle';
import { compare, formatFigure, scale } from './compare.js';
import { atDistance } from './distant-redis.js';
import { flexible, limiter } from './limiter-contenders.js';
import { beeQueue, bullmq, drainRate, sluiceway } from './queue-contenders.js';

const COUNT = 30_000 * scale;
const near = await startRedis();
const far = await atDistance(near);

const controlled = sluiceway({
  use: (redis) => [
    createKillswitch(redis).middleware,
    throttle(redis, { concurrency: { limit: 1_000 } }),
  ],
});

async function controlledRate(server: RedisServer, count: number): Promise<number> {
  const metrics = await startMetrics({ server: false });
  return drainRate(server, controlled, count, 100).finally(metrics.close);
}

async function redisCpuSeconds(): Promise<number> {
  const times = [...(await near.client.info('cpu')).matchAll(/^used_cpu_(?:sys|user):(.+)/gm)];
  return times.reduce((sum, [, seconds]) => sum + Number(seconds), 0);
}

// This doubles as the compiler's warm-up.
console.log(
  "\nRedis's CPU time for each, enqueue included, and so one shard's ceiling (an estimate)",
);
for (const [name, work] of Object.entries({
  'a job': () => drainRate(near, sluiceway(), 100_000, 100),
  'a job through killswitch and throttle': () => controlledRate(near, 100_000),
  'a token-bucket decision': () => limiter(near, 'token-bucket', 100_000),
  'a BullMQ job': () => drainRate(near, bullmq, 100_000, 100),
  'a bee-queue job': () => drainRate(near, beeQueue, 100_000, 100),
})) {
  const before = await redisCpuSeconds();
  await work();
  const microseconds = ((await redisCpuSeconds()) - before) * 10;
  console.log(
    `  ${name}: ${formatFigure(microseconds)} µs; ${formatFigure(1e6 / microseconds)} a second`,
  );
}

for (const [where, server] of Object.entries({ 'on loopback': near, 'with 1 ms added': far })) {
  await compare({
    title: `Draining at concurrency 100, ${where}`,
    unit: 'jobs/s',
    target: 8,
    contenders: {
      Sluiceway: () => drainRate(server, sluiceway(), COUNT, 100),
      BullMQ: () => drainRate(server, bullmq, COUNT, 100),
      'bee-queue': () => drainRate(server, beeQueue, COUNT, 100),
    },
  });
  await compare({
    title: `The same with killswitch, throttle and metrics, ${where}`,
    unit: 'jobs/s',
    target: 3,
    contenders: {
      Sluiceway: () => controlledRate(server, COUNT),
      'bare BullMQ': () => drainRate(server, bullmq, COUNT, 100),
    },
  });
  await compare({
    title: `Token-bucket decisions, ${where}`,
    unit: 'decisions/s',
    target: 4,
    contenders: {
      Sluiceway: () => limiter(server, 'token-bucket', COUNT * 2),
      'rate-limiter-flexible': () => flexible(server, COUNT * 2),
    },
  });
}

await far.stop();
await near.stop();
