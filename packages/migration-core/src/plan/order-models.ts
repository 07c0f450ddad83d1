import type { BoundModel, BoundReference } from './binding.js';
import { components, reaches } from './graph.js';
import { refusal } from './refusal.js';
import { describeReference } from './shape.js';

/** Whether the target checks the reference as soon as its row is written. */
function isImmediate({ target }: BoundModel, { written }: BoundReference): boolean {
  return target.foreignKeys.some(
    ({ columns, deferrable }) => !deferrable && columns.every((name) => written.includes(name)),
  );
}

function requiredParents(model: BoundModel): BoundModel[] {
  return model.references.flatMap(({ required, parent }) => (required && parent ? [parent] : []));
}

function refuseCycle(group: BoundModel[], why: string): Error {
  const links = group.flatMap((model) =>
    model.references
      .filter(({ required, parent }) => required && group.includes(parent as BoundModel))
      .map((reference) => describeReference(model.name, reference)),
  );
  return refusal(`These references are required and form a cycle: ${links.join(', ')}. ${why}.`);
}

/** Parents first, as far as the references allow. It marks the models that are in a required cycle. */
export function orderModels(models: BoundModel[]): BoundModel[] {
  const after = new Map(models.map((model) => [model, [] as BoundModel[]]));
  const parentsOf = (model: BoundModel): BoundModel[] => after.get(model) as BoundModel[];
  const rank = (model: BoundModel, reference: BoundReference): number => {
    if (reference.required) return isImmediate(model, reference) ? 0 : 1;
    return model.source.owners.includes(reference.name) ? 2 : 3;
  };
  const links = models
    .flatMap((model) =>
      model.references.map((r) => ({ model, reference: r, rank: rank(model, r) })),
    )
    .sort((a, b) => a.rank - b.rank);
  for (const { model, reference, rank } of links) {
    const { parent } = reference;
    if (parent === undefined || parent === model) continue;
    if (!reaches(parent, model, parentsOf)) {
      parentsOf(model).push(parent);
      // A row does not move ahead of its owner, unless that would tie the two in a cycle.
      if (rank === 2 && !reaches(parent, model, requiredParents)) reference.required = true;
    } else if (rank === 0) {
      const group = components(models, requiredParents).find((found) => found.includes(model));
      const fix = model.target.dialect === 'postgres' ? 'DEFERRABLE or nullable' : 'nullable';
      throw refuseCycle(group as BoundModel[], `Make one of them ${fix} in the target`);
    }
  }
  const ordered = components(models, parentsOf).flat();
  for (const group of components(models, requiredParents)) {
    const [first] = group as [BoundModel];
    if (group.length === 1 && !requiredParents(first).includes(first)) continue;
    if (first.target.dialect === 'mysql' && group.some(({ generated }) => generated.length > 0)) {
      throw refuseCycle(
        group,
        'MySQL cannot allot ids beforehand; make one nullable in the target',
      );
    }
    if (group.some(({ aliases }) => aliases.some(({ space }) => isUsedWithin(group, space)))) {
      throw refuseCycle(group, 'One of them does not refer to a primary key; make it nullable');
    }
    for (const model of group) model.cycle = ordered.filter((other) => group.includes(other));
  }
  return ordered;
}

function isUsedWithin(group: BoundModel[], space: string): boolean {
  return group.some(({ references }) => references.some((r) => r.required && r.space === space));
}
