import { quote } from '@sluiceway/core/internal';
import { columnOf } from '@sluiceway/sql';
import type { ModelOptions } from '../definition/types.js';
import { components, reaches } from './graph.js';
import { refusal } from './refusal.js';
import { type Model, ownersOf, type Reference } from './shape.js';

// Each way to reach the subject costs a query for each batch, and the ways multiply with depth.
const MAX_PATHS = 24;

type Models = ReadonlyMap<string, Model>;

/** Whether some rows can lack the reference. */
export function isOptional({ table }: Model, { when, columns }: Reference): boolean {
  return when !== undefined || columns.some((name) => columnOf(table, name).nullable);
}

function candidatesOf(model: Model, options: ModelOptions): Reference[] {
  const owner = options.get(model.name)?.owner;
  if (model.role !== 'shared' || owner === false) return [];
  return model.references.filter(({ columns }) => owner === undefined || columns.includes(owner));
}

/** Gives each table that reaches the subject its shortest path, and tells how long that is. */
function chooseShortest(
  models: Models,
  subject: string,
  options: ModelOptions,
): Map<string, number> {
  const depths = new Map([[subject, 0]]);
  for (let depth = 0, grew = true; grew; depth++) {
    grew = false;
    for (const model of models.values()) {
      if (depths.has(model.name)) continue;
      const first = candidatesOf(model, options).find((r) => depths.get(r.model) === depth);
      if (first === undefined) continue;
      model.owners = [first.name];
      depths.set(model.name, depth + 1);
      grew = true;
    }
  }
  return depths;
}

/** Sets `role`, `owners` and `shareable` of the owned models, and gives them owners first. */
export function assignOwners(models: Models, subject: string, options: ModelOptions): Model[] {
  const depths = chooseShortest(models, subject, options);
  const parentsOf = (model: Model): Model[] =>
    ownersOf(model).map((r) => models.get(r.model) as Model);
  const pathsOf = (model: Model): number =>
    Math.max(
      parentsOf(model).reduce((sum, parent) => sum + pathsOf(parent), 0),
      1,
    );
  const depthOf = ({ model }: Reference): number => depths.get(model) as number;
  const reached = [...depths.keys()].map((name) => models.get(name) as Model);
  for (const model of reached.slice(1)) {
    // A row that lacks the first reference, such as a guest's comment, goes with the next one.
    const others = candidatesOf(model, options)
      .filter((r) => depths.has(r.model) && r.name !== model.owners[0])
      .sort((a, b) => depthOf(a) - depthOf(b));
    for (const other of others) {
      const parent = models.get(other.model) as Model;
      if (!ownersOf(model).every((r) => isOptional(model, r))) break;
      const affordable = other.when !== undefined || pathsOf(model) + pathsOf(parent) <= MAX_PATHS;
      if (affordable && !reaches(parent, model, parentsOf)) model.owners.push(other.name);
    }
    model.role = 'owned';
  }
  for (const [name, { owner }] of options) {
    if (typeof owner !== 'string' || models.get(name)?.role === 'owned' || !models.has(name))
      continue;
    throw refusal(
      `The owner of ${quote(name)} is ${quote(owner)}, which is no reference that leads to ${quote(subject)}.`,
    );
  }
  const ordered = components(reached, parentsOf).flat();
  for (const model of ordered.slice(1)) {
    model.shareable =
      ownersOf(model).every((r) => isOptional(model, r)) ||
      parentsOf(model).some((parent) => parent.shareable);
  }
  return ordered;
}
