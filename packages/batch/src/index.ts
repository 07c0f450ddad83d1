export { createBatches } from './create-batches.js';
export { type BatchCallbackKind, batchEvents } from './events.js';
export type {
  Batch,
  BatchCallback,
  Batches,
  BatchFailure,
  BatchOptions,
  BatchProgress,
  BatchState,
  OpenBatch,
} from './types.js';
