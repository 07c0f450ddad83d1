import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';
import type { JobEvent } from '@sluiceway/jobs';
import type { LimitRef } from './gate/gate.js';

/** What becomes of a job that meets a full limit. */
export type WhenFull = 'park' | 'delay' | 'discard' | 'requeue';

/** A limit held a job back. `limit.key` is often a tenant, so keep it out of metric labels. */
export interface LimitHeldEvent {
  job: JobEvent;
  limit: LimitRef;
  /** The rule's name; failing that its group, and then its kind. */
  rule: string;
  action: WhenFull;
}

export interface SemaphoreEvent {
  name: string;
  key: string;
  /** False if a try found no slot, or a wait timed out. */
  acquired: boolean;
  waitedMs: number;
}

export const throttleEvents: {
  held: EventChannel<LimitHeldEvent>;
  /** A running job or a semaphore's holder has lost its slot, and its signal has aborted. */
  leaseLost: EventChannel<{ limit: LimitRef }>;
  /** A queue is skipped for a while, after a run of requeued jobs. */
  cooledDown: EventChannel<{ queue: string; periodMs: number }>;
  semaphore: EventChannel<SemaphoreEvent>;
} = {
  held: createChannel('throttle:held'),
  leaseLost: createChannel('throttle:lease-lost'),
  cooledDown: createChannel('throttle:cooled-down'),
  semaphore: createChannel('throttle:semaphore'),
};
