import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { createBatches } from '@sluiceway/batch';
import { defineChainedJob } from '@sluiceway/chained-job';
import { createLogger } from '@sluiceway/core';
import { eventually, startRedisCluster, startRedisSentinel } from '@sluiceway/harness';
import { isOnBullmq, testEngine } from '@sluiceway/harness/engines';
import { createJobs, defineJob } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { defineLimitedCapacityJob } from '@sluiceway/limited-capacity';
import { rateLimit } from '@sluiceway/rate-limiter';
import { createRedis, isRedisOutage } from '@sluiceway/redis';
import { throttle } from '@sluiceway/throttle';
import { describe, expect, it, type TestContext } from 'vitest';

const TENANTS = ['', '{', '}', '{}', '{a}', 'a:b', 'ž😀', 'plain'];
const WAIT_MS = 80_000;
const logger = createLogger('silent');
const range = (length: number) => Array.from({ length }, (_, index) => index);

/** An application that uses every control, with a record of what it has done. */
async function startApplication(url: string, { onTestFinished }: TestContext) {
  const redis = createRedis({ url, namespace: randomUUID() });
  const done = { orders: new Set<number>(), items: new Set<number>(), batches: 0, chores: 5 };
  const tenantOf = (n: number) => TENANTS[n % TENANTS.length] as string;
  const order = defineJob({
    name: 'Order',
    queue: 'orders',
    use: [
      throttle(redis, { concurrency: { limit: 1, key: tenantOf, lease: '2s' } }),
      rateLimit(redis, { name: 'orders', limit: 1_000, period: '1s', key: tenantOf }),
    ],
    perform: (n: number) => delay(5).then(() => done.orders.add(n)),
  });
  const walk = defineChainedJob(redis, {
    name: 'Walk',
    parallelism: 2,
    items: () => range(100),
    process: (item) => delay(10).then(() => done.items.add(item)),
  });
  const chores = defineLimitedCapacityJob(redis, {
    name: 'Chores',
    maxRunningJobs: 2,
    remainingWorkCount: () => done.chores,
    performWork() {
      done.chores = Math.max(done.chores - 1, 0);
    },
  });
  const report = defineJob({ name: 'Report', perform: () => done.batches++ });
  const killswitch = createKillswitch(redis);
  const batches = createBatches(redis);
  const jobs = createJobs({
    engine: await testEngine(redis, url),
    jobs: [order, walk, chores, report],
    use: [killswitch.middleware, batches.middleware],
    backoff: 100,
    logger,
  });
  onTestFinished(() => jobs.close().then(() => redis.close()));
  const worker = await jobs.work({ queues: ['default', 'orders'], concurrency: 16 });
  return { redis, jobs, worker, killswitch, batches, done, order, walk, chores, report };
}

/** Keeps enqueuing through the fault, then checks that all that was accepted gets done. */
async function carriesOnThrough(
  url: string,
  context: TestContext,
  fault: (namespace: string) => Promise<unknown>,
) {
  const { redis, jobs, worker, killswitch, batches, done, order, walk, chores, report } =
    await startApplication(url, context);
  await batches.create(jobs, { onSuccess: report.with() }, (batch) =>
    batch.enqueueMany(order, range(100)),
  );
  await jobs.enqueue(walk);
  await eventually(() => done.orders.size > 10 && done.items.size > 2);

  const over = new AbortController();
  let accepted = 100;
  const produce = async () => {
    while (!over.signal.aborted) {
      try {
        await jobs.enqueue(order, accepted, { id: `order-${accepted}` });
        accepted++;
      } catch (error) {
        if (!isRedisOutage(error)) throw error;
      }
      await delay(20);
    }
  };
  const disturb = async () => {
    await fault(redis.namespace as string);
    const before = accepted;
    await eventually(() => accepted > before + 10, WAIT_MS);
  };
  await Promise.all([produce(), disturb().finally(() => over.abort())]);

  await eventually(() => {
    expect(range(accepted).filter((n) => !done.orders.has(n))).toEqual([]);
    expect([done.items.size, done.batches > 0]).toEqual([100, true]);
  }, WAIT_MS);
  await eventually(() => killswitch.set('Chores', 'hold'));
  await chores.fill(jobs);
  await eventually(async () => (await jobs.engine.admin.stats()).parked > 0);
  await killswitch.clear('Chores');
  await eventually(() => done.chores === 0);
  expect(worker.health()).toEqual({ ok: true });
  expect((await jobs.engine.admin.stats()).dead).toBe(0);
}

describe.concurrent('work carries on', { timeout: 240_000 }, () => {
  it('through a Sentinel failover', async (context) => {
    const set = await startRedisSentinel();
    context.onTestFinished(() => set.stop());
    await carriesOnThrough(set.url, context, async () => {
      await set.primary.kill();
      await eventually(
        async () => /role:master/.test(await set.replica.client.info('replication')),
        WAIT_MS,
      );
    });
  });

  it('through slot migrations and the death of a Cluster primary', async (context) => {
    const cluster = await startRedisCluster({ replicas: true });
    context.onTestFinished(() => cluster.stop());
    await carriesOnThrough(cluster.url, context, async (namespace) => {
      // The tags of the orders' queue on each engine, and of one tenant's limit.
      const tags = [`{${namespace}}`, '{orders}', '{concurrency:job%3aOrder:plain}'];
      for (const tag of tags) await cluster.moveSlot(tag, () => delay(200));
      const victim = await cluster.ownerOf(tags[isOnBullmq ? 1 : 0] as string);
      const heir = cluster.replicas[cluster.primaries.indexOf(victim)];
      await victim.kill();
      await eventually(
        async () => /role:master/.test(await heir.client.info('replication')),
        WAIT_MS,
      );
    });
  });
});
