export { type JobRecoveredEvent, redisEngineEvents } from './events.js';
export { redisEngine } from './redis-engine.js';
export type { RedisEngineOptions } from './store.js';
