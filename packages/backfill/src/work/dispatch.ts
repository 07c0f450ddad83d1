import { pause } from '@sluiceway/core/internal';
import type { Enqueuer, JobDefinition, JobRequest, WorkerHost } from '@sluiceway/jobs';
import type { Plan } from '../plan.js';
import { MAX_PARALLELISM } from '../settings.js';
import { readParts } from '../store/parts.js';
import { type Run, readRuns } from '../store/runs.js';
import { unlessNoTables } from '../store/tables.js';

/** In a job's `meta.backfill`. A job without it starts the run. */
export type Task = { run: string; lane: number } | { run: string; callback: true };

export interface Scope {
  /** Sets these jobs' ids apart from those of workers on another queue. */
  tag: string;
  /** Only the run with this id. Default: all of the backfill's. */
  only?: string;
}

const MAX_RESEND_GAP_MS = 60_000;

async function lanesWithWork({ db }: Plan, run: Run): Promise<number[]> {
  const lanes = Array.from({ length: run.settings.parallelism }, (_, lane) => lane);
  if (!run.planned) return lanes;
  const open = await readParts(db.kysely, run.run, 'open', MAX_PARALLELISM);
  const retries = await readParts(db.kysely, run.run, 'retry', lanes.length);
  const busy = lanes.filter((lane) => open.some((part) => part.lane === lane));
  const spare = open.length - busy.length + retries.length;
  // With no part left, one lane must still end the run.
  const wanted = Math.max(spare, busy.length === 0 ? 1 : 0);
  return [...busy, ...lanes.filter((lane) => !busy.includes(lane)).slice(0, wanted)];
}

/**
 * Enqueues the jobs that a run needs, under fixed ids: the engine drops those that it has already,
 * and takes those that it has lost. Gives whether it took any.
 */
export async function dispatch(
  plan: Plan,
  job: JobDefinition,
  scope: Scope,
  jobs: Enqueuer,
  run: Run,
): Promise<boolean> {
  const request = (id: string, task: Task): JobRequest =>
    job.with(run.params, { id: `backfill-${run.run}-${id}`, meta: { backfill: task } });
  const lanes = run.state === 'running' ? await lanesWithWork(plan, run) : [];
  const requests: JobRequest[] = lanes.map((lane) => ({
    ...request(`${scope.tag}-${lane}`, { run: run.run, lane }),
    // A lane that has ended may be needed again at once, as after a resume.
    idWindow: 1,
  }));
  if (run.callbackDue) requests.push(request('complete', { run: run.run, callback: true }));
  if (requests.length === 0) return false;
  const results = await jobs.enqueueMany(requests);
  for (const result of results) if (result.status === 'failed') throw result.error;
  return results.some(({ status }) => status !== 'duplicate');
}

/** Dispatches for as long as a worker runs: this is how a resume is noticed and a lost job replaced. */
export function startDispatching(
  plan: Plan,
  job: JobDefinition,
  scope: Scope,
  host: WorkerHost,
): () => void {
  const stopped = new AbortController();
  // Jobs that vanish without working, as under a killswitch's `dead`, are sent ever more seldom.
  let fruitless = new Map<string, { mark: string; gapMs: number; nextAt: number }>();
  let failing = false;

  async function sweep(): Promise<void> {
    const before = fruitless;
    fruitless = new Map();
    const [by, value] =
      scope.only === undefined ? (['name', plan.name] as const) : (['id', scope.only] as const);
    for (const run of await unlessNoTables(readRuns(plan.db.kysely, by, value), [])) {
      const mark = `${run.state} ${run.sample?.at} ${run.processed}`;
      const last = before.get(run.run)?.mark === mark ? before.get(run.run) : undefined;
      if (last !== undefined && performance.now() < last.nextAt) fruitless.set(run.run, last);
      else if (!stopped.signal.aborted && (await dispatch(plan, job, scope, host.jobs, run))) {
        const gapMs = Math.min((last?.gapMs ?? plan.pollMs / 4) * 2, MAX_RESEND_GAP_MS);
        fruitless.set(run.run, { mark, gapMs, nextAt: performance.now() + gapMs });
      }
    }
    failing = false;
  }

  void (async (): Promise<void> => {
    while (!stopped.signal.aborted) {
      await sweep().catch((err: unknown) => {
        if (failing || stopped.signal.aborted) return;
        failing = true;
        host.logger.warn({ backfill: plan.name, err }, 'Cannot look for backfills to run');
      });
      await pause(plan.pollMs, stopped.signal);
    }
  })();
  return () => stopped.abort();
}
