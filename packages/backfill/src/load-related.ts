import { SluicewayError } from '@sluiceway/core';
import { checkOptions, invalidSetting, quote } from '@sluiceway/core/internal';
import {
  columnOf,
  type DatabaseSource,
  type ExactValue,
  exactIn,
  exactResult,
  exactSelect,
  type SqlHandle,
  type TableSchema,
  withoutAppPlugins,
} from '@sluiceway/sql';
import { sql } from 'kysely';
import type { Untyped } from './sources/types.js';

export interface LoadRelatedOptions {
  table: string;
  /** Each column of `table`, with the field of the batch's rows that it equals: `{ id: 'user_id' }`. */
  on: Record<string, string>;
  /** Default: all. */
  columns?: readonly string[];
  /** Default: the batch's own transaction. */
  db?: DatabaseSource;
}

export interface RelatedRows<Related = Record<string, Untyped>> {
  /** The row's related rows, in the order of their primary key. */
  all(row: object): Related[];
  first(row: object): Related | undefined;
}

const ALIAS = 'sluiceway_key_';
// Below SQLite's limit, and above any batch of the default size.
const MAX_PARAMETERS = 30_000;

function keyPart(row: object, field: string): ExactValue {
  const value = (row as Record<string, unknown>)[field];
  if (value === null || typeof value === 'string' || Buffer.isBuffer(value)) return value;
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return String(value);
  const fix = 'use a field that holds text, bytes or an exact integer';
  throw invalidSetting(`loadRelated: the field ${quote(field)}`, value, fix);
}

const idOf = (key: ExactValue[]): string =>
  JSON.stringify(key.map((part) => (typeof part === 'object' ? part : String(part))));

export function checkRelatedOptions(options: LoadRelatedOptions): void {
  checkOptions(options, 'loadRelated', ['table', 'on', 'columns', 'db']);
  if (typeof options.on !== 'object' || Object.keys(options.on ?? {}).length === 0) {
    throw invalidSetting('loadRelated: on', options.on, "use an object such as { id: 'user_id' }");
  }
}

export async function loadRelated<Related>(
  db: SqlHandle,
  table: TableSchema,
  rows: readonly object[],
  options: LoadRelatedOptions,
): Promise<RelatedRows<Related>> {
  const key = Object.keys(options.on).map((name) => columnOf(table, name));
  const fields = Object.values(options.on);
  const keyOf = (row: object): ExactValue[] => fields.map((field) => keyPart(row, field));
  const wanted = new Map(
    rows
      .map(keyOf)
      .filter((k) => !k.includes(null))
      .map((k) => [idOf(k), k]),
  );
  const found = new Map([...wanted.keys()].map((id): [string, Related[]] => [id, []]));

  const names = (options.columns?.map((name) => columnOf(table, name)) ?? table.columns).map(
    (c) => c.name,
  );
  const list = [
    ...names.map((name) => sql.id(name)),
    ...key.map((column, index) => sql`${exactSelect(column)} as ${sql.id(ALIAS + index)}`),
  ];
  const primaryKey = table.primaryKey.map((name) => sql.id(name));
  const order = primaryKey.length > 0 ? sql`order by ${sql.join(primaryKey)}` : sql``;
  const keys = [...wanted.values()];
  const step = Math.floor(MAX_PARAMETERS / key.length);
  for (let start = 0; start < keys.length; start += step) {
    const result = await sql<Record<string, unknown>>`select ${sql.join(list)}
      from ${sql.raw(table.identifier)} where ${exactIn(key, keys.slice(start, start + step))}
      ${order}`.execute(withoutAppPlugins(db));
    for (const row of result.rows) {
      const own = key.map((column, index) => exactResult(column, row[ALIAS + index]));
      const group = found.get(idOf(own));
      if (group === undefined) {
        throw new SluicewayError(
          'RELATED_KEY_MISMATCH',
          `${table.name} has ${quote(own)}, which the batch spells differently; make the two the same first.`,
        );
      }
      group.push(Object.fromEntries(names.map((name) => [name, row[name]])) as Related);
    }
  }
  const all = (row: object): Related[] => found.get(idOf(keyOf(row))) ?? [];
  return { all, first: (row) => all(row)[0] };
}
