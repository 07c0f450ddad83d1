export { chainedRun, listChainedRuns } from './chained-run.js';
export { type ChainedJobDefinition, defineChainedJob } from './define-chained-job.js';
export { type ChainedJobEvent, chainedJobEvents } from './events.js';
export type {
  ChainContext,
  ChainedHook,
  ChainedItemContext,
  ChainedJobOptions,
  ChainedRunSummary,
  ChainedStartContext,
} from './options.js';
export type {
  ChainedItemFailure,
  ChainedRun,
  ChainedRunProgress,
  ChainedRunState,
} from './progress.js';
