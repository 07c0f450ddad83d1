import type { Duration } from '@sluiceway/core';
import type { JobRef } from '../engine.js';
import type { AnyJobDefinition, JobDefinition } from '../job-definition.js';
import type { Jobs, JobsOptions } from '../jobs.js';
import type { Outcome } from '../outcome.js';

export interface TestJobsOptions extends Omit<JobsOptions, 'engine'> {
  /**
   * `'fake'`, the default, keeps jobs until `drain`. `'inline'` runs each one inside its `enqueue`,
   * whatever its delay, and throws what it throws.
   */
  mode?: 'fake' | 'inline';
  /** Where the clock starts. Default: the real time. */
  now?: Date | number;
}

export interface EnqueuedJob<Payload = unknown> extends JobRef {
  name: string;
  /** A copy that has been through the serializers. A reference to a record is a promise. */
  payload: Payload;
  priority: number;
  /** When it is due, by the test's clock. */
  at: number;
}

export interface PerformedJob<Payload = unknown> extends EnqueuedJob<Payload> {
  outcome: Outcome;
}

export interface JobFilter<Payload = unknown> {
  payload?: Payload;
  queue?: string;
  priority?: number;
  at?: Date | number;
  /** Exactly this many must match. Default: at least one. */
  times?: number;
}

export interface DrainOptions {
  /** Runs only jobs of this type. */
  job?: AnyJobDefinition | string;
  queue?: string;
  /** By default the first failure is thrown, once its retry or death is stored. */
  throwOnFailure?: boolean;
}

/** Decides when delays, retries and recurring ticks are due. It leaves `Date` and timers alone. */
export interface TestClock {
  now(): number;
  /** Moves time on, and enqueues the recurring ticks that it passes. */
  advance(by: Duration): Promise<void>;
}

export interface TestJobs extends Jobs {
  readonly clock: TestClock;
  /** Runs the jobs that are due, and those that they enqueue, one at a time. Gives how many ran. */
  drain(options?: DrainOptions): Promise<number>;
  /** Every job enqueued since the last `clear`, whether or not it has run. */
  enqueued<Payload>(job?: JobDefinition<Payload> | string): EnqueuedJob<Payload>[];
  performed<Payload>(job?: JobDefinition<Payload> | string): PerformedJob<Payload>[];
  assertEnqueued<Payload>(
    job: JobDefinition<Payload> | string,
    filter?: JobFilter<NoInfer<Payload>>,
  ): void;
  assertPerformed<Payload>(
    job: JobDefinition<Payload> | string,
    filter?: JobFilter<NoInfer<Payload>>,
  ): void;
  /** Forgets every job. */
  clear(): void;
}
