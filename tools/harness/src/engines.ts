import type { Engine } from '@sluiceway/jobs';
import type { Redis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';

/**
 * The engine under test, for `*.engines.test.ts` files and their child processes. It keeps to the
 * connection's namespace, and recovers a killed worker's jobs within about two seconds.
 */
export async function testEngine(redis: Redis, _url: string): Promise<Engine> {
  return redisEngine(redis, { recoverAfter: '2s' });
}
