import { randomUUID } from 'node:crypto';
import { bullmqEngine } from '@sluiceway/bullmq-engine';
import { startRedis, startRedisCluster } from '@sluiceway/harness';
import { engineConformance } from '@sluiceway/jobs/conformance';
import { afterAll, describe, test } from 'vitest';

const [server, cluster] = await Promise.all([startRedis(), startRedisCluster()]);
afterAll(() => Promise.all([server.stop(), cluster.stop()]));

describe.each([
  ['one server', server.url],
  ['Redis Cluster', cluster.url],
])('on %s', (_, connection) => {
  const create = () => bullmqEngine({ connection, prefix: randomUUID() });
  for (const { name, run } of engineConformance({ create, lacks: ['weights', 'wildcards'] })) {
    test(name, run);
  }
});
