export { createRedis, type RedisOptions } from './create-redis.js';
export { type RedisConnectionEvent, redisEvents } from './events.js';
export { warnAboutEviction } from './eviction.js';
export { acquireLease, type Lease, type LeaseOptions } from './lease.js';
export { type LiveCount, liveCountReader } from './live-count.js';
export { createMirror, type Mirror, type MirrorOptions } from './mirror.js';
export { paceLua } from './pace.js';
export {
  type CallOptions,
  checkRedis,
  isRedisOutage,
  type Keyspace,
  type Redis,
  type RedisArgument,
} from './redis.js';
export { defineScript, type Script } from './script.js';
export {
  createSettings,
  isLiveSetting,
  type LiveSetting,
  type Settings,
  type SettingsOptions,
  type SettingValue,
} from './settings.js';
export { type SweeperOptions, startSweeper } from './sweeper.js';
export { createTurnBatch, type TurnBatchOptions } from './turn-batch.js';
export { createWaitingRoom, type WaitingRoom, type WaitingRoomRelease } from './waiting-room.js';
