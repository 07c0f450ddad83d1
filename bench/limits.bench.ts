// Limiter decisions and uncontended controls, beside their peers.
import { startRedis } from '@sluiceway/harness';
import { createKillswitch } from '@sluiceway/killswitch';
import type { RateLimiterOptions } from '@sluiceway/rate-limiter';
import { createSemaphore, throttle } from '@sluiceway/throttle';
import { Semaphore } from 'redis-semaphore';
import { compare, scale } from './compare.js';
import { CALLERS, flexible, KEYS, limiter, ourRate, peerRate } from './limiter-contenders.js';
import { bullmq, drainRate, sluiceway } from './queue-contenders.js';

const CALLS = Math.ceil(60_000 * scale);
const server = await startRedis();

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
      sluiceway: () => limiter(server, algorithm, CALLS),
      'rate-limiter-flexible (a fixed window)': () => flexible(server, CALLS),
    },
  });
}

await compare({
  title: `Semaphore: ${CALLERS} callers over ${KEYS.length} keys`,
  unit: 'acquires and releases/s',
  target: 2,
  contenders: {
    sluiceway: () =>
      ourRate(server, CALLS, (redis) => {
        const semaphore = createSemaphore(redis, { name: 'b', limit: 5 });
        return async (key) => (await semaphore.acquire(key)).release();
      }),
    'redis-semaphore': () =>
      peerRate(server, CALLS, (client) => async (key) => {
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
// A worker that has been up for a while has compiled this path.
for (const contender of [controlled, bullmq]) await drainRate(server, contender, 60_000, 100);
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
