export { type RateDecisionEvent, rateLimiterEvents } from './events.js';
export { type RateLimitOptions, rateLimit } from './rate-limit.js';
export {
  createRateLimiter,
  type RateLimiter,
  type RateLimiterOptions,
  type RateTakeOptions,
  type RateWaitOptions,
} from './rate-limiter.js';
export type { RateDecision } from './takes.js';
