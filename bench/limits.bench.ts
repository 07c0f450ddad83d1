// Limiter decisions and uncontended controls, beside their peers.
import { startRedis } from '@sluiceway/harness';
import { createKillswitch } from '@sluiceway/killswitch';
import { createRateLimiter, type RateLimiterOptions } from '@sluiceway/rate-limiter';
import { createRedis, type Redis } from '@sluiceway/redis';
import { createSemaphore, throttle } from '@sluiceway/throttle';
import { Redis as Ioredis } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { Semaphore } from 'redis-semaphore';
import { compare, rate, scale } from './compare.js';
import { bullmq, drainRate, sluiceway } from './queue-contenders.js';

const CALLERS = 100;
const KEYS = Array.from({ length: 1_000 }, (_, index) => `tenant-${index}`);
const CALLS = Math.ceil(60_000 * scale);
// High enough that nothing is refused: a refusal is an exception to the peer, which would slow it.
const LIMIT = 1_000_000;
const server = await startRedis();

type Call = (key: string) => Promise<unknown>;

async function callRate(call: Call): Promise<number> {
  await server.client.flushall();
  const run = (count: number): Promise<unknown> => {
    let next = 0;
    const caller = async (): Promise<void> => {
      while (next < count) await call(KEYS[next++ % KEYS.length] as string);
    };
    return Promise.all(Array.from({ length: CALLERS }, caller));
  };
  await run(CALLS / 10);
  return rate(CALLS, () => run(CALLS));
}

const ours = (make: (redis: Redis) => Call) => async (): Promise<number> => {
  const redis = createRedis({ url: server.url });
  return callRate(make(redis)).finally(() => redis.close());
};

const peer = (make: (client: Ioredis) => Call) => async (): Promise<number> => {
  const client = new Ioredis(server.url, { enableAutoPipelining: true });
  return callRate(make(client)).finally(() => client.disconnect());
};

const flexible = peer((storeClient) => {
  const limiter = new RateLimiterRedis({ storeClient, points: LIMIT, duration: 60 });
  return (key) => limiter.consume(key);
});

const targets: [RateLimiterOptions['algorithm'], number | undefined][] = [
  ['token-bucket', 2.5],
  ['fixed-window', 2.5],
  ['sliding-window', undefined],
];
for (const [algorithm, target] of targets) {
  await compare({
    title: `${algorithm}: ${CALLERS} callers over ${KEYS.length} keys`,
    unit: 'decisions/s',
    target,
    contenders: {
      sluiceway: ours((redis) => {
        const limiter = createRateLimiter(redis, {
          name: 'b',
          limit: LIMIT,
          period: '1m',
          algorithm,
        });
        return (key) => limiter.take(key);
      }),
      'rate-limiter-flexible (a fixed window)': flexible,
    },
  });
}

await compare({
  title: `Semaphore: ${CALLERS} callers over ${KEYS.length} keys`,
  unit: 'acquires and releases/s',
  target: 2,
  contenders: {
    sluiceway: ours((redis) => {
      const semaphore = createSemaphore(redis, { name: 'b', limit: 5 });
      return async (key) => (await semaphore.acquire(key)).release();
    }),
    'redis-semaphore': peer((client) => async (key) => {
      const semaphore = new Semaphore(client, key, 5);
      await semaphore.acquire();
      await semaphore.release();
    }),
  },
});

const controlled = sluiceway({
  use: (redis) => [
    createKillswitch(redis).middleware,
    throttle(redis, { concurrency: { limit: 1_000 } }),
  ],
});
await compare({
  title: 'No-op jobs through killswitch and an uncontended throttle, concurrency 100',
  unit: 'jobs/s',
  target: 1.5,
  contenders: {
    sluiceway: () => drainRate(server, controlled, 30_000 * scale, 100),
    'bare BullMQ': () => drainRate(server, bullmq, 30_000 * scale, 100),
  },
});

await server.stop();
