import { type Duration, toMs } from '@sluiceway/core';
import { checkChoice, checkName, invalidSetting, quote } from '@sluiceway/core/internal';
import type { LimitValue } from '@sluiceway/throttle';
import {
  checkLimit,
  createRuleSource,
  type Gates,
  type RateAlgorithm,
  type RuleSource,
} from '@sluiceway/throttle/internal';

/** What a limiter and the middleware share. `Input` is what their functions are given. */
export interface RateOptions<Input> {
  /** Limiters and middleware of one name and algorithm share their budget, across all hosts. */
  name: string;
  /** How much each key may spend in a period. 0 allows nothing. */
  limit: LimitValue<number, Input>;
  period: LimitValue<Duration, Input>;
  /** Default `'sliding-window'`. */
  algorithm?: 'sliding-window' | 'fixed-window' | 'token-bucket';
  /** The size of a token bucket. Default: `limit`. */
  burst?: number;
  /** What a call does when Redis gives no answer. Default `'throw'`. */
  onOutage?: 'allow' | 'deny' | 'throw';
  /** How long Redis has to answer before that applies. Default: the connection's timeout. */
  timeout?: Duration;
}

export const RATE_OPTIONS: readonly string[] = [
  'name',
  'limit',
  'period',
  'algorithm',
  'burst',
  'onOutage',
  'timeout',
];

export interface Rate<Input> {
  name: string;
  /** For error messages. */
  owner: string;
  algorithm: RateAlgorithm;
  source: RuleSource<Input>;
  onOutage: 'allow' | 'deny' | 'throw';
  deadlineMs: number | undefined;
}

const ALGORITHMS = ['sliding-window', 'fixed-window', 'token-bucket'] as const;
/** What a denial during an outage asks for. */
export const OUTAGE_RETRY_MS = 1_000;

export const checkCost = (value: unknown, setting: string): number => checkLimit(value, setting, 1);

export function compileRate<Input>(
  gates: Gates,
  options: RateOptions<Input>,
  caller: string,
): Rate<Input> {
  const { limit, period, burst, timeout, algorithm = 'sliding-window' } = options;
  const name = checkName(options.name, `${caller}: name`);
  const owner = `Rate limit ${quote(name)}`;
  checkChoice(algorithm, `${owner}: algorithm`, ALGORITHMS);
  if (burst !== undefined) checkLimit(burst, `${owner}: burst`, 1);
  if (burst !== undefined && algorithm !== 'token-bucket') {
    throw invalidSetting(`${owner}: burst`, burst, "set algorithm: 'token-bucket' to use it");
  }
  const deadlineMs = timeout === undefined ? undefined : toMs(timeout, `${owner}: timeout`, 1);
  const terms = { limit, period: { value: period }, burst, deadlineMs };
  const policies = ['allow', 'deny', 'throw'] as const;
  return {
    name,
    owner,
    algorithm,
    source: createRuleSource(gates, owner, terms),
    onOutage: checkChoice(options.onOutage ?? 'throw', `${owner}: onOutage`, policies),
    deadlineMs,
  };
}
