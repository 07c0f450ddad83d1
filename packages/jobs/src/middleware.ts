import type { Logger } from '@sluiceway/core';
import type { Engine, JobMeta, JobRef } from './engine.js';
import type { EnqueueResult, Enqueuer } from './enqueuer.js';
import type { AnyJobDefinition } from './job-definition.js';
import type { Outcome } from './outcome.js';

/** A job on its way to the engine. Middleware may change the fields that are not read-only. */
export interface OutgoingJob<Payload = unknown> {
  readonly id: string;
  readonly name: string;
  queue: string;
  payload: Payload;
  priority: number;
  readonly meta: JobMeta;
}

/** A job that a worker holds, as middleware, hooks and `perform` see it. */
export interface RunningJob<Payload = unknown> extends Readonly<JobRef> {
  readonly name: string;
  readonly payload: Payload;
  /** 1 for the first run, and one more after each failure. */
  readonly attempt: number;
  /** Whether a failure now would use up the job's `retry` count. */
  readonly isLastAttempt: boolean;
  readonly enqueuedAt: number;
  /** Changes are stored when the job is retried, deferred or parked, and by `saveMeta`. */
  readonly meta: JobMeta;
  /** Aborts at the time limit, at the end of a shutdown's wait, and when a control says so. */
  readonly signal: AbortSignal;
  /** Whether `perform` was entered. If not, a control gives back what it took. */
  readonly started: boolean;
  /** Long work should stop at its next checkpoint: shutdown, `maxRunTime` or `requestYield`. */
  readonly shouldYield: boolean;
  readonly jobs: Enqueuer;
  readonly logger: Logger;
  /** Aborts `signal`. With an outcome, the run ends that way however `perform` ends. */
  abort(reason: Error, outcome?: Outcome): void;
  requestYield(): void;
  saveMeta(): Promise<void>;
}

/** The worker that a middleware runs in. */
export interface WorkerHost {
  readonly engine: Engine;
  readonly jobs: Enqueuer;
  readonly logger: Logger;
  /** The jobs that this middleware applies to: all of them, unless it is in their own `use`. */
  readonly definitions: readonly AnyJobDefinition[];
  /** Fetches nothing from the queue for a while, where the engine can. */
  skipQueue(queue: string, ms: number): void;
}

type Started = void | (() => void | Promise<void>);

/** The first in a list is the outermost, and `createJobs`'s list is outside a job's own. */
export interface Middleware<Payload = unknown> {
  name?: string;
  /** A control needs its store, so the test modes and `performNow` leave it out. */
  control?: boolean;
  /** Answer without calling `next` to keep the job out: `{ id: job.id, status: 'dropped' }`. */
  enqueue?: (
    job: OutgoingJob<Payload>,
    next: () => Promise<EnqueueResult>,
  ) => Promise<EnqueueResult>;
  /**
   * `next` never rejects: failures come back as outcomes. Answer without calling it to hold the job
   * back. A throw here fails the job, unless it is a Redis outage, which defers it.
   */
  perform?: (job: RunningJob<Payload>, next: () => Promise<Outcome>) => Outcome | Promise<Outcome>;
  /**
   * Told the final outcome of every delivery before the engine stores it, even where `perform` was
   * not reached or the payload could not be read. After a crash it can be told twice. If it throws,
   * a job that would have ended is deferred instead, so that the news is not lost.
   */
  settle?: (job: RunningJob<unknown>, outcome: Outcome) => void | Promise<void>;
  /** Called once for each worker, before its first fetch. It may return its clean-up. */
  start?: (host: WorkerHost) => Started | Promise<Started>;
}
