import { toMs } from '@sluiceway/core';
import {
  checkChoice,
  checkFunction,
  checkName,
  checkOptions,
  invalidSetting,
  quote,
} from '@sluiceway/core/internal';
import { checkList, checkPriority, checkSharedSettings } from './checks.js';
import type { EnqueueOptions, JobRequest } from './enqueuer.js';
import type { ErrorMatcher, JobDefinition, JobOptions, UniqueOptions } from './job-definition.js';
import { createTimetable } from './timetable.js';

const OPTIONS: (keyof JobOptions<unknown>)[] = [
  'name',
  'perform',
  'queue',
  'queuePrefix',
  'queueDelimiter',
  'priority',
  'retry',
  'backoff',
  'retryOn',
  'discardOn',
  'timeout',
  'maxRunTime',
  'unique',
  'schema',
  'positional',
  'recurring',
  'use',
  'hooks',
  'onDeath',
  'engineOptions',
];

function checkMatchers(matchers: ErrorMatcher | ErrorMatcher[], setting: string): void {
  for (const matcher of [matchers].flat()) {
    if (typeof matcher === 'string' || typeof matcher === 'function') continue;
    throw invalidSetting(
      setting,
      matcher,
      "use an error class, an error's code or name, or a test",
    );
  }
}

function checkUnique(unique: UniqueOptions<never>, owner: string): void {
  checkOptions(unique, owner, ['key', 'until', 'ttl']);
  if (unique.key !== undefined) checkFunction(unique.key, `${owner}.key`);
  if (unique.until !== undefined) checkChoice(unique.until, `${owner}.until`, ['started', 'done']);
  if (unique.ttl !== undefined) toMs(unique.ttl, `${owner}.ttl`, 1);
}

function checkJob(options: JobOptions<unknown>): void {
  checkOptions(options, `Job ${quote(options?.name)}`, OPTIONS);
  const owner = `Job ${quote(checkName(options.name, 'defineJob: name'))}`;
  const { queue = 'default', priority = 0, unique = false, schema } = options;
  checkFunction(options.perform, `${owner}: perform`);
  checkSharedSettings(options, owner);
  if (typeof queue !== 'function') checkName(queue, `${owner}: queue`);
  if (typeof priority !== 'function') checkPriority(priority, `${owner}: priority`);
  if (typeof unique !== 'boolean') checkUnique(unique, `${owner}: unique`);
  for (const key of ['timeout', 'maxRunTime'] as const) {
    if (options[key] !== undefined) toMs(options[key], `${owner}: ${key}`, 1);
  }
  if (schema !== undefined && typeof schema?.['~standard']?.validate !== 'function') {
    throw invalidSetting(`${owner}: schema`, schema, "use a Standard Schema, such as Zod's");
  }
  checkList(options.retryOn, `${owner}: retryOn`);
  for (const [index, rule] of (options.retryOn ?? []).entries()) {
    const setting = `${owner}: retryOn[${index}]`;
    checkOptions(rule, setting, ['error', 'retry', 'backoff']);
    checkMatchers(rule.error, `${setting}: error`);
    checkSharedSettings(rule, setting);
  }
  checkList(options.discardOn, `${owner}: discardOn`);
  checkMatchers(options.discardOn ?? [], `${owner}: discardOn`);
  for (const schedule of [options.recurring ?? []].flat()) {
    createTimetable(schedule, `${owner}: recurring`);
  }
}

/** Describes a job. `perform` decides the payload's type, or else `schema` does. */
// biome-ignore lint/suspicious/noExplicitAny: TypeScript checks the settings once before it reads perform
export function defineJob<Payload = any, Seen = Payload>(
  options: JobOptions<Payload, Seen>,
): JobDefinition<Payload>;
export function defineJob(options: JobOptions<unknown>): JobDefinition {
  checkJob(options);
  const job: JobDefinition = {
    ...options,
    with: (payload?: unknown, rest?: EnqueueOptions): JobRequest => ({ ...rest, job, payload }),
  };
  return job;
}
