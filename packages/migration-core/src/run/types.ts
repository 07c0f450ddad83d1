import type { Logger } from '@sluiceway/core';
import type { Engine, Middleware } from '@sluiceway/jobs';
import type { Killswitch } from '@sluiceway/killswitch';
import type { Redis } from '@sluiceway/redis';
import type { DatabaseSource, HealthSignal } from '@sluiceway/sql';
import type { MergeRollback, MergeVerification } from '../audit/types.js';
import type { MergeKey } from '../definition/types.js';
import type { MergeControls, MergeStatus } from '../ledger/types.js';
import type { MergePlan } from '../source/preview.js';

/** Give `source`, `target` or both: a process runs the stages whose database it has. */
export interface MergeOptions {
  /** Identifies the source in the ledger and the id map, for good. */
  name: string;
  ledger: DatabaseSource;
  /** It is only ever read. */
  source?: DatabaseSource;
  target?: DatabaseSource;
  /** Records come through the acquisitions API, in the target's terms. Default false. */
  pushed?: boolean;
  /** Whether this process may make or change the ledger's tables. Default true. */
  migrateLedger?: boolean;
  /** The most subjects that a chain takes at once, up to 1,000. Default 500. */
  batchSize?: number;
  /** Work holds while one of these is bad. Default: none. */
  health?: readonly HealthSignal[];
  /** Default: warnings and errors on standard error. */
  logger?: Logger;
}

export interface MergeWorkOptions {
  redis: Redis;
  /** It stays open for you to close. */
  engine: Engine;
  /** Default: one on `redis`. The jobs are named `merge:NAME:serialize` and `merge:NAME:create`. */
  killswitch?: Killswitch;
  /** Further middleware for those jobs. Default: none. */
  use?: readonly Middleware[];
}

export interface MergeRunOptions extends MergeWorkOptions {
  /** Default: every subject or, where a model needs consent, those that have been requested. */
  only?: readonly MergeKey[];
  /** Requests the subjects of `only` with these consents. Default: those of their last request. */
  consents?: readonly string[];
  /** For both stages. Default: what the ledger has, at first 2. */
  parallelism?: number;
  /** Stops the run after the pages in hand. */
  signal?: AbortSignal;
  /** Called a few times a second. */
  onProgress?(status: MergeStatus): void;
}

export interface MergeWorker {
  /** Finishes the pages in hand, and puts their subjects back. */
  stop(): Promise<void>;
}

export interface Merge extends MergeControls {
  /** Checks the databases against each other, and makes our tables. The other calls do it too. */
  prepare(): Promise<void>;
  /** What would move if every consent were given. It reads all of it, and writes nothing. */
  plan(options?: { only?: readonly MergeKey[] }): Promise<MergePlan>;
  /**
   * Requests subjects and works until none is left. It resumes unfinished work; if there is none,
   * it reads completed subjects again and moves what is new.
   */
  run(options: MergeRunOptions): Promise<MergeStatus>;
  /** Works off requests as they come, until it is stopped. */
  work(options: MergeWorkOptions): Promise<MergeWorker>;
  /** Invites up to `size` subjects that are neither invited nor requested, and gives their ids. */
  invite(size: number): Promise<string[]>;
  /** Compares the target with the ledger and, if this process has it, the source. */
  verify(options?: { only?: readonly MergeKey[]; limit?: number }): Promise<MergeVerification>;
  /** Removes what was created for the subjects, all or nothing. Throws `ROLLBACK_REFUSED`. */
  rollback(subjects: readonly MergeKey[]): Promise<MergeRollback>;
  /** Stops this merge's workers, and closes the databases that it opened. */
  close(): Promise<void>;
}
