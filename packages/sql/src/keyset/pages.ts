import { isDeepStrictEqual } from 'node:util';
import { SluicewayError } from '@sluiceway/core';
import { checkInteger, quote } from '@sluiceway/core/internal';
import { type CompiledQuery, type QueryId, sql } from 'kysely';
import type { SqlHandle } from '../dialect.js';
import type { DriverRow } from '../run.js';
import { comparingExactly } from '../select-exact.js';
import { executeCompiled } from '../timing.js';
import { exactResult, exactSelectText } from '../values/read-exact.js';
import { compareKey, type KeyColumn } from './key-columns.js';
import type { KeysetCursor, KeysetPage, KeysetRequest, SelectQuery } from './types.js';

export interface Walk {
  key: KeyColumn[];
  descending: boolean;
  /** The rows to give. */
  rows(db: SqlHandle): SelectQuery<DriverRow>;
  /** The rows that `seek` counts. */
  all(db: SqlHandle): SelectQuery<DriverRow>;
  /** The key is made of integers that the rows hold anyway, so need not be selected twice. */
  keyInRows: boolean;
  finish(rows: DriverRow[], db: SqlHandle, queryId: QueryId): Promise<DriverRow[]>;
}

const ALIAS = 'sluiceway_key_';

function restrict(
  { key, descending }: Walk,
  query: SelectQuery<DriverRow>,
  { after, through, at, limit, forUpdate }: KeysetRequest,
): SelectQuery<DriverRow> {
  // A SQLite transaction locks the whole file.
  let result = forUpdate && key[0]?.column.dialect !== 'sqlite' ? query.forUpdate() : query;
  if (after) result = result.where(compareKey(key, descending ? '<' : '>', after));
  if (through) result = result.where(compareKey(key, descending ? '>=' : '<=', through));
  if (at) result = result.where(compareKey(key, '=', at));
  const order = key.map(({ reference }) => reference + (descending ? ' desc' : ''));
  return result.orderBy(sql.raw(order.join(', '))).limit(sql.lit(limit));
}

const selectKey = ({ key }: Walk): never =>
  sql.raw(key.map(({ exact }, index) => `${exact} as ${ALIAS}${index}`).join(', ')) as never;

const selectedKey = ({ key }: Walk, row: DriverRow): KeysetCursor =>
  key.map(({ column }, index) => exactResult(column, row[ALIAS + index]));

/** Undefined where the driver may have rounded it. */
function integerKey({ key }: Walk, row: DriverRow): KeysetCursor | undefined {
  const values = key.map(({ column }) => row[column.name]);
  const exact = (value: unknown): boolean =>
    Number.isSafeInteger(value) ||
    typeof value === 'bigint' ||
    (typeof value === 'string' && /^-?\d+$/.test(value));
  return values.every(exact) ? values.map(String) : undefined;
}

function withoutKey(rows: DriverRow[]): DriverRow[] {
  const names = Object.keys(rows[0] ?? {}).filter((name) => !name.startsWith(ALIAS));
  return rows.map((row) => {
    const copy: DriverRow = {};
    for (const name of names) copy[name] = row[name];
    return copy;
  });
}

function stuck(cursor: KeysetCursor, why: string): SluicewayError {
  return new SluicewayError(
    'CURSOR_STUCK',
    `The cursor cannot advance past ${quote(cursor)}: ${why}.`,
  );
}

function checkAdvances(cursor: KeysetCursor, after: unknown, next: unknown): void {
  if (cursor.includes(null)) throw stuck(cursor, 'the key holds a NULL; use other columns');
  if (isDeepStrictEqual(cursor, next)) {
    throw stuck(cursor, 'two rows share this key; add columns to make it unique');
  }
  if (isDeepStrictEqual(cursor, after)) {
    throw stuck(cursor, 'the same rows came again; put any OR in the query in parentheses');
  }
}

function fetchRows(walk: Walk, db: SqlHandle, query: CompiledQuery): Promise<DriverRow[]> {
  const columns = walk.key.map(({ column }) => column);
  return comparingExactly(db, columns, (session) => executeCompiled(session, query));
}

export async function readPage<Row>(
  walk: Walk,
  db: SqlHandle,
  request: KeysetRequest,
): Promise<KeysetPage<Row>> {
  const limit = checkInteger(request.limit, 'Keyset: limit', 1);
  const { keyInRows } = walk;
  const query = keyInRows ? walk.rows(db) : walk.rows(db).select(selectKey(walk));
  // One row more tells whether this is the end, and whether the key is unique at the page's edge.
  const compiled = restrict(walk, query, { ...request, limit: limit + 1 }).compile();
  const rows = await fetchRows(walk, db, compiled);
  const next = rows.length > limit ? rows.pop() : undefined;
  const last = rows.at(-1);
  if (last === undefined) return { rows: [], cursor: request.after, done: true };
  const keyOf = keyInRows ? integerKey : selectedKey;
  const cursor = keyOf(walk, last);
  if (cursor === undefined) {
    walk.keyInRows = false;
    return readPage(walk, db, request);
  }
  checkAdvances(cursor, request.after, next && keyOf(walk, next));
  const finished = await walk.finish(keyInRows ? rows : withoutKey(rows), db, compiled.queryId);
  return { rows: finished as Row[], cursor, done: next === undefined };
}

export async function seek(
  walk: Walk,
  db: SqlHandle,
  after: KeysetCursor | undefined,
  count: number,
): Promise<KeysetCursor | undefined> {
  const offset = sql.lit(checkInteger(count, 'Keyset: count', 1) - 1);
  // The inner query passes the bare key along, so only one row's is turned into text.
  const bare = walk.key.map(({ reference }, index) => `${reference} as ${ALIAS}${index}`);
  const inner = walk
    .all(db)
    .clearSelect()
    .select(sql.raw(bare.join(', ')) as never);
  const found = restrict(walk, inner, { after, limit: 1 }).offset(offset);
  const list = walk.key.map(
    ({ column }, index) =>
      `${exactSelectText({ ...column, name: ALIAS + index })} as ${ALIAS}${index}`,
  );
  const query = db
    .withoutPlugins()
    .selectFrom(found.as('found'))
    .select(sql.raw(list.join(', ')) as never);
  const [row] = await fetchRows(walk, db, query.compile());
  if (row === undefined) return undefined;
  const cursor = selectedKey(walk, row);
  checkAdvances(cursor, after, undefined);
  return cursor;
}
