import { defineScript } from '@sluiceway/redis';
import type { Job } from 'bullmq';
import { type Link, RETENTION_MS } from './link.js';
import markSource from './scripts/mark.lua';
import recallSource from './scripts/recall.lua';
import unmarkSource from './scripts/unmark.lua';

const REASONS = ['parked', 'retrying', 'deferred'] as const;
export type Reason = (typeof REASONS)[number];

export interface Recalled {
  /** As JSON, where it has changed since the job was enqueued. */
  meta: string | undefined;
  reason: Reason | undefined;
  dueAt: number | undefined;
}

const mark = defineScript<null>('bullmq-mark', markSource);
const unmark = defineScript<null>('bullmq-unmark', unmarkSource);
const recall = defineScript(
  'bullmq-recall',
  recallSource,
  ([meta, set, due]: [string, number, string]): Recalled => ({
    meta: meta || undefined,
    reason: REASONS[set - 1],
    dueAt: due === '' ? undefined : Number(due),
  }),
);

/**
 * What we keep beside one queue's jobs: why each is delayed, since BullMQ has one state for all the
 * reasons, and meta that has changed, since a job's data belongs to its producer.
 */
export class Marks {
  readonly #tag: string;

  constructor(
    private readonly link: Link,
    queue: string,
  ) {
    this.#tag = link.queue(queue).qualifiedName;
  }

  async add(reason: Reason, id: string, dueAt: number): Promise<void> {
    await this.link.redis.run(mark, [this.#set(reason)], [id, dueAt, RETENTION_MS]);
  }

  async remove(reason: Reason, id: string, dueAt: number): Promise<void> {
    await this.link.redis.run(unmark, [this.#set(reason)], [id, dueAt]);
  }

  /** The due time of a parked job. */
  async parkedUntil(id: string): Promise<number | undefined> {
    const score = await this.link.redis.command('zscore', [this.#set('parked'), id]);
    return score === null ? undefined : Number(score);
  }

  recall(job: Job, mode: 'take' | 'peek'): Promise<Recalled> {
    const keys = [this.#meta(job), ...REASONS.map((reason) => this.#set(reason))];
    return this.link.redis.run(recall, keys, [job.id as string, mode]);
  }

  /** Counts the jobs that are not yet due. */
  count(reason: Reason): Promise<number> {
    return this.link.redis.command('zcount', [this.#set(reason), `(${Date.now()}`, '+inf']);
  }

  ids(reason: Reason, offset: number, count: number): Promise<string[]> {
    const range = [`(${Date.now()}`, '+inf', 'LIMIT', offset, count];
    return this.link.redis.command('zrangebyscore', [this.#set(reason), ...range]);
  }

  async saveMeta(job: Job, json: string, delayMs: number): Promise<void> {
    await this.link.redis.command('set', [this.#meta(job), json, 'PX', delayMs + RETENTION_MS]);
  }

  async deleteMeta(job: Job): Promise<void> {
    await this.link.redis.command('del', [this.#meta(job)]);
  }

  #set(reason: Reason): string {
    return this.link.keys.key(this.#tag, reason);
  }

  // The timestamp tells a job from an earlier one of the same id.
  #meta(job: Job): string {
    return this.link.keys.key(this.#tag, 'meta', job.id as string, String(job.timestamp));
  }
}
