import { eventually, type RedisCluster, spawnScript, startRedisCluster } from '@sluiceway/harness';
import { createRedis, createSettings, defineScript, type RedisOptions } from '@sluiceway/redis';
import fc from 'fast-check';
import { Cluster as Cluster5 } from 'ioredis';
import { Cluster as Cluster6 } from 'ioredis6';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { open } from './clients.js';

const incrementBoth = defineScript<number>(
  'increment-both',
  "redis.call('INCR', KEYS[1]) return redis.call('INCR', KEYS[2])",
);
let cluster: RedisCluster;

beforeAll(async () => {
  cluster = await startRedisCluster();
});
afterAll(() => cluster.stop());

function viaClient(Cluster: typeof Cluster5, options = {}): RedisOptions {
  const nodes = cluster.primaries.map(({ port }) => ({ host: '127.0.0.1', port }));
  const client = new Cluster(nodes, { lazyConnect: true, ...options });
  onTestFinished(() => client.disconnect());
  return { client };
}

describe.each([
  { name: 'a URL', options: () => ({ url: cluster.url }) },
  {
    name: 'ioredis 5, auto-pipelining',
    options: () => viaClient(Cluster5, { enableAutoPipelining: true }),
  },
  { name: 'ioredis 6', options: () => viaClient(Cluster6 as never) },
])('Redis Cluster through $name', ({ name, options }) => {
  it('keeps the keys of any tag in one slot, and spreads the tags', async () => {
    const redis = open(options());
    const { key } = redis.keyspace('spread', 1);
    const odd = ['', '{', '}', '{}', '{a}', '}{', '\ud800'];
    const tags = [...new Set([...odd, ...fc.sample(fc.string({ unit: 'binary' }), 50)])];
    await Promise.all(cluster.primaries.map(({ client }) => client.flushall()));
    await Promise.all(cluster.primaries.map(({ client }) => client.script('FLUSH')));
    const replies = await Promise.all(
      tags.map((tag) => redis.run(incrementBoth, [key(tag), key(tag, '{b}')])),
    );
    expect(new Set(replies)).toEqual(new Set([1]));
    for (const { client } of cluster.primaries) expect(await client.dbsize()).toBeGreaterThan(0);
  });

  it('runs each script once while its slot migrates', async () => {
    const redis = open({ ...options(), timeout: '30s' });
    const keys = ['a', 'b'].map((part) => redis.keyspace('moving', 1).key(name, part));
    await redis.run(incrementBoth, keys);
    let calls: Promise<number>[] = [];
    await cluster.moveSlot(keys[0] as string, async () => {
      const stats = () =>
        Promise.all(cluster.primaries.map(({ client }) => client.info('errorstats')));
      const before = String(await stats());
      calls = [1, 2, 3].map(() => redis.run(incrementBoth, keys));
      await eventually(async () => String(await stats()) !== before);
    });
    expect((await Promise.all(calls)).sort()).toEqual([2, 3, 4]);
  });

  it('carries signals, and says when some may have been missed', async () => {
    const redis = open(options());
    const heard: unknown[] = [];
    await redis.subscribe('news', (message) => heard.push(message));
    await Promise.all(
      cluster.primaries.map(({ client }) => client.client('KILL', 'TYPE', 'pubsub')),
    );
    await eventually(() => heard.length > 0);
    await redis.publish('news', 'back');
    await eventually(() => expect(heard).toEqual([undefined, 'back']));
    await createSettings(redis).set('limit', 3);
  });

  it('asks the key’s own primary for replicas', async () => {
    const redis = open(options());
    const key = redis.keyspace('replicated', 1).key(name);
    const owner = await cluster.ownerOf(key);
    await owner.client.config('RESETSTAT');
    await expect(
      redis.command('set', [key, 1], { replicas: 1, timeout: 1_500 }),
    ).rejects.toMatchObject({
      code: 'REDIS_NOT_REPLICATED',
    });
    expect(await owner.client.info('commandstats')).toContain('cmdstat_wait');
  });

  it('refuses bare keys at start', () => {
    expect(() => createRedis({ ...options(), namespace: false })).toThrow(
      /Cluster needs hash tags/,
    );
  });
});

it('refuses a Cluster client with a key prefix at either level', () => {
  for (const options of [{ keyPrefix: 'a:' }, { redisOptions: { keyPrefix: 'a:' } }]) {
    expect(() => createRedis(viaClient(Cluster5, options))).toThrow(/keyPrefix/);
  }
});

it('suggests the Cluster address when given a single node’s', async () => {
  const redis = open({ url: cluster.primaries[0]?.url });
  await expect(redis.command('get', ['foo'])).rejects.toThrow(/use redis\+cluster:\/\/127/);
});

it('lets a process exit after it closes', async () => {
  const child = await spawnScript(new URL('fixtures/close.ts', import.meta.url), [cluster.url]);
  child.process.stdin?.end();
  expect(await child.exited).toMatchObject({ code: 0, stdout: 'ready\nclosed\n', stderr: '' });
});

it('logs in to every node as the address’s ACL user, and reports a wrong password', async () => {
  const rights = ['on', '>hunter2', '~shop:*', 'resetchannels', '&shop:*', '+@all'];
  await Promise.all(cluster.primaries.map(({ client }) => client.acl('SETUSER', 'app', ...rights)));
  const login = (password: string) =>
    open({ url: cluster.url.replace('//', `//app:${password}@`), namespace: 'shop' });
  const redis = login('hunter2');
  const limit = createSettings(redis, { interval: '1h' }).live('limit', 1);
  await limit.ready();
  await createSettings(login('hunter2')).set('limit', 2);
  await eventually(() => limit.get() === 2);
  await expect(redis.command('get', ['another:key'])).rejects.toThrow(/NOPERM/);
  await expect(login('wrong').command('ping')).rejects.toMatchObject({ code: 'REDIS_AUTH' });
});
