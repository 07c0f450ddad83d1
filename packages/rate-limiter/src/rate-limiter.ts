import { type Duration, toMs } from '@sluiceway/core';
import { checkOptions, quote } from '@sluiceway/core/internal';
import { isRedisOutage, type Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import {
  andThen,
  checkCostFits,
  checkKey,
  fromScriptTime,
  type Gate,
  gatesOf,
  isHold,
  NEVER,
  overLimit,
  type Rule,
  step,
} from '@sluiceway/throttle/internal';
import { rateLimiterEvents } from './events.js';
import { checkCost, compileRate, OUTAGE_RETRY_MS, RATE_OPTIONS, type RateOptions } from './rate.js';
import { createTakeSender, type RateDecision } from './takes.js';

/** Functions for `limit` and `period` are given the key. */
export type RateLimiterOptions = RateOptions<string>;

export interface RateTakeOptions {
  /** A whole number. Default 1. */
  cost?: number;
}

export interface RateWaitOptions extends RateTakeOptions {
  /** Default 5 minutes. */
  timeout?: Duration;
  /** Ends the wait, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

type Key = string | number;

export interface RateLimiter {
  /** Answers at once. A denied call spends nothing, and no call goes ahead of those that wait. */
  take(key?: Key, options?: RateTakeOptions): Promise<RateDecision>;
  /** Resolves when allowed, in order of arrival. Rejects with `OVER_LIMIT` at the timeout. */
  wait(key?: Key, options?: RateWaitOptions): Promise<RateDecision>;
  /** What `take` would answer, with nothing spent. */
  peek(key?: Key, options?: RateTakeOptions): Promise<RateDecision>;
  /** Forgets what the key has spent, and lifts its block. */
  reset(key?: Key): Promise<void>;
  /** Allows the key nothing for `duration`, or until `unblock`. It never shortens a block. */
  block(key: Key, duration?: Duration): Promise<void>;
  unblock(key?: Key): Promise<void>;
}

/** Rate decisions that hold across all hosts. */
export function createRateLimiter(redis: Redis, options: RateLimiterOptions): RateLimiter {
  checkRedis(redis, 'createRateLimiter');
  checkOptions(options, 'createRateLimiter', RATE_OPTIONS);
  const gates = gatesOf(redis);
  const rate = compileRate(gates, options, 'createRateLimiter');
  const { name, owner, algorithm, source, onOutage, deadlineMs } = rate;
  const sendTake = createTakeSender(redis, algorithm, deadlineMs);
  const keySetting = `${owner}: key`;
  const gateOf = (key: Key): Gate => gates.gate(algorithm, name, checkKey(key, keySetting));

  function costOf(given: RateTakeOptions | undefined, known: string[]): number {
    if (given === undefined) return 1;
    checkOptions(given, owner, known);
    return checkCost(given.cost ?? 1, `${owner}: cost`);
  }

  function applyOutagePolicy(error: unknown): RateDecision {
    if (onOutage === 'throw' || !isRedisOutage(error)) throw error;
    const allowed = onOutage === 'allow';
    return { allowed, remaining: 0, retryAfterMs: allowed ? 0 : OUTAGE_RETRY_MS, reason: 'outage' };
  }

  async function decide(
    key: Key,
    given: RateTakeOptions | undefined,
    spends: boolean,
  ): Promise<RateDecision> {
    const gate = gateOf(key);
    const cost = costOf(given, ['cost']);
    let decision: RateDecision;
    try {
      const reading = source.read(gate.key);
      const rule = reading instanceof Promise ? await reading : reading;
      decision = await sendTake({ gate, rule, cost: spends ? cost : -cost });
    } catch (error) {
      decision = applyOutagePolicy(error);
    }
    if (spends && rateLimiterEvents.decided.hasSubscribers) {
      rateLimiterEvents.decided.publish({ ...decision, name, key: gate.key, cost, waitedMs: 0 });
    }
    return decision;
  }

  async function wait(key: Key = '', given?: RateWaitOptions): Promise<RateDecision> {
    const gate = gateOf(key);
    const cost = costOf(given, ['cost', 'timeout', 'signal']);
    const timeoutMs = toMs(given?.timeout ?? '5m', `${owner}: timeout`);
    const startedAt = performance.now();
    const announce = (decision: RateDecision): RateDecision => {
      const waitedMs = performance.now() - startedAt;
      rateLimiterEvents.decided.publish({ ...decision, name, key: gate.key, cost, waitedMs });
      return decision;
    };
    const rule = (): Rule | Promise<Rule> =>
      andThen(source.read(gate.key), (known) => checkCostFits(cost, known, owner));
    const id = gates.nextCallId(cost);
    const outlastsOutage = onOutage === 'deny';
    const request = {
      gate,
      id,
      rule,
      timeoutMs,
      signal: given?.signal,
      deadlineMs,
      outlastsOutage,
    };
    let answer: Awaited<ReturnType<typeof gates.callers.wait>>;
    try {
      answer = await gates.callers.wait(request);
    } catch (error) {
      if (given?.signal?.aborted) throw error;
      return announce(applyOutagePolicy(error));
    }
    if (isHold(answer)) {
      return announce({ allowed: true, remaining: answer.remaining, retryAfterMs: 0 });
    }
    const reason = answer === undefined ? 'outage' : answer.blocked ? 'blocked' : 'limit';
    const retryAfterMs = fromScriptTime(answer?.retryAfterMs ?? OUTAGE_RETRY_MS);
    announce({ allowed: false, remaining: 0, retryAfterMs, reason });
    const message = `${owner} did not allow key ${quote(key)} within ${timeoutMs} ms (${reason}).`;
    throw Object.assign(overLimit(message, 'rate-limiter', answer), { reason });
  }

  return {
    take: (key = '', given) => decide(key, given, true),
    peek: (key = '', given) => decide(key, given, false),
    wait,
    async reset(key = ''): Promise<void> {
      await gates.send(step(gateOf(key), undefined, 'reset', ''));
    },
    async block(key, duration = Infinity): Promise<void> {
      const ms = duration === Infinity ? NEVER : toMs(duration, `${owner}: the block's duration`);
      await gates.send(step(gateOf(key), undefined, 'block', '', ms));
    },
    async unblock(key = ''): Promise<void> {
      await gates.send(step(gateOf(key), undefined, 'unblock', ''));
    },
  };
}
