import type { SqlHandle, TableSchema } from '@sluiceway/sql';
import type { Hold } from '../ledger/held.js';
import type { MergeStore } from '../ledger/store.js';
import type { Binding } from '../plan/binding.js';
import { type Entry, findEntries, type IdMap } from './id-map.js';

// Forgetting only means that an entry is looked up again.
const MAX_REMEMBERED = 100_000;

/** The target side of a merge. `db` and `source` make it an id map too. */
export interface Target extends IdMap {
  /** With the application's plugins, for its handlers. */
  app: SqlHandle;
  binding: Binding;
  store: MergeStore;
  idMapTable: TableSchema;
  /** Chains of one process take turns at these, where they would only get in each other's way. */
  turns: Record<'shared' | 'sweep', Promise<unknown>>;
}

export function inTurn<Result>(
  { turns }: Target,
  name: keyof Target['turns'],
  work: () => Promise<Result>,
): Promise<Result> {
  const result = turns[name].then(work);
  turns[name] = result.catch(() => {});
  return result;
}

/** What is known while the records of subjects with the same consents are created. */
export class Creation {
  readonly target: Target;
  readonly consents: readonly string[];
  /** Whether the id map may have these subjects already: after a crash, or when they run again. */
  readonly isRepeat: boolean;
  /** Shared rows that have been dealt with, each with the reason if it is bad. */
  readonly pulled = new Map<string, Extract<Hold, { kind: 'set-aside' }> | undefined>();
  /** The first reason of each subject that fails. */
  readonly failures = new Map<string, string>();
  /** Subjects whose own row is set aside, so that nothing of theirs can move. */
  readonly stopped = new Set<string>();
  /** Whether held records have become ready since the last sweep. */
  hasWoken = false;
  isPulling = false;
  #entries = new Map<string, Map<string, Entry>>();
  #remembered = 0;

  constructor(target: Target, consents: readonly string[], isRepeat: boolean) {
    this.target = target;
    this.consents = consents;
    this.isRepeat = isRepeat;
  }

  entry(space: string, key: string): Entry | undefined {
    return this.#entries.get(space)?.get(key);
  }

  remember(entry: Entry): void {
    const space = this.#entries.get(entry.model) ?? new Map<string, Entry>();
    this.#entries.set(entry.model, space.set(entry.old_key, entry));
    this.#remembered++;
  }

  /** Makes `entry` know these keys, if the id map has them. */
  async lookUp(space: string, keys: Iterable<string>): Promise<void> {
    const unknown = [...keys].filter((key) => this.entry(space, key) === undefined);
    for (const entry of (await findEntries(this.target, space, unknown)).values())
      this.remember(entry);
  }

  /** Call it between pages, to keep memory bounded. */
  trim(): void {
    if (this.#remembered + this.pulled.size < MAX_REMEMBERED) return;
    this.#entries = new Map();
    this.#remembered = 0;
    this.pulled.clear();
  }
}
