import { defineScript, type Redis } from '@sluiceway/redis';
import { createTurnBatch } from '@sluiceway/redis/internal';
import {
  batchingOf,
  fromScriptTime,
  type Gate,
  gatesOf,
  meterSources,
  type RateAlgorithm,
  type Rule,
} from '@sluiceway/throttle/internal';
import takeSource from './scripts/take.lua';

export interface RateDecision {
  allowed: boolean;
  /** How much more the key could spend now. 0 during an outage. */
  remaining: number;
  /** 0 if allowed. `Infinity` if no wait will do: an open-ended block, or a cost that never fits. */
  retryAfterMs: number;
  /** Why it was denied. `'outage'` also marks a call that the outage policy allowed. */
  reason?: 'limit' | 'blocked' | 'outage';
}

export interface Take {
  gate: Gate;
  rule: Rule;
  /** Negative to look without spending. */
  cost: number;
}

type Answer = number | [remaining: number, retryAfterMs: number, isBlocked: boolean];

function toDecision(answer: Answer): RateDecision {
  if (typeof answer === 'number') return { allowed: true, remaining: answer, retryAfterMs: 0 };
  const [remaining, waitMs, isBlocked] = answer;
  const reason = isBlocked ? 'blocked' : 'limit';
  return { allowed: false, remaining, retryAfterMs: fromScriptTime(waitMs), reason };
}

const takeScript = defineScript('rate-take', [...meterSources, takeSource], (text: string) =>
  (JSON.parse(text) as Answer[]).map(toDecision),
);

/** Sends the takes of one event-loop turn as one call of take.lua. */
export function createTakeSender(
  redis: Redis,
  algorithm: RateAlgorithm,
  timeout: number | undefined,
): (take: Take) => Promise<RateDecision> {
  const { runOnce } = gatesOf(redis);

  function send(takes: Take[]): Promise<RateDecision[]> {
    const keys: string[] = [];
    const rules: Rule[] = [];
    const numbers: number[] = [];
    for (const { gate, rule, cost } of takes) {
      if (rule !== rules.at(-1)) rules.push(rule);
      keys.push(gate.redisKey);
      if (algorithm === 'sliding-window') keys.push(gate.stateKey);
      numbers.push(rules.length, cost);
    }
    const args = [algorithm, JSON.stringify(rules), JSON.stringify(numbers)];
    return runOnce(takeScript, keys, args, { timeout });
  }

  return createTurnBatch({ send, ...batchingOf(redis) });
}
