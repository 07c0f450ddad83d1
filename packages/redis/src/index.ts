export { createRedis, type RedisOptions } from './create-redis.js';
export { type RedisConnectionEvent, redisEvents } from './events.js';
export { acquireLease, type Lease, type LeaseOptions } from './lease.js';
export {
  type CallOptions,
  isRedisOutage,
  type Keyspace,
  type Redis,
  type RedisArgument,
} from './redis.js';
export { defineScript, type Script } from './script.js';
export {
  createSettings,
  type LiveSetting,
  type Settings,
  type SettingsOptions,
  type SettingValue,
} from './settings.js';
