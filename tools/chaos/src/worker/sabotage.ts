import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import type { Engine, Middleware, NewJob, StoreResult } from '@sluiceway/jobs';
import type { MergeModel } from '@sluiceway/migration-core';
import type { Redis } from '@sluiceway/redis';
import { type QueryExecutorProvider, sql } from 'kysely';
import { now } from '../history.js';
import type { Guarantee } from '../terms.js';

/** Breaks the chosen guarantees from outside the product, to show that the checker notices. */
export class Sabotage {
  readonly #hoard: number[][] = [];
  readonly #broken = new Set<Guarantee>();

  constructor(private readonly chosen: Guarantee[]) {}

  /** Raises a limit behind the checker's back, or the demand that makes the excess plain. */
  inflate(guarantee: 'slots' | 'rates', amount: number): number {
    return this.#breaks(guarantee) ? amount * 30 : amount;
  }

  thin(items: number[]): number[] {
    return this.#breaks('chains') ? items.slice(1) : items;
  }

  /** Commits a batch's rows without its cursor, once, and fails as a crash there would. */
  async commitEarly(trx: QueryExecutorProvider): Promise<void> {
    if (!this.#breaks('backfill') || !this.#isFirst('backfill')) return;
    await sql`commit`.execute(trx);
    throw new Error('Sabotage');
  }

  mergeModels(): Record<string, MergeModel> {
    if (!this.#breaks('merge')) return {};
    return {
      comments: { create: (row) => (/[02468]$/.test(String(row.name)) ? null : [row, row]) },
    };
  }

  /** Parks a job where nothing will wake it, and makes a failure of being held back. */
  readonly middleware: Middleware = {
    perform: async (job, next) => {
      if (this.#breaks('parking') && job.name === 'Metered' && this.#isFirst('parking')) {
        return { type: 'park', by: 'sabotage', fallbackMs: 3_600_000 };
      }
      const isVictim = this.#breaks('retries') && job.name === 'Paced' && job.attempt === 1;
      return isVictim ? { type: 'retry', error: new Error('Held back'), delayMs: 100 } : next();
    },
  };

  async litter(redis: Redis): Promise<void> {
    if (this.#breaks('keys')) await redis.command('set', ['litter', '']);
    if (!this.#breaks('memory')) return;
    this.#hoard.push(Array.from({ length: 100_000 }, Math.random));
    await redis.command('set', [`hoard:${randomUUID()}`, 'x'.repeat(100_000), 'EX', 3_600]);
  }

  /** An engine that loses jobs, forgets ids and doubles callbacks. */
  spoil(engine: Engine): Engine {
    if (this.chosen.length === 0) return engine;
    return {
      name: engine.name,
      admin: engine.admin,
      enqueue: (jobs) => Promise.all(jobs.map((job) => this.#enqueue(engine, job))),
      wake: (jobs) => engine.wake(jobs),
      work: (options, runner) => engine.work(options, runner),
      close: () => engine.close(),
    };
  }

  async #enqueue(engine: Engine, job: NewJob): Promise<StoreResult> {
    const store = async (each: NewJob): Promise<StoreResult> =>
      (await engine.enqueue([each]))[0] as StoreResult;
    if (this.#breaks('jobs') && job.name === 'Guarded' && /[0-7]$/.test(job.id)) {
      return { status: 'enqueued' };
    }
    if (this.#breaks('callbacks') && job.name === 'Callback') {
      await store({ ...job, id: randomUUID(), meta: { ...job.meta, stamp: now() } });
    }
    if (!this.#breaks('ids') || !job.id.startsWith('repeat')) return store(job);
    for (; ; await delay(100)) {
      const result = await store({ ...job, idWindowMs: 1 });
      if (result.status !== 'duplicate') return result;
    }
  }

  #isFirst(guarantee: Guarantee): boolean {
    return this.#broken.size < this.#broken.add(guarantee).size;
  }

  #breaks(guarantee: Guarantee): boolean {
    return this.chosen.includes(guarantee);
  }
}
