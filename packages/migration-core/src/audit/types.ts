export interface MergeDifference {
  /**
   * Faults: a row is `missing` from the target, or has another `value` or `reference`.
   * Drift: a row was `added`, `changed` or `deleted` in the source since it moved.
   */
  kind: 'missing' | 'value' | 'reference' | 'added' | 'changed' | 'deleted';
  model: string;
  subject?: string;
  /** The row's key in the source, and in the target. */
  key?: string;
  targetKey?: string;
  column?: string;
  /** All of the above in a sentence, with the two values. */
  message: string;
}

export interface MergeVerification {
  /** Whether there is no fault. Drift is none. */
  ok: boolean;
  /** Completed subjects that were compared. */
  subjects: number;
  /** `expected` rows should be in the target and `found` are. `held` wait or are set aside. */
  models: { model: string; expected: number; found: number; held: number }[];
  faultCount: number;
  driftCount: number;
  /** The first of them, up to the limit: 1,000 by default. */
  faults: MergeDifference[];
  drift: MergeDifference[];
}

export interface MergeRollback {
  subjects: number;
  /** Rows by table of the target. */
  removed: Record<string, number>;
  /** References from rows that stay, which are NULL again until the subjects move anew. */
  unlinked: number;
}
