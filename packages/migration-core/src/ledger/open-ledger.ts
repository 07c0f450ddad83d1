import { type Database, type DatabaseSource, openDatabase } from '@sluiceway/sql';
import { controlsOf } from './controls.js';
import { listMerges } from './merges.js';
import { readPerson, requestPerson } from './persons.js';
import { readStatus } from './status.js';
import {
  checkMergeName,
  findLedger,
  type LedgerStore,
  type MergeStore,
  unknownMerge,
} from './store.js';
import type { MergeLedger, MergeStatus } from './types.js';

export interface LedgerReader {
  ledger(): Promise<LedgerStore | undefined>;
  /** Throws `MERGE_UNKNOWN`. */
  merge(name: string): Promise<MergeStore>;
}

/** Finds merges in a ledger that may not have been made yet. */
export function readLedger(database: Database): LedgerReader {
  let found: LedgerStore | undefined;
  const ledger = async (): Promise<LedgerStore | undefined> => {
    found ??= await findLedger(database);
    return found;
  };
  return {
    ledger,
    async merge(name: string): Promise<MergeStore> {
      checkMergeName(name);
      const store = await ledger();
      const [merge] = store === undefined ? [] : await listMerges(store, name);
      if (merge === undefined) throw unknownMerge(name, database.label);
      return merge;
    },
  };
}

/**
 * Requests, inspects and steers merges from the ledger alone, with none of their code. It connects
 * at the first call, and never makes or migrates tables.
 */
export function openMergeLedger(source: DatabaseSource): MergeLedger {
  const database = openDatabase(source);
  const reader = readLedger(database);
  return {
    async list(): Promise<MergeStatus[]> {
      const ledger = await reader.ledger();
      const merges = ledger === undefined ? [] : await listMerges(ledger);
      return Promise.all(merges.map((store) => readStatus(store)));
    },
    merge: (name) => controlsOf(name, () => reader.merge(name)),
    requestPerson: (person, request) => requestPerson(reader.merge, person, request),
    person: async (person) => readPerson(await reader.ledger(), person),
    close: () => database.close(),
  };
}
