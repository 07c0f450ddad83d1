import { setTimeout as delay } from 'node:timers/promises';
import {
  createEmptyQueueCache,
  type EmptyQueueCacheOptions,
  emptyQueueCacheEvents,
} from '@sluiceway/empty-queue-cache';
import { eventually, nextEvents, startProxy, startRedis } from '@sluiceway/harness';
import { createRedis, type Redis } from '@sluiceway/redis';
import fc from 'fast-check';
import { afterAll, afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { LocalCopy } from '../src/local-copy.js';

const server = await startRedis();
beforeEach(() => server.client.flushall());
afterEach(() => void vi.useRealTimers());
afterAll(() => server.stop());

const names = (length: number) => Array.from({ length }, (_, index) => `q${index}`);

function connect(url = server.url) {
  const redis = createRedis({ url });
  onTestFinished(() => redis.close());
  return redis;
}

async function start(options: Partial<EmptyQueueCacheOptions> = {}, redis = connect()) {
  const cache = createEmptyQueueCache(redis, { queues: ['a', 'b'], interval: '1h', ...options });
  await cache.start();
  return cache;
}

test('finds the few filled queues among thousands with few commands', async () => {
  for (const queue of ['q0', 'q999', 'q2499']) await server.client.lpush(`list:${queue}`, 'x');
  await server.client.config('RESETSTAT');
  const cache = await start({ queues: names(2500), keyOf: (queue) => `list:${queue}` });
  expect([...cache.filled].sort()).toEqual(['q0', 'q2499', 'q999']);
  expect([cache.isEmpty('q1'), cache.isEmpty('q0'), cache.isEmpty('other')]).toEqual([
    true,
    false,
    false,
  ]);
  expect(await server.commandCount()).toBeLessThan(120);
});

test('a push through markFilled clears the mark in every process at once', async () => {
  const filled: string[] = [];
  const poller = await start({ onFilled: (queue) => filled.push(queue) });
  expect(poller.isEmpty('a')).toBe(true);
  await createEmptyQueueCache(connect(), { queues: [] }).markFilled('a');
  await eventually(() => expect(filled).toEqual(['a']));
  expect(poller.isEmpty('a')).toBe(false);
});

test('a queue that runs dry is marked here at once, and in the other processes', async () => {
  await server.client.lpush('a', 'x');
  const [first, second] = [await start(), await start()];
  const polledAt = performance.now();
  await server.client.rpop('a');
  first.markEmpty('a', polledAt);
  expect(first.isEmpty('a')).toBe(true);
  await eventually(() => second.isEmpty('a'));
});

test('neither an earlier poll nor an earlier shared copy hides a later push', async () => {
  const cache = await start();
  const polledAt = performance.now();
  await server.client.lpush('a', 'x');
  await cache.markFilled('a');
  cache.markEmpty('a', polledAt);
  expect(cache.isEmpty('a')).toBe(false);
  // This process missed the signal, and the shared copy still says that the queue is empty.
  expect((await start()).isEmpty('a')).toBe(false);
});

test("another client's push is noticed by every process, and one at a time rebuilds", async () => {
  const caches = await Promise.all(names(6).map(() => start({ interval: 400 })));
  await eventually(() => caches.every((cache) => cache.isEmpty('a')));
  const startedAt = performance.now();
  const rebuilds = await nextEvents(emptyQueueCacheEvents.rebuilt, 4);
  // A copy lives for over half the interval, so three lives lie between four rebuilds.
  expect(performance.now() - startedAt).toBeGreaterThan(3 * 200);
  expect(rebuilds[0]).toMatchObject({ name: 'default', queues: 2, empty: 2 });
  await server.client.lpush('a', 'x');
  await eventually(() => caches.every((cache) => !cache.isEmpty('a')));
});

test('no mark outlives the interval, even while a dead process holds the lease', async () => {
  const redis = connect();
  let isLeaseTaken = false;
  const run = (...args: Parameters<Redis['run']>) =>
    isLeaseTaken ? Promise.resolve(['wait']) : redis.run(...args);
  await redis.command('ping');
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const cache = await start({ interval: '1m' }, { ...redis, run } as Redis);
  isLeaseTaken = true;
  for (const _ of [1, 2]) {
    cache.markEmpty('a', performance.now());
    expect(cache.isEmpty('a')).toBe(true);
    await vi.advanceTimersByTimeAsync(59_000);
    expect(cache.isEmpty('a')).toBe(false);
  }
});

test('drops its marks when signals may have been missed', async () => {
  const proxy = await startProxy(server.port);
  onTestFinished(() => proxy.stop());
  const cache = await start({}, connect(`redis://127.0.0.1:${proxy.port}`));
  expect(cache.filled.size).toBe(0);
  proxy.cut();
  await eventually(() => cache.filled.size === 2);
});

test('follows a changing list of queues, and leaves no key once closed', async () => {
  let queues = ['a'];
  const cache = await start({ queues: async () => queues, interval: 200 });
  await server.client.lpush('b', 'x');
  queues = ['b'];
  await eventually(() => expect([[...cache.filled], cache.isEmpty('a')]).toEqual([['b'], false]));
  cache.close();
  await delay(200);
  await eventually(async () => expect(await server.client.keys('*')).toEqual(['b']));
});

test('a queue is marked only if it was seen empty after the last word that it was filled', () => {
  fc.assert(
    fc.property(fc.array(fc.option(fc.nat(5))), (ages) => {
      const copy = new LocalCopy(() => {});
      let filledAt = 0;
      let emptyAt = 0;
      copy.markFilled('a', 0);
      for (const [now, age] of ages.entries()) {
        if (age === null) {
          filledAt = now;
          copy.markFilled('a', now);
        } else {
          emptyAt = Math.max(emptyAt, now - age);
          copy.markEmpty('a', now - age);
        }
        expect(copy.filled.has('a')).toBe(emptyAt <= filledAt);
      }
    }),
  );
});

test('refuses bad settings by name', async () => {
  const create = (options: object) => () => createEmptyQueueCache(connect(), options as never);
  expect(create({ queues: 'a' })).toThrow(/queues is "a"/);
  expect(create({ queues: [], interval: 0 })).toThrow(/interval is 0/);
  expect(create({ queues: [], keyOf: 'list:' })).toThrow(/keyOf is "list:"/);
  const cache = await start();
  expect(() => cache.markEmpty('a', Date.now())).toThrow(/use performance\.now/);
});
