import { columnOf, type ExactRow, type SqlHandle, type TableSchema } from '@sluiceway/sql';
import { sql } from 'kysely';
import { components } from '../plan/graph.js';
import { keyColumnsOf } from '../plan/shape.js';
import { keyIn } from '../records/keys.js';
import { deferConstraints, keepTimestamps } from '../target/table-rows.js';
import { type Edge, onRows } from './target-graph.js';

export type RowsByTable = Map<TableSchema, ExactRow[]>;

export function setNull(
  trx: SqlHandle,
  table: TableSchema,
  columns: string[],
  rows: ExactRow[],
): Promise<void> {
  const set = [
    ...columns.map((name) => sql`${sql.id(name)} = null`),
    ...keepTimestamps(table, columns),
  ];
  return onRows(trx, table, rows, sql`update ${sql.raw(table.identifier)} set ${sql.join(set)}`);
}

/** Deletes rows that nothing else refers to: children first, with cycles broken beforehand. */
export async function removeRows(
  trx: SqlHandle,
  edges: Edge[],
  doomed: RowsByTable,
): Promise<void> {
  const inner = edges.filter(({ child, parent }) => doomed.has(child) && doomed.has(parent));
  const nullableOf = ({ child, columns }: Edge): string[] =>
    columns.filter((name) => columnOf(child, name).nullable);
  const parentsBy =
    (some: Edge[]) =>
    (table: TableSchema): TableSchema[] =>
      some.filter(({ child }) => child === table).map(({ parent }) => parent);
  const groups = components(doomed.keys(), parentsBy(inner));
  const firm = inner.filter((edge) => nullableOf(edge).length === 0);
  const order = groups.flatMap((group) =>
    components(group, parentsBy(firm.filter(({ parent }) => group.includes(parent)))).flat(),
  );
  if (order[0] !== undefined) await deferConstraints(trx, order[0]);
  for (const edge of inner.filter((each) => !firm.includes(each))) {
    const { child, parent } = edge;
    const inTheWay = child === parent || order.indexOf(child) < order.indexOf(parent);
    if (!inTheWay || keyColumnsOf(child).length === 0) continue;
    const rows = (doomed.get(child) ?? []).filter((row) => keyIn(row, edge.columns) !== undefined);
    await setNull(trx, child, nullableOf(edge), rows);
  }
  for (const table of order.toReversed()) {
    await onRows(
      trx,
      table,
      doomed.get(table) ?? [],
      sql`delete from ${sql.raw(table.identifier)}`,
    );
  }
}
