import { once } from 'node:events';
import { createLogger } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import { type Jobs, jobEvents, type Middleware, type Worker } from '@sluiceway/jobs';
import { createRedis, type Redis } from '@sluiceway/redis';
import { findExports, loadModule } from '../../setup/load-module.js';
import { usageError } from '../../terminal/exit-status.js';
import { print } from '../../terminal/output.js';
import { QUIET, READY, SUPERVISED } from './supervise.js';
import type { WorkFlags, WorkSettings } from './work-settings.js';

function isJobs(value: unknown): value is Jobs {
  return typeof (value as Jobs)?.work === 'function' && 'engine' in (value as Jobs);
}

function isRedis(value: unknown): value is Redis {
  return typeof (value as Redis)?.keyspace === 'function';
}

/** The application's instance, and the Redis in which this process keeps limits and elections. */
async function loadApplication(file: string): Promise<{ jobs: Jobs; redis: Redis | undefined }> {
  const exports = await loadModule(file, '--require');
  const [jobs, ...others] = findExports(exports, isJobs);
  if (jobs === undefined || others.length > 0) {
    const count = jobs === undefined ? 'no' : 'more than one';
    throw usageError(
      `--require ${quote(file)} exports ${count} createJobs instance; export exactly one.`,
    );
  }
  const own = [jobs.engine.connection, ...findExports(exports, isRedis)].find(isRedis);
  return { jobs, redis: own ?? (process.env.REDIS_URL ? createRedis() : undefined) };
}

async function limitsOf({ limits }: WorkSettings, redis: Redis | undefined): Promise<Middleware[]> {
  if (limits === undefined) return [];
  if (redis === undefined) {
    throw usageError(
      'The config file has limits, which need Redis; pass --redis URL or set REDIS_URL.',
    );
  }
  const { throttleQueues } = await import('@sluiceway/throttle');
  return [throttleQueues(redis, limits as Parameters<typeof throttleQueues>[1])];
}

async function openMetrics(
  flags: WorkFlags,
  jobs: Jobs,
  redis: Redis | undefined,
): Promise<{ close(): Promise<void> }> {
  const { startMetrics } = await import('@sluiceway/metrics-exporter');
  const directory = process.env[SUPERVISED];
  const metrics = await startMetrics({
    jobs,
    redis,
    naming: flags.metricsNaming,
    ...(directory
      ? { server: false, share: { directory } }
      : { server: { port: flags.metricsPort, host: flags.metricsHost } }),
  });
  if (metrics.url !== undefined) print(`Metrics are at ${metrics.url}`);
  return metrics;
}

/** Works in this process until a signal says to stop. */
export async function runWorker(flags: WorkFlags, settings: WorkSettings): Promise<void> {
  const stopped = new AbortController();
  const stop = (): void => stopped.abort();
  let worker: Worker | undefined;
  let isQuiet = false;
  const quiet = (): void => {
    if (!isQuiet) print('Quiet: taking no more jobs.');
    isQuiet = true;
    worker?.quiet();
  };
  process.on('SIGTERM', stop).on('SIGINT', stop).on('SIGTSTP', quiet);
  process.on('SIGQUIT', () => process.exit(0));
  if (process.env[SUPERVISED] !== undefined) {
    // A worker must not outlive its supervisor.
    process.on('disconnect', stop).on('message', (message) => message === QUIET && quiet());
    if (!process.connected) stop();
  }

  const { jobs, redis } = await loadApplication(settings.require);
  const { pools, tag, retry, recurring, verbose, timeoutMs } = settings;
  const use = await limitsOf(settings, redis);
  const metrics = flags.metrics ? await openMetrics(flags, jobs, redis) : undefined;
  if (!stopped.signal.aborted) {
    const unsubscribe = jobEvents.workerStarted.subscribe(({ queues, concurrency }) =>
      print(
        `Working on ${queues.join(', ')} with concurrency ${concurrency} as process ${process.pid}.`,
      ),
    );
    const logger = verbose ? createLogger('debug') : undefined;
    worker = await jobs.work({ pools, tag, retry, recurring, use, logger });
    unsubscribe();
    if (isQuiet) worker.quiet();
    process.send?.(READY, () => {});
  }
  if (!stopped.signal.aborted) await once(stopped.signal, 'abort');
  worker?.quiet();
  print(`Stopping: running jobs have ${timeoutMs / 1000} s to finish.`);
  await worker?.stop({ timeout: timeoutMs });
  await metrics?.close();
  await jobs.close();
  await redis?.close();
  print('Stopped.');
}
