import { randomUUID } from 'node:crypto';
import { hasCode, SluicewayError } from '@sluiceway/core';
import { type Database, readTable, type SqlDialect, type SqlHandle } from '@sluiceway/sql';
import { sql } from 'kysely';
import { retrying } from './statements.js';

export const VERSIONS = 'sluiceway_merge_versions';
// Any number that the application is unlikely to lock.
const POSTGRES_LOCK = 7_305_186_420_931;
const MYSQL_LOCK = sql`concat('sluiceway_merge_', left(sha2(database(), 256), 32))`;
const MYSQL_LOCK_SECONDS = 120;

export interface TableDefinition {
  name: string;
  /** `key(n)` is text that is compared byte for byte, and `long` is text of any length. */
  columns: string;
  indexes?: Record<string, string>;
  /** For rows that are written once and read once, where compressing would cost more than it saves. */
  uncompressed?: boolean;
}

export interface StoredFormat {
  /** As in messages: `ledger` or `id map`. */
  name: string;
  version: number;
  tables: TableDefinition[];
}

const VERSIONS_TABLE: TableDefinition = {
  name: VERSIONS,
  columns: 'name key(32) primary key, version integer not null, instance key(36) not null',
};

function statementsFor(table: TableDefinition, dialect: SqlDialect): string[] {
  const { name, uncompressed } = table;
  const indexes = Object.entries(table.indexes ?? {});
  const key = { postgres: 'varchar($1) collate "C"', mysql: 'varchar($1)', sqlite: 'text' };
  const columns = table.columns
    .replace(/\bkey\((\d+)\)/g, key[dialect])
    .replace(/\blong\b/g, dialect === 'mysql' ? 'longtext' : 'text');
  const create = `create table if not exists ${name}`;
  if (dialect === 'mysql') {
    const inline = indexes.map(([index, list]) => `, index ${name}_${index} (${list})`).join('');
    return [`${create} (${columns}${inline}) engine = InnoDB charset utf8mb4 collate utf8mb4_bin`];
  }
  const storage = uncompressed && dialect === 'postgres' ? ' with (toast_tuple_target = 8160)' : '';
  return [
    `${create} (${columns})${storage}`,
    ...indexes.map(
      ([index, list]) => `create index if not exists ${name}_${index} on ${name} (${list})`,
    ),
  ];
}

/** The random id that the tables got when they were made, or undefined if there are none yet. */
export async function readInstance(
  db: SqlHandle,
  label: string,
  format: StoredFormat,
): Promise<string | undefined> {
  try {
    await readTable(db, VERSIONS);
  } catch (error) {
    if (hasCode(error, 'TABLE_UNKNOWN')) return undefined;
    throw error;
  }
  const row = await db
    .selectFrom(VERSIONS)
    .selectAll()
    .where('name', '=', format.name)
    .executeTakeFirst();
  if (row === undefined || Number(row.version) <= format.version) return row?.instance;
  throw new SluicewayError(
    'NEWER_FORMAT',
    `The ${format.name} in ${label} has version ${row.version}, and this build knows up to ${format.version}; upgrade Sluiceway.`,
  );
}

function exclusively(
  database: Database,
  work: (db: SqlHandle) => Promise<string>,
): Promise<string> {
  const { kysely, dialect } = database;
  if (dialect === 'sqlite') return kysely.transaction().execute(work);
  if (dialect === 'postgres') {
    return kysely
      .transaction()
      .setIsolationLevel('read committed')
      .execute(async (trx) => {
        await sql`select pg_advisory_xact_lock(${sql.lit(POSTGRES_LOCK)}), set_config('jit', 'off', true)`.execute(
          trx,
        );
        return work(trx);
      });
  }
  return kysely.connection().execute(async (connection) => {
    await sql`select get_lock(${MYSQL_LOCK}, ${MYSQL_LOCK_SECONDS})`.execute(connection);
    try {
      return await work(connection);
    } finally {
      await sql`select release_lock(${MYSQL_LOCK})`.execute(connection);
    }
  });
}

/** Makes the tables once, however many processes start together, and gives their instance id. */
export async function install(database: Database, format: StoredFormat): Promise<string> {
  const { kysely, label, dialect } = database;
  const create = async (db: SqlHandle): Promise<string> => {
    const existing = await readInstance(db, label, format);
    if (existing !== undefined) return existing;
    for (const table of [VERSIONS_TABLE, ...format.tables]) {
      for (const statement of statementsFor(table, dialect)) await sql.raw(statement).execute(db);
    }
    // Last, since MySQL commits each statement above: a crash leaves no version, and all is redone.
    const row = { name: format.name, version: format.version, instance: randomUUID() };
    await db.insertInto(VERSIONS).values(row).execute();
    return row.instance;
  };
  return retrying(
    async () => (await readInstance(kysely, label, format)) ?? exclusively(database, create),
  );
}
