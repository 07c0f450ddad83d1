import { type Duration, SluicewayError, toMs } from '@sluiceway/core';

/**
 * How a delivery ends. `by` names the control that held the job back. An outcome with `by` is no
 * run and no failure: it spends no retry and counts as neither processed nor failed.
 */
export type Outcome =
  | { type: 'done' }
  | { type: 'retry'; error: Error; delayMs: number; by?: undefined }
  /** With no delay, the job goes to the back of its queue, or with `front` to the front. */
  | { type: 'defer'; by: string; delayMs: number; front?: boolean }
  /**
   * The job waits for `Engine.wake`, or at most `fallbackMs`. The engine calls `onParked` once a
   * wake would find the job, so that the control can check again.
   */
  | { type: 'park'; by: string; fallbackMs: number; onParked?(): void }
  | { type: 'discard'; by?: string; error?: Error }
  | { type: 'dead'; by?: string; error: Error };

/** Whether the outcome counts as a processed run, and as a failed one. */
export function countOutcome(outcome: Outcome): 'succeeded' | 'failed' | 'held' {
  if (outcome.type === 'done') return 'succeeded';
  return outcome.by === undefined ? 'failed' : 'held';
}

/** Any error with this field, thrown from `perform`, ends the run that way rather than failing it. */
export interface CarriesOutcome {
  jobOutcome: Outcome;
}

/** `throw deferJob('30s')` runs the job again later, and spends no retry. */
export function deferJob(delay: Duration = 0, by = 'job'): Error & CarriesOutcome {
  const delayMs = toMs(delay, 'deferJob: delay');
  const error = new SluicewayError('JOB_DEFERRED', `The job was deferred by ${delayMs} ms.`);
  return Object.assign(error, { jobOutcome: { type: 'defer', by, delayMs } as const });
}
