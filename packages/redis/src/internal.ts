// For Sluiceway's own packages, and no part of the promised interface.
export { writeHeldCalls } from './cork.js';
export { warnAboutEviction } from './eviction.js';
export { type LiveCount, liveCountReader } from './live-count.js';
export { createMirror, type Mirror, type MirrorOptions } from './mirror.js';
export { paceLua } from './pace.js';
export { checkRedis } from './redis.js';
export { isLiveSetting } from './settings.js';
export { type SweeperOptions, startSweeper } from './sweeper.js';
export { createTurnBatch, type TurnBatchOptions } from './turn-batch.js';
export { createWaitingRoom, type WaitingRoom, type WaitingRoomRelease } from './waiting-room.js';
