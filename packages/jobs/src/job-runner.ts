import { SluicewayError } from '@sluiceway/core';
import { Roster, type Seat } from '@sluiceway/core/internal';
import { withAmbient } from './ambient.js';
import type { Delivery, Runner } from './engine.js';
import type { AnyJobDefinition } from './job-definition.js';
import { JobRun, PUT_BACK, type RunSite } from './job-run.js';
import type { Outcome } from './outcome.js';
import { type PerformPlan, planPerform, unknownJob } from './perform-plan.js';
import { announce, callHandlers, failureOf } from './report.js';
import { applySchema } from './schema.js';
import { perDefinition } from './setup.js';

interface Held {
  run: JobRun;
  plan: PerformPlan;
  delivery: Delivery;
  resolve(outcome: Outcome): void;
  seat: Seat<Held> | undefined;
}

/** Takes each delivery of one worker to its outcome. */
export class JobRunner implements Runner {
  readonly #held = new Roster<Held>();
  readonly #planOf: (definition: AnyJobDefinition) => PerformPlan;
  #onIdle: (() => void) | undefined;

  constructor(private readonly site: RunSite) {
    this.#planOf = perDefinition((definition) => planPerform(site.setup, definition));
  }

  get busy(): number {
    return this.#held.size;
  }

  readonly run = (delivery: Delivery): Promise<Outcome> => {
    const { setup } = this.site;
    // The engine's turn may have been scheduled from inside another job's transaction.
    if (setup.transaction.getStore()) return setup.transaction.run(undefined, this.run, delivery);
    return new Promise((resolve) => {
      const plan = this.#planOf(this.#definitionOf(delivery.name));
      const run = new JobRun(this.site, plan, delivery);
      const held: Held = { run, plan, delivery, resolve, seat: undefined };
      held.seat = this.#held.add(held);
      if (setup.ambient.length === 0) {
        void this.#deliver(held);
      } else {
        withAmbient(setup, delivery.meta.ambient, () => this.#deliver(held)).catch(
          (error: unknown) => this.#conclude(held, run.fail(error)),
        );
      }
    });
  };

  readonly lost = (delivery: Delivery): void => {
    const error = new SluicewayError(
      'JOB_LOST',
      'This worker was taken for dead and lost the job.',
    );
    const held = this.#held.list().find((each) => each.delivery === delivery);
    held?.run.abort(error, { type: 'defer', by: 'recovery', delayMs: 0 });
  };

  /** Resolves when no job is held. Only the latest caller is told. */
  idle(): Promise<void> {
    if (this.#held.size === 0) return Promise.resolve();
    return new Promise((resolve) => {
      this.#onIdle = resolve;
    });
  }

  /** Aborts every job. Each is put back when its code ends. */
  interrupt(): void {
    const error = new SluicewayError(
      'WORKER_STOPPED',
      'The worker stopped; the job will run again.',
    );
    for (const { run } of this.#held.list()) run.abort(error, PUT_BACK);
  }

  /** Puts back the jobs whose code has not ended. */
  abandon(): void {
    for (const held of this.#held.list()) this.#finish(held, PUT_BACK);
  }

  #definitionOf(name: string): AnyJobDefinition {
    try {
      return this.site.setup.find(name) ?? unknownJob;
    } catch (err) {
      this.site.setup.logger.error({ job: name, err }, "createJobs's resolve failed");
      return unknownJob;
    }
  }

  async #deliver(held: Held): Promise<void> {
    const { plan, run, delivery } = held;
    const { positional, schema } = plan.definition;
    let outcome: Outcome | undefined = this.site.quiet ? PUT_BACK : undefined;
    if (delivery.fatal !== undefined) outcome = { type: 'dead', error: delivery.fatal };
    try {
      const stored = positional ? (delivery.args ?? delivery.payload) : delivery.payload;
      const decoded = this.site.setup.codec.decode(stored);
      run.payload = decoded instanceof Promise ? await decoded : decoded;
      if (schema !== undefined) run.payload = await applySchema(schema, run.name, run.payload);
      outcome ??= await plan.chain(run);
    } catch (error) {
      outcome ??= run.fail(error);
    }
    if (outcome.type === 'done' && plan.settlers.length === 0) this.#finish(held, outcome);
    else await this.#conclude(held, outcome);
  }

  async #conclude(held: Held, reached: Outcome): Promise<void> {
    const { plan, run } = held;
    const { setup } = this.site;
    // An abandoned job may be running elsewhere by now.
    if (held.seat?.item === undefined) return;
    let outcome = reached;
    for (const layer of plan.settlers) {
      try {
        const settling = layer.settle?.(run, outcome);
        if (settling !== undefined) await settling;
      } catch (err) {
        setup.logger.error({ job: run.name, id: run.id, err }, 'Middleware could not settle a job');
        const wouldEnd = ['done', 'discard', 'dead'].includes(outcome.type);
        if (wouldEnd) outcome = { type: 'defer', by: layer.name ?? 'middleware', delayMs: 1_000 };
      }
    }
    const error = failureOf(outcome);
    if (error !== undefined) await callHandlers(setup, plan.definition, run, outcome, error);
    this.#finish(held, outcome);
  }

  #finish(held: Held, outcome: Outcome): void {
    if (!this.#held.delete(held.seat)) return;
    announce(this.site.setup, held.run, outcome);
    held.resolve(outcome);
    if (this.#held.size === 0) this.#onIdle?.();
  }
}
