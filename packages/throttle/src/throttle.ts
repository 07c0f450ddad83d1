import { checkName, invalidSetting, quote } from '@sluiceway/core/internal';
import type { Middleware } from '@sluiceway/jobs';
import type { LiveSetting, Redis } from '@sluiceway/redis';
import { checkRedis, isLiveSetting } from '@sluiceway/redis/internal';
import { throttleEvents } from './events.js';
import { gatesOf } from './gate/gates.js';
import { createLimitMiddleware, type LimitSet } from './limit-middleware.js';
import { compileThrottle, type ThrottleOptions } from './throttle-rules.js';

/** A limit on how many of a queue's jobs run at once, or a throttle's whole options. */
export type QueueLimit = number | LiveSetting | ThrottleOptions;

/** Middleware that holds jobs to concurrency and threshold limits, across all hosts. */
export function throttle<Payload = unknown>(
  redis: Redis,
  options: ThrottleOptions<Payload>,
): Middleware<Payload> {
  checkRedis(redis, 'throttle');
  const gates = gatesOf(redis);
  const set = compileThrottle(
    gates,
    options as ThrottleOptions,
    'throttle',
    (j) => `job:${j.name}`,
  );
  return createLimitMiddleware(gates, {
    name: 'throttle',
    sets: [set],
    setFor: () => set,
    held: throttleEvents.held,
  });
}

/** Middleware that limits whole queues, by their full names. Jobs of other queues pass. */
export function throttleQueues(redis: Redis, limits: Record<string, QueueLimit>): Middleware {
  checkRedis(redis, 'throttleQueues');
  if (typeof limits !== 'object' || limits === null || Array.isArray(limits)) {
    throw invalidSetting('throttleQueues: limits', limits, 'use an object such as { mail: 5 }');
  }
  const gates = gatesOf(redis);
  const sets = new Map<string, LimitSet>();
  for (const [queue, limit] of Object.entries(limits)) {
    const scope = `queue:${checkName(queue, "throttleQueues: a queue's name")}`;
    const isRules = typeof limit === 'object' && limit !== null && !isLiveSetting(limit);
    const options = isRules ? limit : { concurrency: { limit } };
    const owner = `Limits of queue ${quote(queue)}`;
    sets.set(
      queue,
      compileThrottle(gates, options as ThrottleOptions, owner, () => scope),
    );
  }
  return createLimitMiddleware(gates, {
    name: 'throttle',
    sets: [...sets.values()],
    setFor: (job) => sets.get(job.queue),
    held: throttleEvents.held,
  });
}
