import { type Duration, toMs } from '@sluiceway/core';
import { checkInteger, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import type { Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { Keys } from './keys.js';

export interface RedisEngineOptions {
  /**
   * A dead worker's jobs run again within about this long. A worker that is silent for two thirds
   * of it, as when its event loop is blocked, counts as dead. Default 30 s.
   */
  recoverAfter?: Duration;
  /** How often a job is run again after its process died, before it ends dead. Default 3. */
  maxRecoveries?: number;
  /** The longest that an idle worker takes to notice another client's job. Default 1 s. */
  pollInterval?: Duration;
  /** The dead set keeps this many jobs: Sidekiq's `dead_max_jobs`. Default 10,000. */
  deadMaxJobs?: number;
  /** The dead set keeps jobs this long: Sidekiq's `dead_timeout_in_seconds`. Default 180 days. */
  deadTimeout?: Duration;
  /**
   * An enqueue resolves only once this many replicas have the job. A job's
   * `engineOptions.waitForReplicas` overrides it. Default 0.
   */
  waitForReplicas?: number;
}

/** A connection with the engine's keys and checked settings. */
export interface Store {
  redis: Redis;
  keys: Keys;
  /** Whether the keys are Sidekiq's own, so that Ruby may be reading them. */
  isShared: boolean;
  recoverAfterMs: number;
  maxRecoveries: number;
  pollIntervalMs: number;
  deadMaxJobs: number;
  deadTimeoutMs: number;
  waitForReplicas: number;
}

/** The name of the engine's empty-queue cache. */
export const CACHE_NAME = 'redis-engine';
/** Carries the milliseconds until a job that was just stored is due. */
export const DUE_SIGNAL = 'redis-engine:due';

const LONGEST_POLL_MS = 60_000;

export function createStore(redis: Redis, options: RedisEngineOptions): Store {
  checkRedis(redis, 'redisEngine');
  checkOptions(options, 'redisEngine', [
    'recoverAfter',
    'maxRecoveries',
    'pollInterval',
    'deadMaxJobs',
    'deadTimeout',
    'waitForReplicas',
  ]);
  const pollIntervalMs = toMs(options.pollInterval ?? '1s', 'redisEngine: pollInterval', 20);
  if (pollIntervalMs > LONGEST_POLL_MS) {
    throw invalidSetting('redisEngine: pollInterval', options.pollInterval, 'use 60 s or less');
  }
  return {
    redis,
    keys: new Keys(redis),
    isShared: redis.namespace === false,
    recoverAfterMs: toMs(options.recoverAfter ?? '30s', 'redisEngine: recoverAfter', 100),
    maxRecoveries: checkInteger(options.maxRecoveries ?? 3, 'redisEngine: maxRecoveries', 0),
    pollIntervalMs,
    deadMaxJobs: checkInteger(options.deadMaxJobs ?? 10_000, 'redisEngine: deadMaxJobs', 1),
    deadTimeoutMs: toMs(options.deadTimeout ?? '180d', 'redisEngine: deadTimeout', 1),
    waitForReplicas: checkInteger(options.waitForReplicas ?? 0, 'redisEngine: waitForReplicas', 0),
  };
}
