import { randomUUID } from 'node:crypto';
import { bullmqEngine, withControls } from '@sluiceway/bullmq-engine';
import { eventually, startRedis, startRedisCluster } from '@sluiceway/harness';
import { createJobs } from '@sluiceway/jobs';
import { engineConformance } from '@sluiceway/jobs/conformance';
import { createRedis } from '@sluiceway/redis';
import { throttle } from '@sluiceway/throttle';
import { Worker } from 'bullmq';
import { Cluster } from 'ioredis';
import { afterAll, describe, expect, test } from 'vitest';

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

test.each([
  { name: '{mail}', ours: 'bull', theirs: 'bull' },
  { name: 'mail', ours: '{app}', theirs: '{app}' },
  { name: 'mail', ours: 'bull', theirs: 'bull:{mail}' },
])(
  'shares $name with a controlled worker on Cluster under the prefix $theirs',
  async ({ name, ours, theirs }) => {
    const connection = new Cluster(
      cluster.primaries.map(({ port }) => ({ host: '127.0.0.1', port })),
    );
    const redis = createRedis({ client: connection });
    const jobs = createJobs({ engine: bullmqEngine({ connection, prefix: ours }) });
    const ran: unknown[] = [];
    const use = [throttle(redis, { concurrency: { limit: 1 } })];
    const processor = withControls(async (job) => ran.push(job.data), { use });
    await jobs.enqueueMany('Mail', [1, 2, 3, 4], { queue: name });
    const worker = new Worker(name, processor, { connection, prefix: theirs, concurrency: 4 });
    await processor.attach(worker);
    await eventually(() => expect(ran.toSorted()).toEqual([1, 2, 3, 4]));
    await Promise.all([worker.close(), jobs.close()]);
    await redis.close();
    connection.disconnect();
  },
);
