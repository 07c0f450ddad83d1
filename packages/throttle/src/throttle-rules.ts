import { type Duration, SluicewayError, toMs } from '@sluiceway/core';
import { checkName, checkOptions, invalidSetting, quote } from '@sluiceway/core/internal';
import type { RunningJob } from '@sluiceway/jobs';
import type { Gates } from './gate/gates.js';
import type { JobLimit, LimitSet } from './limit-middleware.js';
import {
  andThen,
  checkKey,
  createReader,
  createRuleSource,
  type LimitValue,
} from './rule-source.js';
import { WHEN_FULL_OPTIONS, type WhenFullOptions, WhenFullPolicy } from './when-full.js';

interface ThrottleRule<Payload> {
  /** Tells this rule from the others of its kind. Needed in an array of several. */
  name?: string;
  /** Rules of one kind and group count together, across job types. Default: this job alone. */
  group?: string;
  /** A whole number; 0 holds every job. */
  limit: LimitValue<number, Payload>;
  /** Each key has the limit to itself. Default: one key for all. */
  key?: LimitValue<string | number | bigint, Payload>;
}

/** At most `limit` jobs run at once. */
export interface ConcurrencyRule<Payload = unknown> extends ThrottleRule<Payload> {
  /** How long a slot outlives a dead holder. It is renewed while the job runs. Default 30 s. */
  lease?: Duration;
}

/** At most `limit` jobs start in any window of `period`. */
export interface ThresholdRule<Payload = unknown> extends ThrottleRule<Payload> {
  period: LimitValue<Duration, Payload>;
}

export interface ThrottleOptions<Payload = unknown> extends WhenFullOptions<Payload> {
  concurrency?: ConcurrencyRule<Payload> | readonly ConcurrencyRule<Payload>[];
  threshold?: ThresholdRule<Payload> | readonly ThresholdRule<Payload>[];
}

type Kind = 'concurrency' | 'threshold';
type AnyRule = ConcurrencyRule & Partial<ThresholdRule>;

const MIN_LEASE_MS = 50;

export const toLeaseMs = (lease: Duration | undefined, owner: string): number =>
  toMs(lease ?? '30s', `${owner}: lease`, MIN_LEASE_MS);

function compileRule(
  gates: Gates,
  kind: Kind,
  rule: AnyRule,
  place: string,
  scopeOf: (job: RunningJob) => string,
): JobLimit {
  const ownOption = kind === 'concurrency' ? 'lease' : 'period';
  checkOptions(rule, place, ['name', 'group', 'limit', 'key', ownOption]);
  const { name, group, limit } = rule;
  if (name !== undefined) checkName(name, `${place}: name`);
  if (group !== undefined) checkName(group, `${place}: group`);
  const label = name ?? group;
  const owner = label === undefined ? place : `${place} ${quote(label)}`;
  const terms =
    kind === 'concurrency'
      ? { limit, leaseMs: toLeaseMs(rule.lease, owner) }
      : { limit, period: { value: rule.period } };
  const source = createRuleSource<unknown>(gates, owner, terms);
  const readKey = createReader(rule.key ?? '', `${owner}: key`, checkKey);
  const suffix = name === undefined ? '' : `#${name}`;
  return {
    kind,
    label: label ?? kind,
    isShared: group !== undefined,
    nameFor: (job) => (group === undefined ? scopeOf(job) + suffix : `group:${group}`),
    demandOf: (payload) =>
      andThen(readKey(payload), (key) =>
        andThen(source.read(payload), (known) => ({ key, rule: known, cost: 1 })),
      ),
    follow: source.follow,
  };
}

function checkDistinct(rules: readonly AnyRule[], place: string): void {
  const seen = new Set<string>();
  for (const { name, group } of rules) {
    if (name === undefined && group === undefined && rules.length > 1) {
      throw invalidSetting(`${place}: name`, name, 'give each rule of an array a name or a group');
    }
    const identity = group === undefined ? `name ${quote(name)}` : `group ${quote(group)}`;
    if (seen.has(identity)) {
      const message = `${place}: two rules have the ${identity}; give each its own.`;
      throw new SluicewayError('SETTING_INVALID', message);
    }
    seen.add(identity);
  }
}

/**
 * Concurrency comes first, so that a threshold counts a start as late as it can. Groups follow a
 * job's own rules by name, so that job types take what they share in one order.
 */
export function compileThrottle(
  gates: Gates,
  options: ThrottleOptions,
  owner: string,
  scopeOf: (job: RunningJob) => string,
): LimitSet {
  checkOptions(options, owner, ['concurrency', 'threshold', ...WHEN_FULL_OPTIONS]);
  const limits = (['concurrency', 'threshold'] as const).flatMap((kind) => {
    const rules = (options[kind] === undefined ? [] : [options[kind]].flat()) as AnyRule[];
    const place = `${owner}: ${kind}`;
    const compiled = rules.map((rule) => compileRule(gates, kind, rule, place, scopeOf));
    checkDistinct(rules, place);
    const groupOf = (limit: JobLimit): string => rules[compiled.indexOf(limit)]?.group ?? '';
    return compiled.toSorted(
      (a, b) => Number(groupOf(a) > groupOf(b)) - Number(groupOf(a) < groupOf(b)),
    );
  });
  if (limits.length === 0) {
    const message = `${owner}: there is no rule; give concurrency, threshold or both.`;
    throw new SluicewayError('SETTING_INVALID', message);
  }
  return { limits, policy: new WhenFullPolicy(options, owner) };
}
