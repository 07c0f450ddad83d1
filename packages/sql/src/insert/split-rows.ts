import { invalidSetting } from '@sluiceway/core/internal';
import { groupBy } from '../group-by.js';
import { columnOf } from '../schema/read-schema.js';
import type { ColumnSchema, TableSchema } from '../schema/types.js';
import { exactToJson } from '../values/exact-value.js';
import type { InputRow, InsertPlan } from './statements.js';

export interface RowGroup {
  columns: ColumnSchema[];
  rows: readonly InputRow[];
  /** Where each row stood, unless the group holds them all. */
  positions?: number[];
}

function givenNames(row: InputRow): string[] {
  if (typeof row !== 'object' || row === null || Array.isArray(row)) {
    throw invalidSetting('A row to insert', row, 'use an object of columns and values');
  }
  return Object.keys(row).filter((name) => row[name] !== undefined);
}

function givesExactly(row: InputRow, names: string[]): boolean {
  let index = 0;
  for (const name in row) {
    if (row[name] !== undefined && name !== names[index++]) return false;
  }
  return index === names.length;
}

/** Groups rows by the columns that they give, so that the others get their defaults. */
export function splitByColumns(table: TableSchema, rows: readonly InputRow[]): RowGroup[] {
  const writable = (names: string[]): ColumnSchema[] =>
    names.map((name) => columnOf(table, name)).filter((column) => !column.generated);
  const first = givenNames(rows[0] as InputRow);
  if (rows.every((row) => givesExactly(row, first))) return [{ columns: writable(first), rows }];
  const rowAt = (position: number): InputRow => rows[position] as InputRow;
  const groups = groupBy(rows.keys(), (position) => givenNames(rowAt(position)).sort().join('\0'));
  return [...groups.values()].map((positions) => ({
    columns: writable(givenNames(rowAt(positions[0]))),
    rows: positions.map(rowAt),
    positions,
  }));
}

/**
 * Puts each key's second row in a second list, and so on. PostgreSQL will not update a row twice
 * in a statement, and grouping by columns must not change which of them comes last.
 */
export function splitAtRepeatedKeys(
  rows: readonly InputRow[],
  key: ColumnSchema[],
  toExact: InsertPlan['toExact'],
): Iterable<InputRow[]> {
  const seen = new Map<string, number>();
  const round = (row: InputRow): number => {
    const values = key.map((column) => toExact(column, row?.[column.name] ?? null));
    if (values.includes(null)) return 0;
    const id = JSON.stringify(values.map(exactToJson));
    const count = seen.get(id) ?? 0;
    seen.set(id, count + 1);
    return count;
  };
  return groupBy(rows, round).values();
}
