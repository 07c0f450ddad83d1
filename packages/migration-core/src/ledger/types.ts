import type { Duration } from '@sluiceway/core';
import type { MergeKey } from '../definition/types.js';

/** `serialize` reads the source into the ledger, and `create` writes the ledger to the target. */
export type MergeStage = 'serialize' | 'create';

export type MergeSubjectState = 'not-started' | 'pending' | 'in-progress' | 'completed' | 'failed';

export interface MergeCounts {
  notStarted: number;
  pending: number;
  inProgress: number;
  completed: number;
  failed: number;
}

export interface MergeStageStatus extends MergeCounts {
  parallelism: number;
  /** Whether a worker for this stage has been heard from in the last few seconds. */
  hasWorker: boolean;
  /** Why that worker is holding: a health signal, the killswitch or an outage. */
  hold?: string;
}

export interface MergeStatus {
  name: string;
  subjectTable: string;
  /** `running` while any work is left that the rollout admits. */
  state: 'idle' | 'running' | 'paused' | 'cancelled' | 'completed' | 'failed';
  /** Why a running merge is not advancing. */
  hold?: string;
  /** `total` counts those that were requested. */
  subjects: MergeCounts & { total: number };
  stages: Record<MergeStage, MergeStageStatus>;
  /** `waiting`: not created yet. `unlinked`: created, with a reference still to fill in. */
  records: { waiting: number; unlinked: number; setAside: number; drift: number };
  /** `excluded` counts pending subjects that the rollout does not admit yet. */
  rollout: { percent: number; allowed: number; invited: number; excluded: number };
  /** From 0 to 100, over both stages. */
  percent: number;
  /** Subjects completed a second, lately. */
  rate: number;
  etaMs?: number;
}

export interface MergeModelProgress {
  model: string;
  /** Records serialised. */
  total: number;
  /** Records created, matched or skipped by their creator. */
  moved: number;
  waiting: number;
  setAside: number;
}

/** It holds no error text and no other subject's data, so it is fit to show to that user. */
export interface MergeSubjectStatus {
  source: string;
  id: string;
  state: MergeSubjectState;
  stages: Record<MergeStage, MergeSubjectState>;
  /** Whether the rollout admits this subject. */
  eligible: boolean;
  consents: string[];
  models: MergeModelProgress[];
  invitedAt?: number;
  requestedAt?: number;
  completedAt?: number;
}

export interface MergePersonStatus {
  person: string;
  /** `completed` only when every source is. */
  state: MergeSubjectState;
  sources: MergeSubjectStatus[];
}

/** A failed subject, or a record that has not moved in full. */
export interface MergeProblem {
  kind: 'failed' | 'set-aside' | 'waiting' | 'unlinked' | 'drift';
  /** Undefined for data that belongs to nobody. */
  subject?: string;
  /** Of a failed subject. */
  stage?: MergeStage;
  /** Of a record: its table, and its key in the source. */
  model?: string;
  key?: string;
  reason: string;
}

export interface MergeProblemQuery {
  /** Default `['failed', 'set-aside']`. */
  kinds?: readonly MergeProblem['kind'][];
  subjects?: readonly MergeKey[];
  /** Default 100, at most 10,000. */
  limit?: number;
}

export interface MergeRequestOptions {
  /** Every consent that the subject gives now. Default: those of its last request, or none. */
  consents?: readonly string[];
}

export interface MergePersonRequest extends MergeRequestOptions {
  /** The person's id in each source, by the source's name. */
  subjects: Readonly<Record<string, MergeKey>>;
}

export interface MergePurgeOptions {
  /** Default: every completed subject. */
  subjects?: readonly MergeKey[];
  /** Only those that completed at least this long ago. Default 0. */
  olderThan?: Duration;
}

/** One merge in a ledger. Every call throws `MERGE_UNKNOWN` if the ledger has none of that name. */
export interface MergeControls {
  readonly name: string;
  /** Asks for subjects to move. For a completed one, it moves what was added or allowed since. */
  request(subjects: readonly MergeKey[], options?: MergeRequestOptions): Promise<void>;
  /** It counts every subject, so poll it no more than about once a second. */
  status(): Promise<MergeStatus>;
  /** Progress for each model. It reads more than `status`. */
  models(): Promise<MergeModelProgress[]>;
  /** A subject that the ledger has never heard of is `not-started`. */
  subject(id: MergeKey): Promise<MergeSubjectStatus>;
  problems(query?: MergeProblemQuery): Promise<MergeProblem[]>;
  /** Workers hold, and `run` waits. */
  pause(): Promise<void>;
  /** Ends a pause or a cancel. */
  resume(): Promise<void>;
  /** Workers hold, and `run` ends. What has moved stays, and requests are kept. */
  cancel(): Promise<void>;
  /** Puts failed subjects, and those with set-aside records, back to pending. Gives how many. */
  retry(subjects?: readonly MergeKey[]): Promise<number>;
  /** From 0, which holds the stage, to 32. */
  setParallelism(stage: MergeStage, parallelism: number): Promise<void>;
  /** The share of subjects that may start, from 0 to 100. Raising it never excludes anyone. */
  setRollout(percent: number): Promise<void>;
  /** Admits these subjects whatever the percentage. */
  allow(subjects: readonly MergeKey[]): Promise<void>;
  disallow(subjects: readonly MergeKey[]): Promise<void>;
  /** Removes completed subjects' records, but none that waits or is set aside. Gives how many. */
  purge(options?: MergePurgeOptions): Promise<number>;
}

export interface MergeLedger {
  /** Every merge, by name. Empty if no merge has used this database. */
  list(): Promise<MergeStatus[]>;
  merge(name: string): MergeControls;
  /** One request for a person's subjects in several sources, which become one account. */
  requestPerson(person: string, request: MergePersonRequest): Promise<void>;
  person(person: string): Promise<MergePersonStatus>;
  close(): Promise<void>;
}
