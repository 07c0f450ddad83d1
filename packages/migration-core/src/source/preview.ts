import { slices } from '../collections.js';
import type { Binding } from '../plan/binding.js';
import { readTables } from '../plan/derive-shape.js';
import { describeReference, type Model, ownersOf } from '../plan/shape.js';
import { NOBODY } from '../records/keys.js';
import { listSubjects } from './list-subjects.js';
import { type RecordSink, readSubjects, type Source } from './read-subjects.js';

export interface MergePlanModel {
  model: string;
  role: 'subject' | 'owned' | 'shared' | 'included';
  rows: number;
  /** The references that decide the owner: the first that a row has. */
  ownedThrough: string[];
  /** The other references, which never bring another subject's rows along. */
  references: string[];
  consents: string[];
  /** Known only with a target. `none` is for a table without a key. */
  keys?: 'remapped' | 'kept' | 'none';
  /** Columns on which the target's own rows are used. */
  match: string[];
}

export interface MergePlan {
  subjectTable: string;
  subjects: number;
  /** In the order of writing. */
  models: MergePlanModel[];
  /** Tables of the source of which nothing moves. */
  leftBehind: string[];
}

function keysOf(binding: Binding | undefined, { name }: Model): MergePlanModel['keys'] {
  const bound = binding?.models.get(name);
  if (bound === undefined) return undefined;
  if (bound.key.length === 0) return 'none';
  return bound.generated.length > 0 ? 'remapped' : 'kept';
}

export async function preview(
  source: Source,
  binding: Binding | undefined,
  only: string[] | undefined,
  batchSize: number,
): Promise<MergePlan> {
  const { shape } = source;
  const moving = shape.models.filter(({ skipped }) => !skipped);
  const owned = new Map(moving.map((model) => [model, 0]));
  const shared = new Map(moving.map((model) => [model, new Set<string>()]));
  const sink: RecordSink = {
    owned: async (model, records) =>
      void owned.set(model, (owned.get(model) ?? 0) + records.length),
    async shared(model, records): Promise<void> {
      for (const { key } of records) shared.get(model)?.add(key);
    },
  };
  const consents = moving.flatMap((model) => model.consents);
  await readSubjects(source, [NOBODY], [], sink);
  for await (const ids of only === undefined ? listSubjects(source) : [only]) {
    for (const batch of slices(ids, batchSize)) await readSubjects(source, batch, consents, sink);
  }
  const ordered = binding ? [...binding.models.values()].map((model) => model.source) : moving;
  const models = ordered.map((model): MergePlanModel => {
    const owners = ownersOf(model);
    const others = model.references.filter((r) => !owners.includes(r) && !r.dropped);
    return {
      model: model.name,
      role: model.role,
      rows: (owned.get(model) ?? 0) + (shared.get(model)?.size ?? 0),
      ownedThrough: owners.map((reference) => describeReference(model.name, reference)),
      references: others.map((reference) => describeReference(model.name, reference)),
      consents: model.consents,
      keys: keysOf(binding, model),
      match: binding?.models.get(model.name)?.match ?? [],
    };
  });
  const tables = [...(await readTables(source.db)).keys()];
  return {
    subjectTable: shape.subject,
    subjects: models.find(({ role }) => role === 'subject')?.rows ?? 0,
    models,
    leftBehind: tables.filter((name) => !moving.some((model) => model.name === name)),
  };
}
