import type { Entry, EntryOf, Fact } from '../history.js';
import type { Guarantee } from '../terms.js';

export interface Violation {
  /** `process`: a worker ended by itself. `coverage`: too little happened to prove anything. */
  guarantee: Guarantee | 'process' | 'coverage';
  detail: string;
  /** Work that is not done, and still could be if the run went on. */
  isUnfinished?: boolean;
}

/** What a check found, and how many of each thing it held to the guarantee. */
export interface Findings {
  violations: Violation[];
  counts: Record<string, number>;
}

export function groupBy<Item>(items: Item[], keyOf: (item: Item) => string): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.get(key)?.push(item) === undefined) groups.set(key, [item]);
  }
  return groups;
}

/** A history, in order of time. */
export class Evidence {
  readonly #byType: Map<string, Entry[]>;

  constructor(entries: Entry[]) {
    this.#byType = groupBy(entries, ({ type }) => type);
  }

  all<Type extends Fact['type']>(type: Type): EntryOf<Type>[] {
    return (this.#byType.get(type) ?? []) as EntryOf<Type>[];
  }

  /** Whether a write made at some time from `from` to `until` can have been lost before `by`. */
  mayBeLost(from: number, until: number, by: number): boolean {
    return this.all('loss').some((loss) => from <= loss.at && until >= loss.from && loss.at < by);
  }

  /** Whether such a write can have been lost before the work of its round was seen to be over. */
  excusesWork(from: number, until: number = Infinity): boolean {
    const settledAt = this.all('settled').find(({ at }) => at > from)?.at ?? Infinity;
    return this.mayBeLost(from, until, settledAt);
  }

  /** Whether the runs came from two enqueues, of which Redis cannot have forgotten either. */
  isEnqueuedTwice(runs: { stamp: number; at: number }[]): boolean {
    // An enqueue was stored between its stamp and its first run.
    const firstRuns = runs.filter((run) => run === runs.find(({ stamp }) => stamp === run.stamp));
    const lastAt = firstRuns.at(-1)?.at ?? 0;
    return firstRuns.filter(({ stamp, at }) => !this.mayBeLost(stamp, at, lastAt)).length > 1;
  }
}
