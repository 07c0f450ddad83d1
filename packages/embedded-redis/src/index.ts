export { type EmbeddedRedis, type EmbeddedRedisOptions, startEmbeddedRedis } from './start.js';
