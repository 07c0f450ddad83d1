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
  /** How long a line goes by this rule before one of its jobs is woken to work the rule out again. */
  probe?: number;
}

/** A limit's key with its place in Redis: a meter of what is used, and a waiting line. */
export interface Gate extends LimitRef {
  meter: 'slots' | RateAlgorithm;
  /** The meter's key. */
  redisKey: string;
  stateKey: string;
  lineKey: string;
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
export const fromScriptTime = (ms: number): number => (ms === NEVER ? Infinity : ms);

function gateOf(keyspace: Keyspace, kind: LimitKind, name: string, key: string): Gate {
  const redisKey = keyspace.key([kind, name, key]);
  const [stateKey, lineKey] = [`${redisKey}:state`, `${redisKey}:line`];
  return { kind, name, key, meter: METERS[kind], redisKey, stateKey, lineKey };
}

const MAX_CACHED_GATES = 10_000;

/** `gateOf`, remembering the latest gates: building their keys is much of a decision's cost. */
export function createGateCache(
  keyspace: Keyspace,
): (kind: LimitKind, name: string, key: string) => Gate {
  const byKind = new Map(LIMIT_KINDS.map((kind) => [kind, new Map<string, Map<string, Gate>>()]));
  let size = 0;
  return (kind, name, key) => {
    const byName = byKind.get(kind) as Map<string, Map<string, Gate>>;
    const known = byName.get(name)?.get(key);
    if (known !== undefined) return known;
    if (++size > MAX_CACHED_GATES) {
      for (const each of byKind.values()) each.clear();
      size = 1;
    }
    const gate = gateOf(keyspace, kind, name, key);
    byName.set(name, (byName.get(name) ?? new Map<string, Gate>()).set(key, gate));
    return gate;
  };
}

export const encodeGate = ({ kind, name, key }: LimitRef): string =>
  JSON.stringify([kind, name, key]);

export function decodeGate(keyspace: Keyspace, text: string): Gate {
  const [kind, name, key] = JSON.parse(text) as [LimitKind, string, string];
  return gateOf(keyspace, kind, name, key);
}
