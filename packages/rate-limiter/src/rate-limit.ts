import { checkOptions } from '@sluiceway/core/internal';
import type { Middleware, Outcome } from '@sluiceway/jobs';
import type { Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import type { LimitValue, WhenFullOptions } from '@sluiceway/throttle';
import {
  andThen,
  checkCostFits,
  checkKey,
  createLimitMiddleware,
  createReader,
  gatesOf,
  type JobLimit,
  WHEN_FULL_OPTIONS,
  WhenFullPolicy,
} from '@sluiceway/throttle/internal';
import { rateLimiterEvents } from './events.js';
import { checkCost, compileRate, OUTAGE_RETRY_MS, RATE_OPTIONS, type RateOptions } from './rate.js';

export interface RateLimitOptions<Payload = unknown>
  extends RateOptions<Payload>,
    WhenFullOptions<Payload> {
  /** Each key has the limit to itself. Default: one key, `''`, for all. */
  key?: LimitValue<string | number | bigint, Payload>;
  /** What the job spends, as a whole number. Default 1. */
  cost?: LimitValue<number, Payload>;
}

const BY = 'rate-limiter';
const PUT_OFF: Outcome = { type: 'defer', by: BY, delayMs: OUTAGE_RETRY_MS };

/** Middleware that makes jobs over a rate wait their turn. A job that does not start spends nothing. */
export function rateLimit<Payload = unknown>(
  redis: Redis,
  options: RateLimitOptions<Payload>,
): Middleware<Payload> {
  checkRedis(redis, 'rateLimit');
  checkOptions(options, 'rateLimit', [...RATE_OPTIONS, 'key', 'cost', ...WHEN_FULL_OPTIONS]);
  const gates = gatesOf(redis);
  const rate = compileRate(gates, options as RateLimitOptions, 'rateLimit');
  const { name, owner, onOutage } = rate;
  const readKey = createReader(options.key ?? '', `${owner}: key`, checkKey);
  const readCost = createReader(options.cost ?? 1, `${owner}: cost`, checkCost);
  const limit: JobLimit = {
    kind: rate.algorithm,
    label: name,
    isShared: true,
    nameFor: () => name,
    demandOf: (payload) =>
      andThen(readKey(payload), (key) =>
        andThen(readCost(payload), (cost) =>
          andThen(rate.source.read(payload), (rule) => ({
            key,
            cost,
            rule: checkCostFits(cost, rule, owner),
          })),
        ),
      ),
    follow: rate.source.follow,
  };
  const set = {
    limits: [limit],
    policy: new WhenFullPolicy(options as WhenFullOptions, owner),
    deadlineMs: rate.deadlineMs,
    onOutage: { allow: () => undefined, deny: () => PUT_OFF, throw: undefined }[onOutage],
  };
  return createLimitMiddleware(gates, {
    name: BY,
    sets: [set],
    setFor: () => set,
    held: rateLimiterEvents.held,
  });
}
