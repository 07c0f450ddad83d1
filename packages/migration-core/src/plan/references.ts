import { quote } from '@sluiceway/core/internal';
import { columnOf, type TableSchema } from '@sluiceway/sql';
import { listOf } from '../collections.js';
import type { MergeModel } from '../definition/types.js';
import { refusal, tableNamed } from './refusal.js';
import { keyColumnsOf, type Reference } from './shape.js';

type Tables = ReadonlyMap<string, TableSchema>;

function reference(
  table: TableSchema,
  columns: string[],
  parent: TableSchema,
  to: string[],
  when?: Reference['when'],
): Reference {
  for (const name of [...columns, ...listOf(when?.column)]) columnOf(table, name);
  for (const name of to) columnOf(parent, name);
  if (columns.length !== to.length) {
    throw refusal(
      `The reference from ${quote(table.name)} to ${quote(parent.name)} has ${columns.length} columns for a key of ${to.length}; name the columns referred to with \`to\`.`,
    );
  }
  // In the key's own order, so that a reference and the row that it points at give the same text.
  const key = keyColumnsOf(parent);
  const isKey = key.length === to.length && key.every((name) => to.includes(name));
  const ordered = isKey ? key : to.toSorted();
  return {
    name: `${columns.join('+')}>${parent.name}${when ? `=${when.value}` : ''}`,
    columns: ordered.map((name) => columns[to.indexOf(name)] as string),
    model: parent.name,
    to: ordered,
    when,
  };
}

/** The table's foreign keys and the references that its model adds, by their first column. */
export function referencesOf(table: TableSchema, tables: Tables, model: MergeModel): Reference[] {
  const declared = (model.references ?? []).flatMap((given): Reference[] => {
    const columns = listOf(given.column);
    if (!('typeColumn' in given)) {
      const parent = tableNamed(tables, given.table);
      return [reference(table, columns, parent, listOf(given.to ?? keyColumnsOf(parent)))];
    }
    return Object.entries(given.tables).map(([value, name]) => {
      const parent = tableNamed(tables, name);
      const when = { column: given.typeColumn, value };
      return reference(table, columns, parent, keyColumnsOf(parent), when);
    });
  });
  // SQLite lets a foreign key name a table, or a key, that is not there.
  const fromSchema = table.foreignKeys
    .filter((key) => tables.has(key.table) && key.references.length === key.columns.length)
    .map((key) => reference(table, key.columns, tableNamed(tables, key.table), key.references));
  const position = ({ columns }: Reference): number =>
    table.columns.findIndex(({ name }) => columns.includes(name));
  const distinct = new Map([...fromSchema, ...declared].map((found) => [found.name, found]));
  return [...distinct.values()]
    .sort((a, b) => position(a) - position(b))
    .map((found) =>
      found.columns.some((name) => model.columns?.[name] === false)
        ? { ...found, dropped: true }
        : found,
    );
}
