import { type Duration, toMs } from '@sluiceway/core';
import {
  checkChoice,
  checkInteger,
  checkName,
  checkOptions,
  invalidSetting,
} from '@sluiceway/core/internal';
import type { PoolOptions, QueueChoice, RecurringJob } from '@sluiceway/jobs';
import { usageError } from '../../terminal/exit-status.js';
import { isSection, readConfigFile, type Section } from './config-file.js';

export const MAX_PROCESSES = 256;

export interface WorkFlags {
  require?: string;
  concurrency?: number;
  queue?: string[];
  timeout?: string;
  environment?: string;
  tag?: string;
  config?: string;
  verbose?: boolean;
  processes?: number;
  redis?: string;
  metrics?: boolean;
  metricsPort?: number;
  metricsHost?: string;
  metricsNaming?: 'sluiceway' | 'prometheus_exporter' | 'sidekiq-prometheus';
}

export interface WorkSettings {
  require: string;
  pools: PoolOptions[];
  timeoutMs: number;
  verbose: boolean;
  tag: string | undefined;
  /** Undefined for one process with no supervisor. */
  processes: number | undefined;
  retry: number | undefined;
  limits: Section | undefined;
  recurring: RecurringJob[];
}

/** A look-up of the environment may have put quotes around a number. */
function toNumber(value: unknown): unknown {
  return typeof value === 'string' && /^\s*\d+(\.\d+)?\s*$/.test(value) ? Number(value) : value;
}

function toInteger(value: unknown, setting: string, min: number, max?: number): number | undefined {
  return value === undefined ? undefined : checkInteger(toNumber(value), setting, min, max);
}

function toSection(value: unknown, setting: string): Section {
  if (isSection(value)) return value;
  throw invalidSetting(setting, value, 'write indented `name: value` lines under it');
}

/** `name`, `name,weight`, `[name, weight]` or `name: weight`. As in Sidekiq, weight 0 is none. */
function toQueue(entry: unknown, setting: string): QueueChoice {
  let parts = isSection(entry) ? Object.entries(entry).flat() : [entry].flat();
  if (typeof entry === 'string') parts = entry.split(',');
  const [name, weight] = parts;
  if (parts.length > 2)
    throw invalidSetting(setting, entry, 'give one queue as NAME or NAME,WEIGHT');
  const text = typeof name === 'string' || typeof name === 'number' ? String(name).trim() : name;
  return {
    name: checkName(text, setting),
    weight: toInteger(weight, `${setting}: the weight of ${text}`, 0) || undefined,
  };
}

function toQueues(entries: unknown, setting: string): QueueChoice[] | undefined {
  if (entries === undefined) return undefined;
  const queues = new Map<string, QueueChoice>();
  for (const entry of Array.isArray(entries) ? entries : [entries]) {
    const queue = toQueue(entry, setting);
    if (!queues.has(queue.name)) queues.set(queue.name, queue);
  }
  return [...queues.values()];
}

function toPools(flags: WorkFlags, file: Section, at: string): PoolOptions[] {
  const main = {
    queues: toQueues(flags.queue, '--queue') ?? toQueues(file.queues, `${at}queues`),
    concurrency:
      flags.concurrency ??
      toInteger(file.concurrency, `${at}concurrency`, 1) ??
      toInteger(process.env.RAILS_MAX_THREADS || undefined, 'RAILS_MAX_THREADS', 1),
  };
  const named = Object.entries(toSection(file.pools ?? file.capsules ?? {}, `${at}pools`));
  const others = named.map(([name, value]) => {
    const setting = `${at}pools.${name}`;
    checkOptions(value, setting, ['queues', 'concurrency']);
    const { queues, concurrency } = value as Section;
    return {
      queues: toQueues(queues ?? name, `${setting}.queues`),
      concurrency: toInteger(concurrency, `${setting}.concurrency`, 1) ?? main.concurrency,
    };
  });
  if (others.length === 0 || main.queues !== undefined) return [main, ...others];
  // Sidekiq always has a default capsule; our pools are all that the file lists.
  return file.capsules === undefined ? others : [{ ...main, queues: ['default'] }, ...others];
}

function toLimits(section: unknown, setting: string): Section {
  const numbers = (_key: string, value: unknown): unknown => toNumber(value);
  return JSON.parse(JSON.stringify(toSection(section, setting)), numbers);
}

function toRecurring(section: unknown, setting: string): RecurringJob[] {
  return Object.entries(toSection(section ?? {}, setting)).map(([name, entry]) => {
    const { time_zone, ...schedule } = toSection(entry, `${setting}.${name}`);
    return { job: name, name, timeZone: time_zone, ...schedule } as RecurringJob;
  });
}

/** Sidekiq counts this in seconds, so here alone a bare number is not milliseconds. */
function toTimeoutMs(value: unknown, setting: string): number {
  const seconds = toNumber(value);
  return toMs(typeof seconds === 'number' ? `${seconds}s` : (seconds as Duration), setting);
}

export function environmentOf(flags: WorkFlags): string {
  const { APP_ENV, RAILS_ENV, RACK_ENV, NODE_ENV } = process.env;
  return flags.environment || APP_ENV || RAILS_ENV || RACK_ENV || NODE_ENV || 'development';
}

/** Flags first, then the config file, then the defaults. */
export function resolveWorkSettings(flags: WorkFlags): WorkSettings {
  const config = readConfigFile(flags.config, environmentOf(flags));
  const file = config?.values ?? {};
  const at = `${config?.path}: `;
  const require = flags.require ?? file.require;
  if (typeof require !== 'string') {
    throw usageError(
      'No job file was named; pass --require FILE, which exports your createJobs instance.',
    );
  }
  return {
    require,
    pools: toPools(flags, file, at),
    timeoutMs: toTimeoutMs(
      flags.timeout ?? file.timeout ?? 25,
      flags.timeout ? '--timeout' : `${at}timeout`,
    ),
    verbose: flags.verbose ?? toBoolean(file.verbose ?? false, `${at}verbose`),
    tag: flags.tag ?? (file.tag === undefined ? undefined : String(file.tag)),
    processes: flags.processes ?? toInteger(file.processes, `${at}processes`, 1, MAX_PROCESSES),
    retry: toInteger(file.max_retries, `${at}max_retries`, 0),
    limits: file.limits === undefined ? undefined : toLimits(file.limits, `${at}limits`),
    recurring: toRecurring(file.recurring, `${at}recurring`),
  };
}

/** Ruby's YAML also reads yes, no, on and off. */
function toBoolean(value: unknown, setting: string): boolean {
  const word = checkChoice(String(value).toLowerCase(), setting, [
    'true',
    'false',
    'yes',
    'no',
    'on',
    'off',
  ]);
  return ['true', 'yes', 'on'].includes(word);
}
