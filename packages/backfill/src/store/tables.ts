import { classifySqlError, type Database, type SqlHandle } from '@sluiceway/sql';
import { sql } from 'kysely';

export const RUNS = 'sluiceway_backfills';
export const PARTS = 'sluiceway_backfill_parts';
export const FORMAT_VERSION = 1;

const MAX_ERROR_LENGTH = 2000;

function definitions({ dialect }: Database): string[] {
  const mysql = dialect === 'mysql';
  const text = mysql ? 'longtext' : 'text';
  const end = mysql ? 'engine = InnoDB character set utf8mb4 collate utf8mb4_bin' : '';
  return [
    `create table if not exists ${PARTS} (
      id varchar(36) primary key, run varchar(36) not null, kind varchar(8) not null, lane integer,
      token varchar(36) not null, bounds ${text} not null, weight bigint, place ${text},
      processed bigint not null, done integer not null, batch_size double precision, pace ${text},
      row_key ${text}, error ${text}, failed_at bigint, unique (run, kind, id)) ${end}`,
    `create table if not exists ${RUNS} (
      id varchar(255) primary key, run varchar(36) not null unique, version integer not null,
      name varchar(255) not null, params ${text}, source ${text} not null, state varchar(16) not null,
      settings ${text} not null, overrides ${text} not null, plan_from ${text},
      planned integer not null, total bigint, measure varchar(8) not null, processed bigint not null,
      covered bigint not null, failed bigint not null, sample ${text}, hold ${text}, error ${text},
      callback_due integer not null, started_at bigint not null, updated_at bigint not null,
      ended_at bigint) ${end}`,
  ];
}

/** Gives `fallback` where no backfill has ever been started, so that reading creates nothing. */
export async function unlessNoTables<Value>(
  reading: Promise<Value>,
  fallback: Value,
): Promise<Value> {
  try {
    return await reading;
  } catch (error) {
    const { code, message } = error as { code?: string; message?: string };
    const missing =
      code === '42P01' || code === 'ER_NO_SUCH_TABLE' || message?.startsWith('no such table');
    if (missing) return fallback;
    throw error;
  }
}

export async function createTables(db: Database): Promise<void> {
  // Asked first, since `if not exists` still needs the right to create tables.
  const probe = db.kysely.selectFrom(RUNS).select('id').limit(1).execute();
  if (await unlessNoTables<unknown>(probe, undefined)) return;
  for (const statement of definitions(db)) {
    const create = (): Promise<unknown> => sql.raw(statement).execute(db.kysely);
    // On PostgreSQL, the slower of two creators fails.
    await create().catch((error: unknown) =>
      ['unique', 'schema'].includes(classifySqlError(error)) ? create() : Promise.reject(error),
    );
  }
}

export function inTransaction<Result>(
  db: Database,
  work: (trx: SqlHandle) => Promise<Result>,
): Promise<Result> {
  return db.kysely.transaction().execute(work);
}

export const toJson = (value: unknown): string | null => JSON.stringify(value) ?? null;

export const fromJson = <Value>(text: unknown): Value =>
  (text === null ? undefined : JSON.parse(text as string)) as Value;

/** Drivers give large integers as numbers, text or bigints. */
export const toNumber = (value: unknown): number | undefined =>
  value === null ? undefined : Number(value);

/** Short, and without the NUL that PostgreSQL refuses. */
export const toStoredText = (text: string): string =>
  text.slice(0, MAX_ERROR_LENGTH).replaceAll('\0', '\\0');
