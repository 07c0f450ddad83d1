import { quote } from '@sluiceway/core/internal';
import {
  type ColumnSchema,
  columnOf,
  convertExact,
  type ExactValue,
  type TableSchema,
} from '@sluiceway/sql';
import { listOf, sameList } from '../collections.js';
import type { MergeModel, ModelOptions } from '../definition/types.js';
import type { Binding, BoundModel, BoundReference } from './binding.js';
import { orderModels } from './order-models.js';
import { refusal } from './refusal.js';
import { keyColumnsOf, type Model, type Reference, type Shape } from './shape.js';

type Tables = ReadonlyMap<string, TableSchema>;

/** Systems fold names differently, so another case will do where it is the only candidate. */
function named<Item extends { name: string }>(items: Item[], name: string): Item | undefined {
  const alike = items.filter((item) => item.name.toLowerCase() === name.toLowerCase());
  return alike.length === 1 ? alike[0] : alike.find((item) => item.name === name);
}

/** Checks a value whose own type is not known. */
export function convertUntyped(value: ExactValue, to: ColumnSchema): ExactValue {
  const kind = value === 'true' || value === 'false' ? 'boolean' : to.kind;
  return convertExact(value, { ...to, type: '?', kind }, to);
}

const sameType = (a: ColumnSchema, b: ColumnSchema): boolean =>
  a.dialect === b.dialect && a.type === b.type && a.baseType === b.baseType;

function targetOf(source: Model, options: MergeModel, tables: Tables): TableSchema {
  const name = options.table ?? source.name;
  const target = named([...tables.values()], name);
  if (target === undefined) throw refusal(`The target has no table ${quote(name)}.`);
  if (target.transactional) return target;
  throw refusal(`The target's ${quote(target.name)} cannot roll back; convert it to InnoDB.`);
}

function bindModel(source: Model, options: MergeModel, tables: Tables): BoundModel {
  const target = targetOf(source, options, tables);
  const custom = source.untyped || options.create !== undefined;
  const names = new Map<string, string | false>(Object.entries(options.columns ?? {}) as []);
  const conversions: BoundModel['conversions'] = new Map();
  for (const from of source.table.columns) {
    const wanted = names.get(from.name) ?? from.name;
    if (wanted === false) continue;
    const to = named(target.columns, wanted);
    if (to === undefined && !custom && !from.generated) {
      throw refusal(
        `The target's ${quote(target.name)} has no column ${quote(wanted)}; add it, or rename or drop it in the config.`,
      );
    }
    const computed = to === undefined ? from.generated && !custom : to.generated;
    names.set(from.name, computed ? false : (to?.name ?? wanted));
    if (to === undefined || sameType(from, to)) continue;
    conversions.set(to.name, (value) => convertExact(value, from, to));
  }
  const written = new Set(names.values());
  for (const column of custom ? [] : target.columns) {
    const filled =
      column.nullable || column.generated || column.identity || column.default !== undefined;
    if (filled || written.has(column.name)) continue;
    throw refusal(
      `The target's ${quote(target.name)} needs a value for ${quote(column.name)}, which the source lacks; give it a default or the model a creator.`,
    );
  }
  const referring = source.references.flatMap((r) => r.columns.map((name) => names.get(name)));
  const match = listOf(options.match).map((name) => columnOf(target, name).name);
  // To match on an id is to say that it means the same on both sides, so it is kept.
  const kept = [...referring, ...match];
  const generated = target.columns
    .filter(({ name, identity }) => identity !== undefined && !kept.includes(name))
    .filter(({ name }) => target.uniqueKeys.some(({ columns }) => columns.includes(name)))
    .map(({ name }) => name);
  return {
    name: source.name,
    source,
    options,
    target,
    names,
    conversions,
    key: keyColumnsOf(target),
    generated: options.keepKeys ? [] : generated,
    match,
    references: [],
    aliases: [],
    isReferredTo: false,
    cycle: undefined,
  };
}

/** Where the id map has the parent's rows by these columns. Other than its key, they need an alias. */
function spaceOf(parent: BoundModel, from: string[]): string {
  parent.isReferredTo = true;
  const to = from.map((name) => named(parent.target.columns, parent.names.get(name) || name)?.name);
  if (to.includes(undefined)) {
    throw refusal(
      `Rows refer to ${parent.name}.${from.join('+')}, which the target does not have.`,
    );
  }
  if (sameList(from, parent.source.key) && sameList(to as string[], parent.key)) return parent.name;
  const space = `${parent.name}(${from})`;
  if (!parent.aliases.some((alias) => alias.space === space)) {
    parent.aliases.push({ space, from, to: to as string[] });
  }
  return space;
}

function bindReference(
  model: BoundModel,
  reference: Reference,
  parent?: BoundModel,
): BoundReference {
  const written = reference.columns.map((name) => model.names.get(name) as string);
  const columns = written.map((name) => model.target.columns.find((c) => c.name === name));
  columns.forEach((column, index) => {
    const parentName = parent?.names.get(reference.to[index] as string);
    const to = parent?.target.columns.find(({ name }) => name === parentName);
    if (
      column === undefined ||
      (to && sameType(to, column) && !model.conversions.has(column.name))
    ) {
      return;
    }
    model.conversions.set(column.name, (value) => convertUntyped(value, column));
  });
  const optional = written.filter((_, index) => columns[index]?.nullable);
  // One NULL is enough, so a column that another reference uses too keeps its value if it can.
  const others = model.source.references.filter((other) => other !== reference);
  const own = optional.filter(
    (name) => !others.some((r) => r.columns.some((c) => model.names.get(c) === name)),
  );
  const nullable = own.length > 0 ? own : optional;
  return {
    ...reference,
    space: parent === undefined ? reference.model : spaceOf(parent, reference.to),
    parent,
    written,
    nullable,
    required: nullable.length === 0 || columns.includes(undefined),
  };
}

/** An old id that was copied into such a column would point at some other row. */
function checkForeignKeys(model: BoundModel, models: BoundModel[]): void {
  const followed = model.references.flatMap(({ written }) => written);
  const written = [...model.names.values()];
  for (const { columns, table, references } of model.options.create
    ? []
    : model.target.foreignKeys) {
    const parent = models.find(({ target }) => target.name === table);
    const stray = columns.find(
      (name, index) =>
        parent?.generated.includes(references[index] as string) &&
        written.includes(name) &&
        !followed.includes(name),
    );
    if (stray === undefined) continue;
    throw refusal(
      `In the target, ${model.target.name}.${stray} refers to ${quote(table)}, whose ids change, but the source has no such foreign key; add it to the model's references.`,
    );
  }
}

/** Checks that the target can take the shape, and works out how. It refuses by name what it cannot. */
export function bindTarget(shape: Shape, options: ModelOptions, tables: Tables): Binding {
  const bound = new Map<string, BoundModel>();
  for (const source of shape.models.filter(({ skipped }) => !skipped)) {
    if (source.configured && !options.has(source.name)) {
      throw refusal(`${quote(source.name)} is merged through a config; give that config here too.`);
    }
    bound.set(source.name, bindModel(source, options.get(source.name) ?? {}, tables));
  }
  const models = [...bound.values()];
  for (const model of models) {
    model.references = model.source.references
      .filter(({ columns }) => columns.every((name) => model.names.get(name)))
      .map((reference) => bindReference(model, reference, bound.get(reference.model)));
    checkForeignKeys(model, models);
  }
  return {
    shape,
    tables,
    models: new Map(orderModels(models).map((model) => [model.name, model])),
  };
}
