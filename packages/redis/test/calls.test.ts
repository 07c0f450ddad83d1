import { deferred, nextEvents, type RedisServer, startRedis } from '@sluiceway/harness';
import { createRedis, defineScript, redisEvents } from '@sluiceway/redis';
import { createTurnBatch, warnAboutEviction } from '@sluiceway/redis/internal';
import fc from 'fast-check';
import { Redis as IoRedis } from 'ioredis';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { connectByUrl, everyClient, open, userClients } from './clients.js';

const increment = defineScript('increment', "return redis.call('INCR', KEYS[1])", String);
let server: RedisServer;

beforeAll(async () => {
  server = await startRedis();
});
beforeEach(() => server.client.flushall());
afterAll(() => server.stop());

describe.each(everyClient)('through $name', ({ connect }) => {
  it('decodes a script’s reply, and loads the script again after a flush', async () => {
    const redis = connect(server.port);
    expect(await redis.run(increment, ['n'])).toBe('1');
    await server.client.script('FLUSH');
    expect(await redis.run(increment, ['n'])).toBe('2');
  });

  it('gives replies the shape that a script sees', async () => {
    const redis = connect(server.port);
    await redis.command('HSET', ['hash', '__proto__', 'a', 'b', 2]);
    await redis.command('zadd', ['set', 1.5, 'a']);
    expect(await redis.command('HGETALL', ['hash'])).toEqual(['__proto__', 'a', 'b', '2']);
    expect(await redis.command('hgetall', ['none'])).toEqual([]);
    expect(await redis.command('zrange', ['set', 0, -1, 'WITHSCORES'])).toEqual(['a', '1.5']);
    expect(await redis.command('zscore', ['set', 'a'])).toBe('1.5');
    expect(await redis.command('get', ['none'])).toBeNull();
  });

  it('sends the calls of one turn together', async () => {
    const redis = connect(server.port);
    await redis.command('ping');
    await server.client.config('RESETSTAT');
    await Promise.all(Array.from({ length: 200 }, () => redis.command('incr', ['n'])));
    const reads = /total_reads_processed:(\d+)/.exec(await server.client.info('stats'))?.[1];
    expect(Number(reads)).toBeLessThan(6);
  });

  it('reports a refusal at once, with Redis’s reason', async () => {
    await server.client.lpush('list', 'a');
    await expect(connect(server.port).run(increment, ['list'])).rejects.toMatchObject({
      code: 'REDIS_REFUSED',
      message: expect.stringContaining('WRONGTYPE'),
    });
  });

  it('finishes calls in flight when closed, and refuses later ones', async () => {
    const redis = connect(server.port);
    const pending = redis.command('incr', ['n']);
    await redis.close();
    expect(await pending).toBe(1);
    await expect(redis.command('ping')).rejects.toMatchObject({ code: 'REDIS_CLOSED' });
    await expect(redis.subscribe('a', () => {})).rejects.toMatchObject({ code: 'REDIS_CLOSED' });
  });
});

describe.each(userClients)('$name', ({ connect }) => {
  it.each([true, false])(
    'applies each script once after a flush (auto-pipelining: %s)',
    async (on) => {
      const redis = connect(server.port, {}, { enableAutoPipelining: on });
      await redis.run(increment, ['warm']);
      await server.client.script('FLUSH');
      const replies = await Promise.all(
        Array.from({ length: 100 }, () => redis.run(increment, ['n'])),
      );
      expect(new Set(replies).size).toBe(100);
      expect(await server.client.get('n')).toBe('100');
    },
  );

  it.each([{ keyPrefix: 'app:' }, { stringNumbers: true }])('is refused with %o', (options) => {
    expect(() => connect(server.port, {}, options)).toThrow(Object.keys(options)[0]);
  });
});

