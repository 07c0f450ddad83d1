import type { Logger } from '@sluiceway/core';
import { checkRedis, type Redis } from './redis.js';

/**
 * Logs a warning if Redis may evict keys when its memory is full. It never rejects: a server that
 * is away, or that forbids INFO, gives no warning. On Cluster it asks one primary.
 */
export async function warnAboutEviction(redis: Redis, logger: Logger): Promise<void> {
  checkRedis(redis, 'warnAboutEviction');
  // Hosted services forbid CONFIG, but answer INFO.
  const info = await redis.command('info', ['memory']).catch(() => '');
  const policy = /^maxmemory_policy:(\S+)/m.exec(String(info))?.[1];
  if (policy === undefined || policy === 'noeviction') return;
  logger.warn(
    { address: redis.address, policy },
    `Redis's eviction policy is ${policy}, so it can drop jobs and limits when its memory is full; set maxmemory-policy to noeviction.`,
  );
}
