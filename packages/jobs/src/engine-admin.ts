import type { JobMeta, JobRef, Json } from './engine.js';

export type JobState = 'waiting' | 'scheduled' | 'retrying' | 'parked' | 'dead';

export interface QueueStats {
  name: string;
  waiting: number;
  /** How long the next job to run has been ready. */
  latencyMs: number;
  paused: boolean;
}

export interface EngineStats extends Record<JobState, number> {
  running: number;
  /** Runs that ended, the failed ones included. Being held back is no run. */
  processed: number;
  failed: number;
  queues: QueueStats[];
}

/** Names one stored job to `retry` and `delete`. It survives JSON. */
export interface JobHandle extends JobRef {
  state: JobState;
  /** Whatever else the engine needs to find the job. */
  locator?: string;
}

export interface StoredJob extends JobHandle {
  name: string;
  payload: Json | undefined;
  meta: JobMeta;
  failures: number;
  /** When it became ready, is due, or died, in milliseconds since the epoch. */
  at: number;
  error?: { name: string; message: string; stack?: string };
}

export interface JobQuery {
  state: JobState;
  queue?: string;
  /** Text that the job's name, id, payload or error must hold, in any case. */
  search?: string;
  cursor?: string;
  /** Default 25, at most 1,000. */
  limit?: number;
}

export interface JobPage {
  jobs: StoredJob[];
  /** Set while more may follow. A call's work is bounded, so a filtered page can be empty. */
  cursor?: string;
}

export interface ProcessInfo {
  id: string;
  hostname: string;
  pid: number;
  tag?: string;
  startedAt: number;
  queues: string[];
  concurrency: number;
  quiet: boolean;
  running: (JobRef & { name: string; payload: Json | undefined; startedAt: number })[];
}

/** What an operator sees and changes. It needs none of the application's job code. */
export interface EngineAdmin {
  stats(): Promise<EngineStats>;
  /** Next to run first; for dead jobs, the latest first. */
  list(query: JobQuery): Promise<JobPage>;
  /** Makes scheduled, retrying, parked or dead jobs ready now. Gives how many were still there. */
  retry(jobs: JobHandle[]): Promise<number>;
  delete(jobs: JobHandle[]): Promise<number>;
  processes(): Promise<ProcessInfo[]>;
  /** Every worker stops fetching from the queue. Enqueues carry on. */
  pause(queue: string): Promise<void>;
  resume(queue: string): Promise<void>;
}
