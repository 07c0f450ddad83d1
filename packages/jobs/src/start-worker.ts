import { setMaxListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { toMs } from '@sluiceway/core';
import { checkOptions, setLongTimeout, withDeadline } from '@sluiceway/core/internal';
import { checkList, checkSharedSettings } from './checks.js';
import type { EngineWorker } from './engine.js';
import type { Enqueuer } from './enqueuer.js';
import { jobEvents, type WorkerEvent } from './events.js';
import type { RunSite } from './job-run.js';
import { JobRunner } from './job-runner.js';
import type { StopOptions, Worker, WorkOptions } from './jobs.js';
import { resolvePools } from './pools.js';
import { followRecurrence, planRecurrences } from './recurring.js';
import type { Setup } from './setup.js';
import { startMiddleware } from './start-middleware.js';

const OPTIONS = ['queues', 'concurrency', 'pools', 'use', 'recurring', 'retry', 'logger', 'tag'];

// After the timeout, these three add up to less than the second that `stop` promises.
const UNWIND_MS = 250;
const LAST_WRITE_MS = 500;
const CLEAN_UP_MS = 150;

function workerSetup(base: Setup, options: WorkOptions): Setup {
  checkOptions(options, 'work', OPTIONS);
  checkSharedSettings(options, 'work');
  checkList(options.recurring, 'work: recurring');
  return {
    ...base,
    use: [...base.use, ...(options.use ?? [])],
    recurring: [...(base.recurring ?? []), ...(options.recurring ?? [])],
    retry: options.retry ?? base.retry,
    logger: options.logger ?? base.logger,
  };
}

export async function startWorker(
  base: Setup,
  jobs: Enqueuer,
  options: WorkOptions,
  onStopped: () => void,
): Promise<Worker> {
  const setup = workerSetup(base, options);
  const { engine, logger } = setup;
  const pools = resolvePools(setup, options);
  const recurrences = planRecurrences(setup.jobs, setup.recurring ?? [], setup.codec);

  // An engine may deliver a job before its `work` has returned.
  let starting: Promise<EngineWorker> | undefined;
  const site: RunSite = {
    setup,
    jobs,
    quiet: false,
    canYield: true,
    saveMeta: async (delivery) => (await starting)?.saveMeta(delivery),
  };
  const runner = new JobRunner(site);
  const skipQueue = (queue: string, ms: number): void =>
    void starting?.then((started) => started.skipQueue?.(queue, ms));
  const stopMiddleware = await startMiddleware(setup, { engine, jobs, logger, skipQueue });
  starting = Promise.resolve().then(() => engine.work({ pools, tag: options.tag, logger }, runner));
  const fetcher = await starting.catch(async (error: unknown) => {
    await stopMiddleware();
    throw error;
  });

  const quieted = new AbortController();
  setMaxListeners(0, quieted.signal);
  for (const recurrence of recurrences) {
    void followRecurrence(recurrence, jobs, logger, quieted.signal);
  }
  const event: WorkerEvent = {
    id: fetcher.id,
    engine,
    queues: pools.flatMap((pool) => pool.queues.map(({ name }) => name)),
    concurrency: pools.reduce((sum, pool) => sum + pool.concurrency, 0),
    busy: () => runner.busy,
  };
  jobEvents.workerStarted.publish(event);

  let stopping: Promise<void> | undefined;
  let stopBy = Number.POSITIVE_INFINITY;
  let endWait = (): void => {};
  const timeLeft = (atLeast: number): number => Math.max(stopBy - performance.now(), atLeast);

  function quiet(): void {
    if (site.quiet) return;
    site.quiet = true;
    quieted.abort();
    fetcher.quiet();
  }

  async function shutDown(): Promise<void> {
    quiet();
    await new Promise<void>((resolve) => {
      endWait = resolve;
      void runner.idle().then(resolve);
    });
    if (runner.busy > 0) {
      logger.warn({ count: runner.busy }, 'Putting back jobs that did not finish in time');
      runner.interrupt();
      await withDeadline(runner.idle(), UNWIND_MS, () => runner.abandon());
    }
    // Lets the engine see the last outcomes before it is told to stop.
    await setImmediate();
    await fetcher.stop(timeLeft(LAST_WRITE_MS)).catch((err: unknown) => {
      logger.error({ err }, 'The engine failed to stop cleanly');
    });
    await withDeadline(stopMiddleware(), timeLeft(CLEAN_UP_MS), () => {});
    onStopped();
    jobEvents.workerStopped.publish(event);
  }

  /** A later call with a shorter timeout cuts the wait short. */
  async function stop(stopOptions: StopOptions = {}): Promise<void> {
    checkOptions(stopOptions, 'stop', ['timeout']);
    const timeoutMs = toMs(stopOptions.timeout ?? '25s', 'stop: timeout');
    stopBy = Math.min(stopBy, performance.now() + timeoutMs);
    stopping ??= shutDown();
    await stopping.finally(setLongTimeout(() => endWait(), timeoutMs));
  }

  return { id: fetcher.id, health: () => fetcher.health(), quiet, stop };
}
