import { type Duration, SluicewayError, toMs } from '@sluiceway/core';
import { checkInteger, invalidSetting, quote, withDeadline } from '@sluiceway/core/internal';
import type { LiveSetting, SettingValue } from '@sluiceway/redis';
import { isLiveSetting } from '@sluiceway/redis/internal';
import type { SettingUse } from './gate/followed-settings.js';
import type { Rule } from './gate/gate.js';
import type { Gates } from './gate/gates.js';
import { escapeText } from './gate/waiter-id.js';

/** A value, a function that gives it (sync or async), or a live setting. */
export type LimitValue<Value, Input> =
  Value | ((input: Input) => Value | Promise<Value>) | LiveSetting;

export type MaybePromise<Value> = Value | Promise<Value>;

const MAX_KEY_LENGTH = 1_000;
// Sums of costs must stay within the 14 digits that Lua writes.
const MAX_LIMIT = 1e12;
const FUNCTION_PROBE_MS = 3_000;
// A constant changes only with a deploy.
const CONSTANT_PROBE_MS = 30_000;

export const checkLimit = (value: unknown, setting: string, min = 0): number =>
  checkInteger(value, setting, min, MAX_LIMIT);

export function checkKey(value: unknown, setting: string): string {
  if (typeof value === 'string' && value.length <= MAX_KEY_LENGTH) return value;
  if (Number.isFinite(value) || typeof value === 'bigint') return String(value);
  throw invalidSetting(
    setting,
    value,
    `use a number or text of up to ${MAX_KEY_LENGTH} characters`,
  );
}

const checkPeriod = (value: unknown, setting: string): number =>
  toMs(value as Duration, setting, 1);

/** Goes on with a value at once where it can: most rules never wait, and a promise costs time. */
export function andThen<Value, Result>(
  value: MaybePromise<Value>,
  next: (value: Value) => MaybePromise<Result>,
): MaybePromise<Result> {
  return value instanceof Promise ? value.then(next) : next(value);
}

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';

function untilReady(source: LiveSetting, deadlineMs: number | undefined): Promise<void> {
  if (deadlineMs === undefined) return source.ready();
  return withDeadline(source.ready(), deadlineMs, () => {
    const message = `Live setting ${quote(source.name)} was not loaded within ${deadlineMs} ms.`;
    throw new SluicewayError('REDIS_TIMEOUT', message);
  });
}

/** Checks a constant now, and a function's result each time. */
export function createReader<Input, Value>(
  source: unknown,
  setting: string,
  check: (value: unknown, setting: string) => Value,
  deadlineMs?: number,
): (input: Input) => MaybePromise<Value> {
  if (isLiveSetting(source)) {
    const read = readLive(source, setting, check);
    let isReady = false;
    let readying: Promise<void> | undefined;
    return () => {
      if (isReady) return read();
      // One promise for all, so that callers stay in their order of arrival.
      readying ??= untilReady(source, deadlineMs).finally(() => {
        readying = undefined;
      });
      return readying.then(() => {
        isReady = true;
        return read();
      });
    };
  }
  if (typeof source !== 'function') {
    const value = check(source, setting);
    return () => value;
  }
  return (input) => {
    const value: unknown = source(input);
    if (!isThenable(value)) return check(value, setting);
    return Promise.resolve(value).then((settled) => check(settled, setting));
  };
}

/** An operator's typo must not fail every job, so a value that is no good gives the fallback. */
function readLive<Value>(
  source: LiveSetting,
  setting: string,
  check: (value: unknown, setting: string) => Value,
): () => Value {
  const fallback = check(source.fallback, `${setting}'s fallback`);
  let last: SettingValue = source.fallback;
  let value = fallback;
  return () => {
    if (source.get() === last) return value;
    last = source.get();
    try {
      // Flag services often give numbers as text.
      const isDigits = typeof fallback === 'number' && /^\d+$/.test(String(last));
      value = check(isDigits ? Number(last) : last, setting);
    } catch {
      value = fallback;
    }
    return value;
  };
}

export interface RuleTerms {
  limit: unknown;
  /** Left out, the rule is one of concurrency. */
  period?: { value: unknown };
  burst?: number | undefined;
  leaseMs?: number;
  /** Bounds the first load of a live setting. */
  deadlineMs?: number | undefined;
}

export interface RuleSource<Input> {
  read(input: Input): MaybePromise<Rule>;
  /** Resolves once the live settings are loaded and their changes reach the waiting lines. */
  follow(): Promise<void>;
}

/** Works out a limit's rule for each job or key. */
export function createRuleSource<Input>(
  gates: Gates,
  owner: string,
  { limit, period, burst, leaseMs, deadlineMs }: RuleTerms,
): RuleSource<Input> {
  const readLimit = createReader<Input, number>(limit, `${owner}: limit`, checkLimit, deadlineMs);
  const readPeriod = period
    ? createReader<Input, number>(period.value, `${owner}: period`, checkPeriod, deadlineMs)
    : (): undefined => undefined;
  const nameOf = (source: unknown): string | undefined =>
    isLiveSetting(source) ? escapeText(source.name) : undefined;
  const isComputed = typeof limit === 'function' || typeof period?.value === 'function';
  const fixed = {
    burst,
    lease: leaseMs,
    limitSetting: nameOf(limit),
    periodSetting: nameOf(period?.value),
    probe: isComputed ? FUNCTION_PROBE_MS : CONSTANT_PROBE_MS,
  };
  let last: Rule | undefined;
  let isFollowing = !isLiveSetting(limit) && !isLiveSetting(period?.value);

  // Equal rules are one object, which a call then carries once.
  function ruleOf(limitNow: number, periodNow: number | undefined): Rule {
    if (last?.limit !== limitNow || last.period !== periodNow) {
      last = { limit: limitNow, period: periodNow, ...fixed };
    }
    return last;
  }

  async function followOne(use: SettingUse, source: unknown): Promise<void> {
    if (!isLiveSetting(source)) return;
    await source.ready();
    gates.settings.follow(use, source, readLive(source, owner, CHECKS[use]));
  }

  async function follow(): Promise<void> {
    await Promise.all([followOne('limit', limit), followOne('period', period?.value)]);
    isFollowing = true;
  }

  function read(input: Input): MaybePromise<Rule> {
    if (!isFollowing) gates.inBackground(follow());
    return andThen(readLimit(input), (limitNow) =>
      andThen(readPeriod(input), (periodNow) => ruleOf(limitNow, periodNow)),
    );
  }

  return { read, follow };
}

const CHECKS = { limit: checkLimit, period: checkPeriod };

/** Refuses a cost that no wait could ever make room for. A limit of 0 holds everything instead. */
export function checkCostFits(cost: number, rule: Rule, owner: string): Rule {
  const capacity = rule.burst ?? rule.limit;
  if (rule.limit === 0 || cost <= capacity) return rule;
  throw invalidSetting(`${owner}: cost`, cost, `use at most ${capacity}, the most that ever fits`);
}
