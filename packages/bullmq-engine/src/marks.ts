import { defineScript } from '@sluiceway/redis';
import type { Job } from 'bullmq';
import { type Link, RETENTION_MS } from './link.js';
import markSource from './scripts/mark.lua';
import recallSource from './scripts/recall.lua';
import saveMetaSource from './scripts/save-meta.lua';
import unmarkSource from './scripts/unmark.lua';

const REASONS = ['parked', 'retrying', 'deferred'] as const;
const MAX_HANDED_OVER = 100;
// Longer than a failover takes, and than a limit goes on repeating a wake-up.
const STUB_LINGER_MS = 120_000;
export type Reason = (typeof REASONS)[number];

export interface Recalled {
  /** The meta hash: job timestamps, each followed by `<delivery number> <JSON>`. */
  saved: string[];
  reason: Reason | undefined;
  dueAt: number | undefined;
  /** See `stubOf`. Set only while the job has no mark of being parked. */
  stub?: string | undefined;
}

const mark = defineScript<null>('bullmq-mark', markSource);
const saveMeta = defineScript<null>('bullmq-save-meta', saveMetaSource);
const unmark = defineScript<null>('bullmq-unmark', unmarkSource);
const recall = defineScript(
  'bullmq-recall',
  recallSource,
  ([saved, set, due, stub]: [string[], number, string, string]): Recalled => ({
    saved,
    reason: REASONS[set - 1],
    dueAt: due === '' ? undefined : Number(due),
    stub: stub === '' ? undefined : stub,
  }),
);

/**
 * Names the delivery that parks a job. It outlives the mark, since a failover can undo a promotion
 * and keep the mark's removal: a delayed job that has had no later delivery is then still parked.
 */
export function stubOf(job: Job): string {
  return `${job.timestamp} ${job.attemptsStarted}`;
}

/** The job's meta, if it has changed since the enqueue, and the delivery that last changed it. */
export function savedMetaOf(
  { saved }: Recalled,
  job: Job,
): { json: string; delivery: number } | undefined {
  const index = saved.indexOf(String(job.timestamp));
  const value = index < 0 ? undefined : saved[index + 1];
  if (value === undefined) return undefined;
  return { json: value.slice(value.indexOf(' ') + 1), delivery: Number.parseInt(value, 10) };
}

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

  async add(reason: Reason, job: Job, dueAt: number): Promise<void> {
    const id = job.id as string;
    const keys = [this.#set(reason)];
    const args = [id, dueAt, RETENTION_MS];
    if (reason === 'parked') {
      keys.push(this.#stub(id));
      args.push(stubOf(job), Math.max(dueAt - Date.now(), 0) + STUB_LINGER_MS);
    }
    await this.link.redis.run(mark, keys, args);
  }

  async remove(reason: Reason, id: string, dueAt: number): Promise<void> {
    await this.link.redis.run(
      unmark,
      [this.#set(reason), this.#stub(id)],
      [id, dueAt, STUB_LINGER_MS],
    );
  }

  recall(id: string, mode: 'take' | 'peek'): Promise<Recalled> {
    const keys = [this.#meta(id), this.#stub(id), ...REASONS.map((reason) => this.#set(reason))];
    return this.link.redis.run(recall, keys, [id, mode, STUB_LINGER_MS]);
  }

  /** Keeps what a wake has read, since its job often comes to this process next. */
  handOver(id: string, recalled: Recalled): void {
    const { handedOver } = this.link;
    if (handedOver.size >= MAX_HANDED_OVER) handedOver.clear();
    handedOver.set(`${this.#tag}:${id}`, recalled);
  }

  withdraw(id: string): void {
    this.link.handedOver.delete(`${this.#tag}:${id}`);
  }

  /** What is kept beside a job that has just been delivered again. Its mark is removed. */
  resume(job: Job): Recalled | Promise<Recalled> {
    const known = this.link.handedOver.get(`${this.#tag}:${job.id}`);
    this.withdraw(job.id as string);
    // Only a delivery changes meta, so what the last one saved still holds.
    const isCurrent = known && savedMetaOf(known, job)?.delivery === job.attemptsStarted - 1;
    return isCurrent ? known : this.recall(job.id as string, 'take');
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
    const args = [
      job.timestamp,
      `${job.attemptsStarted} ${json}`,
      Math.ceil(delayMs) + RETENTION_MS,
    ];
    await this.link.redis.run(saveMeta, [this.#meta(job.id as string)], args);
  }

  async deleteMeta(job: Job): Promise<void> {
    await this.link.redis.command('hdel', [this.#meta(job.id as string), job.timestamp]);
  }

  #set(reason: Reason): string {
    return this.link.keys.key(this.#tag, reason);
  }

  #stub(id: string): string {
    return this.link.keys.key(this.#tag, 'stub', id);
  }

  #meta(id: string): string {
    return this.link.keys.key(this.#tag, 'meta', id);
  }
}
