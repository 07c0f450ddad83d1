import { checkInteger, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { sql } from 'kysely';
import { type Database, type DatabaseSource, openDatabase } from '../database.js';
import { run } from '../run.js';
import type { HealthReading, HealthSignal } from './signal.js';

export interface ActiveConnectionsOptions {
  db: DatabaseSource;
  /** The most connections that may be running a statement, not counting the one that asks. */
  max: number;
}

/** A server to take readings from, on one connection. */
export function openServer(source: DatabaseSource, setting: string): Database {
  const db = openDatabase(source, { poolSize: 1 });
  if (db.dialect === 'sqlite') throw invalidSetting(setting, db.label, 'use PostgreSQL or MySQL');
  return db;
}

async function countActive({ dialect, kysely }: Database): Promise<number> {
  if (dialect === 'mysql') {
    const [row] = await run(kysely, sql`show global status like 'Threads_running'`);
    // The event scheduler, which MySQL starts by default, counts as running even while it sleeps.
    const [scheduler] = await run(kysely, sql`select @@event_scheduler as state`);
    return Math.max(Number(row?.Value) - (scheduler?.state === 'ON' ? 2 : 1), 0);
  }
  const [row] = await run(
    kysely,
    sql`select count(*) filter (where state = 'active' and backend_type = 'client backend') as active,
        count(*) filter (where backend_type is null and datid is not null and usesysid is not null) as hidden
      from pg_stat_activity where pid <> pg_backend_pid()`,
  );
  if (Number(row?.hidden) > 0) {
    throw new Error("other users' connections are hidden; grant this user pg_read_all_stats");
  }
  return Number(row?.active);
}

/** Healthy while the whole server runs at most `max` statements at once. */
export function activeConnections(options: ActiveConnectionsOptions): HealthSignal {
  checkOptions(options, 'activeConnections', ['db', 'max']);
  const max = checkInteger(options.max, 'activeConnections: max', 0);
  const db = openServer(options.db, 'activeConnections: db');
  return {
    name: 'active-connections',
    async read(): Promise<HealthReading> {
      const value = await countActive(db);
      return { healthy: value <= max, value, detail: `${value} active; the limit is ${max}` };
    },
  };
}
