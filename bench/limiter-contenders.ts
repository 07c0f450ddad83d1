// The limiters that benchmarks compare, each called by many callers over many keys.
import type { RedisServer } from '@sluiceway/harness';
import { createRateLimiter, type RateLimiterOptions } from '@sluiceway/rate-limiter';
import { createRedis, type Redis } from '@sluiceway/redis';
import { Redis as Ioredis } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { rate } from './compare.js';

export const CALLERS = 100;
export const KEYS: string[] = Array.from({ length: 1_000 }, (_, index) => `tenant-${index}`);
// High enough that nothing is refused: a refusal is an exception to the peer, which would slow it.
const LIMIT = 1_000_000;

type Call = (key: string) => Promise<unknown>;

async function callRate(server: RedisServer, calls: number, call: Call): Promise<number> {
  await server.client.flushall();
  const run = (count: number): Promise<unknown> => {
    let next = 0;
    const caller = async (): Promise<void> => {
      while (next < count) await call(KEYS[next++ % KEYS.length] as string);
    };
    return Promise.all(Array.from({ length: CALLERS }, caller));
  };
  await run(calls / 10);
  return rate(calls, () => run(calls));
}

export function ourRate(
  server: RedisServer,
  calls: number,
  make: (redis: Redis) => Call,
): Promise<number> {
  const redis = createRedis({ url: server.url });
  return callRate(server, calls, make(redis)).finally(() => redis.close());
}

export function peerRate(
  server: RedisServer,
  calls: number,
  make: (client: Ioredis) => Call,
): Promise<number> {
  const client = new Ioredis(server.url, { enableAutoPipelining: true });
  return callRate(server, calls, make(client)).finally(() => client.disconnect());
}

export function limiter(
  server: RedisServer,
  algorithm: RateLimiterOptions['algorithm'],
  calls: number,
): Promise<number> {
  return ourRate(server, calls, (redis) => {
    const ours = createRateLimiter(redis, { name: 'b', limit: LIMIT, period: '1m', algorithm });
    return (key) => ours.take(key);
  });
}

export function flexible(server: RedisServer, calls: number): Promise<number> {
  return peerRate(server, calls, (storeClient) => {
    const theirs = new RateLimiterRedis({ storeClient, points: LIMIT, duration: 60 });
    return (key) => theirs.consume(key);
  });
}
