import type { Duration, Page } from '@sluiceway/core';
import type { Engine, Enqueuer, JobRequest, Middleware, RunningJob } from '@sluiceway/jobs';

/** `job.with(payload)`, or `{ job: 'Name', payload }`. Your own serializers do not apply. */
export type BatchCallback = Pick<JobRequest, 'job' | 'payload' | 'queue' | 'priority' | 'delay'>;

export interface BatchOptions {
  description?: string;
  /** Enqueued when every member has ended, in whatever way. */
  onComplete?: BatchCallback;
  /** Enqueued when every member has succeeded, which can be later, after dead ones are retried. */
  onSuccess?: BatchCallback;
  /** Enqueued when the first member has failed for good or was dropped. */
  onDeath?: BatchCallback;
  /** A batch is deleted this long after its last change. Default 7 days. */
  ttl?: Duration;
  /** How soon a creator that died while filling the batch is noticed. Default 30 s. */
  lease?: Duration;
}

/** `complete` is an end without success: members failed, or the filling was interrupted. */
export type BatchState = 'filling' | 'running' | 'paused' | 'cancelled' | 'complete' | 'succeeded';

export interface BatchProgress {
  id: string;
  description?: string;
  state: BatchState;
  /** Why it is holding, or cannot succeed. */
  reason?: string;
  total: number;
  /** Members that are waiting, running or due for a retry. */
  pending: number;
  done: number;
  /** Members that are dead or were dropped. */
  failed: number;
  /** Members that a cancel kept from running. */
  cancelled: number;
  /** Of the members, those that have ended. */
  percent: number;
  /** Members a second, lately. */
  rate: number;
  etaMs?: number;
  createdAt: number;
  updatedAt: number;
  completedAt?: number;
}

export interface BatchFailure {
  /** The job's id. */
  id: string;
  /** The job's name. */
  name: string;
  error: { name: string; message: string; stack?: string };
  failedAt: number;
}

/** One batch, to inspect and steer. Each change answers false if nothing is left to run. */
export interface Batch {
  readonly id: string;
  /** Undefined once it has expired. */
  progress(): Promise<BatchProgress | undefined>;
  /** Oldest first. */
  failures(page?: Page): Promise<BatchFailure[]>;
  /** Members that have not started are parked until `resume`. */
  pause(): Promise<boolean>;
  resume(): Promise<boolean>;
  /** Members that have not started are dropped. The batch then completes, but never succeeds. */
  cancel(): Promise<boolean>;
  /** Runs again those of its members that are in the dead set, and answers how many. */
  retryFailed(engine: Engine): Promise<number>;
}

/** A batch as its creator and its members see it: what they enqueue through it joins it. */
export interface OpenBatch extends Batch, Enqueuer {}

export interface Batches {
  /** Every worker that runs members needs it in `use`. */
  readonly middleware: Middleware;
  /** The batch cannot complete before `fill` has resolved, and never succeeds if that throws. */
  create(
    jobs: Enqueuer,
    options: BatchOptions,
    fill: (batch: OpenBatch) => unknown,
  ): Promise<Batch>;
  get(id: string): Batch;
  /** The batch of a member or a callback. Throws `NOT_IN_BATCH` for any other job. */
  of(job: RunningJob): OpenBatch;
  /** Latest first. */
  list(page?: Page): Promise<BatchProgress[]>;
}
