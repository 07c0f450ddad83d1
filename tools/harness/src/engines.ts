import { bullmqEngine } from '@sluiceway/bullmq-engine';
import type { Engine } from '@sluiceway/jobs';
import type { Redis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';

/** Whether this is the `bullmq5` or `bullmq6` test project, or a child process of one. */
export const isOnBullmq: boolean = process.env.SLUICEWAY_TEST_ENGINE?.startsWith('bullmq') ?? false;

/**
 * The engine under test, for `*.engines.test.ts` files and their child processes. It keeps to the
 * connection's namespace, and recovers a killed worker's jobs within about two seconds.
 */
export async function testEngine(redis: Redis, _url: string): Promise<Engine> {
  const recoverAfter = '2s';
  if (!isOnBullmq) return redisEngine(redis, { recoverAfter });
  return bullmqEngine({ connection: redis, prefix: `${redis.namespace}:bull`, recoverAfter });
}
