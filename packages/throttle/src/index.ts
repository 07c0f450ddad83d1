export {
  type LimitHeldEvent,
  type SemaphoreEvent,
  throttleEvents,
  type WhenFull,
} from './events.js';
export type { LimitKind, LimitRef } from './gate/gate.js';
export {
  freeLimitHolder,
  type LimitHolder,
  type LimitStatus,
  listLimitHolders,
  listLimits,
} from './operator.js';
export type { LimitValue } from './rule-source.js';
export {
  createSemaphore,
  type Semaphore,
  type SemaphoreOptions,
  type SemaphoreSlot,
  type SemaphoreWaitOptions,
} from './semaphore.js';
export { type QueueLimit, throttle, throttleQueues } from './throttle.js';
export type { ConcurrencyRule, ThresholdRule, ThrottleOptions } from './throttle-rules.js';
export type { WhenFullOptions } from './when-full.js';
