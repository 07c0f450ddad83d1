import { checkChoice, checkInteger, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import type { JobRef } from '@sluiceway/jobs';
import { defineScript, type Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { type Gate, LIMIT_KINDS, type LimitRef, type Rule } from './gate/gate.js';
import { meterSources, step } from './gate/gate-steps.js';
import { gatesOf } from './gate/gates.js';
import { parseWaiterId, unescapeText } from './gate/waiter-id.js';
import { checkKey } from './rule-source.js';
import inspectSource from './scripts/inspect.lua';
import slotsSource from './scripts/slots.lua';

/** A key that has jobs parked under it. */
export interface LimitStatus extends LimitRef {
  /** Waiters in its line. Those being woken are not counted. */
  parked: number;
  /** Slots held, or how much of a rate is spent. */
  used: number;
  /** As the last job or sweep worked it out. */
  limit: number;
  periodMs?: number;
  /** The names of the live settings that give the limit and the period, if any do. */
  limitSetting?: string;
  periodSetting?: string;
}

export interface LimitHolder {
  /** What `freeLimitHolder` takes. */
  id: string;
  /** When the slot lapses unless it is renewed. */
  expiresAt: number;
  /** Set if a job holds the slot. */
  job?: JobRef;
  /** Otherwise the semaphore's caller: `<host>.<pid>.<random>`. */
  process?: string;
}

const MAX_LISTED = 1_000;

const inspect = defineScript<[state: string, parked: number, used: number, holders: string[]]>(
  'inspect-limit',
  [...meterSources, slotsSource, inspectSource],
);

function read(
  redis: Redis,
  gate: Gate,
  holders: number,
): Promise<ReturnType<typeof inspect.decode>> {
  return redis.run(inspect, [gate.redisKey, gate.stateKey, gate.lineKey], [gate.meter, holders]);
}

function gateFor(redis: Redis, limit: LimitRef, owner: string): Gate {
  checkRedis(redis, owner);
  const kind = checkChoice(limit?.kind, `${owner}: kind`, LIMIT_KINDS);
  const name = checkKey(limit.name, `${owner}: name`);
  return gatesOf(redis).gate(kind, name, checkKey(limit.key, `${owner}: key`));
}

async function statusOf(redis: Redis, gate: Gate): Promise<LimitStatus> {
  const [state, parked, used] = await read(redis, gate, 0);
  const rule: Rule = state === '' ? { limit: 0 } : JSON.parse(state).rule;
  const { kind, name, key } = gate;
  const status: LimitStatus = { kind, name, key, parked, used, limit: rule.limit };
  if (gate.meter !== 'slots') status.periodMs = rule.period;
  if (rule.limitSetting !== undefined) status.limitSetting = unescapeText(rule.limitSetting);
  if (rule.periodSetting !== undefined) status.periodSetting = unescapeText(rule.periodSetting);
  return status;
}

/** The keys with the most parked jobs, under throttles and rate limits. `count` defaults to 25. */
export async function listLimits(
  redis: Redis,
  options: { count?: number } = {},
): Promise<LimitStatus[]> {
  checkRedis(redis, 'listLimits');
  checkOptions(options, 'listLimits', ['count']);
  const count = checkInteger(options.count ?? 25, 'listLimits: count', 1, MAX_LISTED);
  // The ranking can be a sweep old, so more are read than are given.
  const gates = await gatesOf(redis).index.longest(count * 2);
  const statuses = await Promise.all(gates.map((gate) => statusOf(redis, gate)));
  return statuses
    .filter(({ parked }) => parked > 0)
    .sort((a, b) => b.parked - a.parked)
    .slice(0, count);
}

/** Up to 1,000 holders of a key, those that lapse soonest first. A rate has none. */
export async function listLimitHolders(redis: Redis, limit: LimitRef): Promise<LimitHolder[]> {
  const [, , , entries] = await read(redis, gateFor(redis, limit, 'listLimitHolders'), MAX_LISTED);
  const holders: LimitHolder[] = [];
  for (let index = 0; index < entries.length; index += 2) {
    const id = entries[index] as string;
    const expiresAt = Math.floor(Number(entries[index + 1]) / 1_000);
    const waiter = parseWaiterId(id);
    const who = waiter.type === 'job' ? { job: waiter.job } : { process: waiter.process };
    holders.push({ id, expiresAt, ...who });
  }
  return holders;
}

/**
 * Frees a slot for the next in line, and gives whether it was held. A holder that is alive is told
 * through its signal at its next renewal; until then the limit is exceeded.
 */
export async function freeLimitHolder(redis: Redis, limit: LimitRef, id: string): Promise<boolean> {
  const gate = gateFor(redis, limit, 'freeLimitHolder');
  if (typeof id !== 'string' || /\p{Surrogate}/u.test(id)) {
    throw invalidSetting('freeLimitHolder: id', id, 'use an id that listLimitHolders gave');
  }
  return gate.meter === 'slots' && gatesOf(redis).send(step(gate, undefined, 'free', id));
}
