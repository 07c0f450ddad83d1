import { jobEvents } from './events.js';
import { isDiscarded } from './failure.js';
import type { AnyJobDefinition } from './job-definition.js';
import type { JobRun } from './job-run.js';
import type { Outcome } from './outcome.js';
import type { Setup } from './setup.js';

/** The error of a failed run. A job that a control stopped has not failed. */
export function failureOf(outcome: Outcome): Error | undefined {
  return 'error' in outcome && outcome.by === undefined ? outcome.error : undefined;
}

/** Calls the error and death handlers. One that throws is logged, and changes nothing. */
export async function callHandlers(
  setup: Setup,
  definition: AnyJobDefinition,
  run: JobRun,
  outcome: Outcome,
  error: Error,
): Promise<void> {
  const handlers = [(): unknown => setup.onError?.(error, run)];
  if (outcome.type === 'dead' || (outcome.type === 'discard' && !isDiscarded(definition, error))) {
    handlers.push(
      () => definition.onDeath?.(run, error),
      () => setup.onDeath?.(run, error),
    );
  }
  for (const handler of handlers) {
    try {
      await handler();
    } catch (err) {
      setup.logger.error({ job: run.name, id: run.id, err }, 'An error or death handler failed');
    }
  }
}

function log({ logger, logPayloads }: Setup, run: JobRun, outcome: Outcome): void {
  const fields: Record<string, unknown> = {
    job: run.name,
    id: run.id,
    queue: run.queue,
    attempt: run.attempt,
    durationMs: Math.round(run.durationMs),
  };
  if (logPayloads) fields.payload = run.payload;
  if (outcome.type === 'done') {
    logger.debug(fields, 'Job done');
  } else if (outcome.type === 'retry') {
    const { error: err, delayMs } = outcome;
    logger.warn({ ...fields, err, delayMs }, 'Job failed and will be retried');
  } else if (outcome.by !== undefined) {
    logger.debug({ ...fields, outcome: outcome.type, by: outcome.by }, 'Job held back');
  } else if (outcome.type === 'dead') {
    logger.error({ ...fields, err: outcome.error }, 'Job failed and is dead');
  } else {
    logger.warn({ ...fields, err: failureOf(outcome) }, 'Job failed and was discarded');
  }
}

export function announce(setup: Setup, run: JobRun, outcome: Outcome): void {
  try {
    log(setup, run, outcome);
  } catch {
    // A broken logger has nowhere to be reported, and must not strand the job.
  }
  publishFinished(run, outcome);
}

export function publishFinished(run: JobRun, outcome: Outcome): void {
  if (!jobEvents.finished.hasSubscribers) return;
  const { id, name, queue, attempt, waitedMs, started, durationMs } = run;
  jobEvents.finished.publish({ id, name, queue, attempt, waitedMs, outcome, started, durationMs });
}
