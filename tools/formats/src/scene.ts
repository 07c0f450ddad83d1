import { createLogger, type Logger } from '@sluiceway/core';
import { createJobs, type Jobs, type JobsOptions } from '@sluiceway/jobs';
import type { Redis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';

/**
 * Drives the packages to a half-finished state on an empty Redis, and leaves its workers as they
 * are: what is dumped next is what a kill would leave. It gives any further files, by name.
 */
export type Scene = (redis: Redis, url: string) => Promise<Record<string, string>>;

export const logger: Logger = createLogger('silent');

/** Long enough for a busy machine to renew, and over before a test can open the recording. */
export const SHORT_LEASE = '9s';

export const hang = (): Promise<never> => new Promise(() => {});

export function jobsOn(redis: Redis, options: Omit<JobsOptions, 'engine'>): Jobs {
  const engine = redisEngine(redis, { recoverAfter: SHORT_LEASE });
  return createJobs({ engine, logger, ...options });
}
