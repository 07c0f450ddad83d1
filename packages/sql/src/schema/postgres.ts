import { type RawBuilder, sql } from 'kysely';
import type { SqlHandle } from '../dialect.js';
import { run } from '../run.js';
import type { ColumnKind, ColumnSchema, ForeignKeySchema, TableSchema } from './types.js';

interface CatalogColumn extends Pick<ColumnSchema, 'name' | 'type' | 'baseType' | 'nullable'> {
  default: string | null;
  generated: boolean;
  identity: string;
  sequence: string | null;
  category: string;
  modifier: number;
}

interface CatalogTable extends Pick<TableSchema, 'name' | 'identifier' | 'view' | 'acceptsCopy'> {
  columns: CatalogColumn[] | null;
  keys: { name: string; primary: boolean; columns: string[] }[] | null;
  foreignKeys: ForeignKeySchema[] | null;
}

const KINDS: Record<string, ColumnKind> = {
  smallint: 'integer',
  integer: 'integer',
  bigint: 'integer',
  numeric: 'decimal',
  money: 'decimal',
  real: 'float',
  'double precision': 'float',
  boolean: 'boolean',
  bytea: 'binary',
  date: 'date',
  'time without time zone': 'time',
  'timestamp without time zone': 'datetime',
  'timestamp with time zone': 'instant',
  json: 'json',
  jsonb: 'json',
  uuid: 'uuid',
};
const CATEGORIES: Record<string, ColumnKind> = { S: 'text', E: 'enum', A: 'array' };
// Lengths and precisions are stored with the size of a value's header added.
const HEADER = 4;

function toColumn(column: CatalogColumn): ColumnSchema {
  const { name, type, baseType, nullable, generated, modifier } = column;
  const kind = KINDS[baseType] ?? CATEGORIES[column.category] ?? 'other';
  const size = modifier >= HEADER ? modifier - HEADER : undefined;
  let precision: number | undefined;
  let scale: number | undefined;
  if (kind === 'float') precision = baseType === 'real' ? 24 : 53;
  if (['time', 'datetime', 'instant'].includes(kind)) precision = modifier < 0 ? 6 : modifier;
  if (kind === 'decimal' && size !== undefined) {
    precision = size >> 16;
    // Eleven bits with a sign: a scale can be negative.
    scale = ((size & 0x7ff) ^ 0x400) - 0x400;
  }
  if (baseType === 'money') scale = 2;
  const numbered = column.identity === 'd' || column.default?.startsWith('nextval(');
  const byDefault = numbered ? 'by-default' : undefined;
  return {
    dialect: 'postgres',
    name,
    type,
    baseType,
    kind,
    nullable,
    default: generated ? undefined : (column.default ?? undefined),
    generated,
    identity: column.identity === 'a' ? 'always' : byDefault,
    sequence: column.sequence ?? undefined,
    length: kind === 'text' ? size : undefined,
    precision,
    scale,
  };
}

const nameOf = (table: string): RawBuilder<string> =>
  sql.raw(`case when pg_table_is_visible(${table}.oid) then ${table}.relname::text
    else (select nspname from pg_namespace where oid = ${table}.relnamespace) || '.' || ${table}.relname end`);

const namesOf = (table: string, numbers: string): RawBuilder<string[]> =>
  sql.raw(`(select json_agg(a.attname order by k.position)
    from unnest(${numbers}) with ordinality k(number, position)
    join pg_attribute a on a.attrelid = ${table} and a.attnum = k.number)`);

// Since PostgreSQL 18, NOT NULL can be added as NOT VALID.
const MAY_HOLD_OLD_NULLS = sql`exists (select from pg_constraint v
  where v.conrelid = c.oid and v.contype = 'n' and not v.convalidated and v.conkey[1] = a.attnum)`;

