import { setTimeout as delay } from 'node:timers/promises';
import { eventually, startProxy } from '@sluiceway/harness';
import { createRateLimiter, rateLimit, rateLimiterEvents } from '@sluiceway/rate-limiter';
import { createSettings, redisEvents } from '@sluiceway/redis';
import { expect, test } from 'vitest';
import { useWorkbench } from '../../throttle/test/workbench.js';

const bench = useWorkbench();
const ALGORITHMS = ['sliding-window', 'fixed-window', 'token-bucket'] as const;
const api = (options = {}, redis = bench.connect()) =>
  createRateLimiter(redis, { name: 'api', limit: 2, period: '1h', ...options });
const waiting = (count: number, algorithm = 'sliding-window') =>
  eventually(
    async () =>
      (await bench.server.client.zcard(`sluiceway:limit:v1:{${algorithm}:api:k}:line`)) === count,
  );

test.each(ALGORITHMS)(
  '%s: peeks without spending, resets, and survives deleted keys',
  async (algorithm) => {
    const limiter = api({ algorithm, onOutage: 'allow' });
    const events = bench.record(rateLimiterEvents.decided);
    expect(await limiter.peek('k')).toEqual({ allowed: true, remaining: 2, retryAfterMs: 0 });
    expect(await limiter.take('k', { cost: 2 })).toEqual({
      allowed: true,
      remaining: 0,
      retryAfterMs: 0,
    });
    // A denial is no outage, so the policy does not let it through.
    expect(await limiter.take('k')).toMatchObject({ allowed: false, reason: 'limit' });
    expect(await limiter.peek('k')).toMatchObject({ allowed: false, reason: 'limit' });
    expect(events).toMatchObject([
      { name: 'api', key: 'k', cost: 2, allowed: true },
      { allowed: false },
    ]);
    await limiter.reset('k');
    expect(await limiter.take('k')).toMatchObject({ allowed: true, remaining: 1 });
    await bench.server.client.flushall();
    await bench.server.client.script('FLUSH');
    expect(await limiter.take('k')).toMatchObject({ allowed: true, remaining: 1 });
  },
);

test.each(ALGORITHMS)(
  '%s: allows exactly the limit to a crowd on several connections',
  async (algorithm) => {
    const limiters = [
      api({ algorithm, limit: 70, period: '30d' }),
      api({ algorithm, limit: 70, period: '30d' }),
    ];
    const decisions = await Promise.all(
      Array.from({ length: 400 }, (_, i) => limiters[i % 2]!.take('k')),
    );
    expect(decisions.filter(({ allowed }) => allowed)).toHaveLength(70);
  },
);

test("carries a turn's takes in one call", async () => {
  const limiter = api();
  const calls = bench.record(redisEvents.called);
  await Promise.all(Array.from({ length: 40 }, (_, key) => limiter.take(key)));
  expect(calls).toHaveLength(1);
});

test('tells that no wait will do for a limit of 0 or a cost that never fits', async () => {
  const never = { allowed: false, reason: 'limit', retryAfterMs: Infinity };
  expect(await api({ limit: 0, algorithm: 'token-bucket', burst: 5 }).take()).toMatchObject(never);
  expect(await api().take('k', { cost: 3 })).toMatchObject(never);
  await expect(api().wait('k', { cost: 3 })).rejects.toThrow('cost is 3; use at most 2');
});

test('blocks a key for a time, which a shorter block does not cut', async () => {
  const limiter = api();
  await limiter.block('k', '1h');
  await limiter.block('k', 1);
  const { retryAfterMs, ...rest } = await limiter.take('k');
  expect(rest).toEqual({ allowed: false, remaining: 0, reason: 'blocked' });
  expect(retryAfterMs).toBeGreaterThan(3_000_000);
  const blockedAt = Date.now();
  await limiter.block('brief', 150);
  await limiter.wait('brief');
  expect(Date.now() - blockedAt).toBeGreaterThanOrEqual(149);
});

test.each(ALGORITHMS)('%s: blocks a key until another process clears it', async (algorithm) => {
  const limiter = api({ algorithm });
  await limiter.take('k');
  await limiter.block('k');
  expect(await limiter.take('k')).toMatchObject({ reason: 'blocked', retryAfterMs: Infinity });
  const waiter = limiter.wait('k');
  await waiting(1, algorithm);
  await api({ algorithm }).unblock('k');
  expect(await waiter).toEqual({ allowed: true, remaining: 0, retryAfterMs: 0 });
  // Only what was spent is left, and it expires.
  const [left, ...others] = await bench.limitKeys();
  expect(others).toEqual([]);
  expect(await bench.server.client.pttl(left!)).toBeGreaterThan(3_000_000);
});

