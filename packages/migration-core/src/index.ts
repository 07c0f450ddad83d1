export {
  type AcquisitionsApi,
  type AcquisitionsApiOptions,
  createAcquisitionsApi,
} from './acquisitions/create-api.js';
export type { MergeDifference, MergeRollback, MergeVerification } from './audit/types.js';
export { createMerge } from './create-merge.js';
export { defineMerge, defineMergeModel } from './definition/define-merge.js';
export type {
  MergeChangeContext,
  MergeCreateContext,
  MergeDefinition,
  MergeDefinitionOptions,
  MergeHooks,
  MergeKey,
  MergeMessage,
  MergeMessageType,
  MergeModel,
  MergeRecordContext,
  MergeReference,
  MergeSerializeContext,
  MergeValues,
} from './definition/types.js';
export {
  type MergeBacklogEvent,
  type MergeCompletedEvent,
  type MergeFailedEvent,
  type MergeMessageEvent,
  type MergeRecordsEvent,
  type MergeRequestedEvent,
  mergeEvents,
} from './events.js';
export { openMergeLedger } from './ledger/open-ledger.js';
export type {
  MergeControls,
  MergeCounts,
  MergeLedger,
  MergeModelProgress,
  MergePersonRequest,
  MergePersonStatus,
  MergeProblem,
  MergeProblemQuery,
  MergePurgeOptions,
  MergeRequestOptions,
  MergeStage,
  MergeStageStatus,
  MergeStatus,
  MergeSubjectState,
  MergeSubjectStatus,
} from './ledger/types.js';
export type {
  Merge,
  MergeOptions,
  MergeRunOptions,
  MergeWorker,
  MergeWorkOptions,
} from './run/types.js';
export type { MergePlan, MergePlanModel } from './source/preview.js';
export { type MergeIdMap, openIdMap } from './target/id-map.js';
