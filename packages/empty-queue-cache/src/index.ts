export {
  createEmptyQueueCache,
  type EmptyQueueCache,
  type EmptyQueueCacheOptions,
  queueFilledSignal,
} from './empty-queue-cache.js';
export { type EmptyQueueCacheRebuiltEvent, emptyQueueCacheEvents } from './events.js';
