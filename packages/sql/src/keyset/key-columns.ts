import { SluicewayError } from '@sluiceway/core';
import { invalidSetting, quote } from '@sluiceway/core/internal';
import {
  AliasNode,
  IdentifierNode,
  type RawBuilder,
  type SelectQueryNode,
  sql,
  TableNode,
} from 'kysely';
import type { SqlHandle } from '../dialect.js';
import { columnOf, readTable } from '../schema/read-schema.js';
import type { ColumnSchema, TableSchema } from '../schema/types.js';
import type { ExactValue } from '../values/exact-value.js';
import { columnName, exactSelectText } from '../values/read-exact.js';
import { exactParameter } from '../values/write-exact.js';

export interface KeyColumn {
  column: ColumnSchema;
  /** The column in SQL, with its table, since a bare name could mean a selected value. */
  reference: string;
  /** SQL that selects its exact value. */
  exact: string;
}

function refuse(key: readonly string[], why: string): SluicewayError {
  return new SluicewayError('KEY_INVALID', `The key ${quote(key)} cannot order a walk: ${why}.`);
}

function checkSortable(column: ColumnSchema, key: readonly string[], view: boolean): void {
  const name = quote(column.name);
  if (column.dialect === 'mysql' && column.kind === 'enum') {
    throw refuse(
      key,
      `MySQL sorts the enum ${name} by position but compares it as text; use others`,
    );
  }
  // A view declares nothing about its values, so its pages are checked as they come.
  if (column.nullable && !view) {
    throw refuse(key, `rows where ${name} is NULL would be missed; use NOT NULL columns`);
  }
}

export function tableKey(table: TableSchema, names: readonly string[]): KeyColumn[] {
  if (names.length === 0)
    throw refuse(names, `${quote(table.name)} has no primary key; give a key`);
  const columns = names.map((name) => columnOf(table, name));
  for (const column of columns) checkSortable(column, names, table.view);
  const unique = table.uniqueKeys.some((key) => key.columns.every((name) => names.includes(name)));
  if (!unique && table.uniqueKeys.length > 0) {
    const columnsToAdd = quote(table.uniqueKeys[0]?.columns);
    throw refuse(names, `rows that share its value would be missed; end it with ${columnsToAdd}`);
  }
  return columns.map((column) => ({
    column,
    reference: `${table.identifier}.${columnName(column)}`,
    exact: exactSelectText(column),
  }));
}

/** The tables that a query reads, by the name that it calls them. */
function tablesOf(query: SelectQueryNode): Map<string, string> {
  const tables = new Map<string, string>();
  for (const from of [...(query.from?.froms ?? []), ...(query.joins ?? []).map((j) => j.table)]) {
    const node = AliasNode.is(from) ? from.node : from;
    if (!TableNode.is(node)) continue;
    const { schema, identifier } = node.table;
    const alias = AliasNode.is(from) && IdentifierNode.is(from.alias) ? from.alias : identifier;
    tables.set(alias.name, schema ? `${schema.name}.${identifier.name}` : identifier.name);
  }
  return tables;
}

export async function queryKey(
  db: SqlHandle,
  query: SelectQueryNode,
  names: readonly string[],
): Promise<KeyColumn[]> {
  if (names.length === 0) throw refuse(names, "a query needs one, such as ['books.id']");
  if (query.limit || query.offset || query.fetch || query.setOperations?.length) {
    throw invalidSetting('Keyset: query', 'limited or a union', 'use a plain select, or a view');
  }
  const tables = tablesOf(query);
  const [only = ''] = tables.size === 1 ? tables.keys() : [];
  const key: KeyColumn[] = [];
  for (const name of names) {
    const dot = name.lastIndexOf('.');
    const alias = dot < 0 ? only : name.slice(0, dot);
    const tableName = tables.get(alias);
    if (tableName === undefined) {
      throw refuse(
        names,
        `start ${quote(name)} with one of the tables ${quote([...tables.keys()])}`,
      );
    }
    const table = await readTable(db, tableName);
    const column = columnOf(table, name.slice(dot + 1));
    checkSortable(column, names, table.view);
    key.push({
      column,
      reference: columnName(column, alias),
      exact: exactSelectText(column, alias),
    });
  }
  return key;
}

export type KeyOperator = '>' | '<' | '>=' | '<=' | '=';

export function compareKey(
  key: KeyColumn[],
  operator: KeyOperator,
  cursor: readonly ExactValue[],
): RawBuilder<boolean> {
  if (cursor.length !== key.length) {
    throw invalidSetting('Keyset: the cursor', cursor, `use one of ${key.length} values`);
  }
  const names = key.map(({ reference }) => sql.raw(reference));
  const values = key.map(({ column }, index) => exactParameter(column, cursor[index] ?? null));
  if (key[0]?.column.dialect !== 'mysql' || operator === '=') {
    return sql`(${sql.join(names)}) ${sql.raw(operator)} (${sql.join(values)})`;
  }
  // MySQL uses no index for a comparison of rows.
  const from = (index: number): RawBuilder<boolean> => {
    const [name, value] = [names[index], values[index]];
    if (index === key.length - 1) return sql`${name} ${sql.raw(operator)} ${value}`;
    const strictly = sql.raw(operator.charAt(0));
    return sql`(${name} ${strictly} ${value} or (${name} = ${value} and ${from(index + 1)}))`;
  };
  return from(0);
}
