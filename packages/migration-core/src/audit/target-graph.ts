import {
  columnOf,
  type ExactRow,
  exactIn,
  exactParameter,
  type SqlHandle,
  selectExactIn,
  type TableSchema,
} from '@sluiceway/sql';
import { type RawBuilder, sql } from 'kysely';
import { sameList, slices } from '../collections.js';
import type { Binding, BoundModel, BoundReference } from '../plan/binding.js';
import { keyColumnsOf } from '../plan/shape.js';
import { keyIn, valuesIn } from '../records/keys.js';
import { identityOf, whereOne } from '../target/table-rows.js';

const ROWS_PER_STATEMENT = 1_000;

/** A reference between two tables of the target, from its schema or from the config. */
export interface Edge {
  child: TableSchema;
  columns: string[];
  parent: TableSchema;
  to: string[];
  when: { column: string; value: string } | undefined;
  /** Set where the merge itself writes this reference. */
  written: { model: BoundModel; reference: BoundReference } | undefined;
}

export function edgesOf({ tables, models }: Binding): Edge[] {
  const edges: Edge[] = [];
  for (const model of models.values()) {
    const has = (name: string): boolean =>
      model.target.columns.some((column) => column.name === name);
    for (const reference of model.references) {
      const { parent, when, written: columns } = reference;
      const typeColumn = when && (model.names.get(when.column) || '');
      if (
        parent === undefined ||
        !columns.every(has) ||
        (typeColumn !== undefined && !has(typeColumn))
      )
        continue;
      edges.push({
        child: model.target,
        columns,
        parent: parent.target,
        to: parent.aliases.find(({ space }) => space === reference.space)?.to ?? parent.key,
        when: when && { column: typeColumn as string, value: when.value },
        written: { model, reference },
      });
    }
  }
  for (const child of tables.values()) {
    for (const { columns, table, references: to } of child.foreignKeys) {
      const parent = tables.get(table);
      const isKnown = edges.some(
        (e) =>
          e.child === child &&
          e.parent === parent &&
          sameList(e.columns.toSorted(), columns.toSorted()),
      );
      if (parent && !isKnown)
        edges.push({ child, columns, parent, to, when: undefined, written: undefined });
    }
  }
  return edges;
}

/** The columns that tell a table's rows apart, as far as anything does. */
export function namingColumns(table: TableSchema): string[] {
  const key = keyColumnsOf(table);
  return key.length > 0 ? key : table.columns.map(({ name }) => name);
}

export function nameOfRow(table: TableSchema, row: ExactRow): string {
  return identityOf(table, namingColumns(table), row);
}

function ofType({ child, when }: Edge): RawBuilder<unknown> {
  if (when === undefined) return sql`1 = 1`;
  return sql`${sql.id(when.column)} = ${exactParameter(columnOf(child, when.column), when.value)}`;
}

/** The rows that refer to any of `parents` by this edge. */
export function findReferrers(
  trx: SqlHandle,
  edge: Edge,
  parents: ExactRow[],
): Promise<ExactRow[]> {
  const keys = parents
    .filter((row) => keyIn(row, edge.to) !== undefined)
    .map((row) => valuesIn(row, edge.to));
  return selectExactIn(trx, edge.child, edge.columns, keys, {
    where: ofType(edge),
    forUpdate: true,
  });
}

/** Whether any row but `parent` itself refers to it by this edge. */
export async function isReferredTo(trx: SqlHandle, edge: Edge, parent: ExactRow): Promise<boolean> {
  const matching = (columns: string[], from: string[]): RawBuilder<boolean> =>
    exactIn(
      columns.map((name) => columnOf(edge.child, name)),
      [valuesIn(parent, from)],
    );
  const key = keyColumnsOf(edge.parent);
  const other = edge.child === edge.parent ? sql`and not (${matching(key, key)})` : sql``;
  const { rows } = await sql`select 1 as found from ${sql.raw(edge.child.identifier)}
    where ${matching(edge.columns, edge.to)} and ${ofType(edge)} ${other} limit 1`.execute(trx);
  return rows.length > 0;
}

/** Runs an update or a delete, given up to its WHERE, on just these rows. */
export async function onRows(
  trx: SqlHandle,
  table: TableSchema,
  rows: ExactRow[],
  statement: RawBuilder<unknown>,
): Promise<void> {
  const key = keyColumnsOf(table);
  const columns = key.map((name) => columnOf(table, name));
  for (const some of slices(rows, key.length > 0 ? ROWS_PER_STATEMENT : 1)) {
    const where =
      key.length > 0
        ? sql`where ${exactIn(
            columns,
            some.map((row) => valuesIn(row, key)),
          )}`
        : whereOne(table, some[0] as ExactRow);
    await sql`${statement} ${where}`.execute(trx);
  }
}
