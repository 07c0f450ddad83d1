import type { Duration, Logger } from '@sluiceway/core';
import type { Engine, QueueChoice, WorkerHealth } from './engine.js';
import type { Enqueuer, PayloadArguments } from './enqueuer.js';
import type {
  AnyJobDefinition,
  Backoff,
  JobDefinition,
  JobHooks,
  Schedule,
} from './job-definition.js';
import type { Middleware, RunningJob } from './middleware.js';
import type { Serializer } from './serializers.js';

/** The part of `AsyncLocalStorage` that carries a value from enqueue to perform. */
export interface AmbientStore {
  getStore(): unknown;
  run<Result>(value: never, work: () => Result): Result;
}

export interface RecurringJob extends Schedule {
  job: AnyJobDefinition | string;
}

export interface JobsOptions {
  engine: Engine;
  /** The jobs that this process can run. Enqueuing needs no listing. */
  jobs?: readonly AnyJobDefinition[];
  /** Asked for a name that `jobs` lacks. A job with no definition fails and is retried. */
  resolve?: (name: string) => AnyJobDefinition | undefined;
  use?: readonly Middleware[];
  hooks?: JobHooks;
  /** Put before the queue name of every job that is enqueued. Workers are given full names. */
  queuePrefix?: string;
  /** Default `'_'`. */
  queueDelimiter?: string;
  /** For jobs that set none. */
  retry?: number | false;
  backoff?: Backoff;
  recurring?: readonly RecurringJob[];
  serializers?: readonly Serializer[];
  /** Values such as the locale or a trace id, by name, that travel from enqueue to perform. */
  ambient?: Record<string, AmbientStore>;
  /** Of the payload as JSON. Default 1 MiB. */
  maxPayloadBytes?: number;
  /** Default: warnings and errors on standard error. */
  logger?: Logger;
  logPayloads?: boolean;
  /** Logs the file and line of each enqueue, at the cost of a stack trace. */
  logEnqueueSource?: boolean;
  /** For an error tracker: called for every failed run. */
  onError?: (error: Error, job: RunningJob) => unknown;
  onDeath?: (job: RunningJob, error: Error) => unknown;
}

export interface PoolOptions {
  /** Names, `[name, weight]` pairs or prefixes ending in `*`. Default: the listed jobs' queues. */
  queues?: readonly (string | readonly [name: string, weight: number] | QueueChoice)[];
  /** Default 10. */
  concurrency?: number;
}

export interface WorkOptions extends PoolOptions {
  /** In place of `queues` and `concurrency`. */
  pools?: readonly PoolOptions[];
  /** Middleware for this worker alone, inside `createJobs`'s. */
  use?: readonly Middleware[];
  /** Added to `createJobs`'s. */
  recurring?: readonly RecurringJob[];
  /** In place of `createJobs`'s. */
  retry?: number | false;
  logger?: Logger;
  tag?: string;
}

export interface StopOptions {
  /** How long running jobs get. The rest are then aborted and put back. Default 25 s. */
  timeout?: Duration;
}

export interface Worker {
  readonly id: string;
  health(): WorkerHealth;
  /** Stops taking jobs, for good, and lets the running ones finish. */
  quiet(): void;
  /** Settles at most a second after the timeout, even if the store is away. */
  stop(options?: StopOptions): Promise<void>;
}

export interface Jobs extends Enqueuer {
  readonly engine: Engine;
  readonly definitions: readonly AnyJobDefinition[];
  /** Runs the job in the caller, without controls or retries, and throws what it throws. */
  performNow<Payload>(
    job: JobDefinition<Payload>,
    ...rest: PayloadArguments<NoInfer<Payload>, { signal?: AbortSignal }>
  ): Promise<unknown>;
  /** Jobs enqueued inside `transaction` are sent once it resolves, and dropped if it throws. */
  afterCommit<Result>(transaction: () => Promise<Result>): Promise<Result>;
  work(options?: WorkOptions): Promise<Worker>;
  /** Stops this instance's workers, waits for its enqueues and closes the engine. */
  close(options?: StopOptions): Promise<void>;
}
