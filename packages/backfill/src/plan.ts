import { SluicewayError, toMs } from '@sluiceway/core';
import {
  checkFunction,
  checkInteger,
  checkName,
  checkOptions,
  invalidSetting,
  quote,
} from '@sluiceway/core/internal';
import { createHealthMonitor, type Database, type HealthMonitor } from '@sluiceway/sql';
import { createTableCache, Databases } from './databases.js';
import {
  type BackfillSettingValues,
  DEFAULT_SETTINGS,
  MAX_BATCH_SIZE,
  pickSettings,
  SETTING_NAMES,
} from './settings.js';
import { checkSource, openReader, type ReaderSite } from './sources/open-reader.js';
import type { Reader } from './sources/reader.js';
import type { BackfillOptions } from './types.js';

/** A backfill's options, checked and with their defaults. */
export interface Plan {
  name: string;
  owner: string;
  options: BackfillOptions<unknown, unknown>;
  settings: BackfillSettingValues;
  firstBatchSize: number;
  retry: number;
  backoffMs: number;
  sliceMs: number;
  pollMs: number;
  health: HealthMonitor;
  databases: Databases;
  readonly db: Database;
  /** Lanes in one process plan their parts in turn, since all but one would plan in vain. */
  planning: Promise<unknown>;
}

/** A backfill with its parameters read and its source open. */
export interface Session extends ReaderSite {
  plan: Plan;
  params: unknown;
  reader: Reader;
}

const FUNCTIONS = ['processBatch', 'processRow', 'onComplete', 'count'] as const;
const OPTIONS = [
  ...['name', 'db', 'source', 'params', ...FUNCTIONS, ...SETTING_NAMES, 'health'],
  ...['firstBatchSize', 'retry', 'backoff', 'timeSlice', 'pollInterval', 'queue', 'use'],
];
// Leaves room for the parameters' digest in a run's id, and for the prefix of a queue.
const MAX_NAME_LENGTH = 200;
const CAUTIOUS_BATCH_SIZE = 100;

function checkShape(options: BackfillOptions<unknown, unknown>, owner: string): void {
  if (checkName(options.name, 'defineBackfill: name').length > MAX_NAME_LENGTH) {
    throw invalidSetting(
      'defineBackfill: name',
      options.name,
      `use ${MAX_NAME_LENGTH} characters or fewer`,
    );
  }
  for (const key of FUNCTIONS) {
    if (options[key] !== undefined) checkFunction(options[key], `${owner}: ${key}`);
  }
  if ((options.processBatch === undefined) === (options.processRow === undefined)) {
    throw new SluicewayError(
      'SETTING_INVALID',
      `${owner}: give either processBatch or processRow.`,
    );
  }
  if (typeof options.source !== 'function') checkSource(options.source, owner);
  const { params } = options;
  if (params !== undefined && typeof params?.['~standard']?.validate !== 'function') {
    throw invalidSetting(`${owner}: params`, params, "use a Standard Schema, such as Zod's");
  }
}

export function createPlan(options: BackfillOptions<unknown, unknown>): Plan {
  const owner = `Backfill ${quote(options?.name)}`;
  checkOptions(options, owner, OPTIONS);
  checkShape(options, owner);
  const { health = [], firstBatchSize = options.batchSize ?? CAUTIOUS_BATCH_SIZE } = options;
  const databases = new Databases();
  const plan: Plan = {
    name: options.name,
    owner,
    options,
    settings: { ...DEFAULT_SETTINGS, ...pickSettings(options, owner) },
    firstBatchSize: checkInteger(firstBatchSize, `${owner}: firstBatchSize`, 1, MAX_BATCH_SIZE),
    retry: checkInteger(options.retry ?? 2, `${owner}: retry`, 0),
    backoffMs: toMs(options.backoff ?? '100ms', `${owner}: backoff`),
    sliceMs: toMs(options.timeSlice ?? '10s', `${owner}: timeSlice`, 1),
    pollMs: toMs(options.pollInterval ?? '2s', `${owner}: pollInterval`, 1),
    health: createHealthMonitor('length' in health ? { signals: health } : health),
    databases,
    get db(): Database {
      return databases.open(options.db);
    },
    planning: Promise.resolve(),
  };
  // This connects to nothing, but refuses a bad URL where it is written.
  databases.open(options.db);
  return plan;
}

export async function openSession(plan: Plan, params: unknown): Promise<Session> {
  const { owner, db, databases, options } = plan;
  const site = { owner, db, databases, tables: createTableCache() };
  const source =
    typeof options.source === 'function' ? await options.source(params) : options.source;
  return { ...site, plan, params, reader: await openReader(source, site) };
}
