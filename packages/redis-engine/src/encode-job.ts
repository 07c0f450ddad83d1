import { checkChoice, checkInteger, quote, SluicewayError } from '@sluiceway/core';
import type { NewJob } from '@sluiceway/jobs';
import { ACTIVE_JOB_WRAPPER, wrapActiveJob } from './active-job.js';
import { digest } from './keys.js';
import type { Extras } from './record.js';

function extrasOf({ meta, priority, idWindowMs, unique }: NewJob): string {
  if (meta === undefined && priority === 0 && idWindowMs === undefined && unique === undefined) {
    return '';
  }
  const extras: Extras = {
    meta,
    priority: priority || undefined,
    holdsId: idWindowMs === undefined ? undefined : true,
    unique: unique && { digest: digest(unique.key), until: unique.until },
  };
  return `,"sluiceway":${JSON.stringify(extras)}`;
}

/** Refuses a job that the engine cannot store. Options that it does not know are another engine's. */
export function checkJob({ name, priority, engineOptions }: NewJob, isShared: boolean): void {
  if (engineOptions !== undefined) {
    const owner = `Job ${quote(name)}: engineOptions`;
    checkChoice(engineOptions.activeJob ?? false, `${owner}.activeJob`, [true, false]);
    checkInteger(engineOptions.waitForReplicas ?? 0, `${owner}.waitForReplicas`, 0);
  }
  if (priority === 0 || !isShared) return;
  throw new SluicewayError(
    'UNSUPPORTED',
    `Job ${quote(name)}: priority is ${priority}, which Ruby Sidekiq would not see; with namespace: false, use a queue of its own instead.`,
  );
}

/** The job as one line in Sidekiq's format. `now` is a timestamp. */
export function encodeJob(job: NewJob, now: string, isReady: boolean): string {
  const name = JSON.stringify(job.name);
  const args = job.positional ? (job.payloadJson ?? '[]') : `[${job.payloadJson ?? ''}]`;
  const call =
    job.engineOptions?.activeJob === true
      ? `"${ACTIVE_JOB_WRAPPER}","wrapped":${name},"args":${wrapActiveJob(job.name, job.queue, args)}`
      : `${name},"args":${args}`;
  const times = isReady ? `${now},"enqueued_at":${now}` : now;
  return `{"class":${call},"queue":${JSON.stringify(job.queue)},"jid":${JSON.stringify(job.id)},"retry":${job.retry ?? true},"created_at":${times}${extrasOf(job)}}`;
}
