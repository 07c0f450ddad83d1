export { createJobs } from './create-jobs.js';
export { defineJob } from './define-job.js';
export type {
  Delivery,
  Engine,
  EngineWorker,
  EngineWorkOptions,
  JobMeta,
  JobRef,
  Json,
  NewJob,
  Pool,
  QueueChoice,
  Runner,
  StoreResult,
  WorkerHealth,
} from './engine.js';
export type {
  EngineAdmin,
  EngineStats,
  JobHandle,
  JobPage,
  JobQuery,
  JobState,
  ProcessInfo,
  QueueStats,
  StoredJob,
} from './engine-admin.js';
export type { EnqueueOptions, EnqueueResult, Enqueuer, JobRequest } from './enqueuer.js';
export {
  type JobEvent,
  type JobFinishedEvent,
  type JobStartedEvent,
  jobEvents,
  type WorkerEvent,
} from './events.js';
export type {
  AnyJobDefinition,
  Backoff,
  ErrorMatcher,
  JobContext,
  JobDefinition,
  JobHooks,
  JobOptions,
  JobSettings,
  JobStep,
  RetryRule,
  Schedule,
  UniqueOptions,
} from './job-definition.js';
export type {
  AmbientStore,
  Jobs,
  JobsOptions,
  PoolOptions,
  RecurringJob,
  StopOptions,
  Worker,
  WorkOptions,
} from './jobs.js';
export { memoryEngine } from './memory/engine.js';
export type { Middleware, OutgoingJob, RunningJob, WorkerHost } from './middleware.js';
export { type CarriesOutcome, countOutcome, deferJob, type Outcome } from './outcome.js';
export {
  defineReference,
  defineSerializer,
  type ReferenceOptions,
  type Serializer,
} from './serializers.js';
