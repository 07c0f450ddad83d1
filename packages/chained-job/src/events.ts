import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';
import type { ChainedRunSummary } from './options.js';

export interface ChainedJobEvent {
  /** The job's name. */
  name: string;
  runId: string;
}

export const chainedJobEvents: {
  /** A start has stored its items. */
  started: EventChannel<ChainedJobEvent & { parallelism: number }>;
  /** A time slice has ended, with so many items done, due for a retry, and set aside. */
  worked: EventChannel<
    ChainedJobEvent & {
      chain: number;
      done: number;
      retried: number;
      failed: number;
      durationMs: number;
    }
  >;
  /** A chain's job was dropped or is dead. */
  stopped: EventChannel<ChainedJobEvent & { chain: number; reason: string }>;
  completed: EventChannel<ChainedJobEvent & ChainedRunSummary>;
} = {
  started: createChannel('chained-job:started'),
  worked: createChannel('chained-job:worked'),
  stopped: createChannel('chained-job:stopped'),
  completed: createChannel('chained-job:completed'),
};
