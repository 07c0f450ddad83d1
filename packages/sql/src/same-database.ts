import { randomUUID } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { sql } from 'kysely';
import type { Database } from './database.js';
import type { SqlHandle } from './dialect.js';
import { run } from './run.js';

async function sameSqlite(a: SqlHandle, b: SqlHandle): Promise<boolean> {
  const identify = async (db: SqlHandle): Promise<string> => {
    const [main] = await run<{ file: string }>(
      db,
      sql`select file from pragma_database_list where name = 'main'`,
    );
    if (!main?.file) return randomUUID();
    const { dev, ino } = await stat(main.file, { bigint: true });
    return `${dev}:${ino}`;
  };
  return (await identify(a)) === (await identify(b));
}

async function samePostgres(a: SqlHandle, b: SqlHandle): Promise<boolean> {
  const identify = async (db: SqlHandle): Promise<Record<string, string>> => {
    const [row] = await run<Record<string, string>>(
      db,
      sql`select concat(current_database(), '/', current_schema()) as place,
        extract(epoch from pg_postmaster_start_time())::text as started,
        pg_is_in_recovery()::text as standby`,
    );
    return row as Record<string, string>;
  };
  const [first, second] = [await identify(a), await identify(b)];
  if (first.place !== second.place) return false;
  if (first.started === second.started) return true;
  // A restored snapshot shares its origin's identifier too, but is no standby.
  if (first.standby === 'false' && second.standby === 'false') return false;
  const cluster = async (db: SqlHandle): Promise<unknown> =>
    (await run(db, sql`select system_identifier::text as id from pg_control_system()`))[0]?.id;
  return (await cluster(a)) === (await cluster(b));
}

/** MariaDB has no server UUID, but only the same server can see a lock taken on it. */
async function sameMysql(a: SqlHandle, b: SqlHandle): Promise<boolean> {
  const lock = `sluiceway_${randomUUID()}`;
  return a.connection().execute(async (holder) => {
    const [mine] = await run(holder, sql`select get_lock(${lock}, 0), database() as name`);
    try {
      const [seen] = await run(b, sql`select is_used_lock(${lock}) as holder, database() as name`);
      return seen?.holder !== null && seen?.name === mine?.name;
    } finally {
      await run(holder, sql`select release_lock(${lock})`);
    }
  });
}

const COMPARE = { postgres: samePostgres, mysql: sameMysql, sqlite: sameSqlite };

/**
 * Asks the databases themselves, so other host names, proxies and links do not mislead it.
 * A PostgreSQL standby counts as its primary. It writes nothing.
 */
export async function isSameDatabase(a: Database, b: Database): Promise<boolean> {
  if (a.dialect !== b.dialect) return false;
  const oneInstance = a.kysely.getExecutor().adapter === b.kysely.getExecutor().adapter;
  return oneInstance || COMPARE[a.dialect](a.kysely, b.kysely);
}
