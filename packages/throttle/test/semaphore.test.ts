import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { eventually, nextEvents, startProxy } from '@sluiceway/harness';
import { createSettings, redisEvents } from '@sluiceway/redis';
import { createSemaphore, freeLimitHolder, throttleEvents } from '@sluiceway/throttle';
import { expect, test } from 'vitest';
import { useWorkbench } from './workbench.js';

const bench = useWorkbench();
const api = (options = {}, redis = bench.connect()) =>
  createSemaphore(redis, { name: 'api', limit: 1, ...options });
const HOLDERS = 'sluiceway:limit:v1:{semaphore:api:k}';
const waiting = (count: number) =>
  eventually(async () => (await bench.server.client.zcard(`${HOLDERS}:line`)) === count);

async function throughProxy(options = {}) {
  const proxy = await startProxy(bench.server.port);
  bench.onEnd(() => proxy.stop());
  return { proxy, redis: bench.connect({ url: `redis://127.0.0.1:${proxy.port}`, ...options }) };
}

test('counts, lists and frees the slots of each key apart', async () => {
  const semaphore = api({ limit: (key: string) => (key === 'k' ? 2 : 1) });
  const [first, second, third] = await Promise.all([1, 2, 3].map(() => semaphore.tryAcquire('k')));
  expect(third).toBeUndefined();
  expect([await semaphore.count('k'), await semaphore.available('k')]).toEqual([2, 0]);
  expect([await semaphore.count('other'), await semaphore.available('other')]).toEqual([0, 1]);
  const holders = await semaphore.holders('k');
  expect(holders.map(({ id }) => id).sort()).toEqual([first!.id, second!.id].sort());
  expect(holders[0]!.process).toContain(`.${process.pid}.`);
  expect(holders[0]!.expiresAt).toBeGreaterThan(Date.now());
  await Promise.all([first!.release(), first!.release()]);
  expect(await semaphore.available('k')).toBe(1);
  await second!.release();
  expect(await bench.limitKeys()).toEqual([]);
});

test('serves the waiters of several connections in order of arrival, ahead of a try', async () => {
  const semaphores = [api(), api(), api()];
  const holder = await semaphores[0]!.acquire('k');
  const order: number[] = [];
  const waits = [];
  for (let index = 0; index < 9; index++) {
    waits.push(semaphores[index % 3]!.withinLimit('k', () => order.push(index)));
    await waiting(index + 1);
  }
  const [, barger] = await Promise.all([holder.release(), semaphores[0]!.tryAcquire('k')]);
  await Promise.all(waits);
  expect(barger).toBeUndefined();
  expect(order).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8]);
  expect(await bench.limitKeys()).toEqual([]);
});

test('never lets more in than the limit, under a crowd', async () => {
  const semaphores = [api({ limit: 3 }), api({ limit: 3 })];
  let [inside, peak] = [0, 0];
  const visit = async () => {
    peak = Math.max(peak, ++inside);
    await delay(2);
    inside--;
  };
  await Promise.all(
    Array.from({ length: 300 }, (_, i) => semaphores[i % 2]!.withinLimit('k', visit)),
  );
  expect(peak).toBe(3);
});

test('lets no later caller past one that is on its way into the line', async () => {
  const semaphore = api();
  const holder = await semaphore.acquire('k');
  const order: string[] = [];
  await Promise.all([
    semaphore.withinLimit('k', () => order.push('early')),
    holder.release(),
    semaphore.withinLimit('k', () => order.push('late')),
  ]);
  expect(order).toEqual(['early', 'late']);
});

test('releases when the work throws', async () => {
  const semaphore = api();
  await expect(semaphore.withinLimit('k', () => Promise.reject(new Error('oops')))).rejects.toThrow(
    'oops',
  );
  expect(await semaphore.withinLimit('k', () => 7, { timeout: 0 })).toBe(7);
});

test('leaves the line at a timeout or an abort', async () => {
  const semaphore = api();
  const events = bench.record(throttleEvents.semaphore);
  const holder = await semaphore.acquire('k');
  await expect(semaphore.acquire('k', { timeout: 30 })).rejects.toMatchObject({
    code: 'OVER_LIMIT',
  });
  await waiting(0);
  const stop = new AbortController();
  const aborted = semaphore.acquire('k', { signal: stop.signal });
  await waiting(1);
  stop.abort(new Error('enough'));
  await expect(aborted).rejects.toThrow('enough');
  await holder.release();
  await eventually(async () => expect(await bench.limitKeys()).toEqual([]));
  expect(events.map(({ acquired }) => acquired)).toEqual([true, false]);
});

test('gives back a slot that arrives after the abort', async () => {
  const semaphore = api({ lease: '1h' });
  const stop = new AbortController();
  const aborted = semaphore.acquire('k', { signal: stop.signal });
  stop.abort(new Error('enough'));
  await expect(aborted).rejects.toThrow('enough');
  await semaphore.acquire('k');
});

test('wakes waiters when a live limit is raised, and ignores a value that is no limit', async () => {
  const redis = bench.connect();
  const settings = createSettings(redis);
  const semaphore = api({ limit: settings.live('slots', 0) }, redis);
  const waits = [semaphore.acquire('k'), semaphore.acquire('k')];
  await waiting(2);
  await settings.set('slots', 'lots');
  expect(await semaphore.available('free')).toBe(0);
  await settings.set('slots', '2');
  expect(await Promise.all(waits)).toHaveLength(2);
});