const COLUMNS = sql`select json_agg(json_build_object(
    'name', a.attname, 'type', format_type(a.atttypid, a.atttypmod),
    'baseType', format_type(base.id, -1), 'category', base.category, 'modifier', base.modifier,
    'nullable', not ((a.attnotnull and not ${MAY_HOLD_OLD_NULLS}) or base.required),
    'default', pg_get_expr(d.adbin, d.adrelid),
    'generated', a.attgenerated <> '', 'identity', a.attidentity,
    'sequence', (select s.oid::regclass::text from pg_depend p
      join pg_class s on s.relkind = 'S' and s.oid in (p.objid, p.refobjid)
      where (p.classid = 'pg_attrdef'::regclass and p.objid = d.oid)
        or (p.refclassid = 'pg_class'::regclass and p.refobjid = c.oid
          and p.refobjsubid = a.attnum and p.deptype = 'i') limit 1)
  ) order by a.attnum)
  from pg_attribute a
  left join pg_attrdef d on d.adrelid = a.attrelid and d.adnum = a.attnum
  cross join lateral (
    with recursive chain(id, modifier, required) as (
      select a.atttypid, a.atttypmod, false
      union all
      select t.typbasetype, greatest(t.typtypmod, chain.modifier), chain.required or t.typnotnull
      from chain join pg_type t on t.oid = chain.id and t.typtype = 'd')
    select chain.*, t.typcategory as category
    from chain join pg_type t on t.oid = chain.id and t.typtype <> 'd') base
  where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped`;

const KEYS = sql`select json_agg(json_build_object(
    'name', x.relname, 'primary', i.indisprimary,
    'columns', ${namesOf('c.oid', '(i.indkey::int2[])[0:i.indnkeyatts - 1]')}
  ) order by i.indisprimary desc, x.relname)
  from pg_index i join pg_class x on x.oid = i.indexrelid
  where i.indrelid = c.oid and i.indisunique and i.indisvalid
    and i.indpred is null and i.indexprs is null`;

const FOREIGN_KEYS = sql`select json_agg(json_build_object(
    'name', f.conname, 'columns', ${namesOf('c.oid', 'f.conkey')}, 'table', ${nameOf('r')},
    'references', ${namesOf('r.oid', 'f.confkey')}, 'deferrable', f.condeferrable,
    'onDelete', case f.confdeltype when 'r' then 'restrict' when 'c' then 'cascade'
      when 'n' then 'set null' when 'd' then 'set default' else 'no action' end
  ) order by f.conkey, f.conname)
  from pg_constraint f join pg_class r on r.oid = f.confrelid
  where f.conrelid = c.oid and f.contype = 'f' and f.conparentid = 0`;

async function readTables(db: SqlHandle, name: string | undefined): Promise<TableSchema[]> {
  const wanted =
    name === undefined
      ? sql`c.relkind in ('r', 'p') and not c.relispartition
          and n.nspname <> 'information_schema' and n.nspname !~ '^pg_'`
      : sql`c.relkind in ('r', 'p', 'v', 'm', 'f') and (n.nspname || '.' || c.relname = ${name}
          or (c.relname::text = ${name} and pg_table_is_visible(c.oid)))`;
  // One text for each table, which no type parser of the application's can change.
  const rows = await run<{ json: string }>(
    db,
    sql`select json_build_object('name', ${nameOf('c')},
        'identifier', format('%I.%I', n.nspname, c.relname), 'view', c.relkind in ('v', 'm'),
        'acceptsCopy', c.relkind in ('r', 'p') and not (c.relhasrules or c.relrowsecurity),
        'columns', (${COLUMNS}), 'keys', (${KEYS}), 'foreignKeys', (${FOREIGN_KEYS}))::text as json
      from pg_class c join pg_namespace n on n.oid = c.relnamespace
      where ${wanted} order by n.nspname, c.relname`,
  );
  return rows.map(({ json }) => {
    const { columns, keys, foreignKeys, ...table }: CatalogTable = JSON.parse(json);
    return {
      dialect: 'postgres',
      ...table,
      transactional: true,
      columns: (columns ?? []).map(toColumn),
      primaryKey: keys?.find((key) => key.primary)?.columns ?? [],
      uniqueKeys: (keys ?? []).map((key) => ({ name: key.name, columns: key.columns })),
      foreignKeys: foreignKeys ?? [],
    };
  });
}

/** The planner takes the query for a costly one, and would spend far longer compiling it. */
export async function readPostgresTables(db: SqlHandle, name?: string): Promise<TableSchema[]> {
  if (!db.isTransaction) return db.transaction().execute((trx) => readPostgresTables(trx, name));
  const [before] = await run(
    db,
    sql`select current_setting('jit') as jit, set_config('jit', 'off', true)`,
  );
  const tables = await readTables(db, name);
  await run(db, sql`select set_config('jit', ${before?.jit}, true)`);
  return tables;
}
