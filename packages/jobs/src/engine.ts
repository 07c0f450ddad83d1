import type { Logger } from '@sluiceway/core';
import type { EngineAdmin } from './engine-admin.js';
import type { Outcome } from './outcome.js';

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/** Notes that travel with a job, beside its payload. Each package keeps to a key of its own. */
export type JobMeta = Record<string, Json | undefined>;

export interface JobRef {
  id: string;
  queue: string;
}

export interface NewJob extends JobRef {
  name: string;
  /** Undefined for a job without a payload. */
  payload: Json | undefined;
  /** `payload` as JSON text, which the size check has already made. */
  payloadJson: string | undefined;
  /** The payload is an array that stands for Sidekiq's whole `args`. */
  positional: boolean;
  /** Undefined where the definition leaves it to the default. */
  retry: number | false | undefined;
  /** Lower runs first, from 0, the default, to 1,000,000. Equal priorities keep their order. */
  priority: number;
  /** From now, by the store's clock. At most one of `delayMs` and `at` is set. */
  delayMs?: number;
  /** Milliseconds since the epoch. A past time means now. */
  at?: number;
  /**
   * Set when the caller chose the id. The engine answers `duplicate` while a job of that id is
   * unfinished, and for this long after the first was enqueued.
   */
  idWindowMs?: number;
  /**
   * The engine answers `duplicate` while another job holds the key: until that job is first
   * fetched, or until it is done, discarded or dead. `ttlMs`, from its due time, ends any hold.
   */
  unique?: { key: string; until: 'started' | 'done'; ttlMs: number };
  meta: JobMeta | undefined;
  /** Settings that only some engine understands. */
  engineOptions: Record<string, Json> | undefined;
}

export type StoreResult = { status: 'enqueued' | 'duplicate' } | { status: 'failed'; error: Error };

/** A job that a worker now holds. */
export interface Delivery extends JobRef {
  name: string;
  /** On an engine that stores argument lists, the first argument. */
  payload: Json | undefined;
  /** On an engine that stores argument lists, all of them: a positional job's payload. */
  args?: Json[];
  /** Overrides the definition's, as a Ruby client's `retry` field does. */
  retry?: number | false;
  /** Runs that failed so far. Being held back, interrupted or recovered adds none. */
  failures: number;
  /** When it last became ready to run, in milliseconds since the epoch. */
  enqueuedAt: number;
  /** The runner changes this in place; the engine stores it whenever it stores the job again. */
  meta: JobMeta;
  /** The job must not run and ends dead with this error, as when it keeps killing its process. */
  fatal?: Error;
}

/** The side of a worker that runs jobs. The engine fetches, and carries out the outcomes. */
export interface Runner {
  /** Never rejects. The delivery occupies a slot until this resolves. */
  run(delivery: Delivery): Promise<Outcome>;
  /** The engine no longer holds this running job, and will ignore its outcome. */
  lost(delivery: Delivery): void;
}

export interface QueueChoice {
  /** A name, or a prefix with a trailing `*`. */
  name: string;
  /** With no weight in a pool, its order is strict. Otherwise a missing one counts as 1. */
  weight?: number;
}

export interface Pool {
  queues: QueueChoice[];
  concurrency: number;
}

export interface EngineWorkOptions {
  pools: Pool[];
  /** Shown beside the process. */
  tag: string | undefined;
  logger: Logger;
}

export interface WorkerHealth {
  /** Whether the fetch loop itself is getting answers. */
  ok: boolean;
  error?: Error;
}

export interface EngineWorker {
  readonly id: string;
  /** Stores a running job's `meta`, so that it survives a crash. Rejects if the job was lost. */
  saveMeta(delivery: Delivery): Promise<void>;
  /** Fetches nothing from the queue for a while. */
  skipQueue?(queue: string, ms: number): void;
  health(): WorkerHealth;
  /** Stops fetching, for good. A job that was already on its way is run or put back. */
  quiet(): void;
  /**
   * Called after `quiet`, once every run has resolved. Stores the last outcomes and deregisters.
   * Resolves within `timeoutMs` even if the store is away; what is left is then recovered.
   */
  stop(timeoutMs: number): Promise<void>;
}

/**
 * Where jobs are stored. A job is in exactly one place and moves atomically, and a job whose worker
 * dies is delivered again. `@sluiceway/jobs/conformance` is this contract as a test suite.
 */
export interface Engine {
  readonly name: string;
  readonly admin: EngineAdmin;
  /** The Sluiceway connection that it runs on, if any. `sluiceway work` keeps its limits there. */
  readonly connection?: unknown;
  /** Takes any number of jobs and gives a result for each, in order. A resent call adds nothing. */
  enqueue(jobs: NewJob[]): Promise<StoreResult[]>;
  /** Refuses what the engine cannot do, with the code `UNSUPPORTED`, before any fetch. */
  work(options: EngineWorkOptions, runner: Runner): Promise<EngineWorker>;
  /**
   * Makes parked jobs ready, in the order given and ahead of waiting jobs where the engine can.
   * False for a job that is not parked: gone, waiting, or still on its way to being parked.
   */
  wake(jobs: JobRef[]): Promise<boolean[]>;
  /** Frees what the engine opened itself. */
  close(): Promise<void>;
}