test('carries the acquires and releases of a turn in one call', async () => {
  const semaphore = api({ limit: 100 });
  const slots = await Promise.all(Array.from({ length: 20 }, (_, key) => semaphore.acquire(key)));
  const calls = bench.record(redisEvents.called);
  await Promise.all(slots.flatMap((slot, key) => [slot.release(), semaphore.acquire(key)]));
  expect(calls).toHaveLength(1);
});

test('tells holders of a reset, and lets the waiters in', async () => {
  const semaphore = api({ limit: 2, lease: 900 });
  const [first, second] = await Promise.all([semaphore.acquire('k'), semaphore.acquire('k')]);
  const lost = nextEvents(throttleEvents.leaseLost, 2);
  const waiter = semaphore.acquire('k');
  await waiting(1);
  await semaphore.reset('k');
  await lost;
  expect([first.signal.reason.code, second.signal.reason.code]).toEqual([
    'LEASE_LOST',
    'LEASE_LOST',
  ]);
  expect((await semaphore.holders('k')).map(({ id }) => id)).toEqual([(await waiter).id]);
});

test('after Redis loses its data, holders register again only where there is room', async () => {
  const semaphore = api({ lease: 1_500 });
  const [kept, displaced] = await Promise.all([semaphore.acquire('quiet'), semaphore.acquire('k')]);
  await bench.server.client.flushall();
  await bench.server.client.script('FLUSH');
  const newcomer = await semaphore.acquire('k', { timeout: 0 });
  await once(displaced.signal, 'abort');
  await eventually(async () => (await semaphore.count('quiet')) === 1);
  expect([kept.signal.aborted, newcomer.signal.aborted]).toEqual([false, false]);
  expect(await semaphore.count('k')).toBe(1);
});

test('waiters find their way back after Redis loses its data', async () => {
  const semaphore = api();
  await semaphore.acquire('k');
  const waits = [1, 2, 3].map((number) => semaphore.withinLimit('k', () => number));
  await waiting(3);
  await bench.server.client.flushall();
  expect(await Promise.all(waits)).toEqual([1, 2, 3]);
});

test("lets an unknown owner's slot lapse, or an operator free it", async () => {
  const semaphore = api({ limit: 2 });
  const { client } = bench.server;
  await client.zadd(
    HOLDERS,
    `${Date.now() + 200}000`,
    'call/gone/1',
    `${Date.now() + 1e7}000`,
    'call/gone/2',
  );
  await semaphore.acquire('k');
  expect(await semaphore.tryAcquire('k')).toBeUndefined();
  const limit = { kind: 'semaphore', name: 'api', key: 'k' } as const;
  expect(await freeLimitHolder(bench.connect(), limit, 'call/gone/2')).toBe(true);
  expect(await semaphore.tryAcquire('k')).toBeDefined();
});

test('lets a slot lapse whose release failed, and tells a holder that is cut off', async () => {
  const { proxy, redis } = await throughProxy({ timeout: 1_000 });
  const semaphore = api({ limit: 2, lease: 600 }, redis);
  const [released, cutOff] = await Promise.all([semaphore.acquire('k'), semaphore.acquire('k')]);
  await proxy.stop();
  await Promise.all([released.release(), once(cutOff.signal, 'abort')]);
  const other = api({ limit: 2 });
  expect(await Promise.all([other.acquire('k'), other.acquire('k')])).toHaveLength(2);
});

test('reports an outage as an error, and keeps no slot that it took unawares', async () => {
  const { proxy, redis } = await throughProxy({ timeout: 500 });
  const semaphore = api({ lease: '1h' }, redis);
  await eventually(() => semaphore.count('k').then(() => true));
  proxy.delayMs = 900;
  await expect(semaphore.tryAcquire('k')).rejects.toMatchObject({ code: 'REDIS_TIMEOUT' });
  await api().acquire('k');
});

test('takes one slot when the reply is lost and the call is sent again', async () => {
  const { proxy, redis } = await throughProxy();
  const semaphore = api({}, redis);
  await semaphore.tryAcquire('loads the script');
  const dropped = proxy.dropReplyTo('call/');
  const slot = await semaphore.tryAcquire('k');
  await dropped;
  expect((await semaphore.holders('k')).map(({ id }) => id)).toEqual([slot!.id]);
});

test('rejects its waiters at a close, and takes them out of the line', async () => {
  const redis = bench.connect();
  await api().acquire('k');
  const waiter = api({}, redis)
    .acquire('k')
    .catch((error) => error.code);
  await waiting(1);
  await delay(20);
  await redis.close();
  expect(await waiter).toBe('REDIS_CLOSED');
  await waiting(0);
});

test('refuses a slot whose lease ran out before the reply came', async () => {
  const { proxy, redis } = await throughProxy({ timeout: 60_000 });
  const semaphore = api({ lease: 600 }, redis);
  await eventually(() => semaphore.count('k').then(() => true));
  proxy.delayMs = 700;
  await expect(semaphore.tryAcquire('k')).rejects.toThrow('did not answer within 600 ms');
});
