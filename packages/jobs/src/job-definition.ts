import type { Duration } from '@sluiceway/core';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Json } from './engine.js';
import type { EnqueueOptions, EnqueueResult, JobRequest, PayloadArguments } from './enqueuer.js';
import type { Middleware, OutgoingJob, RunningJob } from './middleware.js';

export interface JobStep<Cursor> {
  /** The last checkpoint's cursor, or undefined on a first run. */
  readonly cursor: Cursor | undefined;
  /** Saves the cursor. If the job should yield, it throws; let that error pass. */
  checkpoint(cursor: Cursor): Promise<void>;
}

/** `perform`'s second argument. */
export interface JobContext<Payload = unknown> extends RunningJob<Payload> {
  /** Runs a named part of the job, unless an earlier run finished it. */
  readonly step: <Cursor = Json>(
    name: string,
    work: (step: JobStep<Cursor>) => unknown,
  ) => Promise<void>;
}

export interface JobHooks<Payload = unknown> {
  /** Return `false` to drop the job. */
  beforeEnqueue?: (job: OutgoingJob<Payload>) => unknown;
  aroundEnqueue?: (job: OutgoingJob<Payload>, next: () => Promise<EnqueueResult>) => unknown;
  afterEnqueue?: (job: OutgoingJob<Payload>, result: EnqueueResult) => unknown;
  /** Perform hooks run only when the job does, and a throw in one fails the job. */
  beforePerform?: (job: RunningJob<Payload>) => unknown;
  aroundPerform?: (job: RunningJob<Payload>, next: () => Promise<void>) => unknown;
  afterPerform?: (job: RunningJob<Payload>) => unknown;
}

/** An error class, an error's `code` or `name`, or a test. */
export type ErrorMatcher =
  (abstract new (...args: never[]) => Error) | string | ((error: Error) => boolean);

/** The wait before a retry. `failures` is 1 after the first failure. */
export type Backoff = Duration | ((failures: number, error: Error) => Duration);

export interface RetryRule {
  error: ErrorMatcher | ErrorMatcher[];
  /** Retries for these errors, counted apart from all others. Default: the job's. */
  retry?: number;
  backoff?: Backoff;
}

export interface Schedule {
  /** Five fields, or six with seconds first. Give this or `every`. */
  cron?: string;
  /** Ticks at whole multiples of this, counted from the epoch. */
  every?: Duration;
  /** An IANA name. Default UTC, so that every host agrees. */
  timeZone?: string;
  /** Tells apart schedules of one job that share a tick. Default: a digest of the payload. */
  name?: string;
  payload?: unknown;
  queue?: string;
}

export interface UniqueOptions<Payload> {
  /** Default: the whole payload. Keys count for this job alone. */
  key?: (payload: Payload) => string | number;
  /** `'started'` refuses a twin while the first waits; `'done'`, the default, until it ends. */
  until?: 'started' | 'done';
  /** Ends the hold in any case, counted from the job's due time. Default 30 days. */
  ttl?: Duration;
}

export interface JobSettings<Payload> {
  name: string;
  /** Default `'default'`. */
  queue?: string | ((payload: Payload) => string);
  /** Overrides `createJobs`'s; `false` for none. */
  queuePrefix?: string | false;
  queueDelimiter?: string;
  priority?: number | ((payload: Payload) => number);
  /** Retries after the first run; default 25. 0 sends a failed job to the dead set, false drops it. */
  retry?: number | false;
  /** Default: Sidekiq's, which spreads 25 retries over about 20 days. */
  backoff?: Backoff;
  retryOn?: RetryRule[];
  discardOn?: ErrorMatcher[];
  /** Aborts `signal`. The run then fails with `JOB_TIMEOUT`, once `perform` has ended. */
  timeout?: Duration;
  /** After this long the job gives up its slot at the next checkpoint, and carries on later. */
  maxRunTime?: Duration;
  unique?: boolean | UniqueOptions<Payload>;
  /** Checks the payload at enqueue and before each run. `perform` gets the schema's output. */
  schema?: StandardSchemaV1<unknown, Payload>;
  /** The payload is Sidekiq's whole `args` array. */
  positional?: boolean;
  recurring?: Schedule | Schedule[];
  use?: Middleware<Payload>[];
  hooks?: JobHooks<Payload>;
  /** Called when the job has failed for the last time. */
  onDeath?: (job: RunningJob<Payload>, error: Error) => unknown;
  engineOptions?: Record<string, Json>;
}

/**
 * `Seen` is the payload's type as the other settings see it. It is a parameter of its own so that
 * an unannotated function written above `perform` cannot fix the type before `perform` is read.
 */
export interface JobOptions<Payload, Seen = Payload>
  extends Omit<JobSettings<NoInfer<Seen>>, 'schema'>,
    Pick<JobSettings<Payload>, 'schema'> {
  perform: (payload: Payload, context: JobContext<NoInfer<Payload>>) => unknown;
}

export interface JobDefinition<Payload = unknown> extends Readonly<JobSettings<Payload>> {
  readonly perform: (payload: Payload, context: JobContext<Payload>) => unknown;
  /** A request for `enqueueMany`. */
  with(...rest: PayloadArguments<Payload, EnqueueOptions>): JobRequest;
}

// biome-ignore lint/suspicious/noExplicitAny: a list of jobs holds every payload type
export type AnyJobDefinition = JobDefinition<any>;
