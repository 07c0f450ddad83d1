import type { Duration } from '@sluiceway/core';
import type { JobMeta, Json } from './engine.js';
import type { AnyJobDefinition, JobDefinition } from './job-definition.js';

export interface EnqueueOptions {
  delay?: Duration;
  /** A date, or milliseconds since the epoch. */
  at?: Date | number;
  queue?: string;
  /** Lower runs first: 0, the default, to 1,000,000. */
  priority?: number;
  /** Makes the call idempotent while that job is unfinished, and for `idWindow` after the first. */
  id?: string;
  /** Default 1 h. */
  idWindow?: Duration;
  meta?: JobMeta;
  /** Laid over the definition's. */
  engineOptions?: Record<string, Json>;
}

export type EnqueueResult =
  /** `dropped`: middleware or a hook kept it out. `pending`: it waits for `afterCommit` to end. */
  | { id: string; status: 'enqueued' | 'duplicate' | 'dropped' | 'pending' }
  /** Only in bulk: a single enqueue throws. A job that was refused before it had an id has `''`. */
  | { id: string; status: 'failed'; error: Error };

export interface JobRequest extends EnqueueOptions {
  /** A name enqueues a job that is defined elsewhere, in another service or in Ruby. */
  job: AnyJobDefinition | string;
  payload?: unknown;
}

/** The payload may be left out only where the job takes none. */
export type PayloadArguments<Payload, Options> = undefined extends Payload
  ? [payload?: Payload, options?: Options]
  : [payload: Payload, options?: Options];

export interface Enqueuer {
  enqueue<Payload>(
    job: JobDefinition<Payload> | string,
    ...rest: PayloadArguments<NoInfer<Payload>, EnqueueOptions>
  ): Promise<EnqueueResult>;
  /** One result for each payload, in order. A bad payload fails alone. */
  enqueueMany<Payload>(
    job: JobDefinition<Payload> | string,
    payloads: Iterable<NoInfer<Payload>>,
    options?: Omit<EnqueueOptions, 'id' | 'idWindow'>,
  ): Promise<EnqueueResult[]>;
  /** Mixes job types and times. `job.with(payload, options)` makes a type-checked request. */
  enqueueMany(requests: Iterable<JobRequest>): Promise<EnqueueResult[]>;
}
