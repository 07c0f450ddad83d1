import { randomUUID } from 'node:crypto';
import { startRedis } from '@sluiceway/harness';
import { engineConformance } from '@sluiceway/jobs/conformance';
import { createRedis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { afterAll, afterEach, test } from 'vitest';

const server = await startRedis();
afterAll(() => server.stop());
let redis;
afterEach(() => redis.close());
const create = () => {
  redis = createRedis({ url: server.url, namespace: randomUUID() });
  return redisEngine(redis);
};
for (const { name, run } of engineConformance({ create })) test(name, run);
