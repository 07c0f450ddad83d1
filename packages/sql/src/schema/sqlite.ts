import { sql } from 'kysely';
import { quoteName, type SqlHandle } from '../dialect.js';
import { groupBy } from '../group-by.js';
import { run } from '../run.js';
import type { ColumnKind, ColumnSchema, ForeignKeySchema, TableSchema } from './types.js';

// Numbers come as bigints from a connection that is set to safe integers.
type Count = number | bigint;

interface CatalogColumn {
  name: string;
  type: string;
  notnull: Count;
  dflt_value: string | null;
  pk: Count;
  hidden: Count;
}

interface CatalogReference {
  id: Count;
  table: string;
  from: string;
  to: string | null;
  on_delete: string;
}

// SQLite's own rules for a column's affinity, in its order.
const AFFINITIES: [RegExp, string][] = [
  [/INT/i, 'integer'],
  [/CHAR|CLOB|TEXT/i, 'text'],
  [/BLOB|^$/i, 'blob'],
  [/REAL|FLOA|DOUB/i, 'real'],
];

const KINDS: [RegExp, ColumnKind][] = [
  [/INT/i, 'integer'],
  [/CHAR|CLOB|TEXT/i, 'text'],
  [/BLOB/i, 'binary'],
  [/REAL|FLOA|DOUB/i, 'float'],
  [/^BOOL/i, 'boolean'],
  [/^(DATETIME|TIMESTAMP)/i, 'datetime'],
  [/^DATE/i, 'date'],
  [/^TIME/i, 'time'],
  [/^JSON/i, 'json'],
  [/^UUID/i, 'uuid'],
  [/^(NUM|DEC)/i, 'decimal'],
];

function toColumn(column: CatalogColumn, rowid: boolean, strict: boolean): ColumnSchema {
  const { name, type } = column;
  const affinity = AFFINITIES.find(([pattern]) => pattern.test(type))?.[1] ?? 'numeric';
  return {
    dialect: 'sqlite',
    name,
    type,
    baseType: strict && /^any$/i.test(type) ? 'blob' : affinity,
    kind: KINDS.find(([pattern]) => pattern.test(type))?.[1] ?? 'other',
    nullable: Number(column.notnull) === 0 && Number(column.pk) === 0,
    default: column.dflt_value ?? undefined,
    generated: Number(column.hidden) > 1,
    identity: rowid && Number(column.pk) > 0 ? 'by-default' : undefined,
    sequence: undefined,
    length: undefined,
    precision: undefined,
    scale: undefined,
  };
}

const readColumns = (db: SqlHandle, table: string): Promise<CatalogColumn[]> =>
  run(db, sql`select * from pragma_table_xinfo(${table}) where hidden <> 1 order by cid`);

const primaryKeyOf = (columns: CatalogColumn[]): string[] =>
  columns
    .filter((column) => column.pk > 0)
    .sort((a, b) => Number(a.pk) - Number(b.pk))
    .map((column) => column.name);

/** A reference may spell names in another case, or leave the primary key's columns unsaid. */
async function readForeignKeys(db: SqlHandle, table: string): Promise<ForeignKeySchema[]> {
  const rows = await run<CatalogReference>(
    db,
    sql`select f.id, f."from", f."to", f.on_delete, coalesce(m.name, f."table") as "table"
      from pragma_foreign_key_list(${table}) f
      left join sqlite_master m on m.type = 'table' and m.name = f."table" collate nocase
      order by f.id desc, f.seq`,
  );
  const keys: ForeignKeySchema[] = [];
  for (const parts of groupBy(rows, (row) => row.id).values()) {
    const parent = await readColumns(db, parts[0].table);
    const spell = (name: string): string =>
      parent.find((column) => column.name.toLowerCase() === name.toLowerCase())?.name ?? name;
    const columns = parts.map((part) => part.from);
    keys.push({
      name: `${table}_${columns.join('_')}_fkey`,
      columns,
      table: parts[0].table,
      references:
        parts[0].to === null ? primaryKeyOf(parent) : parts.map((part) => spell(part.to as string)),
      deferrable: true,
      onDelete: parts[0].on_delete.toLowerCase() as ForeignKeySchema['onDelete'],
    });
  }
  return keys;
}

export async function readSqliteTables(db: SqlHandle, name?: string): Promise<TableSchema[]> {
  const wanted =
    name === undefined
      ? sql`type = 'table' and substr(name, 1, 7) <> 'sqlite_'`
      : sql`name = ${name} collate nocase`;
  const listed = await run<{ name: string; type: string; strict: Count }>(
    db,
    sql`select name, type, strict from pragma_table_list
      where schema = 'main' and ${wanted} order by name`,
  );
  const tables: TableSchema[] = [];
  for (const table of listed) {
    const columns = await readColumns(db, table.name);
    const primaryKey = primaryKeyOf(columns);
    const parts = await run<{ key: string; origin: string; name: string | null }>(
      db,
      sql`select l.name as key, l.origin, i.name
        from pragma_index_list(${table.name}) l, pragma_index_info(l.name) i
        where l."unique" and not l.partial order by l.name, i.seqno`,
    );
    // The only primary key without an index of its own is the rowid.
    const rowid = !parts.some((part) => part.origin === 'pk');
    const indexes = [...groupBy(parts, (part) => part.key)]
      .filter(([, key]) => key.every((part) => part.origin !== 'pk' && part.name !== null))
      .map(([index, key]) => ({ name: index, columns: key.map((part) => part.name as string) }));
    tables.push({
      dialect: 'sqlite',
      name: table.name,
      identifier: quoteName('sqlite', table.name),
      view: table.type === 'view',
      transactional: true,
      columns: columns.map((column) => toColumn(column, rowid, table.strict > 0)),
      primaryKey,
      uniqueKeys:
        primaryKey.length > 0 ? [{ name: 'PRIMARY', columns: primaryKey }, ...indexes] : indexes,
      foreignKeys: await readForeignKeys(db, table.name),
    });
  }
  return tables;
}
