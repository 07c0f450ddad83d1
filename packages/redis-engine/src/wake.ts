import { setImmediate } from 'node:timers';
import type { JobRef } from '@sluiceway/jobs';
import { Moves, parkedField } from './moves.js';
import type { Store } from './store.js';
import type { RedisWorker } from './worker.js';

const WAKES_PER_CALL = 500;
/** More woken jobs than this are work for several processes. */
const MOST_KEPT_HERE = 4;

function send(moves: Moves, jobs: JobRef[], workers: RedisWorker[]): Promise<boolean[]> {
  for (const job of jobs) moves.wake(parkedField(job), job.queue);
  const moving = moves.run();
  const queues = new Set(jobs.map(({ queue }) => queue));
  for (const worker of workers) worker.expect(queues);
  return moving;
}

/**
 * A job that is handed a slot mostly goes to the worker that freed it, whose fetch follows the wake
 * in one write. So the others are told only of jobs that it did not take, and waste no fetch.
 */
async function wakeHere(store: Store, jobs: JobRef[], workers: RedisWorker[]): Promise<boolean[]> {
  const moves = new Moves(store);
  moves.isSilent = true;
  try {
    return await send(moves, jobs, workers);
  } finally {
    setImmediate(() => {
      const left = jobs.filter((job) => !workers.some((worker) => worker.isRunning(job)));
      for (const queue of new Set(left.map(({ queue }) => queue))) {
        // Without the signal, the poll finds the job.
        workers[0]?.cache.markFilled(queue).catch(() => {});
      }
    });
  }
}

/** Makes parked jobs ready, and gives whether each was parked. `workers` are this process's. */
export async function wake(
  store: Store,
  jobs: JobRef[],
  workers: RedisWorker[],
): Promise<boolean[]> {
  const isFew = jobs.length <= MOST_KEPT_HERE;
  if (isFew && workers.some(({ isQuiet }) => !isQuiet)) return wakeHere(store, jobs, workers);
  const results: boolean[] = [];
  for (let from = 0; from < jobs.length; from += WAKES_PER_CALL) {
    const some = jobs.slice(from, from + WAKES_PER_CALL);
    results.push(...(await send(new Moves(store), some, workers)));
  }
  return results;
}
