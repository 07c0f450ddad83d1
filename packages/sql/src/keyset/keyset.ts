import { checkChoice, checkFunction, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { expressionBuilder, sql } from 'kysely';
import type { SqlHandle } from '../dialect.js';
import { estimateQuery, estimateRows } from '../estimate-rows.js';
import type { DriverRow } from '../run.js';
import { columnOf, readTable } from '../schema/read-schema.js';
import { appPlugins } from '../timing.js';
import { columnName, exactResult, exactSelectText } from '../values/read-exact.js';
import { queryKey, tableKey } from './key-columns.js';
import { readPage, seek, type Walk } from './pages.js';
import type { Keyset, QueryKeysetOptions, SelectQuery, TableKeysetOptions } from './types.js';

type Shape = Omit<Walk, 'descending'> &
  Pick<Keyset<unknown>, 'estimate'> & { names: readonly string[] };

function checkNames(names: unknown, setting: string): void {
  if (names === undefined) return;
  if (Array.isArray(names) && names.length > 0 && names.every((n) => typeof n === 'string')) return;
  throw invalidSetting(`Keyset: ${setting}`, names, "use a list of columns, such as ['id']");
}

async function tableShape(db: SqlHandle, options: TableKeysetOptions): Promise<Shape> {
  checkOptions(options, 'Keyset', ['table', 'key', 'direction', 'columns', 'where', 'exact']);
  checkNames(options.columns, 'columns');
  const { exact = false } = options;
  const table =
    typeof options.table === 'object' ? options.table : await readTable(db, options.table);
  const names = options.key ?? table.primaryKey;
  const key = tableKey(table, names);
  const columns = options.columns?.map((name) => columnOf(table, name)) ?? table.columns;
  const list = columns.map((c) => (exact ? `${exactSelectText(c)} as ` : '') + columnName(c));
  const where =
    typeof options.where === 'function' ? options.where(expressionBuilder()) : options.where;
  if (where !== undefined && typeof where?.toOperationNode !== 'function') {
    throw invalidSetting('Keyset: where', where, 'use a Kysely expression, such as sql`price > 0`');
  }
  const all = (handle: SqlHandle): SelectQuery<DriverRow> =>
    handle.withoutPlugins().selectFrom(sql.raw(table.identifier) as never);
  return {
    names,
    key,
    all,
    rows(handle) {
      const query = all(handle).select(sql.raw(list.join(', ')) as never);
      return where === undefined ? query : query.where(sql<boolean>`(${where})`);
    },
    keyInRows: key.every(({ column }) => column.kind === 'integer' && columns.includes(column)),
    async finish(rows) {
      for (const row of exact ? rows : []) {
        for (const column of columns) row[column.name] = exactResult(column, row[column.name]);
      }
      return rows;
    },
    estimate: (handle) => estimateRows(handle, table),
  };
}

async function queryShape<Row>(db: SqlHandle, options: QueryKeysetOptions<Row>): Promise<Shape> {
  checkOptions(options, 'Keyset', ['query', 'key', 'direction']);
  checkFunction(options.query, 'Keyset: query');
  const rows = (handle: SqlHandle): SelectQuery<DriverRow> =>
    options.query(handle).clearOrderBy() as SelectQuery<DriverRow>;
  return {
    names: options.key,
    key: await queryKey(db, rows(db).toOperationNode(), options.key ?? []),
    rows,
    all: rows,
    keyInRows: false,
    // The application's plugins see its rows only once the cursor has been taken from them.
    async finish(found, handle, queryId) {
      let result = { rows: found };
      for (const plugin of appPlugins(handle)) {
        result = await plugin.transformResult({ result, queryId });
      }
      return result.rows;
    },
    estimate: (handle) =>
      estimateQuery(
        handle,
        rows(handle)
          .clearSelect()
          .select(sql`1 as one` as never),
      ),
  };
}

/** Pages through a table or a query in the order of a key, with an exact cursor. */
export async function createKeyset<Row = Record<string, unknown>>(
  db: SqlHandle,
  options: TableKeysetOptions | QueryKeysetOptions<Row>,
): Promise<Keyset<Row>> {
  checkNames(options.key, 'key');
  const direction = checkChoice(options.direction ?? 'asc', 'Keyset: direction', ['asc', 'desc']);
  const shape = await ('query' in options ? queryShape(db, options) : tableShape(db, options));
  const walk: Walk = { ...shape, descending: direction === 'desc' };
  return {
    key: shape.names,
    page: (handle, request) => readPage<Row>(walk, handle, request),
    seek: (handle, after, count) => seek(walk, handle, after, count),
    estimate: shape.estimate,
  };
}
