import type { Redis } from 'ioredis';
import type { Findings, Violation } from './evidence.js';

/** Keys of Sidekiq's and BullMQ's own layouts that never expire: a fixed few for each queue. */
const FIXTURES = [
  /^sluiceway:\{sluiceway\}:(queues|stat:processed|stat:failed)$/,
  /^bull:[^:]+:(meta|id|events|marker)$/,
];

/** A worker deletes its own when it stops, and the living delete those of the dead. */
const OF_WORKERS = /^sluiceway:\{sluiceway\}:(processes|redis-engine:v1:(sessions|running:.*))$/;

/** Once all work is over, every other key is on its way out. That leaves no job anywhere. */
export async function checkKeys(client: Redis, workers: 'running' | 'stopped'): Promise<Findings> {
  const allowed = workers === 'running' ? [...FIXTURES, OF_WORKERS] : FIXTURES;
  const keys = await client.keys('*');
  const lives = await Promise.all(keys.map((key) => client.pttl(key)));
  const violations = keys
    .filter((key, index) => lives[index] === -1 && !allowed.some((pattern) => pattern.test(key)))
    .map(
      (key): Violation => ({
        guarantee: 'keys',
        detail: `Key ${key} never expires.`,
        isUnfinished: true,
      }),
    );
  return { violations, counts: { keys: keys.length } };
}
