import type { Duration } from '@sluiceway/core';
import { checkChoice, checkName, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import type { Jobs } from '@sluiceway/jobs';
import type { Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import {
  checkDefinitions,
  type MetricDefinition,
  type MetricRecorder,
} from '../model/definition.js';
import { checkPrefix, checkPresetLabels, toTimerMs } from '../model/settings.js';
import { MetricSet, REGISTRY_OPTIONS, type RegistryOptions } from '../registry/metric-set.js';
import { type AnyRegistry, readRegistry } from '../registry/read-registry.js';
import { handlerOf, type MetricsHandler, serveHandler } from '../registry/scrape.js';
import type { ListenOptions } from '../server/listen.js';
import { readShared } from '../shared/merge.js';
import { openStore } from '../shared/open-store.js';
import { SHARE_OPTIONS, type ShareMetricsOptions, shareMetrics } from '../shared/share-metrics.js';
import { recordFleet } from './fleet-metrics.js';
import { type JobLabelSet, recordJobs } from './job-metrics.js';
import { type MetricsNaming, NAMINGS, Namer, ownPrefixOf } from './naming.js';
import { recordPackages } from './package-events.js';
import { PACKAGE_RULES, type PackageGroup } from './package-rules.js';
import { recordProcess } from './process-metrics.js';

export type MetricsGroup = 'jobs' | 'process' | 'fleet' | 'redis' | PackageGroup;

export interface WorkerMetricsOptions<Custom extends string = never> extends RegistryOptions {
  /** Its engine gives the fleet's figures. Default: the engine of the first worker that starts. */
  jobs?: Pick<Jobs, 'engine' | 'definitions'>;
  /** Elects the fleet's reporter and gives Redis's figures. Without it, every process reports. */
  redis?: Redis;
  /** Default `'sluiceway'`. */
  naming?: MetricsNaming;
  /** Before the naming's names. Default `'sluiceway_'`, `'ruby_'` or none, by naming. */
  prefix?: string;
  /** Under prometheus_exporter's naming, durations are histograms. Default false: summaries. */
  histogram?: boolean;
  /** `false` switches a group off. Default: all on. */
  groups?: Partial<Record<MetricsGroup, boolean>>;
  /** Job metrics to show at zero from the start, beside those of the jobs that `jobs` lists. */
  zero?: readonly JobLabelSet[];
  /** Your own metrics, by their full names. Record into them through `custom`. */
  custom?: Record<Custom, MetricDefinition>;
  /** Between readings of the fleet and of the event loop's delay. Default 15 s. */
  interval?: Duration;
  /** `false` for none. Default: localhost:9359. */
  server?: ListenOptions | false;
  /** Shares the registry with other processes. The page is then the merged one. */
  share?: ShareMetricsOptions;
}

export interface WorkerMetrics<Custom extends string = never> {
  readonly registry: AnyRegistry;
  /** The server's page, if there is a server. */
  readonly url: string | undefined;
  /** The page, to mount in your own server. */
  readonly handler: MetricsHandler;
  readonly custom: Record<Custom, MetricRecorder>;
  /** Stops, and takes the metrics out of the registry. Closing `redis` does this too. */
  close(): Promise<void>;
}

const OWNER = 'startMetrics';
const OPTIONS = 'jobs redis naming prefix histogram groups zero custom interval server share';
const GROUPS = ['jobs', 'process', 'fleet', 'redis', ...Object.keys(PACKAGE_RULES)];

function check(options: WorkerMetricsOptions<string>): void {
  checkOptions(options, OWNER, [...OPTIONS.split(' '), ...REGISTRY_OPTIONS]);
  const { jobs, redis, prefix, groups = {}, zero = [], custom = {}, server } = options;
  if (jobs !== undefined && typeof jobs?.engine?.admin?.stats !== 'function') {
    throw invalidSetting(`${OWNER}: jobs`, typeof jobs, 'pass what createJobs returns');
  }
  if (redis !== undefined) checkRedis(redis, `${OWNER}: redis`);
  if (prefix !== undefined) checkPrefix(prefix, `${OWNER}: prefix`);
  if (server) checkOptions(server, `${OWNER}: server`, ['port', 'host']);
  checkOptions(groups, `${OWNER}: groups`, GROUPS);
  checkDefinitions(custom, `${OWNER}: custom`);
  if (!Array.isArray(zero)) throw invalidSetting(`${OWNER}: zero`, zero, 'use a list');
  for (const job of zero) {
    checkOptions(job, `${OWNER}: zero`, ['name', 'queue', 'labels']);
    checkName(job.name, `${OWNER}: zero: name`);
    checkPresetLabels(job.labels, `${OWNER}: zero: labels`);
  }
}

/** Records what this process's workers and controls do, and serves it. Call it before `work`. */
export async function startMetrics<Custom extends string = never>(
  options: WorkerMetricsOptions<Custom> = {},
): Promise<WorkerMetrics<Custom>> {
  check(options);
  const { jobs, redis, prefix, groups = {}, server = {}, share, logger } = options;
  const naming = checkChoice(options.naming ?? 'sluiceway', `${OWNER}: naming`, NAMINGS);
  const intervalMs = toTimerMs(options.interval ?? '15s', `${OWNER}: interval`);
  const isOn = (group: MetricsGroup): boolean => groups[group] !== false;
  const store = share && openStore(share, `${OWNER}: share`, SHARE_OPTIONS);
  const set = new MetricSet(options, OWNER, `${ownPrefixOf(naming, prefix)}dropped_samples_total`);
  const { registry } = set;
  const namer = new Namer(set, naming, prefix, options.histogram ?? false);
  const stops: (() => unknown)[] = [() => set.unregister()];
  let closing: Promise<void> | undefined;

  async function stopAll(): Promise<void> {
    for (const stop of stops.toReversed()) await stop();
  }

  function close(): Promise<void> {
    closing ??= stopAll();
    return closing;
  }

  try {
    const custom = Object.entries<MetricDefinition>(options.custom ?? {}).map(
      ([name, definition]) => [name, set.add(name, definition)],
    );
    if (isOn('jobs')) stops.push(...recordJobs(namer, jobs?.definitions ?? [], options.zero ?? []));
    if (isOn('process')) recordProcess(namer, intervalMs, stops);
    recordPackages(namer, isOn, stops);
    const fleetGroups = { fleet: isOn('fleet'), redis: isOn('redis') };
    stops.push(
      recordFleet(namer, { engine: jobs?.engine, redis, intervalMs, groups: fleetGroups }),
    );

    const shared = share && shareMetrics({ logger, ...share, registry });
    if (shared) stops.push(shared.close);
    const handler = handlerOf(async () => {
      if (store === undefined) return readRegistry(registry);
      await shared?.flush();
      return readShared(store);
    });
    const served = server ? await serveHandler(handler, server, `${OWNER}: server`) : undefined;
    if (served) stops.push(served.close);
    if (redis) stops.push(redis.onClose(close));
    return { registry, url: served?.url, handler, custom: Object.fromEntries(custom), close };
  } catch (error) {
    await close();
    throw error;
  }
}
