import { hasCode, type Logger } from '@sluiceway/core';
import type { Outcome } from '@sluiceway/jobs';
import type { JobsOptions } from 'bullmq';
import type { HeldJob } from './held-job.js';
import { isMisplaced } from './link.js';

export type NotDone = Exclude<Outcome, { type: 'done' }>;

const BUILT_IN_BACKOFFS: unknown[] = ['fixed', 'exponential'];

/** BullMQ chooses between a retry and a failure from the options of its Job object, not Redis's. */
function fail(held: HeldJob, error: Error, choice: JobsOptions): Promise<unknown> {
  const { job, token } = held;
  Object.assign(job.opts, choice);
  // A copy, since BullMQ would overrule the outcome for an error named UnrecoverableError.
  const stack = error.stack?.startsWith(error.name)
    ? error.stack
    : `${error.name}: ${error.message}\n${error.stack ?? ''}`;
  const plain = Object.assign(new Error(error.message), { stack });
  return held.move(() => job.moveToFailed(plain, token, false));
}

async function retry(held: HeldJob, error: Error, delayMs: number): Promise<void> {
  const { job, site } = held;
  const own = job.opts.backoff;
  const hasOwn = typeof own === 'object' && BUILT_IN_BACKOFFS.includes(own.type);
  await held.saveChangedMeta(delayMs);
  const backoff = hasOwn ? own : { type: 'fixed', delay: delayMs };
  job.delay = 0;
  await fail(held, error, { attempts: job.attemptsMade + 2, backoff });
  if (job.delay > 0) await site.marks.add('retrying', job, Date.now() + job.delay);
}

/** Carries out the outcome of a job that our own worker fetched. */
export async function storeOutcome(held: HeldJob, outcome: NotDone): Promise<void> {
  switch (outcome.type) {
    case 'retry':
      return retry(held, outcome.error, outcome.delayMs);
    case 'dead':
      await held.saveChangedMeta();
      return void (await fail(held, outcome.error, { attempts: 0 }));
    case 'discard':
      if (outcome.by !== undefined || outcome.error === undefined) return held.drop();
      await fail(held, outcome.error, { attempts: 0, removeOnFail: true });
      return held.forgetMeta();
    default:
      return held.hold(outcome);
  }
}

/** Never rejects. */
export async function handleUnstored(logger: Logger, held: HeldJob, err: unknown): Promise<void> {
  const fields = { job: held.delivery.name, id: held.delivery.id, err };
  if (!isMisplaced(err) && !hasCode(err, 'JOB_LOST')) {
    return logger.warn(fields, "Could not store a job's outcome, so it may run again");
  }
  // A resent move that had already been made is refused in the same way.
  logger.debug(fields, 'The job had moved on');
  await held.wakeIfParked();
}
