import type { Json } from '@sluiceway/jobs';
import type { ChainedRunSummary } from './options.js';

/** `completed` is seen only while set-aside items are kept: a clean run is deleted as it ends. */
export type ChainedRunState = 'listing' | 'running' | 'paused' | 'stopped' | 'completed';

export interface ChainedRunProgress extends ChainedRunSummary {
  id: string;
  /** The job's name. */
  name: string;
  payload: Json | undefined;
  state: ChainedRunState;
  /** Why it is holding, or why some of its chains have stopped. */
  reason?: string;
  /** Items that are neither done nor set aside. */
  remaining: number;
  /** Those of the remaining that wait for a retry. */
  retrying: number;
  percent: number;
  parallelism: number;
  /** Chains that have a job, queued or running. */
  chains: number;
  /** Chains whose job was dropped or is dead. `resume` starts them again. */
  stoppedChains: number;
  /** Items a second, lately. */
  rate: number;
  etaMs?: number;
  startedAt: number;
  updatedAt: number;
}

export interface ChainedItemFailure {
  item: Json;
  error: { name: string; message: string; stack?: string };
  attempts: number;
  failedAt: number;
}

/** One run, to inspect and steer. Each change answers false if there is no such run to change. */
export interface ChainedRun {
  readonly id: string;
  /** Undefined before the start, and after a clean end, a cancel or the expiry. */
  progress(): Promise<ChainedRunProgress | undefined>;
  /** The set-aside items, oldest first. Default limit 100, at most 1,000. */
  failures(page?: { offset?: number; limit?: number }): Promise<ChainedItemFailure[]>;
  /** Each chain ends after the item in hand. */
  pause(): Promise<boolean>;
  /** Ends a pause, and starts stopped chains again. */
  resume(): Promise<boolean>;
  /** Deletes the run with its items. `onComplete` is not called. */
  cancel(): Promise<boolean>;
  /** Gives the set-aside items a fresh start, and answers how many. */
  retryFailed(): Promise<number>;
  /** Overrides the definition's for this run; undefined goes back to it. */
  setParallelism(parallelism: number | undefined): Promise<boolean>;
}
