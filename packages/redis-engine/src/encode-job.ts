import { SluicewayError } from '@sluiceway/core';
import { checkChoice, checkInteger, quote } from '@sluiceway/core/internal';
import type { NewJob } from '@sluiceway/jobs';
import { ACTIVE_JOB_WRAPPER, wrapActiveJob } from './active-job.js';
import { digest } from './keys.js';
import { encodeExtras } from './record.js';

const isActiveJob = (job: NewJob): boolean => job.engineOptions?.activeJob === true;

function extrasOf({ meta, priority, idWindowMs, unique }: NewJob): string {
  if (meta === undefined && priority === 0 && idWindowMs === undefined && unique === undefined) {
    return '';
  }
  const extras = encodeExtras({
    meta,
    priority: priority || undefined,
    holdsId: idWindowMs === undefined ? undefined : true,
    unique: unique && { digest: digest(unique.key), until: unique.until },
  });
  return extras === undefined ? '' : `,"sluiceway":${extras}`;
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

/** Writes jobs in Sidekiq's format. Alike jobs share the start of their text, which is made once. */
export class JobEncoder {
  #last: { job: NewJob; isReady: boolean; start: string } | undefined;

  /** `now` is a timestamp. */
  constructor(private readonly now: string) {}

  encode(job: NewJob, isReady: boolean): string {
    const args = job.positional ? (job.payloadJson ?? '[]') : `[${job.payloadJson ?? ''}]`;
    const stored = isActiveJob(job) ? wrapActiveJob(job.name, job.queue, args) : args;
    return `${this.#startOf(job, isReady)}${JSON.stringify(job.id)},"args":${stored}${extrasOf(job)}}`;
  }

  #startOf(job: NewJob, isReady: boolean): string {
    const last = this.#last;
    const { name, queue, retry } = job;
    const isAlike = last?.job.name === name && last.job.queue === queue && last.job.retry === retry;
    if (isAlike && last.isReady === isReady && last.job.engineOptions === job.engineOptions) {
      return last.start;
    }
    const wrapper = isActiveJob(job) ? `"${ACTIVE_JOB_WRAPPER}","wrapped":` : '';
    // Joining gives one flat string, which is quicker to copy for each job.
    const start = [
      `{"class":${wrapper}${JSON.stringify(name)},"queue":${JSON.stringify(queue)}`,
      `,"retry":${retry ?? true},"created_at":${this.now}`,
      isReady ? `,"enqueued_at":${this.now},"jid":` : ',"jid":',
    ].join('');
    this.#last = { job, isReady, start };
    return start;
  }
}
