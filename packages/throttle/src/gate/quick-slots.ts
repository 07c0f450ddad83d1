import { defineScript, type Redis } from '@sluiceway/redis';
import { createTurnBatch } from '@sluiceway/redis/internal';
import onceSource from '../scripts/once.lua';
import quickSource from '../scripts/quick-slots.lua';
import type { Gate, Rule } from './gate.js';
import { batchingOf, type RunOnce } from './run-once.js';

export interface QuickStep {
  gate: Gate;
  id: string;
  /** Set to acquire, and undefined to release. */
  rule: Rule | undefined;
}

/** Gives Redis's time if the step was done, and 0 if it is left to gate.lua. */
export type SendQuickStep = (step: QuickStep) => Promise<number>;

const quickSlots = defineScript('quick-slots', [onceSource, quickSource], (text: string) => {
  const [time, answers = ''] = text.split(' ');
  const now = Number(time);
  return answers.split('').map((answer) => (answer === 'y' ? now : 0));
});

/** Sends one turn's uncontended semaphore steps as one call of quick-slots.lua. */
export function createQuickSender(redis: Redis, runOnce: RunOnce): SendQuickStep {
  function send(steps: QuickStep[]): Promise<number[]> {
    const keys: string[] = [];
    const rules: Rule[] = [];
    const pairs: (string | number)[] = [];
    for (const { gate, id, rule } of steps) {
      if (rule !== undefined && rule !== rules.at(-1)) rules.push(rule);
      keys.push(gate.redisKey, gate.stateKey);
      pairs.push(id, rule === undefined ? 0 : rules.length);
    }
    return runOnce(quickSlots, keys, [JSON.stringify(rules), JSON.stringify(pairs)]);
  }

  return createTurnBatch({ send, ...batchingOf(redis) });
}
