import { createHash, randomUUID } from 'node:crypto';
import { checkOptions, pause } from '@sluiceway/core/internal';
import { createJobs, type Middleware, memoryEngine } from '@sluiceway/jobs';
import { isTransientSqlError } from '@sluiceway/sql';
import type { Plan } from './plan.js';
import { MAX_PARALLELISM } from './settings.js';
import { findRun, startRun } from './start-run.js';
import { type BackfillStatus, toStatus } from './status.js';
import type { BackfillRunOptions } from './types.js';
import { defineBackfillJob } from './work/job.js';

const OPTIONS = [
  'params',
  'restart',
  'settings',
  'engine',
  'use',
  'signal',
  'onProgress',
  'logger',
];
const PROGRESS_INTERVAL_MS = 250;

function hasEnded({ state, callbackDue, error }: BackfillStatus): boolean {
  if (state === 'running' || state === 'paused') return false;
  return !callbackDue || error !== undefined;
}

export async function runHere(plan: Plan, options: BackfillRunOptions): Promise<BackfillStatus> {
  checkOptions(options, `${plan.owner}: run`, OPTIONS);
  const { params, restart, settings, engine, use = [], signal, onProgress, logger } = options;
  let status = toStatus(await startRun(plan, params, { restart, settings }));
  onProgress?.(status);
  if (hasEnded(status)) return status;

  // Its own queue, so as to take no job of the application's. Its own ids, so as not to wait for
  // the engine to recover the jobs of an earlier process that was killed.
  const queue = `backfill-${createHash('sha256')
    .update(plan.db.label + status.id)
    .digest('hex')
    .slice(0, 12)}`;
  const job = defineBackfillJob(plan, queue, { tag: randomUUID().slice(0, 8), only: status.id });
  let wake = new AbortController();
  const watcher: Middleware = {
    settle: (_job, outcome) => void (outcome.type !== 'defer' && wake.abort()),
  };
  const jobs = createJobs({
    engine: engine ?? memoryEngine(),
    jobs: [job],
    use: [...use, watcher],
    logger,
  });
  const worker = await jobs.work({ queues: [queue], concurrency: MAX_PARALLELISM });
  const refresh = async (): Promise<void> => {
    const run = await findRun(plan, status.id).catch((error: unknown) => {
      if (!isTransientSqlError(error)) throw error;
    });
    if (run) status = toStatus(run);
    onProgress?.(status);
  };
  const wakeUp = (): void => wake.abort();
  signal?.addEventListener('abort', wakeUp);
  try {
    while (!hasEnded(status) && !signal?.aborted) {
      await pause(PROGRESS_INTERVAL_MS, wake.signal);
      wake = new AbortController();
      if (!signal?.aborted) await refresh();
    }
  } finally {
    signal?.removeEventListener('abort', wakeUp);
    await (engine === undefined ? jobs.close() : worker.stop());
  }
  await refresh();
  return status;
}
