import { type Logger, toMs } from '@sluiceway/core';
import { pause } from '@sluiceway/core/internal';
import { createJobs } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { releaseClaims } from '../ledger/claims.js';
import { MAX_PARALLELISM, readSettings } from '../ledger/merges.js';
import { deliverMessages } from '../ledger/messages.js';
import { purgeSubjects } from '../ledger/purge.js';
import type { MergeStage } from '../ledger/types.js';
import { hashOf } from '../records/keys.js';
import { serializeSubjects } from '../source/serialize-subjects.js';
import { createSubjects } from '../target/create-subjects.js';
import { sweep, sweepAll } from '../target/sweep.js';
import { Gate } from './gate.js';
import type { Prepared } from './prepare.js';
import type { StageWork } from './shift.js';
import { StageRunner } from './stage-runner.js';
import type { MergeWorker, MergeWorkOptions } from './types.js';

const POLL_MS = 250;
const CHORES_MS = 1_000;
const FULL_SWEEP_MS = 300_000;
const PURGE_MS = 60_000;
const WIND_DOWN_MS = 1_000;

export interface Workers extends MergeWorker {
  /** Resolves when work has ended somewhere in this process, or after a short while. */
  nextProgress(): Promise<void>;
  /** Does what is due beside the stages, and lets the chains end, so that Redis is left clean. */
  finish(): Promise<void>;
}

interface Scope {
  only?: readonly string[];
  /** Take over what is in progress at once. Its worker is most likely an earlier run that was killed. */
  takeOver?: boolean;
  /** Ends the work at once, ahead of `stop`. */
  interrupt?: AbortSignal;
}

/** Runs each stage whose database this process has, until it is stopped. */
export async function startWorkers(
  prepared: Prepared,
  options: MergeWorkOptions,
  logger: Logger,
  { only, takeOver = false, interrupt }: Scope = {},
): Promise<Workers> {
  const { store, source, target, definition, batchSize, health } = prepared;
  const { redis, engine, use = [] } = options;
  const { hooks = {}, retry = 3, purgeAfter } = definition;
  const stopping = new AbortController();
  const { signal } = stopping;
  const killswitch = options.killswitch ?? createKillswitch(redis);
  const settings = await readSettings(store);
  let progress = new AbortController();
  let sweptAt = Number.NEGATIVE_INFINITY;
  let purgedAt = Number.NEGATIVE_INFINITY;

  const onProgress = (): void => {
    progress.abort();
    progress = new AbortController();
  };
  const nextProgress = (): Promise<void> => pause(POLL_MS, progress.signal);
  const onRecovery = (): void => {
    sweptAt = Number.NEGATIVE_INFINITY;
  };

  const gates = {
    serialize: new Gate(store, 'serialize', health, settings),
    create: new Gate(store, 'create', health, settings),
  };
  const works: [MergeStage, StageWork][] = [];
  if (source) works.push(['serialize', (...rest) => serializeSubjects(source, ...rest)]);
  if (target) works.push(['create', async (...rest) => createSubjects(await target(), ...rest)]);
  const runners = works.map(([name, work]) => {
    const isFirst = name === 'serialize' || prepared.pushed;
    const stage = { name, store, hooks, retry, isFirst, work, gate: gates[name], logger };
    // Only workers of the same ledger, on the same subjects, may take each other's jobs.
    const queue = `merge-${name}-${hashOf(store.id, ...(only ?? [])).slice(0, 12)}`;
    const rest = { redis, killswitch, only, batchSize, signal, onProgress, onRecovery };
    return { name, queue, runner: new StageRunner({ stage, queue, ...rest }) };
  });
  for (const { name, queue, runner } of takeOver ? runners : []) {
    await releaseClaims(store, name, { all: true, only });
    await runner.job.run(queue).cancel();
  }
  const jobs = createJobs({
    engine,
    jobs: runners.map(({ runner }) => runner.job),
    use: [killswitch.middleware, ...use],
    // Starts that lose a race are routine here, and the runners report holds and outages themselves.
    logger: {
      debug: (fields, message) => logger.debug(fields, message),
      info: (fields, message) => logger.debug(fields, message),
      warn: (fields, message) => logger.debug(fields, message),
      error: (fields, message) => logger.error(fields, message),
    },
  });
  const pools = runners.map(({ queue }) => ({ queues: [queue], concurrency: MAX_PARALLELISM + 1 }));
  const worker = await jobs.work({ pools });

  async function sweepHeld(fully: boolean): Promise<void> {
    if (target === undefined || (await gates.create.check()) !== undefined) return;
    if (await killswitch.check(`merge:${store.name}:create`)) return;
    if (!fully && performance.now() - sweptAt < FULL_SWEEP_MS) return sweep(await target(), signal);
    sweptAt = performance.now();
    await sweepAll(await target(), signal).catch((error: unknown) => {
      onRecovery();
      throw error;
    });
  }

  async function doChores(fully: boolean): Promise<void> {
    await sweepHeld(fully);
    await deliverMessages(store, hooks, logger, signal);
    if (purgeAfter === undefined) return;
    const olderThanMs = toMs(purgeAfter, 'purgeAfter');
    if (!fully && performance.now() - purgedAt < Math.min(olderThanMs, PURGE_MS)) return;
    purgedAt = performance.now();
    await purgeSubjects(store, olderThanMs);
  }

  const abort = (): void => {
    stopping.abort();
    onProgress();
  };
  interrupt?.addEventListener('abort', abort);
  const supervising = (async (): Promise<void> => {
    while (!signal.aborted) {
      const next = nextProgress();
      for (const { runner } of runners) await runner.tick(jobs);
      await next;
    }
  })();
  const choring = (async (): Promise<void> => {
    for (let last = ''; !signal.aborted; await pause(CHORES_MS, signal)) {
      await doChores(false).catch((err: Error) => {
        if (err.message !== last)
          logger.warn({ merge: store.name, err }, 'The merge will try again');
        last = err.message;
      });
    }
  })();

  let stopped: Promise<void> | undefined;
  async function stop(): Promise<void> {
    interrupt?.removeEventListener('abort', abort);
    abort();
    await Promise.all([supervising, choring]);
    await worker.stop();
    if (options.killswitch === undefined) killswitch.close();
  }

  return {
    nextProgress,
    async finish(): Promise<void> {
      await doChores(true);
      const deadline = performance.now() + WIND_DOWN_MS;
      for (const { runner } of runners) {
        while (performance.now() < deadline && (await runner.hasChains())) await pause(10);
      }
    },
    stop: () => (stopped ??= stop()),
  };
}
