export {
  defineLimitedCapacityJob,
  type LimitedCapacityDefinition,
} from './define-limited-capacity-job.js';
export { type LimitedCapacityReport, limitedCapacityEvents } from './events.js';
export type { LimitedCapacityOptions } from './options.js';
