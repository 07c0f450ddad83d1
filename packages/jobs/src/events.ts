import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';
import type { Engine, JobRef } from './engine.js';
import type { Outcome } from './outcome.js';

/** Events carry no payload, so that no listener logs one by accident. */
export interface JobEvent extends JobRef {
  name: string;
}

export interface JobStartedEvent extends JobEvent {
  attempt: number;
  /** From becoming ready to starting. */
  waitedMs: number;
}

export interface JobFinishedEvent extends JobStartedEvent {
  outcome: Outcome;
  /** Whether `perform` was entered. A job cut short by a stop has `outcome.by === 'shutdown'`. */
  started: boolean;
  /** Time in `perform` and its hooks. */
  durationMs: number;
}

export interface WorkerEvent {
  id: string;
  engine: Engine;
  queues: string[];
  concurrency: number;
  /** How many jobs it holds now. */
  busy(): number;
}

export const jobEvents: {
  enqueued: EventChannel<JobEvent>;
  /** `perform` is about to be entered. */
  started: EventChannel<JobStartedEvent>;
  /** A delivery has its outcome, which the engine stores next. Held-back jobs are included. */
  finished: EventChannel<JobFinishedEvent>;
  workerStarted: EventChannel<WorkerEvent>;
  workerStopped: EventChannel<WorkerEvent>;
} = {
  enqueued: createChannel('job:enqueued'),
  started: createChannel('job:started'),
  finished: createChannel('job:finished'),
  workerStarted: createChannel('worker:started'),
  workerStopped: createChannel('worker:stopped'),
};
