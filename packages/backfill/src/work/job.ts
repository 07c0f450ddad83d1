import { toError } from '@sluiceway/core/internal';
import {
  deferJob,
  defineJob,
  type JobDefinition,
  type Middleware,
  type RunningJob,
} from '@sluiceway/jobs';
import { readParams } from '../params.js';
import type { Plan } from '../plan.js';
import { startRun } from '../start-run.js';
import { toStatus } from '../status.js';
import { readRuns, updateRun } from '../store/runs.js';
import { toStoredText } from '../store/tables.js';
import { dispatch, type Scope, startDispatching, type Task } from './dispatch.js';
import { Slice } from './slice.js';

async function runCallback(plan: Plan, id: string, { jobs }: RunningJob): Promise<void> {
  const { kysely } = plan.db;
  const [run] = await readRuns(kysely, 'run', id);
  if (!run?.callbackDue) return;
  try {
    const { value: params } = await readParams(plan, run.params);
    await plan.options.onComplete?.(toStatus(run), { params, jobs });
  } catch (error) {
    await updateRun(kysely, id, {
      error: toStoredText(`onComplete failed: ${toError(error).message}`),
    });
    throw error;
  }
  await updateRun(kysely, id, { callback_due: 0, error: null });
}

/** One job type starts a run, works its lanes and calls back, so that one killswitch stops all. */
export function defineBackfillJob(
  plan: Plan,
  queue: string | undefined,
  scope: Scope,
): JobDefinition {
  const middleware: Middleware = {
    name: 'backfill',
    async enqueue(outgoing, next) {
      if (outgoing.meta.backfill === undefined) await readParams(plan, outgoing.payload);
      return next();
    },
    start: (host) => startDispatching(plan, definition, scope, host),
  };

  async function perform(payload: unknown, job: RunningJob): Promise<void> {
    const task = job.meta.backfill as Task | undefined;
    if (task === undefined) {
      await dispatch(plan, definition, scope, job.jobs, await startRun(plan, payload, {}));
      return;
    }
    if ('callback' in task) return runCallback(plan, task.run, job);
    const end = await new Slice(plan, job, task.run, task.lane).work();
    // Deferred rather than enqueued anew, the job keeps the id that tells dispatch it is alive.
    if (end !== 'ended') throw deferJob(end.delayMs, end.by);
    const callBack = async (): Promise<void> => {
      const [run] = await readRuns(plan.db.kysely, 'run', task.run);
      if (run?.callbackDue) await dispatch(plan, definition, scope, job.jobs, run);
    };
    // This only saves the wait for the next sweep, which makes up for a failure here.
    await callBack().catch(() => {});
  }

  const definition: JobDefinition = defineJob<unknown>({
    name: plan.name,
    queue,
    discardOn: ['BACKFILL_CANCELLED'],
    use: [middleware, ...(plan.options.use ?? [])],
    perform,
  });
  return definition;
}
