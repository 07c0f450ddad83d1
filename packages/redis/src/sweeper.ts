import { type Duration, hasCode, type Logger } from '@sluiceway/core';
import { createMirror } from './mirror.js';
import { isRedisOutage, type Redis } from './redis.js';

export interface SweeperOptions {
  /** Published when there is something to sweep. It also names the sweeper in the log. */
  signal: string;
  /** The poll that finds what a crash or a lost signal left. */
  interval: Duration;
  /** One bounded pass. Answering true asks for another at once. */
  sweep(): Promise<boolean>;
  logger: Logger;
}

/**
 * Sweeps now, on each signal and at each poll, one pass at a time. Returns the function that stops
 * it, which waits for the pass under way.
 */
export function startSweeper(redis: Redis, options: SweeperOptions): () => Promise<void> {
  const { signal, interval, logger } = options;
  let stopped = false;
  let sweeping: Promise<void> | undefined;

  async function sweepAll(): Promise<void> {
    try {
      for (let more = true; more && !stopped; ) more = await options.sweep();
    } catch (err) {
      // An outage is reported by the connection, and the next poll tries again.
      if (isRedisOutage(err) || hasCode(err, 'REDIS_CLOSED')) return;
      logger.warn({ err, sweeper: signal }, 'A sweep failed');
    }
  }

  function load(): Promise<void> {
    sweeping = sweepAll();
    return sweeping;
  }

  const follower = createMirror(redis, { signal, interval, load });
  void follower.ready();
  return async () => {
    stopped = true;
    follower.close();
    await sweeping;
  };
}
