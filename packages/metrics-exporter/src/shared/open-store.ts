import { SluicewayError } from '@sluiceway/core';
import { checkName, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import type { Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { directoryStore } from './directory-store.js';
import { redisStore } from './redis-store.js';
import type { Store } from './store.js';

/** Where processes share their metrics: a directory on one host, or Redis. */
export type SharedMetricsPlace =
  | { directory: string; redis?: undefined; name?: undefined }
  /** `name` keeps several pages apart in one namespace. Default `'default'`. */
  | { redis: Redis; name?: string; directory?: undefined };

export const PLACE_OPTIONS = ['directory', 'redis', 'name'];

export function openStore(place: SharedMetricsPlace, owner: string, known = PLACE_OPTIONS): Store {
  checkOptions(place, owner, known);
  const { directory, redis, name = 'default' } = place;
  if ((directory === undefined) === (redis === undefined)) {
    throw new SluicewayError('SETTING_INVALID', `${owner}: give either directory or redis.`);
  }
  if (redis !== undefined) {
    checkRedis(redis, `${owner}: redis`);
    return redisStore(redis, checkName(name, `${owner}: name`));
  }
  if (typeof directory === 'string' && directory !== '') return directoryStore(directory);
  throw invalidSetting(`${owner}: directory`, directory, 'use a path');
}
