import { checkInteger, checkName, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { checkList } from './checks.js';
import type { Pool, QueueChoice } from './engine.js';
import type { PoolOptions, WorkOptions } from './jobs.js';
import { fullQueueName, type Setup } from './setup.js';

const MAX_CONCURRENCY = 10_000;
const MAX_WEIGHT = 1_000_000;

function queuesOfJobs(setup: Setup): string[] {
  const computed = setup.jobs.filter((job) => typeof job.queue === 'function');
  if (computed.length > 0) {
    const jobs = computed.map((job) => job.name);
    setup.logger.warn({ jobs }, 'These jobs compute their queue, so name the queues to work on');
  }
  const names = setup.jobs.map((job) =>
    fullQueueName(setup, job, typeof job.queue === 'string' ? job.queue : 'default'),
  );
  return names.length > 0 ? [...new Set(names)] : [fullQueueName(setup, {}, 'default')];
}

function toChoice(entry: NonNullable<PoolOptions['queues']>[number], setting: string): QueueChoice {
  const given = (
    Array.isArray(entry) ? { name: entry[0], weight: entry[1] } : entry
  ) as QueueChoice;
  const { name, weight } =
    typeof given === 'object' && given ? given : { name: given, weight: undefined };
  if (checkName(name, setting).slice(0, -1).includes('*')) {
    throw invalidSetting(setting, name, 'put a * only at the end');
  }
  if (weight === undefined) return { name };
  return { name, weight: checkInteger(weight, `${setting}: weight`, 1, MAX_WEIGHT) };
}

function toPool(setup: Setup, options: PoolOptions, owner: string): Pool {
  checkList(options.queues, `${owner}: queues`);
  const { queues = queuesOfJobs(setup), concurrency = 10 } = options;
  const choices = queues.map((entry, index) => toChoice(entry, `${owner}: queues[${index}]`));
  if (choices.length === 0 || new Set(choices.map(({ name }) => name)).size < choices.length) {
    throw invalidSetting(`${owner}: queues`, queues, 'name at least one queue, and each only once');
  }
  return {
    queues: choices,
    concurrency: checkInteger(concurrency, `${owner}: concurrency`, 1, MAX_CONCURRENCY),
  };
}

export function resolvePools(setup: Setup, options: WorkOptions): Pool[] {
  const { pools, queues, concurrency } = options;
  if (pools === undefined) return [toPool(setup, options, 'work')];
  checkList(pools, 'work: pools');
  if (pools.length === 0 || queues !== undefined || concurrency !== undefined) {
    const fix = 'list at least one pool, and set queues and concurrency inside each';
    throw invalidSetting('work: pools', pools, fix);
  }
  return pools.map((pool, index) => {
    checkOptions(pool, `work: pools[${index}]`, ['queues', 'concurrency']);
    return toPool(setup, pool, `work: pools[${index}]`);
  });
}
