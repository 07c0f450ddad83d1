import { sql } from 'kysely';
import { quoteName, type SqlHandle } from '../dialect.js';
import { groupBy } from '../group-by.js';
import { run } from '../run.js';
import type {
  ColumnKind,
  ColumnSchema,
  ForeignKeySchema,
  TableSchema,
  UniqueKeySchema,
} from './types.js';

type CatalogRow = Record<string, string | null>;

const KINDS: [RegExp, ColumnKind][] = [
  [/^((tiny|small|medium|big)?int|year|bit)$/, 'integer'],
  [/^decimal$/, 'decimal'],
  [/^(float|double)$/, 'float'],
  [/char$|text$/, 'text'],
  [/binary$|blob$|^geom|point$|linestring$|polygon$/, 'binary'],
  [/^date$/, 'date'],
  [/^time$/, 'time'],
  [/^datetime$/, 'datetime'],
  [/^timestamp$/, 'instant'],
  [/^json$/, 'json'],
  [/^uuid$/, 'uuid'],
  [/^(enum|set)$/, 'enum'],
];

const toNumber = (text: string | null | undefined): number | undefined =>
  text === null || text === undefined ? undefined : Number(text);

function toColumn(row: CatalogRow, checks: string[]): ColumnSchema {
  const name = row.column_name as string;
  const baseType = row.data_type as string;
  const extra = row.extra ?? '';
  // MariaDB's JSON is text with this check.
  const json = checks.includes(`json_valid(${quoteName('mysql', name)})`);
  const kind = json ? 'json' : (KINDS.find(([pattern]) => pattern.test(baseType))?.[1] ?? 'other');
  let precision = toNumber(row.datetime_precision);
  if (kind === 'decimal') precision = toNumber(row.numeric_precision);
  if (kind === 'float') precision = baseType === 'float' ? 24 : 53;
  return {
    dialect: 'mysql',
    name,
    type: row.column_type as string,
    baseType,
    kind,
    nullable: row.is_nullable === 'YES',
    default: row.column_default === 'NULL' ? undefined : (row.column_default ?? undefined),
    generated: /(VIRTUAL|STORED) GENERATED/i.test(extra),
    identity: /auto_increment/i.test(extra) ? 'by-default' : undefined,
    sequence: undefined,
    length: ['text', 'binary'].includes(kind) ? toNumber(row.character_maximum_length) : undefined,
    precision,
    scale: ['decimal', 'float'].includes(kind) ? toNumber(row.numeric_scale) : undefined,
  };
}

function toUniqueKeys(rows: CatalogRow[]): UniqueKeySchema[] {
  const unique = rows.filter((row) => row.non_unique === '0');
  return [...groupBy(unique, (row) => row.index_name as string)]
    .filter(([, parts]) => parts.every((part) => part.column_name !== null))
    .map(([name, parts]) => ({ name, columns: parts.map((part) => part.column_name as string) }))
    .sort((a, b) => Number(b.name === 'PRIMARY') - Number(a.name === 'PRIMARY'));
}

function toForeignKeys(usage: CatalogRow[], rules: CatalogRow[]): ForeignKeySchema[] {
  const references = usage.filter((row) => row.referenced_table_name !== null);
  return [...groupBy(references, (row) => row.constraint_name as string)].map(([name, parts]) => {
    const { table_schema: own, referenced_table_schema: other } = parts[0];
    const rule = rules.find((row) => row.constraint_name === name)?.delete_rule ?? 'restrict';
    return {
      name,
      columns: parts.map((part) => part.column_name as string),
      table: `${other === own ? '' : `${other}.`}${parts[0].referenced_table_name}`,
      references: parts.map((part) => part.referenced_column_name as string),
      deferrable: false,
      onDelete: rule.toLowerCase() as ForeignKeySchema['onDelete'],
    };
  });
}

export async function isMariadb(db: SqlHandle): Promise<boolean> {
  const [row] = await run(db, sql`select version() as version`);
  return String(row?.version).includes('MariaDB');
}

export async function readMysqlTables(db: SqlHandle, name?: string): Promise<TableSchema[]> {
  /** One view of the catalogue as text, by table. */
  const read = async (
    view: string,
    fields: string,
    order = 'table_name',
  ): Promise<Map<string, CatalogRow[]>> => {
    const list = ['table_name', ...fields.split(/\s+/)].map((f) => `cast(v.${f} as char) as ${f}`);
    const schema = view.endsWith('constraints') ? 'constraint_schema' : 'table_schema';
    const rows = await run<CatalogRow>(
      db,
      sql`select ${sql.raw(list.join(', '))} from information_schema.${sql.raw(view)} v
        where ${sql.raw(schema)} = database() ${name === undefined ? sql`` : sql`and table_name = ${name}`}
        order by v.${sql.raw(order)}`,
    );
    return groupBy(rows, (row) => row.table_name as string);
  };
  const tables = await read('tables', 'table_type engine');
  if (tables.size === 0) return [];
  const columns = await read(
    'columns',
    `column_name data_type column_type is_nullable column_default extra
      character_maximum_length numeric_precision numeric_scale datetime_precision`,
    'ordinal_position',
  );
  const indexes = await read('statistics', 'index_name non_unique column_name', 'seq_in_index');
  const usage = await read(
    'key_column_usage',
    `constraint_name column_name table_schema referenced_table_schema
      referenced_table_name referenced_column_name`,
    'ordinal_position',
  );
  const rules = await read('referential_constraints', 'constraint_name delete_rule');
  const checks = (await isMariadb(db))
    ? await read('check_constraints', 'check_clause')
    : undefined;

  return [...tables]
    .filter(([, [row]]) => name !== undefined || !/VIEW|SEQUENCE/.test(row?.table_type ?? ''))
    .map(([table, [row]]) => {
      const uniqueKeys = toUniqueKeys(indexes.get(table) ?? []);
      const clauses = (checks?.get(table) ?? []).map((check) => check.check_clause as string);
      return {
        dialect: 'mysql',
        name: table,
        identifier: quoteName('mysql', table),
        view: row?.table_type === 'VIEW',
        transactional: !/^(MyISAM|MRG_MyISAM|Aria|MEMORY|CSV|ARCHIVE)$/i.test(row?.engine ?? ''),
        columns: (columns.get(table) ?? []).map((column) => toColumn(column, clauses)),
        primaryKey: uniqueKeys.find((key) => key.name === 'PRIMARY')?.columns ?? [],
        uniqueKeys,
        foreignKeys: toForeignKeys(usage.get(table) ?? [], rules.get(table) ?? []),
      };
    });
}
