import { eventually, spawnScript, startRedisCluster, startRedisSentinel } from '@sluiceway/harness';
import { createRateLimiter } from '@sluiceway/rate-limiter';
import { createRedis } from '@sluiceway/redis';
import { createSemaphore } from '@sluiceway/throttle';
import { Redis as IoRedis } from 'ioredis';
import { afterAll, expect, it, onTestFinished } from 'vitest';

const [cluster, sentinel] = await Promise.all([startRedisCluster(), startRedisSentinel()]);
afterAll(() => Promise.all([cluster.stop(), sentinel.stop()]));

it.each(['', '{same}', '{}', '}{', 'a:b%'])(
  'spreads limits over the shards where every key starts with "%s"',
  async (start) => {
    await Promise.all(cluster.primaries.map(({ client }) => client.flushall()));
    const redis = createRedis({ url: cluster.url });
    onTestFinished(() => redis.close());
    const limiter = createRateLimiter(redis, { name: '{api}', limit: 1, period: '1h' });
    const semaphore = createSemaphore(redis, { name: '{db}', limit: 1 });
    const keys = ['', ...Array.from({ length: 89 }, (_, n) => n)].map((end) => `${start}${end}`);
    const takeAll = () =>
      Promise.all(
        keys.map(async (key) => [
          (await limiter.take(key)).allowed,
          Boolean(await semaphore.tryAcquire(key)),
        ]),
      );
    expect(await takeAll()).toEqual(keys.map(() => [true, true]));
    expect(await takeAll()).toEqual(keys.map(() => [false, false]));
    for (const { client } of cluster.primaries) {
      expect((await client.keys('*{semaphore:*}')).length).toBeGreaterThan(10);
      expect((await client.keys('*{sliding-window:*}')).length).toBeGreaterThan(10);
    }
  },
);

it('leaves a primary that the sentinels replace while it still takes writes', async () => {
  const redis = createRedis({ url: sentinel.url });
  const admin = new IoRedis(`redis://${redis.address.split(',')[0]}`);
  onTestFinished(() => redis.close().then(() => admin.disconnect()));
  await redis.command('set', ['safe', 1], { replicas: 1 });
  await eventually(() => admin.call('sentinel', 'failover', 'main'));
  await eventually(async () =>
    (await redis.command<string>('info', ['server'])).includes(`tcp_port:${sentinel.replica.port}`),
  );
  expect(await sentinel.primary.client.info('replication')).toContain('role:master');
  expect(await redis.command('get', ['safe'])).toBe('1');
});

it('lets a process on Sentinel exit after it closes', async () => {
  const script = new URL('../../redis/test/fixtures/close.ts', import.meta.url);
  const child = await spawnScript(script, [sentinel.url]);
  child.process.stdin?.end();
  expect(await child.exited).toMatchObject({ code: 0, stderr: '' });
});
