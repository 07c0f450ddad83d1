import { checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { sql } from 'kysely';
import type { SqlHandle } from '../dialect.js';
import { run, withExactSession } from '../run.js';
import { isMariadb } from '../schema/mysql.js';
import { columnOf, readTable } from '../schema/read-schema.js';
import type { ColumnSchema, TableSchema } from '../schema/types.js';
import { executeCompiled, ownAdapters } from '../timing.js';
import type { ExactRow, ExactValue } from '../values/exact-value.js';
import { fromJavaScript } from '../values/from-javascript.js';
import { exactResult, exactSelectText } from '../values/read-exact.js';
import {
  duplicateClause,
  duplicateKey,
  explainOtherKey,
  type OnDuplicate,
} from './on-duplicate.js';
import { splitAtRepeatedKeys, splitByColumns } from './split-rows.js';
import { type InputRow, type InsertPlan, insertStatements } from './statements.js';

export interface InsertOptions {
  /** Default: a duplicate is an error. */
  onDuplicate?: OnDuplicate;
  /** A column that the database fills in, to read back. On MySQL, the auto-increment one. */
  returning?: string;
  /** Read keys back one row at a time on MariaDB too, as MySQL must. Default false. */
  rowByRow?: boolean;
}

export interface InsertOutcome {
  /** The `returning` column of each row, in the order of the rows. */
  keys: ExactValue[];
}

interface ServerLimits {
  maxLength: number;
  hasReturning: boolean;
}

const MAX_ROWS = 50_000;
const MAX_LENGTH = 8 * 2 ** 20;
// A character is at most three bytes, or two when escaped, and the rest of the SQL needs room.
const BYTES_PER_CHARACTER = 4;

const mysqlLimits = new WeakMap<object, ServerLimits>();

async function limitsOf(db: SqlHandle, { dialect }: TableSchema): Promise<ServerLimits> {
  // SQLite promises no order for what RETURNING gives.
  if (dialect !== 'mysql') return { maxLength: MAX_LENGTH, hasReturning: dialect === 'postgres' };
  const { adapter } = db.getExecutor();
  let limits = mysqlLimits.get(adapter);
  if (limits === undefined) {
    const [row] = await run(db, sql`select @@max_allowed_packet as bytes`);
    const maxLength = Math.min(MAX_LENGTH, Number(row?.bytes) / BYTES_PER_CHARACTER);
    limits = { maxLength, hasReturning: await isMariadb(db) };
    mysqlLimits.set(adapter, limits);
  }
  return limits;
}

/** Runs the plan, and gives the `returning` column of its rows. */
async function execute(
  db: SqlHandle,
  plan: InsertPlan,
  returning: ColumnSchema | undefined,
  hasReturning: boolean,
): Promise<ExactValue[]> {
  const keys: ExactValue[] = [];
  const askAfter = returning?.dialect === 'mysql' && !hasReturning;
  if (askAfter && returning.identity === undefined) {
    throw invalidSetting('returning', returning.name, 'on MySQL, use the auto-increment column');
  }
  const clause = returning && !askAfter ? ` returning ${exactSelectText(returning)} as k` : '';
  const maxRows = returning && !hasReturning ? 1 : plan.maxRows;
  for (const statement of insertStatements({ ...plan, suffix: plan.suffix + clause, maxRows })) {
    let rows = await executeCompiled(db, statement);
    if (returning === undefined) continue;
    if (askAfter && plan.columns.includes(returning)) {
      const given = plan.toExact(returning, plan.rows[keys.length]?.[returning.name]);
      if (given !== null && given !== '0') rows = [{ k: given }];
    }
    // The driver's own insertId is signed, and may be rounded.
    if (askAfter && rows.length === 0) {
      rows = await run(db, sql`select cast(last_insert_id() as char) as k`);
    }
    for (const row of rows) keys.push(exactResult(returning, row.k));
  }
  // A trigger can swallow a row, and every later key would then belong to the wrong one.
  if (returning !== undefined && keys.length !== plan.rows.length) {
    const fix = `${plan.table.name} gave ${keys.length} keys for ${plan.rows.length} rows; check its triggers`;
    throw invalidSetting('returning', returning.name, fix);
  }
  return keys;
}

async function insert(
  db: SqlHandle,
  table: TableSchema,
  rows: readonly InputRow[],
  toExact: InsertPlan['toExact'],
  options: InsertOptions,
): Promise<InsertOutcome> {
  checkOptions(options, 'Insert', ['onDuplicate', 'returning', 'rowByRow']);
  const { onDuplicate } = options;
  if (options.returning !== undefined && onDuplicate !== undefined) {
    throw invalidSetting('returning', options.returning, 'leave it out, or leave out onDuplicate');
  }
  const returning =
    options.returning === undefined ? undefined : columnOf(table, options.returning);
  const key = onDuplicate && duplicateKey(table, onDuplicate);
  const { maxLength, hasReturning } = await limitsOf(db, table);
  const mayCopy = table.acceptsCopy === true && ownAdapters.has(db.getExecutor().adapter);
  const keys: ExactValue[] = [];
  for (const part of key ? splitAtRepeatedKeys(rows, key, toExact) : [rows]) {
    for (const group of splitByColumns(table, part)) {
      const suffix = duplicateClause(table, group.columns, onDuplicate);
      const plan = { ...group, table, toExact, suffix, mayCopy, maxLength, maxRows: MAX_ROWS };
      const made = await execute(db, plan, returning, hasReturning && !options.rowByRow).catch(
        (error: unknown) => Promise.reject(key ? explainOtherKey(table, error) : error),
      );
      made.forEach((value, index) => {
        keys[group.positions?.[index] ?? index] = value;
      });
    }
  }
  return { keys };
}

/**
 * Inserts exact values, in as few statements as the server allows; use a transaction to make them
 * one. Computed columns are left out, and a column that a row lacks gets its default.
 */
export async function insertExact(
  db: SqlHandle,
  table: TableSchema,
  rows: readonly ExactRow[],
  options: InsertOptions = {},
): Promise<InsertOutcome> {
  if (rows.length === 0) return { keys: [] };
  const same = (_column: ColumnSchema, value: unknown): ExactValue => value as ExactValue;
  return withExactSession(db, (session) => insert(session, table, rows, same, options));
}

/** Like `insertExact`, for ordinary values: numbers, Dates, booleans, and objects for JSON. */
export async function insertRows(
  db: SqlHandle,
  table: string | TableSchema,
  rows: readonly object[],
  options: InsertOptions = {},
): Promise<InsertOutcome> {
  if (!Array.isArray(rows)) throw invalidSetting('insertRows: rows', rows, 'use an array');
  if (rows.length === 0) return { keys: [] };
  const schema = typeof table === 'string' ? await readTable(db, table) : table;
  const write = (session: SqlHandle): Promise<InsertOutcome> =>
    insert(session, schema, rows, fromJavaScript, options);
  // MySQL's last inserted id belongs to one connection.
  const pin = options.returning !== undefined && !db.isTransaction;
  return pin ? db.connection().execute(write) : write(db);
}
