import { type Duration, toMs } from '@sluiceway/core';
import {
  checkChoice,
  checkFunction,
  checkInteger,
  checkName,
  checkOptions,
  quote,
} from '@sluiceway/core/internal';
import type { Backoff, JobSettings, RunningJob } from '@sluiceway/jobs';
import { type LiveCount, liveCountReader } from '@sluiceway/redis/internal';

export interface ChainedStartContext<Payload = unknown> {
  readonly job: RunningJob<Payload>;
  readonly payload: Payload;
  readonly parallelism: number;
  readonly signal: AbortSignal;
}

export interface ChainContext<Payload = unknown> extends ChainedStartContext<Payload> {
  /** The chain's number, from 1. */
  readonly chain: number;
}

export interface ChainedItemContext<Payload = unknown> extends ChainContext<Payload> {
  /** 1 for the item's first run, and one more after each throw. */
  readonly attempt: number;
  /** Whether a throw now would set the item aside. */
  readonly isLastAttempt: boolean;
}

export interface ChainedRunSummary {
  total: number;
  done: number;
  /** Items that were set aside. */
  failed: number;
}

/** Must call `next`, once. */
export type ChainedHook<Context> = (context: Context, next: () => Promise<void>) => unknown;

type Items<Item> = Iterable<Item> | AsyncIterable<Item>;

const JOB_SETTINGS = [
  'queue',
  'queuePrefix',
  'queueDelimiter',
  'priority',
  'retry',
  'backoff',
  'timeout',
  'positional',
  'recurring',
  'use',
  'hooks',
  'onDeath',
  'engineOptions',
] as const;

/** The settings of `defineJob` apply to the starting job and to each chain's, not to items. */
export interface ChainedJobOptions<Payload, Item>
  extends Pick<JobSettings<NoInfer<Payload>>, (typeof JOB_SETTINGS)[number]> {
  name: string;
  /** How many chains, from 0 to 1,000. A function is asked again for each time slice. Default 1. */
  parallelism?: LiveCount<NoInfer<Payload>>;
  /** Lists the items, which must be JSON. After a crash it is called again, from the beginning. */
  items: (
    payload: Payload,
    context: ChainedStartContext<NoInfer<Payload>>,
  ) => Items<Item> | Promise<Items<Item>>;
  /** Runs at least once for each item. */
  process: (item: Item, context: ChainedItemContext<NoInfer<Payload>>) => unknown;
  /** Retries of an item that throws, before it is set aside. Default 5. */
  itemRetry?: number;
  /** The wait before an item's retry. Default 1 s, doubling up to an hour. */
  itemBackoff?: Backoff;
  /**
   * What a start does to an unfinished run of the same payload: takes its place (the default),
   * leaves it alone and lists nothing, or adds its items to it.
   */
  whenRunning?: 'replace' | 'refuse' | 'join';
  /** Items stored by one call to Redis, at most 10,000. Default 1,000. */
  batchSize?: number;
  /** A run that makes no progress for this long is deleted. Default 7 days. */
  ttl?: Duration;
  /** How long a chain works before it goes to the back of its queue. Default 250 ms. */
  timeSlice?: Duration;
  aroundList?: ChainedHook<ChainedStartContext<NoInfer<Payload>>>;
  aroundStart?: ChainedHook<ChainedStartContext<NoInfer<Payload>>>;
  /** Around each time slice of each chain. */
  aroundChain?: ChainedHook<ChainContext<NoInfer<Payload>>>;
  /** Called just before an item is set aside. */
  onSetAside?: (item: Item, error: Error, context: ChainContext<NoInfer<Payload>>) => unknown;
  /** Called by one chain when no item is left. It is retried if it throws or its process dies. */
  onComplete?: (summary: ChainedRunSummary, context: ChainContext<NoInfer<Payload>>) => unknown;
}

type Options = ChainedJobOptions<unknown, unknown>;

/** The options, checked and with their defaults. */
export interface Plan extends Omit<Options, 'parallelism' | 'itemBackoff' | 'ttl' | 'timeSlice'> {
  owner: string;
  jobSettings: JobSettings<unknown>;
  itemRetry: number;
  whenRunning: 'replace' | 'refuse' | 'join';
  batchSize: number;
  ttlMs: number;
  timeSliceMs: number;
  hasFixedParallelism: boolean;
  parallelismOf(payload: unknown): Promise<number>;
  itemDelayMs(failures: number, error: Error): number;
}

export const MAX_PARALLELISM = 1_000;
const HOOKS = ['aroundList', 'aroundStart', 'aroundChain', 'onSetAside', 'onComplete'] as const;
const OWN_OPTIONS = [
  'name',
  'parallelism',
  'items',
  'process',
  'itemRetry',
  'itemBackoff',
  'whenRunning',
  'batchSize',
  'ttl',
  'timeSlice',
];

function delayReader({ itemBackoff }: Options, owner: string): Plan['itemDelayMs'] {
  const setting = `${owner}: itemBackoff`;
  if (itemBackoff === undefined) return (failures) => Math.min(500 * 2 ** failures, 3_600_000);
  if (typeof itemBackoff === 'function') {
    return (failures, error) => toMs(itemBackoff(failures, error), setting);
  }
  const ms = toMs(itemBackoff, setting);
  return () => ms;
}

export function planOf(options: Options): Plan {
  checkOptions(options, 'defineChainedJob', [...OWN_OPTIONS, ...HOOKS, ...JOB_SETTINGS]);
  const name = checkName(options.name, 'defineChainedJob: name');
  const owner = `Chained job ${quote(name)}`;
  checkFunction(options.items, `${owner}: items`);
  checkFunction(options.process, `${owner}: process`);
  for (const hook of HOOKS) {
    if (options[hook] !== undefined) checkFunction(options[hook], `${owner}: ${hook}`);
  }
  const { parallelism = 1 } = options;
  const hasFixedParallelism = typeof parallelism === 'number';
  // Only a value that can change may be 0.
  if (hasFixedParallelism) checkInteger(parallelism, `${owner}: parallelism`, 1, MAX_PARALLELISM);
  const given = JOB_SETTINGS.filter((key) => options[key] !== undefined);
  return {
    ...options,
    owner,
    jobSettings: { name, ...Object.fromEntries(given.map((key) => [key, options[key]])) },
    itemRetry: checkInteger(options.itemRetry ?? 5, `${owner}: itemRetry`, 0),
    whenRunning: checkChoice(options.whenRunning ?? 'replace', `${owner}: whenRunning`, [
      'replace',
      'refuse',
      'join',
    ]),
    batchSize: checkInteger(options.batchSize ?? 1_000, `${owner}: batchSize`, 1, 10_000),
    ttlMs: toMs(options.ttl ?? '7d', `${owner}: ttl`, 1),
    timeSliceMs: toMs(options.timeSlice ?? 250, `${owner}: timeSlice`),
    hasFixedParallelism,
    parallelismOf: liveCountReader(parallelism, `${owner}: parallelism`, MAX_PARALLELISM),
    itemDelayMs: delayReader(options, owner),
  };
}
