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
