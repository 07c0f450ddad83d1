import { randomUUID } from 'node:crypto';
import type { Engine, Middleware, NewJob } from '@sluiceway/jobs';
import type { MergeModel } from '@sluiceway/migration-core';
import type { Redis } from '@sluiceway/redis';
import { type QueryExecutorProvider, sql } from 'kysely';
import { now } from '../history.js';
import type { Guarantee } from '../terms.js';

/** Breaks the chosen guarantees from outside the product, to show that the checker notices. */
export class Sabotage {
  readonly #hoard: number[][] = [];
  #hasCommittedEarly = false;

  constructor(
    private readonly chosen: Guarantee[],
    private readonly worker: string,
  ) {}

  /** Gives each worker a limit of its own. */
  unshare(guarantee: 'slots' | 'rates', name: string): string {
    return this.#breaks(guarantee) ? `${name}-${this.worker}` : name;
  }

  thin(items: number[]): number[] {
    return this.#breaks('chains') ? items.slice(1) : items;
  }

  /** Commits a batch's rows without its cursor, once, and fails as a crash there would. */
  async commitEarly(trx: QueryExecutorProvider): Promise<void> {
    if (!this.#breaks('backfill') || this.#hasCommittedEarly) return;
    this.#hasCommittedEarly = true;
    await sql`commit`.execute(trx);
    throw new Error('Sabotage');
  }

  mergeModels(): Record<string, MergeModel> {
    if (!this.#breaks('merge')) return {};
    return {
      comments: { create: (row) => (/[02468]$/.test(String(row.name)) ? null : [row, row]) },
    };
  }

  /** Makes a failure of being held back. */
  readonly middleware: Middleware = {
    perform: async (job, next) => {
      const outcome = await next();
      const isVictim = this.#breaks('retries') && job.name === 'Paced' && outcome.type === 'park';
      return isVictim ? { type: 'retry', error: new Error('Sabotage'), delayMs: 100 } : outcome;
    },
  };

  async litter(redis: Redis): Promise<void> {
    if (this.#breaks('keys')) await redis.command('set', [`litter:${this.worker}`, '']);
    if (!this.#breaks('memory')) return;
    this.#hoard.push(Array.from({ length: 100_000 }, Math.random));
    await redis.command('set', [`hoard:${randomUUID()}`, 'x'.repeat(100_000), 'EX', 3_600]);
  }

  /** An engine that loses jobs, forgets ids, doubles callbacks and swallows wake-ups. */
  spoil(engine: Engine): Engine {
    if (this.chosen.length === 0) return engine;
    const spoilJob = (job: NewJob): NewJob[] => {
      const { name, id, meta } = job;
      if (this.#breaks('jobs') && name === 'Guarded' && /[0-7]$/.test(id)) return [];
      if (this.#breaks('ids') && id.startsWith('repeat')) return [{ ...job, idWindowMs: 1 }];
      if (!this.#breaks('callbacks') || name !== 'Callback') return [job];
      return [job, { ...job, id: randomUUID(), meta: { ...meta, stamp: now() } }];
    };
    const enqueue: Engine['enqueue'] = (jobs) =>
      Promise.all(
        jobs.map(async (job) => {
          const [result] = await engine.enqueue(spoilJob(job));
          return result ?? { status: 'enqueued' };
        }),
      );
    const wake: Engine['wake'] = async (jobs) => {
      const spared = jobs.filter(({ id }) => !this.#breaks('parking') || !/[0-3]$/.test(id));
      const woken = await engine.wake(spared);
      return jobs.map((job) => woken[spared.indexOf(job)] ?? true);
    };
    const { name, admin } = engine;
    return {
      name,
      admin,
      enqueue,
      wake,
      work: (options, runner) => engine.work(options, runner),
      close: () => engine.close(),
    };
  }

  #breaks(guarantee: Guarantee): boolean {
    return this.chosen.includes(guarantee);
  }
}
