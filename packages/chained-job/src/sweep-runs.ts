import type { AnyJobDefinition, WorkerHost } from '@sluiceway/jobs';
import type { Redis } from '@sluiceway/redis';
import { startSweeper } from '@sluiceway/redis/internal';
import type { Plan } from './options.js';
import { jobDigestOf, keyOf, RunStore, signalOf } from './run-store.js';
import { checkRun, dueRuns } from './scripts.js';
import { sendChains } from './send-chains.js';
import { fromJson } from './stored-json.js';

const RUNS_PER_PASS = 50;

/** Starts the chains that runs lack: after a resume, a raised parallelism or a lost job. */
export function sweepRuns(
  redis: Redis,
  plan: Plan,
  definition: AnyJobDefinition,
  { jobs, logger }: WorkerHost,
): () => Promise<void> {
  const jobDigest = jobDigestOf(plan.name);
  // Nothing signals that a function's answer or a live setting has changed.
  const interval = plan.hasFixedParallelism ? 10_000 : 1_000;

  async function check(id: string): Promise<void> {
    const store = new RunStore(redis, id);
    const fields = [store.key('run'), 'payload', 'queue'];
    const [json, queue] = await redis.command<(string | null)[]>('hmget', fields);
    const payload = fromJson(json);
    // The chains report a function that throws; here the last answer holds.
    const parallelism = queue ? await plan.parallelismOf(payload).catch(() => '') : '';
    const tickets = await store.call(checkRun, [parallelism, interval * 0.9]);
    if (queue) await sendChains({ plan, definition, store, jobs, payload, queue }, tickets);
  }

  async function sweep(): Promise<boolean> {
    const ids = await redis.run(dueRuns, [keyOf(redis, 'due', jobDigest)], [RUNS_PER_PASS]);
    await Promise.all(ids.map(check));
    return ids.length === RUNS_PER_PASS;
  }

  return startSweeper(redis, { signal: signalOf(jobDigest), interval, sweep, logger });
}
