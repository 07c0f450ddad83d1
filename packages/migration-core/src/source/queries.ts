import {
  type ColumnSchema,
  columnOf,
  type ExactValue,
  exactIn,
  exactSelect,
  type SqlHandle,
} from '@sluiceway/sql';
import { type RawBuilder, sql } from 'kysely';
import type { ModelOptions } from '../definition/types.js';
import {
  allowedBy,
  type Model,
  modelOf,
  ownersOf,
  type Reference,
  type Shape,
} from '../plan/shape.js';

type Sql = RawBuilder<unknown>;

export interface SourcePlan {
  db: SqlHandle;
  shape: Shape;
  options: ModelOptions;
}

/** A query for rows of a model: its columns as `c0`, `c1`…, and its owner's key as `s0`, `s1`… */
export interface RowQuery {
  statement: Sql;
  ownerKey: ColumnSchema[];
}

/** One hop towards the subject, for the rows that have none of the references `unless`. */
interface Step {
  reference: Reference;
  unless: Reference[];
}

const all = (conditions: Sql[]): Sql => sql.join([sql`1 = 1`, ...conditions], sql` and `);
const rawTable = (model: Model): Sql => sql.raw(model.table.identifier);

export function keyColumns(model: Model): ColumnSchema[] {
  return model.key.map((name) => columnOf(model.table, name));
}

function pathsOf(shape: Shape, model: Model): Step[][] {
  if (model.role === 'subject') return [[]];
  return ownersOf(model).flatMap((reference, index, owners) =>
    pathsOf(shape, modelOf(shape, reference.model)).map((rest) => [
      { reference, unless: owners.slice(0, index) },
      ...rest,
    ]),
  );
}

function scopeOf({ options }: SourcePlan, model: Model): Sql | undefined {
  const scope = options.get(model.name)?.scope;
  if (scope === undefined) return undefined;
  return sql`(${typeof scope === 'string' ? sql.raw(`${scope}\n`) : scope})`;
}

/** The model's rows in scope. The subquery lets a scope name its columns without a table. */
export function scoped(plan: SourcePlan, model: Model, alias: string): Sql {
  const scope = scopeOf(plan, model);
  // By name, since `*` leaves out MySQL's invisible columns.
  const columns = sql.join(model.table.columns.map(({ name }) => sql.id(name)));
  const rows = scope
    ? sql`(select ${columns} from ${rawTable(model)} where ${scope})`
    : rawTable(model);
  return sql`${rows} ${sql.id(alias)}`;
}

function hasType({ when }: Reference, alias: string, model: Model): Sql[] {
  if (when === undefined) return [];
  const column = columnOf(model.table, when.column);
  const text =
    column.dialect === 'sqlite'
      ? sql`cast(${sql.id(alias, when.column)} as text)`
      : exactSelect(column, alias);
  return [sql`coalesce(${text} = ${when.value}, false)`];
}

function joinOn(reference: Reference, child: string, parent: string): Sql[] {
  return reference.columns.map(
    (name, index) => sql`${sql.id(parent, reference.to[index] as string)} = ${sql.id(child, name)}`,
  );
}

/** The models along a path from `t0`, which get the aliases `t1`, `t2`…, and what joins them. */
function follow(shape: Shape, model: Model, path: Step[]): { models: Model[]; conditions: Sql[] } {
  const models = path.map(({ reference }) => modelOf(shape, reference.model));
  const conditions = path.flatMap(({ reference, unless }, index) => {
    const [alias, child] = [`t${index}`, models[index - 1] ?? model];
    const has = (other: Reference): Sql =>
      all([
        ...hasType(other, alias, child),
        ...other.columns.map((name) => sql`${sql.id(alias, name)} is not null`),
      ]);
    return [
      ...joinOn(reference, alias, `t${index + 1}`),
      ...hasType(reference, alias, child),
      ...unless.map((other) => sql`not (${has(other)})`),
    ];
  });
  return { models, conditions };
}

/** Where text is compared without case, a reference may spell its row's key in another way. */
function selectValue(shape: Shape, model: Model, column: ColumnSchema): Sql {
  const own = exactSelect(column, 't0');
  if (column.dialect === 'postgres' || column.kind !== 'text') return own;
  const reference = model.references.find(
    (r) => !r.when && !r.dropped && r.columns.includes(column.name),
  );
  const isReferredTo = shape.models.some(({ references }) =>
    references.some((r) => r.model === model.name && r.to.includes(column.name)),
  );
  if (reference === undefined || isReferredTo) return own;
  const parent = modelOf(shape, reference.model);
  const to = columnOf(parent.table, reference.to[reference.columns.indexOf(column.name)] as string);
  if (to.kind !== 'text') return own;
  return sql`coalesce((select ${exactSelect(to, 'p')} from ${rawTable(parent)} p
    where ${all(joinOn(reference, 't0', 'p'))} limit 1), ${own})`;
}

/** Brings equal rows of a table without a key together, so that they can be numbered. */
function orderOfKeyless({ key, table }: Model): Sql {
  if (key.length > 0) return sql``;
  const terms = table.columns.map((column) => {
    const value = exactSelect(column, 't0');
    return { postgres: value, mysql: sql`sha2(${value}, 256)`, sqlite: sql`quote(${value})` }[
      table.dialect
    ];
  });
  return sql`order by ${sql.join(terms)}`;
}

function select(
  plan: SourcePlan,
  model: Model,
  joined: Model[],
  where: Sql[],
  ownerKey: ColumnSchema[],
): RowQuery {
  const list = [
    ...model.table.columns.map(
      (c, index) => sql`${selectValue(plan.shape, model, c)} as ${sql.id(`c${index}`)}`,
    ),
    ...ownerKey.map(
      (c, index) => sql`${exactSelect(c, `t${joined.length}`)} as ${sql.id(`s${index}`)}`,
    ),
  ];
  const from = [model, ...joined].map((each, index) => scoped(plan, each, `t${index}`));
  const statement = sql`select ${sql.join(list)} from ${sql.join(from)}
    where ${all(where)} ${orderOfKeyless(model)}`;
  return { statement, ownerKey };
}

/** One query for each way in which rows of the model can belong to subjects with these consents. */
export function ownedRows(
  plan: SourcePlan,
  model: Model,
  subjects: readonly ExactValue[][],
  consents: readonly string[],
): RowQuery[] {
  const ownerKey = keyColumns(modelOf(plan.shape, plan.shape.subject));
  return pathsOf(plan.shape, model).flatMap((path) => {
    const { models, conditions } = follow(plan.shape, model, path);
    if ([model, ...models].some((each) => each.skipped || !allowedBy(consents, each.consents)))
      return [];
    const among = exactIn(ownerKey, subjects, `t${models.length}`);
    return [select(plan, model, models, [...conditions, among], ownerKey)];
  });
}

export function allRows(plan: SourcePlan, model: Model): RowQuery {
  return select(plan, model, [], [], []);
}

/** The rows with these values in `to` that belong to no subject. */
export function sharedRows(
  plan: SourcePlan,
  model: Model,
  to: string[],
  keys: ExactValue[][],
): RowQuery {
  const columns = to.map((name) => columnOf(model.table, name));
  const unowned = pathsOf(plan.shape, model).map((path) => {
    const { models, conditions } = follow(plan.shape, model, path);
    const from = models.map((each, index) => sql`${rawTable(each)} ${sql.id(`t${index + 1}`)}`);
    return sql`not exists (select 1 from ${sql.join(from)} where ${all(conditions)})`;
  });
  return select(plan, model, [], [exactIn(columns, keys, 't0'), ...unowned], []);
}
