import { SluicewayError } from '@sluiceway/core';
import { checkOptions, quote, toError } from '@sluiceway/core/internal';
import type { Delivery } from './engine.js';
import type { Enqueuer } from './enqueuer.js';
import { newJobId } from './ids.js';
import type { AnyJobDefinition } from './job-definition.js';
import { JobRun } from './job-run.js';
import { planPerform } from './perform-plan.js';
import { publishFinished } from './report.js';
import { applySchema } from './schema.js';
import { fullQueueName, type Setup } from './setup.js';

/** Runs a job in the caller, through its hooks and ordinary middleware. */
export async function performNow(
  base: Setup,
  jobs: Enqueuer,
  definition: AnyJobDefinition,
  payload?: unknown,
  options: { signal?: AbortSignal } = {},
): Promise<unknown> {
  checkOptions(options, 'performNow', ['signal']);
  const { name, schema, queue = 'default' } = definition;
  const { signal } = options;
  signal?.throwIfAborted();
  const setup = { ...base, withoutControls: true };
  const checked = schema === undefined ? payload : await applySchema(schema, name, payload);
  const delivery: Delivery = {
    id: newJobId(),
    name,
    queue: fullQueueName(setup, definition, typeof queue === 'function' ? queue(checked) : queue),
    payload: undefined,
    retry: 0,
    failures: 0,
    enqueuedAt: Date.now(),
    meta: {},
  };
  const plan = planPerform(setup, definition);
  const site = { setup, jobs, quiet: false, canYield: false, saveMeta: async () => {} };
  const run = new JobRun(site, plan, delivery);
  run.payload = checked;
  const abort = (): void => run.abort(toError(signal?.reason));
  signal?.addEventListener('abort', abort);
  const outcome = await plan.chain(run);
  signal?.removeEventListener('abort', abort);
  publishFinished(run, outcome);
  if (outcome.type === 'done') return run.result;
  if ('error' in outcome && outcome.error !== undefined) throw outcome.error;
  throw new SluicewayError('JOB_DEFERRED', `Job ${quote(name)} was held back by ${outcome.by}.`);
}
