import type { Duration, Logger } from '@sluiceway/core';
import type { Engine, Enqueuer, JobDefinition, Middleware } from '@sluiceway/jobs';
import type {
  DatabaseSource,
  HealthMonitorOptions,
  HealthSignal,
  InsertOptions,
  InsertOutcome,
} from '@sluiceway/sql';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Transaction } from 'kysely';
import type { BackfillAdmin } from './admin.js';
import type { LoadRelatedOptions, RelatedRows } from './load-related.js';
import type { BackfillSettings } from './settings.js';
import type { BackfillSource, Untyped } from './sources/types.js';
import type { BackfillStatus } from './status.js';

export interface BackfillContext<Params = unknown> {
  /** Commits together with the cursor. Only what is written through it happens exactly once. */
  readonly trx: Transaction<Untyped>;
  readonly params: Params;
  /** The rows of nested sources that the batch belongs to, outermost first. */
  readonly parents: readonly Untyped[];
  /** Aborts when the batch should be given up, as at the end of a shutdown's wait. */
  readonly signal: AbortSignal;
  /** `trx` will be rolled back: leave out effects elsewhere. */
  readonly dryRun: boolean;
  /** Inserts any number of rows through `trx`. Columns that a row lacks get their defaults. */
  readonly insert: (
    table: string,
    rows: readonly object[],
    options?: InsertOptions,
  ) => Promise<InsertOutcome>;
  /** Loads the rows that belong to a whole batch in one query. */
  readonly loadRelated: <Related = Record<string, Untyped>>(
    rows: readonly object[],
    options: LoadRelatedOptions,
  ) => Promise<RelatedRows<Related>>;
}

export interface BackfillOptions<Row, Params, Input = Params> extends BackfillSettings {
  /** Also the job's name, which a killswitch goes by. At most 200 characters. */
  name: string;
  /** The database being written. The run's state is kept in it. */
  db: DatabaseSource;
  source:
    | BackfillSource<Row>
    | ((params: NoInfer<Params>) => BackfillSource<Row> | Promise<BackfillSource<Row>>);
  /** A Standard Schema, such as Zod's. Each set of parameters is a run of its own. Default: none. */
  params?: StandardSchemaV1<Input, Params>;
  /** Give this or `processRow`. */
  processBatch?(rows: Row[], context: BackfillContext<Params>): unknown;
  processRow?(row: Row, context: BackfillContext<Params>): unknown;
  /** Enqueued once, when every row is done, and run at least once like any job. */
  onComplete?(status: BackfillStatus, context: { params: Params; jobs: Enqueuer }): unknown;
  /** How many rows there are, for progress. Default: the source's estimate. */
  count?(params: Params): number | Promise<number>;
  /** Work holds while any of these is bad. Default: none. */
  health?: readonly HealthSignal[] | HealthMonitorOptions;
  /** The size that pacing starts from. Default: `batchSize` if that is given, otherwise 100. */
  firstBatchSize?: number;
  /** Retries of a failing batch before it is halved, and of a row before it is set aside. Default 2. */
  retry?: number;
  /** The wait before the first retry, which doubles with each. Default `'100ms'`. */
  backoff?: Duration;
  /** How long a job works before it lets others have its place. Default `'10s'`. */
  timeSlice?: Duration;
  /** How often each worker looks for runs that lack a job. Default `'2s'`. */
  pollInterval?: Duration;
  /** Default `'default'`. */
  queue?: string;
  /** Middleware around each slice. */
  use?: Middleware[];
}

export interface BackfillStartOptions {
  /** Begin again from the first row, if the run has ended. Default false. */
  restart?: boolean;
  /** Laid over the definition's, as an operator's changes are. */
  settings?: BackfillSettings;
}

export interface BackfillRunOptions<Input = unknown> extends BackfillStartOptions {
  params?: Input;
  /** Default: one in memory. It is left open. */
  engine?: Engine;
  /** Such as a killswitch's middleware. */
  use?: readonly Middleware[];
  /** Stops after the batches in hand. The run keeps its place. */
  signal?: AbortSignal;
  /** Called a few times a second. */
  onProgress?(status: BackfillStatus): void;
  logger?: Logger;
}

export interface BackfillDryRun<Row> {
  rows: Row[];
  durationMs: number;
}

/** A job definition too: list it in `createJobs`, and enqueue it with its parameters to start it. */
export interface Backfill<Row = Untyped, Input = Untyped> extends JobDefinition<Input> {
  /** Steers the runs in this backfill's database. */
  readonly admin: BackfillAdmin;
  /**
   * Records the run in SQL, where workers find it. Starting again never repeats a row: it leaves a
   * running, paused or completed run as it is, retries a failed one, and refuses a cancelled one.
   */
  start(params?: Input, options?: BackfillStartOptions): Promise<BackfillStatus>;
  /** Starts, and works in this process until the run ends or `signal` aborts. */
  run(options?: BackfillRunOptions<Input>): Promise<BackfillStatus>;
  /** Processes the first batch and rolls it back. It throws what the batch throws. */
  dryRun(params?: Input, options?: { batchSize?: number }): Promise<BackfillDryRun<Row>>;
  /** Undefined if it was never started. */
  status(params?: Input): Promise<BackfillStatus | undefined>;
  /** Throws `BACKFILL_UNFINISHED` unless every row is done. */
  assertFinished(params?: Input): Promise<void>;
  /** Closes the pools that it opened from URLs. A process exits without this too. */
  close(): Promise<void>;
}
