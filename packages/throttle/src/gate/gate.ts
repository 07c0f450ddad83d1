import type { Keyspace, Redis } from '@sluiceway/redis';

export type RateAlgorithm = 'sliding-window' | 'fixed-window' | 'token-bucket';

/** A throttle's two kinds of rule, a semaphore, or a rate limiter's algorithm. */
export type LimitKind = 'concurrency' | 'threshold' | 'semaphore' | RateAlgorithm;

/** One key of one limit. */
export interface LimitRef {
  kind: LimitKind;
  /**
   * A semaphore's or rate limiter's name. For a throttle, `job:<name>`, `queue:<name>` or
   * `group:<name>`, followed by `#<rule>` for a named rule outside a group.
   */
  name: string;
  /** `''` for a rule without a key. */
  key: string;
}

/** What the scripts know of a limit. Times are in milliseconds. */
export interface Rule {
  limit: number;
  period?: number;
  burst?: number;
  lease?: number;
  /** The escaped names of the live settings that give `limit` and `period`. */
  limitSetting?: string;
  periodSetting?: string;
  /** How long a line goes by this rule before its first job is woken to work the rule out again. */
  probe?: number;
}

/** A limit's key with its place in Redis: a meter of what is used, and a waiting line. */
export interface Gate extends LimitRef {
  meter: 'slots' | RateAlgorithm;
  /** The meter's key. The state and the line are under it. */
  redisKey: string;
}

const METERS: Record<LimitKind, Gate['meter']> = {
  concurrency: 'slots',
  semaphore: 'slots',
  threshold: 'sliding-window',
  'sliding-window': 'sliding-window',
  'fixed-window': 'fixed-window',
  'token-bucket': 'token-bucket',
};

export const LIMIT_KINDS = Object.keys(METERS) as LimitKind[];
/** The scripts' word for a time that never comes. */
export const NEVER = -1;

export const limitKeyspace = (redis: Redis): Keyspace => redis.keyspace('limit', 1);
export const stateKeyOf = (redisKey: string): string => `${redisKey}:state`;
export const lineKeyOf = (redisKey: string): string => `${redisKey}:line`;
export const fromScriptTime = (ms: number): number => (ms === NEVER ? Infinity : ms);

export function gateOf(keyspace: Keyspace, kind: LimitKind, name: string, key: string): Gate {
  return { kind, name, key, meter: METERS[kind], redisKey: keyspace.key([kind, name, key]) };
}

export const encodeGate = ({ kind, name, key }: LimitRef): string =>
  JSON.stringify([kind, name, key]);

export function decodeGate(keyspace: Keyspace, text: string): Gate {
  const [kind, name, key] = JSON.parse(text) as [LimitKind, string, string];
  return gateOf(keyspace, kind, name, key);
}
