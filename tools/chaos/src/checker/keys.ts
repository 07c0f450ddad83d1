import type { Redis } from 'ioredis';
import type { Findings, Violation } from './evidence.js';

/** Keys of Sidekiq's and BullMQ's own layouts that never expire: a fixed few for each queue. */
const FIXTURES = [
  /^sluiceway:\{sluiceway\}:(queues|stat:processed|stat:failed)$/,
  /^bull:[^:]+:(meta|id|events|marker)$/,
];

/** Once all work is over and the workers have stopped, every other key is on its way out. */
export async function checkKeys(client: Redis): Promise<Findings> {
  const keys = await client.keys('*');
  const lives = await Promise.all(keys.map((key) => client.pttl(key)));
  const violations = keys
    .filter((key, index) => lives[index] === -1 && !FIXTURES.some((fixture) => fixture.test(key)))
    .map((key): Violation => ({ guarantee: 'keys', detail: `Key ${key} never expires.` }));
  return { violations, counts: { keys: keys.length } };
}

/** Whether Redis holds a job that is waiting, delayed, parked or running. */
export async function holdsJobs(client: Redis): Promise<boolean> {
  const place =
    /\}:(queue:.*|schedule|retry)$|:v1:(woken:.*|parked)$|^bull:.*:(wait|active|delayed)$/;
  return (await client.keys('*')).some((key) => place.test(key));
}
