import { toMs } from '@sluiceway/core';
import {
  checkChoice,
  checkFunction,
  checkInteger,
  checkName,
  checkOptions,
  invalidSetting,
  quote,
} from '@sluiceway/core/internal';
import { listOf } from '../collections.js';
import type {
  MergeDefinition,
  MergeDefinitionOptions,
  MergeModel,
  MergeReference,
} from './types.js';

const OPTIONS = ['subject', 'models', 'modelsFolder', 'include', 'hooks', 'retry', 'purgeAfter'];
const HOOKS = ['freeze', 'onInvited', 'onStarted', 'onCompleted', 'onFailed'] as const;
const HANDLERS = ['serialize', 'create', 'onChange', 'onDelete'] as const;
const MODEL_OPTIONS = [
  ...['scope', 'consent', 'skipIn', 'references', 'owner', 'table', 'columns', 'match', 'keepKeys'],
  ...HANDLERS,
];

function checkNames(value: unknown, setting: string): void {
  for (const name of listOf(value)) checkName(name, setting);
}

function checkList(value: unknown, setting: string): void {
  if (value !== undefined && !Array.isArray(value))
    throw invalidSetting(setting, value, 'use a list');
}

function entriesOf(value: unknown, setting: string): [string, unknown][] {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) {
    return Object.entries(value);
  }
  throw invalidSetting(setting, value, 'use an object');
}

function checkReference(reference: MergeReference, owner: string): void {
  checkOptions(reference, owner, ['column', 'table', 'to', 'typeColumn', 'tables']);
  checkNames(reference.column ?? null, `${owner}: column`);
  if ('typeColumn' in reference) {
    checkName(reference.typeColumn, `${owner}: typeColumn`);
    for (const [, table] of entriesOf(reference.tables, `${owner}: tables`)) {
      checkName(table, `${owner}: tables`);
    }
  } else {
    checkName(reference.table, `${owner}: table`);
    checkNames(reference.to, `${owner}: to`);
  }
}

export function checkModel(model: MergeModel, owner: string): void {
  checkOptions(model, owner, MODEL_OPTIONS);
  const { scope } = model;
  if (scope !== undefined && typeof scope !== 'string' && !scope?.toOperationNode) {
    throw invalidSetting(`${owner}: scope`, scope, 'use a SQL condition');
  }
  checkList(model.skipIn, `${owner}: skipIn`);
  checkList(model.references, `${owner}: references`);
  for (const option of ['consent', 'skipIn', 'match', 'table'] as const) {
    checkNames(model[option], `${owner}: ${option}`);
  }
  for (const reference of model.references ?? []) checkReference(reference, `${owner}: references`);
  if (model.owner !== false) checkNames(model.owner, `${owner}: owner`);
  for (const [from, to] of entriesOf(model.columns ?? {}, `${owner}: columns`)) {
    if (to !== false) checkName(to, `${owner}: columns.${from}`);
  }
  checkChoice(model.keepKeys ?? false, `${owner}: keepKeys`, [true, false]);
  for (const handler of HANDLERS) {
    if (model[handler] !== undefined) checkFunction(model[handler], `${owner}: ${handler}`);
  }
}

/** Gives types to a model that has a file of its own. `Row` describes its table in the source. */
export function defineMergeModel<Row = Record<string, unknown>>(
  model: MergeModel<keyof NoInfer<Row> & string>,
): MergeModel<keyof Row & string> {
  checkModel(model as MergeModel, 'defineMergeModel');
  return model;
}

/** Describes how a product's data moves. One definition serves every source of that product. */
export function defineMerge<Tables = Record<string, Record<string, unknown>>>(
  options: MergeDefinitionOptions<NoInfer<Tables>>,
): MergeDefinition {
  const given = options as MergeDefinitionOptions & { kind?: string };
  checkOptions(given, 'defineMerge', given?.kind === 'merge' ? [...OPTIONS, 'kind'] : OPTIONS);
  checkName(given.subject, 'defineMerge: subject');
  checkList(given.include, 'defineMerge: include');
  checkNames(given.include, 'defineMerge: include');
  for (const [table, model] of entriesOf(given.models ?? {}, 'defineMerge: models')) {
    checkModel(model as MergeModel, `Model ${quote(table)}`);
  }
  checkOptions(given.hooks ?? {}, 'defineMerge: hooks', HOOKS);
  for (const hook of HOOKS) {
    if (given.hooks?.[hook] !== undefined) checkFunction(given.hooks[hook], `defineMerge: ${hook}`);
  }
  if (given.retry !== undefined) checkInteger(given.retry, 'defineMerge: retry', 0, 100);
  if (given.purgeAfter !== undefined) toMs(given.purgeAfter, 'defineMerge: purgeAfter');
  return { ...given, kind: 'merge' };
}
