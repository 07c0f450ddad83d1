import {
  type Database,
  type DatabaseSource,
  openDatabase,
  readTable,
  type SqlHandle,
  type TableSchema,
} from '@sluiceway/sql';
import { MAX_PARALLELISM } from './settings.js';

// Connections open on demand. Each lane may need one beside its transaction.
const POOL_SIZE = 2 * MAX_PARALLELISM + 1;

// An application may define dozens of backfills on one URL, and each looks for work now and then.
const shared = new Map<string, { db: Database; users: number }>();

/** The databases that one backfill uses. */
export class Databases {
  readonly #urls = new Set<string>();

  open(source: DatabaseSource): Database {
    if (typeof source !== 'string') return openDatabase(source);
    const entry = shared.get(source) ?? {
      db: openDatabase(source, { poolSize: POOL_SIZE }),
      users: 0,
    };
    shared.set(source, entry);
    if (!this.#urls.has(source)) entry.users++;
    this.#urls.add(source);
    return entry.db;
  }

  async close(): Promise<void> {
    for (const url of this.#urls) {
      this.#urls.delete(url);
      const entry = shared.get(url);
      if (entry === undefined || --entry.users > 0) continue;
      shared.delete(url);
      await entry.db.close();
    }
  }
}

export type TableCache = (db: SqlHandle, name: string) => Promise<TableSchema>;

/** Kept for one slice, so that a change of schema is seen within seconds. */
export function createTableCache(): TableCache {
  const byDatabase = new WeakMap<object, Map<string, TableSchema>>();
  return async (db, name) => {
    const { adapter } = db.getExecutor();
    const tables = byDatabase.get(adapter) ?? new Map<string, TableSchema>();
    byDatabase.set(adapter, tables);
    const table = tables.get(name) ?? (await readTable(db, name));
    tables.set(name, table);
    return table;
  };
}