describe('createRedis', () => {
  it('leaves the user’s client open and without our listeners', async () => {
    const client = new IoRedis(server.port, '127.0.0.1');
    const redis = createRedis({ client });
    await redis.subscribe('a', () => {});
    await redis.close();
    expect(await client.ping()).toBe('PONG');
    expect(client.listenerCount('error')).toBe(0);
    client.disconnect();
  });

  it('reads REDIS_URL when given no address', async () => {
    vi.stubEnv('REDIS_URL', server.url);
    const redis = open({});
    vi.unstubAllEnvs();
    expect(redis.address).toBe(`127.0.0.1:${server.port}`);
    expect(await redis.command('ping')).toBe('PONG');
  });

  it('refuses bad options by name', () => {
    const { url } = server;
    expect(() => createRedis({ url, namespace: 'a{b}' })).toThrow(/namespace is "a{b}"/);
    expect(() => createRedis({ url, timeout: 0 })).toThrow(/timeout is 0/);
    expect(() => createRedis({ url, client: server.client })).toThrow(/not both/);
    expect(() => createRedis({ client: {} as never })).toThrow(/not an ioredis client/);
    expect(() => createRedis({ uri: url } as never)).toThrow(/"uri" is not an option/);
  });

  it('puts keys under the namespace, or leaves them bare', () => {
    const named = connectByUrl(server.port, { namespace: 'shop' });
    const bare = connectByUrl(server.port, { namespace: false });
    expect(named.keyspace('area', 2).key('tag', 'part')).toBe('shop:area:v2:{tag}:part');
    expect(named.sharedKey('queue:a')).toBe('shop:{shop}:queue:a');
    expect(bare.sharedKey('queue:a')).toBe('queue:a');
  });

  it('gives different keys for different text', () => {
    const { key } = connectByUrl(server.port).keyspace('area', 1);
    const unit = fc.constantFrom('%', ':', '{', '}', '3', 'a', '25', '\ud800', '\ud801');
    const parts = fc.array(fc.string({ unit, maxLength: 3 }), { minLength: 1, maxLength: 2 });
    const inputOf = new Map<string, unknown>();
    fc.assert(
      fc.property(parts, parts, (tag, rest) => {
        const bytes = Buffer.from(key(tag, ...rest)).toString('hex');
        expect(inputOf.get(bytes) ?? [tag, rest]).toEqual([tag, rest]);
        inputOf.set(bytes, [tag, rest]);
      }),
      { numRuns: 5_000 },
    );
  });

  it('publishes each call’s name and duration', async () => {
    const called = nextEvents(redisEvents.called);
    await connectByUrl(server.port).run(increment, ['n']);
    expect(await called).toEqual([{ name: 'increment', durationMs: expect.any(Number) }]);
  });

  it('runs a clean-up that is registered after closing began', async () => {
    const redis = connectByUrl(server.port);
    await redis.close();
    const cleanUp = vi.fn();
    redis.onClose(cleanUp);
    await vi.waitFor(() => expect(cleanUp).toHaveBeenCalledOnce());
  });
});

it('warns about an eviction policy that can drop keys, and no other', async () => {
  const redis = connectByUrl(server.port);
  const logger = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  await warnAboutEviction(redis, logger);
  expect(logger.warn).not.toHaveBeenCalled();
  await server.client.config('SET', 'maxmemory-policy', 'volatile-lru');
  await warnAboutEviction(redis, logger);
  expect(logger.warn).toHaveBeenCalledWith(
    expect.anything(),
    expect.stringMatching(/volatile-lru/),
  );
});

describe('createTurnBatch', () => {
  it('answers one turn’s requests by group, in calls of bounded size', async () => {
    const calls: number[][] = [];
    const double = createTurnBatch<number, number>({
      send: async (requests) => (calls.push(requests) ? requests.map((n) => n * 2) : []),
      groupOf: (n) => String(n % 2),
      maxSize: 2,
    });
    expect(await Promise.all([1, 2, 3, 5].map(double))).toEqual([2, 4, 6, 10]);
    expect(calls).toEqual([[1, 3], [2], [5]]);
  });

  it.each([
    ['that is full', 1],
    ['at the end of its turn', 2],
  ])('writes a call %s without waiting for the next turn', async (_, maxSize) => {
    const client = new IoRedis(server.port, '127.0.0.1');
    onTestFinished(() => client.disconnect());
    const redis = open({ client });
    await redis.command('ping');
    await new Promise(setImmediate);
    const heldBytes = deferred();
    const send = async (words) => {
      queueMicrotask(() => heldBytes.resolve(client.stream.writableLength));
      return [await redis.command('echo', words)];
    };
    expect(await createTurnBatch({ send, maxSize })('hello')).toBe('hello');
    expect(await heldBytes.promise).toBe(0);
  });

  it('fails every request of a failed call', async () => {
    const ask = createTurnBatch({ send: () => Promise.reject(new Error('down')) });
    const results = await Promise.allSettled([ask(1), ask(2)]);
    expect(results.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  });
});
