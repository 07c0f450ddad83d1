import type { MergeHooks } from '../definition/types.js';
import type { ClaimProgress, Subject } from '../ledger/claims.js';
import type { MergeStore } from '../ledger/store.js';

/** A worker's hold on one batch of subjects, as a stage sees it. */
export interface Shift {
  store: MergeStore;
  hooks: MergeHooks;
  token: string;
  /** Aborts when the worker stops or the merge is cancelled. */
  signal: AbortSignal;
  /** Shown in the subjects' status. */
  progress: ClaimProgress | undefined;
  /** Resolves once nothing holds the stage back. Throws if `signal` aborts. */
  waitWhileHeld(): Promise<void>;
  /** Fails subjects for good, whatever retries they have left. */
  fail(subjects: readonly Subject[], reason: string): Promise<void>;
}

/** Takes subjects with the same consents through one stage, and stores their new state. */
export type StageWork = (shift: Shift, subjects: Subject[], consents: string[]) => Promise<void>;