test.each(ALGORITHMS)(
  '%s: serves waiters in order of arrival, whatever newcomers try',
  async (algorithm) => {
    const options = { algorithm, limit: 5, period: 200 };
    const [limiter, other] = [api(options), api(options)];
    const order: number[] = [];
    const startedAt = Date.now();
    const waits = Array.from({ length: 20 }, (_, index) =>
      limiter.wait('k').then(() => order.push(index)),
    );
    await waits[0];
    let barged = 0;
    while (order.length < 14) {
      if ((await other.take('k')).allowed && order.length < 14) barged++;
      await delay(5);
    }
    await Promise.all(waits);
    expect(order).toEqual([...Array(20).keys()]);
    expect(barged).toBe(0);
    expect(Date.now() - startedAt).toBeGreaterThanOrEqual(599);
  },
);

test('keeps a cheap waiter behind a dear one, until that one gives up', async () => {
  const limiter = api();
  await limiter.take('k');
  const stop = new AbortController();
  const dear = limiter.wait('k', { cost: 2, signal: stop.signal }).catch((error) => error.message);
  const cheap = limiter.wait('k');
  await waiting(2);
  stop.abort(new Error('enough'));
  expect(await dear).toBe('enough');
  expect(await cheap).toMatchObject({ allowed: true });
  await expect(limiter.wait('k', { timeout: 20 })).rejects.toMatchObject({
    code: 'OVER_LIMIT',
    reason: 'limit',
    jobOutcome: { type: 'defer', by: 'rate-limiter' },
  });
});

test('follows a live limit, for takes and waiters', async () => {
  const redis = bench.connect();
  const limiter = api({ limit: createSettings(redis).live('rate', 1) }, redis);
  await limiter.take('k');
  const waiter = limiter.wait('k');
  await waiting(1);
  await createSettings(bench.connect()).set('rate', 3);
  expect(await waiter).toMatchObject({ remaining: 1 });
  expect(await limiter.take('k')).toMatchObject({ allowed: true, remaining: 0 });
});

test('applies the outage policy at the deadline, and uses Redis again on its return', async () => {
  // Only the limiter's own deadline can end these calls within the test's time.
  const redis = bench.connect({ timeout: '10m' });
  const by = (onOutage: string) => api({ onOutage, timeout: 100, limit: 1 }, redis);
  await redis.command('ping');
  await bench.server.kill();
  await eventually(async () => (await by('deny').peek('k')).reason === 'outage');
  const code = expect.stringMatching(/^REDIS_(UNREACHABLE|TIMEOUT)$/);
  expect(await by('allow').take('k')).toMatchObject({ allowed: true, reason: 'outage' });
  expect(await by('deny').take('k')).toMatchObject({ allowed: false, reason: 'outage' });
  await expect(by('throw').take('k')).rejects.toMatchObject({ code });
  expect(await by('allow').wait('w')).toMatchObject({ allowed: true, reason: 'outage' });
  await expect(by('throw').wait('w')).rejects.toMatchObject({ code });
  await expect(by('deny').wait('w', { timeout: 10 })).rejects.toMatchObject({
    code: 'OVER_LIMIT',
    reason: 'outage',
  });
  const patient = by('deny').wait('w');
  await bench.server.start();
  expect(await patient).toEqual({ allowed: true, remaining: 0, retryAfterMs: 0 });
  const limiter = api({ limit: 1 }, redis);
  expect([(await limiter.take('k')).allowed, (await limiter.take('k')).allowed]).toEqual([
    true,
    false,
  ]);
});

test('spends once when the reply is lost and the call is sent again', async () => {
  const proxy = await startProxy(bench.server.port);
  bench.onEnd(() => proxy.stop());
  const limiter = api({}, bench.connect({ url: `redis://127.0.0.1:${proxy.port}` }));
  await limiter.peek('k');
  const dropped = proxy.dropReplyTo('sliding-window');
  expect(await limiter.take('k')).toMatchObject({ allowed: true, remaining: 1 });
  await dropped;
  expect(await limiter.peek('k')).toMatchObject({ remaining: 1 });
});

test('refuses bad settings by name', async () => {
  expect(() => api({ period: undefined })).toThrow('Rate limit "api": period is undefined');
  expect(() => api({ algorithm: 'leaky' })).toThrow('algorithm is "leaky"');
  expect(() => api({ burst: 5 })).toThrow("set algorithm: 'token-bucket'");
  expect(() => api({ onOutage: 'ignore' })).toThrow('onOutage is "ignore"');
  expect(() => api({ points: 5 })).toThrow('"points" is not an option');
  expect(() => rateLimit(bench.connect(), { name: 'a', limit: 1, period: 1, cost: 0 })).toThrow(
    'cost is 0',
  );
  await expect(api({ onOutage: 'allow' }).take('k', { cost: -1 })).rejects.toThrow('cost is -1');
  await expect(api().take({} as never)).rejects.toThrow('key is {}');
});
