import { AsyncLocalStorage } from 'node:async_hooks';
import { createLogger, type Logger } from '@sluiceway/core';
import {
  checkFunction,
  checkInteger,
  checkOptions,
  invalidSetting,
  quote,
} from '@sluiceway/core/internal';
import type { HeldJobs } from './after-commit.js';
import { checkList, checkSharedSettings } from './checks.js';
import { type Codec, createCodec } from './codec.js';
import type { AnyJobDefinition } from './job-definition.js';
import type { AmbientStore, JobsOptions } from './jobs.js';
import type { Middleware } from './middleware.js';

const OPTIONS: (keyof JobsOptions)[] = [
  'engine',
  'jobs',
  'resolve',
  'use',
  'hooks',
  'queuePrefix',
  'queueDelimiter',
  'retry',
  'backoff',
  'recurring',
  'serializers',
  'ambient',
  'maxPayloadBytes',
  'logger',
  'logPayloads',
  'logEnqueueSource',
  'onError',
  'onDeath',
];

/** `createJobs`'s options, checked, as its enqueuing and its running sides share them. */
export interface Setup extends Omit<JobsOptions, 'ambient'> {
  jobs: readonly AnyJobDefinition[];
  use: readonly Middleware[];
  logger: Logger;
  maxPayloadBytes: number;
  ambient: [name: string, store: AmbientStore][];
  codec: Codec;
  transaction: AsyncLocalStorage<HeldJobs | undefined>;
  /** Leaves out the middleware that needs a store. */
  withoutControls?: boolean;
  find(name: string): AnyJobDefinition | undefined;
}

function indexByName(jobs: readonly AnyJobDefinition[]): Map<string, AnyJobDefinition> {
  const byName = new Map<string, AnyJobDefinition>();
  for (const [index, job] of jobs.entries()) {
    const setting = `createJobs: jobs[${index}]`;
    if (typeof job?.perform !== 'function') throw invalidSetting(setting, job, 'use defineJob');
    if ((byName.get(job.name) ?? job) !== job) {
      throw invalidSetting(`${setting}.name`, job.name, 'give each job a name of its own');
    }
    byName.set(job.name, job);
  }
  return byName;
}

export function createSetup(options: JobsOptions): Setup {
  checkOptions(options, 'createJobs', OPTIONS);
  checkSharedSettings(options, 'createJobs');
  if (typeof options.engine?.enqueue !== 'function') {
    const fix = 'use redisEngine(redis), bullmqEngine({ connection }) or memoryEngine()';
    throw invalidSetting("createJobs: engine's type", typeof options.engine, fix);
  }
  for (const key of ['jobs', 'recurring', 'serializers'] as const) {
    checkList(options[key], `createJobs: ${key}`);
  }
  for (const key of ['resolve', 'onError'] as const) {
    if (options[key] !== undefined) checkFunction(options[key], `createJobs: ${key}`);
  }
  const ambient = Object.entries(options.ambient ?? {});
  for (const [name, store] of ambient) {
    if (typeof store?.getStore === 'function' && typeof store.run === 'function') continue;
    throw invalidSetting(`createJobs: ambient ${quote(name)}`, store, 'use an AsyncLocalStorage');
  }
  const byName = indexByName(options.jobs ?? []);
  const { maxPayloadBytes = 2 ** 20 } = options;
  return {
    ...options,
    jobs: [...byName.values()],
    use: options.use ?? [],
    logger: options.logger ?? createLogger(),
    maxPayloadBytes: checkInteger(maxPayloadBytes, 'createJobs: maxPayloadBytes', 1),
    ambient,
    codec: createCodec(options.serializers),
    transaction: new AsyncLocalStorage(),
    find: (name) => byName.get(name) ?? options.resolve?.(name),
  };
}

/** The middleware around a job, outermost first. One that is listed twice counts once. */
export function middlewareOf(
  setup: Setup,
  definition: Pick<AnyJobDefinition, 'use'>,
): Middleware[] {
  const all = [...new Set([...setup.use, ...(definition.use ?? [])])];
  return setup.withoutControls ? all.filter((layer) => !layer.control) : all;
}

/** A queue's full name: with the job's prefix, or else that of `createJobs`. */
export function fullQueueName(
  setup: Setup,
  job: Pick<AnyJobDefinition, 'queuePrefix' | 'queueDelimiter'>,
  queue: string,
): string {
  const prefix = job.queuePrefix ?? setup.queuePrefix;
  if (!prefix) return queue;
  const start = prefix + (job.queueDelimiter ?? setup.queueDelimiter ?? '_');
  // A job that passes its own `queue` on to a successor has the prefix already.
  return queue.startsWith(start) ? queue : start + queue;
}

/** Remembers what `make` gives for each definition. */
export function perDefinition<Key extends object, Value>(
  make: (definition: Key) => Value,
): (definition: Key) => Value {
  const made = new WeakMap<Key, Value>();
  return (definition) => {
    let value = made.get(definition);
    if (value === undefined) {
      value = make(definition);
      made.set(definition, value);
    }
    return value;
  };
}
