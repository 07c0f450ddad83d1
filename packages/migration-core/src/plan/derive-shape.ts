import { quote } from '@sluiceway/core/internal';
import { columnOf, readSchema, type SqlHandle, type TableSchema } from '@sluiceway/sql';
import { listOf } from '../collections.js';
import type { MergeDefinition, MergeModel, ModelOptions } from '../definition/types.js';
import { assignOwners } from './ownership.js';
import { referencesOf } from './references.js';
import { refusal, tableNamed } from './refusal.js';
import { keyColumnsOf, type Model, ownersOf, type Shape } from './shape.js';

/** A merge's definition, as it applies to one source. */
export interface Blueprint {
  name: string;
  definition: MergeDefinition;
  options: ModelOptions;
  pushed: boolean;
}

/** The application's tables, without ours. */
export async function readTables(db: SqlHandle): Promise<Map<string, TableSchema>> {
  const tables = (await readSchema(db)).filter(({ name }) => !/(^|\.)sluiceway_/.test(name));
  return new Map(tables.map((table) => [table.name, table]));
}

function modelFor(
  table: TableSchema,
  tables: ReadonlyMap<string, TableSchema>,
  { name, definition, options, pushed }: Blueprint,
): Model {
  const given: MergeModel = options.get(table.name) ?? {};
  const skipped = given.skipIn?.includes(name) ?? false;
  let role: Model['role'] = definition.include?.includes(table.name) ? 'included' : 'shared';
  if (table.name === definition.subject) {
    if (role === 'included' || skipped || given.owner !== undefined) {
      throw refusal(
        `${quote(table.name)} is the subject, so it cannot be included, skipped or owned.`,
      );
    }
    role = 'subject';
  }
  if (role === 'included' && given.consent !== undefined) {
    throw refusal(`${quote(table.name)} is included, so it has no subject who could consent.`);
  }
  if (pushed && (given.table !== undefined || given.columns !== undefined)) {
    throw refusal(
      `The model ${quote(table.name)} renames, but pushed records have the target's own names; give this source a definition of its own.`,
    );
  }
  if (typeof given.owner === 'string') columnOf(table, given.owner);
  if (given.serialize === undefined) for (const column in given.columns) columnOf(table, column);
  return {
    name: table.name,
    table,
    role,
    key: keyColumnsOf(table),
    references: referencesOf(table, tables, given),
    owners: [],
    shareable: role === 'shared',
    consents: listOf(given.consent),
    skipped,
    scoped: given.scope !== undefined,
    untyped: pushed || given.serialize !== undefined,
    configured: [given.table, given.columns, given.create, given.serialize, given.scope].some(
      (option) => option !== undefined,
    ),
  };
}

/** Works out from the references what moves, and with whom. */
export function deriveShape(tables: ReadonlyMap<string, TableSchema>, blueprint: Blueprint): Shape {
  const { name, definition, options, pushed } = blueprint;
  const { subject, include = [] } = definition;
  const isSkipped = (table: string): boolean => options.get(table)?.skipIn?.includes(name) ?? false;
  for (const table of [subject, ...include, ...options.keys()]) {
    if (!isSkipped(table)) tableNamed(tables, table);
  }
  if (keyColumnsOf(tableNamed(tables, subject)).length === 0) {
    throw refusal(`The subject ${quote(subject)} has no primary key to tell its rows apart.`);
  }
  const all = new Map([...tables].map(([key, table]) => [key, modelFor(table, tables, blueprint)]));
  const owned = assignOwners(all, subject, options);
  for (const model of owned.slice(1)) {
    const parents = ownersOf(model).map((reference) => all.get(reference.model) as Model);
    const inherited = (parents[0] as Model).consents.filter((consent) =>
      parents.every((parent) => parent.consents.includes(consent)),
    );
    model.consents = [...new Set([...model.consents, ...inherited])];
    model.skipped ||= parents.every((parent) => parent.skipped);
  }
  const models = new Set([...owned, ...[...all.values()].filter((m) => m.role === 'included')]);
  for (const model of models) {
    for (const reference of model.skipped ? [] : model.references) {
      if (!reference.dropped) models.add(all.get(reference.model) as Model);
    }
  }
  return { subject, pushed, models: [...models] };
}
