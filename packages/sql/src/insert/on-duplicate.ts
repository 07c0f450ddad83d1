import { checkChoice, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { columnOf } from '../schema/read-schema.js';
import type { ColumnSchema, TableSchema } from '../schema/types.js';
import { columnName } from '../values/read-exact.js';

export interface OnDuplicate {
  /** A unique key of the table: its name, or its columns. */
  key: string | readonly string[];
  action: 'skip' | 'update';
  /** The columns to update. Default: all that a row gives, but the key's. */
  columns?: readonly string[];
}

/** The columns of the unique key that `rule` names. */
export function duplicateKey(table: TableSchema, rule: OnDuplicate): ColumnSchema[] {
  checkOptions(rule, 'onDuplicate', ['key', 'action', 'columns']);
  checkChoice(rule.action, 'onDuplicate: action', ['skip', 'update']);
  for (const name of rule.columns ?? []) columnOf(table, name);
  const wanted = [rule.key].flat();
  const key =
    table.uniqueKeys.find(({ name }) => name === rule.key) ??
    table.uniqueKeys.find(
      ({ columns }) => columns.length === wanted.length && columns.every((c) => wanted.includes(c)),
    );
  if (key !== undefined) return key.columns.map((name) => columnOf(table, name));
  const known = table.uniqueKeys.map(({ name, columns }) => `${name} (${columns.join(', ')})`);
  const fix = `use a unique key of ${table.name}: ${known.join(', ') || 'it has none'}`;
  throw invalidSetting('onDuplicate: key', rule.key, fix);
}

/** The end of an insert of `columns`. A clash on any other key stays an error. */
export function duplicateClause(
  table: TableSchema,
  columns: readonly ColumnSchema[],
  rule: OnDuplicate | undefined,
): string {
  if (rule === undefined) return '';
  const key = duplicateKey(table, rule);
  const keyNames = key.map((column) => columnName(column));
  const updated = columns
    .filter((column) => rule.columns?.includes(column.name) ?? !key.includes(column))
    .filter((column) => rule.action === 'update' && column.identity !== 'always')
    .map((column) => columnName(column));
  if (table.dialect !== 'mysql') {
    const set = updated.map((name) => `${name} = excluded.${name}`).join(', ');
    return ` on conflict (${keyNames.join(', ')}) do ${set ? `update set ${set}` : 'nothing'}`;
  }
  // MySQL cannot be told which key is meant. A subquery of two rows fails the statement where the
  // row in the way has another value of this key; `explainOtherKey` words that error.
  const same = keyNames.map((name) => `${name} = values(${name})`).join(' and ');
  const guard = `${keyNames[0]} = if(${same}, ${keyNames[0]},
    (select ${table.identifier}.${keyNames[0]} union all select null))`;
  const set = updated.map((name) => `${name} = values(${name})`);
  return ` on duplicate key update ${[guard, ...set].join(', ')}`;
}

export function explainOtherKey(table: TableSchema, error: unknown): unknown {
  if ((error as { code?: string }).code !== 'ER_SUBQUERY_NO_1_ROW') return error;
  const message = `Duplicate entry in ${table.name}, on a unique key other than the one that onDuplicate names`;
  return Object.assign(new Error(message, { cause: error }), {
    code: 'ER_DUP_ENTRY',
    errno: 1062,
    sqlState: '23000',
  });
}
