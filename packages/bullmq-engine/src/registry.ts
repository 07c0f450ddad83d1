import type { ProcessInfo } from '@sluiceway/jobs';
import { defineScript } from '@sluiceway/redis';
import { type Link, RETENTION_MS } from './link.js';
import beatSource from './scripts/beat.lua';
import noteQueueSource from './scripts/note-queue.lua';

const beat = defineScript<null>('bullmq-beat', beatSource);
const noteQueue = defineScript<null>('bullmq-note-queue', noteQueueSource);
const NOTE_AGAIN_MS = 60_000;

/** A running job is listed by BullMQ's id, and its payload read only when somebody asks. */
export interface WorkerRecord extends Omit<ProcessInfo, 'running'> {
  running: [queue: string, bullmqId: string, startedAt: number][];
}

export interface Totals {
  processed: number;
  failed: number;
}

/** The queues, workers and totals under one prefix, none of which BullMQ lists. */
export class Registry {
  /** This process's workers, so that what it reads about them is never a beat behind. */
  readonly local = new Set<() => Promise<void>>();
  readonly #notedAt = new Map<string, number>();

  constructor(private readonly link: Link) {}

  /** Never rejects: the list is for operators, and the next use tries again. */
  async noteQueue(queue: string): Promise<void> {
    const now = performance.now();
    if (now - (this.#notedAt.get(queue) ?? -NOTE_AGAIN_MS) < NOTE_AGAIN_MS) return;
    this.#notedAt.set(queue, now);
    await this.link.redis
      .run(noteQueue, [this.#key('queues')], [queue, RETENTION_MS])
      .catch(() => this.#notedAt.delete(queue));
  }

  queues(): Promise<string[]> {
    return this.link.redis.command('zrange', [this.#key('queues'), 0, -1]);
  }

  async beat(id: string, json: string, totals: Totals, aliveMs: number): Promise<void> {
    const keys = [this.#key('workers'), this.#key('worker', id), this.#key('totals')];
    const args = [id, json, totals.processed, totals.failed, aliveMs, RETENTION_MS];
    await this.link.redis.run(beat, keys, args);
  }

  async totals(): Promise<Totals> {
    await this.#hearLocal();
    const fields = [this.#key('totals'), 'processed', 'failed'];
    const [processed, failed] = await this.link.redis.command<unknown[]>('hmget', fields);
    return { processed: Number(processed), failed: Number(failed) };
  }

  async workers(): Promise<WorkerRecord[]> {
    const { redis } = this.link;
    await this.#hearLocal();
    const [seconds, micros] = await redis.command<string[]>('time');
    const now = Number(seconds) * 1000 + Number(micros) / 1000;
    const ids = await redis.command<string[]>('zrangebyscore', [this.#key('workers'), now, '+inf']);
    const records = await Promise.all(
      ids.map((id) => redis.command<string | null>('hget', [this.#key('worker', id), 'info'])),
    );
    return records.flatMap((json) => (json === null ? [] : [JSON.parse(json)]));
  }

  async #hearLocal(): Promise<void> {
    await Promise.all([...this.local].map((report) => report()));
  }

  #key(...parts: string[]): string {
    return this.link.keys.key(this.link.prefix, ...parts);
  }
}
