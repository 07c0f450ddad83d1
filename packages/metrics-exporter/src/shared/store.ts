import type { FamilyHead, Sample } from '../model/page.js';

/** A metric's name, suffix, labels and bound, joined by line ends, which none of them holds. */
export type SampleKey = string;

export function keyOf(name: string, { suffix, labels, bound }: Sample): SampleKey {
  return `${name}\n${suffix}\n${labels}\n${bound}`;
}

export function partsOf(
  key: SampleKey,
): [name: string, suffix: string, labels: string, bound: string] {
  return key.split('\n') as [string, string, string, string];
}

/**
 * What one process counted since its last batch. Only such differences are stored, so the totals
 * owe nothing to who is alive, and a dead process leaves nothing behind to keep.
 */
export interface Batch {
  /** Rises by one for each. A batch that is added again counts once. */
  sequence: number;
  heads: FamilyHead[];
  increments: [SampleKey, number][];
}

/** One process's current values. They are text, since JSON has no NaN or infinity. */
export interface Gauges {
  /** Its `process_id` label. */
  process: string;
  heads: FamilyHead[];
  values: [key: SampleKey, value: string, setAt: number][];
}

export interface SharedState {
  heads: FamilyHead[];
  totals: Map<SampleKey, number>;
  /** Of the processes that are alive. */
  gauges: Gauges[];
}

export interface Store {
  /** Where it is, for messages. */
  readonly place: string;
  add(writer: string, batch: Batch): Promise<void>;
  setGauges(writer: string, gauges: Gauges, ttlMs: number): Promise<void>;
  /** Removes all that is kept for the writer alone. */
  leave(writer: string): Promise<void>;
  /** Undefined if nothing was ever shared here. No total is lower than at an earlier read. */
  read(): Promise<SharedState | undefined>;
}
