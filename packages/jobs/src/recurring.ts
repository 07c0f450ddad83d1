import type { Logger } from '@sluiceway/core';
import { invalidSetting, pause, quote } from '@sluiceway/core/internal';
import type { Codec } from './codec.js';
import type { Enqueuer } from './enqueuer.js';
import { digest } from './ids.js';
import type { AnyJobDefinition } from './job-definition.js';
import type { RecurringJob } from './jobs.js';
import { createTimetable, type Timetable } from './timetable.js';

// Far inside the default id window, so that a worker that was frozen cannot repeat a tick.
const MAX_LATENESS_MS = 5 * 60_000;
const RETRY_MS = 1_000;
// Timers do not follow the wall clock when it is set, or when the host sleeps.
const LONGEST_SLEEP_MS = 30_000;

export interface Recurrence {
  name: string;
  next: Timetable;
  /** Every worker calls this for every tick; the id, made of schedule and time, admits one. */
  enqueue(jobs: Enqueuer, tick: number): Promise<unknown>;
}

export function planRecurrences(
  definitions: readonly AnyJobDefinition[],
  listed: readonly RecurringJob[],
  codec: Codec,
): Recurrence[] {
  const own = definitions.flatMap((job) =>
    [job.recurring ?? []].flat().map((schedule) => ({ ...schedule, job })),
  );
  return [...own, ...listed].map((entry) => {
    const { job, ...schedule } = entry;
    const name = typeof job === 'string' ? job : job?.name;
    if (!name)
      throw invalidSetting('A recurring job: job', job, 'use a job definition or its name');
    const { payload, queue } = schedule;
    const stored = codec.encode(payload, `Recurring job ${quote(name)}: payload`);
    const identity = digest(name, schedule.name ?? [stored ?? null, queue ?? null]);
    return {
      name,
      next: createTimetable(schedule, `Recurring job ${quote(name)}`),
      enqueue: (jobs, tick) => jobs.enqueue(job, payload, { queue, id: digest(identity, tick) }),
    };
  });
}

/** Enqueues each tick at its time, until `signal` aborts. */
export async function followRecurrence(
  recurrence: Recurrence,
  jobs: Enqueuer,
  logger: Logger,
  signal: AbortSignal,
): Promise<void> {
  let tick = recurrence.next(Date.now());
  while (tick !== undefined && !signal.aborted) {
    const now = Date.now();
    if (now < tick) {
      await pause(Math.min(tick - now, LONGEST_SLEEP_MS), signal);
    } else if (now - tick > MAX_LATENESS_MS) {
      logger.warn({ job: recurrence.name, tick }, 'Skipped recurring ticks that are long past');
      tick = recurrence.next(now - MAX_LATENESS_MS);
    } else {
      try {
        await recurrence.enqueue(jobs, tick);
        tick = recurrence.next(tick);
      } catch (err) {
        logger.error({ job: recurrence.name, err }, 'Could not enqueue a recurring job');
        await pause(RETRY_MS, signal);
      }
    }
  }
}
