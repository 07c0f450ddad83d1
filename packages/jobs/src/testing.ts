export { createTestJobs } from './testing/create-test-jobs.js';
export type {
  DrainOptions,
  EnqueuedJob,
  JobFilter,
  PerformedJob,
  TestClock,
  TestJobs,
  TestJobsOptions,
} from './testing/types.js';
