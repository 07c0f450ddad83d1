import { randomUUID } from 'node:crypto';
import { setTimeout as delay, setImmediate as endOfTurn } from 'node:timers/promises';
import type { Logger } from '@sluiceway/core';
import type { JobHooks, Middleware, RunningJob } from '@sluiceway/jobs';
import { now, type Recorder } from '../history.js';
import type { RateName, SlotName } from '../terms.js';

const LOOK_MS = 25;

/** Writes down what the application sees of its jobs. */
export class Witness {
  readonly #deliveredAt = new WeakMap<object, number>();

  constructor(readonly record: Recorder) {}

  /** Goes outside all other middleware. */
  readonly middleware: Middleware = {
    enqueue(job, next) {
      job.meta.stamp = now();
      return next();
    },
    perform: async (job, next) => {
      const askedAt = now();
      this.#deliveredAt.set(job.meta, askedAt);
      const outcome = await next();
      // From its enqueue, since the reply to a fetch can be read after the server has died.
      const from = Number(job.meta.stamp);
      if (outcome.type === 'park') this.record({ type: 'parked', id: job.id, from, askedAt });
      if (outcome.type === 'retry' && job.started) this.record({ type: 'failed', id: job.id });
      return outcome;
    },
  };

  readonly hooks: JobHooks = {
    beforePerform: ({ id, name, meta, attempt }) =>
      this.record({ type: 'started', id, name, stamp: Number(meta.stamp), attempt }),
    afterPerform: ({ id }) => this.record({ type: 'done', id }),
  };

  readonly logger: Logger = {
    debug(): void {},
    info(): void {},
    warn: (fields, message) => this.#log(fields, message),
    error: (fields, message) => this.#log(fields, message),
  };

  /** Redis allowed the job at some time between its delivery and now. */
  spend(rate: RateName, job: RunningJob): void {
    this.record({ type: 'spent', rate, from: this.#deliveredAt.get(job.meta) as number });
  }

  /**
   * Works for `ms`, and stops if the signal aborts. An instant counts as held once the timers that
   * were due by then have run, so a frozen holder has had its one chance to be told.
   */
  async hold(slots: [SlotName, string][], ms: number, signal: AbortSignal): Promise<void> {
    const holder = randomUUID().slice(0, 13);
    const from = now();
    for (let until = from; until < from + ms; ) {
      until = now();
      await delay(Math.max(LOOK_MS, ms / 20));
      await endOfTurn();
      signal.throwIfAborted();
      for (const [limit, key] of slots) {
        this.record({ type: 'held', limit, key, holder, from, until });
      }
    }
  }

  #log(fields: unknown, message: string | undefined): void {
    this.record({ type: 'log', message: `${message}: ${(fields as { err?: Error }).err ?? ''}` });
  }
}
