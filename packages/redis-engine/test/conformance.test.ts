import { randomUUID } from 'node:crypto';
import { startEmbeddedRedis } from '@sluiceway/embedded-redis';
import { startRedis, startRedisCluster } from '@sluiceway/harness';
import { engineConformance } from '@sluiceway/jobs/conformance';
import { createRedis, type Redis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { afterAll, afterEach, beforeAll, describe, test } from 'vitest';

const servers = {
  Redis: () => startRedis(),
  Cluster: () => startRedisCluster(),
  'the in-process Redis': async () => {
    const embedded = await startEmbeddedRedis({ kind: 'in-process' });
    return { url: embedded.url, stop: () => embedded.close() };
  },
};

let redis: Redis;
afterEach(() => redis.close());

describe.each(Object.entries(servers))('on %s', (_, start) => {
  let server: { url: string; stop(): Promise<void> };
  beforeAll(async () => {
    server = await start();
  });
  afterAll(() => server.stop());
  const create = () => {
    redis = createRedis({ url: server.url, namespace: randomUUID() });
    return redisEngine(redis);
  };
  for (const { name, run } of engineConformance({ create })) test(name, run);
});

describe("on Sidekiq's bare keys", () => {
  let server: Awaited<ReturnType<typeof startRedis>>;
  beforeAll(async () => {
    server = await startRedis();
  });
  afterAll(() => server.stop());
  const create = async () => {
    await server.client.flushall();
    redis = createRedis({ url: server.url, namespace: false });
    return redisEngine(redis);
  };
  for (const { name, run } of engineConformance({ create, lacks: ['priority'] })) test(name, run);
});
