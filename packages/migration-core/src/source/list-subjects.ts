import { quote } from '@sluiceway/core/internal';
import {
  classifySqlError,
  exactIn,
  exactParameter,
  exactResult,
  exactSelect,
  isTransientSqlError,
} from '@sluiceway/sql';
import { type RawBuilder, sql } from 'kysely';
import { halves, slices } from '../collections.js';
import { refusal } from '../plan/refusal.js';
import { modelOf } from '../plan/shape.js';
import { decodeValues, subjectIdOf } from '../records/keys.js';
import { reasonOf } from '../storage/statements.js';
import { keyColumns, type SourcePlan, scoped } from './queries.js';
import type { DriverRow } from './stream-rows.js';

const IDS_AT_ONCE = 1_000;
const IDS_PER_PAGE = 5_000;

async function selectIds(plan: SourcePlan, rest: RawBuilder<unknown>): Promise<string[]> {
  const model = modelOf(plan.shape, plan.shape.subject);
  const key = keyColumns(model);
  const list = key.map(
    (column, index) => sql`${exactSelect(column, 't0')} as ${sql.id(`s${index}`)}`,
  );
  const present = key.map(({ name }) => sql`${sql.id('t0', name)} is not null`);
  const { rows } = await sql<DriverRow>`select ${sql.join(list)} from ${scoped(plan, model, 't0')}
    where ${sql.join(present, sql` and `)} ${rest}`.execute(plan.db);
  return rows.map((row) => subjectIdOf(key.map((c, index) => exactResult(c, row[`s${index}`]))));
}

/** The id of every subject in scope, a page at a time. */
export async function* listSubjects(plan: SourcePlan): AsyncGenerator<string[]> {
  const key = keyColumns(modelOf(plan.shape, plan.shape.subject));
  const names = sql.join(key.map(({ name }) => sql.id('t0', name)));
  let after = sql``;
  for (;;) {
    const ids = await selectIds(
      plan,
      sql`${after} order by ${names} limit ${sql.lit(IDS_PER_PAGE)}`,
    );
    if (ids.length > 0) yield ids;
    if (ids.length < IDS_PER_PAGE) return;
    const last = decodeValues(ids.at(-1) as string);
    after = sql`and (${names}) > (${sql.join(key.map((c, i) => exactParameter(c, last[i] ?? null)))})`;
  }
}

/** Those of the ids that are subjects of the source. One of the wrong type is simply not there. */
export async function findSubjects(plan: SourcePlan, ids: readonly string[]): Promise<Set<string>> {
  const key = keyColumns(modelOf(plan.shape, plan.shape.subject));
  const found = new Set<string>();
  const look = async (some: string[]): Promise<void> => {
    try {
      const among = exactIn(key, some.map(decodeValues), 't0');
      for (const id of await selectIds(plan, sql`and ${among}`)) found.add(id);
    } catch (error) {
      if (classifySqlError(error) !== 'bad-value') throw error;
      if (some.length > 1) for (const half of halves(some)) await look(half);
    }
  };
  for (const some of slices(ids, IDS_AT_ONCE)) await look(some);
  return found;
}

export async function checkSubjects(plan: SourcePlan, ids: readonly string[]): Promise<void> {
  const found = await findSubjects(plan, ids);
  const unknown = ids.filter((id) => !found.has(id));
  if (unknown.length === 0) return;
  throw refusal(
    `The source's ${quote(plan.shape.subject)} has no row with the id ${quote(unknown[0])}.`,
  );
}

/** Has the database read each scope, so that a faulty one is refused before any write. */
export async function checkScopes(plan: SourcePlan): Promise<void> {
  for (const model of plan.shape.models.filter((each) => each.scoped && !each.skipped)) {
    try {
      await sql`select 1 from ${scoped(plan, model, 't0')} where 1 = 0`.execute(plan.db);
    } catch (error) {
      if (isTransientSqlError(error)) throw error;
      throw refusal(`The scope of ${quote(model.name)} cannot be used: ${reasonOf(error)}`);
    }
  }
}
