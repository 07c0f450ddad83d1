// What `@sluiceway/rate-limiter` builds on. It is no public API, and can change in any release.
export { isHold } from './gate/callers.js';
export {
  fromScriptTime,
  type Gate,
  NEVER,
  type RateAlgorithm,
  type Rule,
} from './gate/gate.js';
export { meterSources, step } from './gate/gate-steps.js';
export { type Gates, gatesOf } from './gate/gates.js';
export { batchingOf } from './gate/run-once.js';
export { createLimitMiddleware, type JobLimit } from './limit-middleware.js';
export { overLimit } from './over-limit.js';
export {
  andThen,
  checkCostFits,
  checkKey,
  checkLimit,
  createReader,
  createRuleSource,
  type RuleSource,
} from './rule-source.js';
export { WHEN_FULL_OPTIONS, WhenFullPolicy } from './when-full.js';
