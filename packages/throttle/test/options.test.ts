import { defineJob } from '@sluiceway/jobs';
import { createRedis, createSettings } from '@sluiceway/redis';
import {
  createSemaphore,
  listLimitHolders,
  listLimits,
  throttle,
  throttleQueues,
} from '@sluiceway/throttle';
import fc from 'fast-check';
import { afterAll, expect, expectTypeOf, test } from 'vitest';
import { jobWaiterId, parseWaiterId } from '../src/gate/waiter-id.js';

// It connects lazily, and nothing here gets as far as a call.
const redis = createRedis({ url: 'redis://127.0.0.1:1' });
afterAll(() => redis.close());
const one = { limit: 1 };

test.each([
  [{}, 'there is no rule'],
  [{ concurrency: [] }, 'there is no rule'],
  [{ concurency: one }, '"concurency" is not an option'],
  [{ concurrency: 5 }, 'throttle: concurrency: the options are 5'],
  [{ concurrency: { limit: -1 } }, 'concurrency: limit is -1; use a whole number'],
  [{ concurrency: { limit: 1.5, name: 'api' } }, 'concurrency "api": limit is 1.5'],
  [{ concurrency: { limit: 1, period: '1s' } }, '"period" is not an option'],
  [{ concurrency: { limit: 1, lease: 5 } }, 'lease is 5; use 50 ms or more'],
  [{ concurrency: { limit: 1, key: {} } }, 'key is {}; use a number or text'],
  [{ concurrency: [one, one] }, 'give each rule of an array a name'],
  [
    {
      concurrency: [
        { ...one, name: 'a' },
        { ...one, name: 'a' },
      ],
    },
    'two rules have the name "a"',
  ],
  [
    { concurrency: { limit: createSettings(redis).live('n', 'many') } },
    `limit's fallback is "many"`,
  ],
  [{ threshold: one }, 'threshold: period is undefined'],
  [{ threshold: { limit: 1, period: 0 } }, 'period is 0; use 1 ms or more'],
  [{ concurrency: one, whenFull: 'wait' }, 'whenFull is "wait"; use one of'],
  [{ concurrency: one, delay: '1s' }, "set whenFull: 'delay' to use it"],
  [{ concurrency: one, whenFull: 'requeue', cooldownThreshold: 0 }, 'cooldownThreshold is 0'],
])('refuses a bad throttle at definition: %#', (options, message) => {
  expect(() => throttle(redis, options as never)).toThrow(message);
});

test("names the queue whose limit is bad, and the semaphore's setting", async () => {
  expect(() => throttleQueues(redis, { mail: '5' as never })).toThrow(
    'Limits of queue "mail": concurrency: limit is "5"',
  );
  expect(() => throttleQueues(redis, [] as never)).toThrow('use an object');
  expect(() => createSemaphore(redis, { name: '', limit: 1 })).toThrow('name is ""');
  expect(() => createSemaphore({} as never, { name: 'a', limit: 1 })).toThrow(
    'not a Sluiceway connection',
  );
  const semaphore = createSemaphore(redis, { name: 'a', limit: 1 });
  await expect(semaphore.acquire('k'.repeat(1_001))).rejects.toThrow('up to 1000 characters');
  await expect(semaphore.withinLimit('k', 5 as never)).rejects.toThrow('use a function');
  await expect(listLimits(redis, { count: 0 })).rejects.toThrow('count is 0');
  await expect(listLimitHolders(redis, { kind: 'x' } as never)).rejects.toThrow('kind is "x"');
});

test("takes the payload's type from perform alone", () => {
  type Account = { tenant: string; plan: number };
  const job = defineJob({
    name: 'SyncAccount',
    use: [
      throttle(redis, {
        concurrency: { limit: 2, key: (p: Account) => p.tenant, lease: '30s' },
        threshold: { limit: 1000, period: '1h' },
      }),
      throttle(redis, { concurrency: { limit: 1, key: (p: { tenant: string }) => p.tenant } }),
      throttle(redis, { threshold: { limit: 5, period: '1s' } }),
    ],
    async perform(_payload: Account) {},
  });
  expectTypeOf(job.perform).parameter(0).toEqualTypeOf<Account>();
  expect(job.use!.map(({ control }) => control)).toEqual([true, true, true]);
});

test("finds a job again from its waiter's id, whatever its queue and id hold", () => {
  const text = fc.string({
    unit: fc.constantFrom('a', '/', '*', '%', '2', '%002f', ' ', '\0', '\ud800', '😀'),
  });
  fc.assert(
    fc.property(text, text, fc.integer({ min: 1 }), (queue, id, cost) => {
      const waiterId = jobWaiterId('redis', { queue, id }, cost);
      expect(waiterId).not.toMatch(/\p{Surrogate}/u);
      expect(parseWaiterId(waiterId)).toEqual({ type: 'job', engine: 'redis', job: { queue, id } });
    }),
  );
});
