import { SluicewayError } from '@sluiceway/core';
import type { Delivery, Outcome } from '@sluiceway/jobs';
import type { Job, Worker } from 'bullmq';
import { identify, type Note, noteOf } from './job-format.js';
import { ifInPlace, type Link } from './link.js';
import { type Marks, type Reason, savedMetaOf } from './marks.js';
import { wake } from './wake.js';

/** The wait of a job that we could not park, drop or read, before it is looked at again. */
export const SECOND_LOOK_MS = 1_000;

export interface QueueSite {
  link: Link;
  queue: string;
  marks: Marks;
  lockMs: number;
}

export type Hold = Extract<Outcome, { type: 'defer' | 'park' }>;

export function jobLost(): SluicewayError {
  return new SluicewayError('JOB_LOST', 'This worker no longer holds the job.');
}

/** A BullMQ job whose lock we hold: the moves that our worker and the wrapper have in common. */
export class HeldJob {
  readonly note: Note | undefined;
  readonly delivery: Delivery;
  readonly token: string;
  #storedMeta: string;
  hasMetaKey = false;

  constructor(
    readonly site: QueueSite,
    readonly job: Job,
  ) {
    this.token = job.token as string;
    this.note = noteOf(job);
    const { id, name, payload } = identify(job, this.note);
    const { attempts = 0, delay = 0 } = job.opts;
    this.delivery = {
      id,
      name,
      payload,
      queue: site.queue,
      retry: this.note?.retry ?? (attempts > 0 ? attempts - 1 : undefined),
      failures: job.attemptsMade,
      enqueuedAt: job.timestamp + delay,
      meta: this.note?.meta ?? {},
    };
    this.#storedMeta = this.note?.meta === undefined ? '{}' : JSON.stringify(this.note.meta);
  }

  /** A job's first delivery, the common case, needs no call to Redis. */
  get needsPreparing(): boolean {
    return this.job.attemptsStarted > 1 || this.note?.unique?.until === 'started';
  }

  async prepare(): Promise<void> {
    if (this.note?.unique?.until === 'started') {
      await this.move(() => this.job.removeDeduplicationKey());
    }
    if (this.job.attemptsStarted <= 1) return;
    const kept = await this.site.marks.resume(this.job);
    this.delivery.enqueuedAt = Math.min(kept.dueAt ?? Number.POSITIVE_INFINITY, Date.now());
    const meta = savedMetaOf(kept, this.job)?.json;
    if (meta === undefined) return;
    this.delivery.meta = JSON.parse(meta);
    this.#storedMeta = meta;
    this.hasMetaKey = true;
  }

  /** A move is worth waiting for until the lock lapses, after which the job is recovered. */
  move<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.site.link.call(work, this.site.lockMs);
  }

  /** False if the job is no longer ours. */
  async renewLock(): Promise<boolean> {
    return (await this.move(() => this.job.extendLock(this.token, this.site.lockMs))) === 1;
  }

  async saveMeta(delayMs = 0): Promise<void> {
    const json = JSON.stringify(this.delivery.meta);
    if (!(await this.renewLock())) throw jobLost();
    await this.#writeMeta(json, delayMs);
  }

  /** `isLocked` is false once the user's processor has moved the job itself. */
  async saveChangedMeta(delayMs = 0, isLocked = true): Promise<void> {
    const json = JSON.stringify(this.delivery.meta);
    if (json === this.#storedMeta) return;
    await (isLocked ? this.saveMeta(delayMs) : this.#writeMeta(json, delayMs));
  }

  async forgetMeta(): Promise<void> {
    if (this.hasMetaKey) await this.site.marks.deleteMeta(this.job);
  }

  /** Given the job's worker, the same call fetches its next job, which keeps this one's token. */
  async complete(worker?: Worker): Promise<Job | undefined> {
    const { job, token } = this;
    const next = await this.move(() => job.moveToCompleted(undefined, token, worker !== undefined));
    if (worker === undefined || !Array.isArray(next) || !next[0]) return undefined;
    return Object.assign(this.site.link.bullmq.Job.fromJSON(worker, next[0], next[1]), { token });
  }

  /** Defers or parks the job, which spends no attempt. */
  async hold(outcome: Hold): Promise<void> {
    const delayMs = Math.ceil(outcome.type === 'park' ? outcome.fallbackMs : outcome.delayMs);
    await this.saveChangedMeta(delayMs);
    if (outcome.type === 'park') return this.#park(delayMs, outcome);
    if (delayMs === 0) return this.#requeue(outcome.front);
    const dueAt = Date.now() + delayMs;
    await Promise.all([this.#mark('deferred', dueAt), this.#delay('deferred', dueAt)]);
  }

  /** Removes the job without a `completed` or `failed` event, since it has not run. */
  async drop(): Promise<void> {
    // BullMQ removes no active job. After a crash between the two steps, it is delivered again.
    await this.move(() => this.job.moveToDelayed(Date.now() + SECOND_LOOK_MS, this.token));
    await this.move(() => this.site.link.queue(this.site.queue).remove(this.job.id as string));
    await this.forgetMeta();
  }

  /**
   * For a job that is no longer ours. It may be parked, by a later delivery or by a failover, and
   * no limit would wake it if this delivery has used up its turn. Never rejects.
   */
  async wakeIfParked(): Promise<void> {
    await wake(this.site.link, [this.delivery]).catch(() => {});
  }

  async #park(delayMs: number, outcome: Extract<Hold, { type: 'park' }>): Promise<void> {
    const { link } = this.site;
    const { epoch } = link;
    const dueAt = Date.now() + delayMs;
    // A wake finds a job by its mark, so that goes first, in case this process dies between the two.
    let isMarked = await this.#mark('parked', dueAt);
    if (!(await this.#delay('parked', dueAt))) return;
    // A failover between the two can have lost it.
    if (!isMarked || link.epoch !== epoch) isMarked = await this.#mark('parked', dueAt);
    if (isMarked) return outcome.onParked?.();
    await this.move(() => ifInPlace(this.job.changeDelay(Math.min(delayMs, SECOND_LOOK_MS))));
  }

  #mark(reason: Reason, dueAt: number): Promise<boolean> {
    return this.site.marks.add(reason, this.job, dueAt).then(
      () => true,
      () => false,
    );
  }

  /** False if the job has moved on, in which case its mark is removed. */
  async #delay(reason: Reason, dueAt: number): Promise<boolean> {
    const { job, token } = this;
    if (await this.move(() => ifInPlace(job.moveToDelayed(dueAt, token)))) return true;
    // A resent move finds the job delayed already.
    const isDelayed = await this.move(() => job.isDelayed());
    if (!isDelayed) await this.site.marks.remove(reason, job.id as string, dueAt);
    else if (reason === 'deferred') await this.wakeIfParked();
    return isDelayed;
  }

  async #requeue(front: boolean | undefined): Promise<void> {
    const { job, token } = this;
    if (front) return void (await this.move(() => job.moveToWait(token)));
    // BullMQ reaches the back of the queue only by way of the delayed jobs.
    await this.move(() => job.moveToDelayed(Date.now(), token));
    await this.move(() => ifInPlace(job.promote()));
  }

  async #writeMeta(json: string, delayMs: number): Promise<void> {
    this.hasMetaKey = true;
    await this.site.marks.saveMeta(this.job, json, delayMs);
    this.#storedMeta = json;
  }
}
