import { hasCode, SluicewayError, toMs } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import { defineJob } from './define-job.js';
import type { Delivery } from './engine.js';
import { DEFAULT_RETRY } from './failure.js';
import { type Performer, withPerformHooks } from './hooks.js';
import type { AnyJobDefinition, Backoff } from './job-definition.js';
import type { JobRun } from './job-run.js';
import type { Middleware } from './middleware.js';
import type { Outcome } from './outcome.js';
import { middlewareOf, type Setup } from './setup.js';

type Chain = (run: JobRun) => Promise<Outcome>;

const OUTAGE: Outcome = { type: 'defer', by: 'outage', delayMs: 1_000 };

/** What running one type of job needs, worked out once. */
export interface PerformPlan {
  definition: AnyJobDefinition;
  timeoutMs: number | undefined;
  maxRunMs: number;
  backoff: Backoff | undefined;
  settlers: Middleware[];
  retryOf(delivery: Delivery): number | false;
  /** `perform` inside its hooks. */
  perform: Performer;
  /** The middleware, and inside it the run's `perform`. Never rejects. */
  chain: Chain;
}

/** Stands in for a name that this process does not know. A deploy may bring it, so it is retried. */
export const unknownJob: AnyJobDefinition = defineJob({
  name: 'unknown',
  perform(_payload: unknown, { name }): never {
    const message = `No job named ${quote(name)} is defined here; add it to createJobs's jobs.`;
    throw new SluicewayError('JOB_UNKNOWN', message);
  },
});

/** Whether a control's store was away, or was too full or too unwell to take a write. */
function isOutage(error: unknown): boolean {
  if (hasCode(error, 'REDIS_UNREACHABLE', 'REDIS_TIMEOUT', 'REDIS_CLOSED')) return true;
  return hasCode(error, 'REDIS_REFUSED') && /\b(OOM|MISCONF|NOREPLICAS)\b/.test(error.message);
}

function wrap(inner: Chain, layer: Middleware): Chain {
  if (layer.perform === undefined) return inner;
  const perform = layer.perform.bind(layer);
  return (run) => {
    let entered: Promise<Outcome> | undefined;
    const next = (): Promise<Outcome> => (entered ??= inner(run));
    const recover = async (error: unknown): Promise<Outcome> => {
      // The slot stays taken until the job's own code has ended.
      await entered;
      return isOutage(error) ? OUTAGE : run.fail(error);
    };
    const accept = (outcome: Outcome | undefined): Outcome | Promise<Outcome> => {
      if (outcome?.type !== undefined) return outcome;
      const message = `Middleware ${quote(layer.name ?? '')} gave no outcome; return next() or an outcome.`;
      return entered ?? run.fail(new SluicewayError('MIDDLEWARE_INVALID', message));
    };
    try {
      const answer = perform(run, next);
      // Middleware that only passes the job on adds no step to the hot path.
      if (entered !== undefined && answer === entered) return entered;
      return Promise.resolve(answer).then(accept, recover);
    } catch (error) {
      return recover(error);
    }
  };
}

export function planPerform(setup: Setup, definition: AnyJobDefinition): PerformPlan {
  const { timeout, maxRunTime } = definition;
  const middleware = middlewareOf(setup, definition);
  const retry = definition.retry ?? setup.retry ?? DEFAULT_RETRY;
  const bare: Performer = (job) => definition.perform(job.payload, job);
  return {
    definition,
    timeoutMs: timeout === undefined ? undefined : toMs(timeout, 'timeout'),
    maxRunMs: maxRunTime === undefined ? Number.POSITIVE_INFINITY : toMs(maxRunTime, 'maxRunTime'),
    backoff: definition.backoff ?? setup.backoff,
    settlers: middleware.filter((layer) => layer.settle !== undefined),
    retryOf:
      definition === unknownJob
        ? (delivery) => (delivery.retry ?? retry) || DEFAULT_RETRY
        : (delivery) => delivery.retry ?? retry,
    perform: withPerformHooks(withPerformHooks(bare, definition.hooks), setup.hooks),
    chain: middleware.reduceRight<Chain>(wrap, (run) => run.perform()),
  };
}
