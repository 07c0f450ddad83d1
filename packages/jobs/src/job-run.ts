import { type Logger, SluicewayError } from '@sluiceway/core';
import { quote, setLongTimeout, toError } from '@sluiceway/core/internal';
import type { Delivery, JobMeta } from './engine.js';
import type { Enqueuer } from './enqueuer.js';
import { jobEvents } from './events.js';
import { decideFailure, ordinaryFailures } from './failure.js';
import type { JobContext } from './job-definition.js';
import type { Outcome } from './outcome.js';
import type { PerformPlan } from './perform-plan.js';
import type { Setup } from './setup.js';
import { type SteppingJob, Steps } from './steps.js';

const DONE: Outcome = { type: 'done' };
export const PUT_BACK: Outcome = { type: 'defer', by: 'shutdown', delayMs: 0, front: true };

/** What all the runs of one worker share. */
export interface RunSite {
  setup: Setup;
  jobs: Enqueuer;
  quiet: boolean;
  /** False where nothing would run the job again, as in `performNow`. */
  canYield: boolean;
  saveMeta(delivery: Delivery): Promise<void>;
}

/** One delivery on its way through middleware and `perform`. */
export class JobRun implements JobContext, SteppingJob {
  readonly id: string;
  readonly name: string;
  readonly queue: string;
  payload: unknown;
  started = false;
  readonly #site: RunSite;
  readonly #delivery: Delivery;
  readonly #plan: PerformPlan;
  // Made on demand, since most jobs never look at their signal.
  #controller: AbortController | undefined;
  #steps: Steps | undefined;
  #forced: Outcome | undefined;
  #yieldRequested = false;
  #startedAt = 0;
  #durationMs: number | undefined;
  #waitedMs: number | undefined;
  #result: unknown;

  constructor(site: RunSite, plan: PerformPlan, delivery: Delivery) {
    this.id = delivery.id;
    this.name = delivery.name;
    this.queue = delivery.queue;
    this.#site = site;
    this.#plan = plan;
    this.#delivery = delivery;
  }

  get attempt(): number {
    return this.#delivery.failures + 1;
  }

  get isLastAttempt(): boolean {
    return ordinaryFailures(this.#delivery) >= (this.#plan.retryOf(this.#delivery) || 0);
  }

  get enqueuedAt(): number {
    return this.#delivery.enqueuedAt;
  }

  get meta(): JobMeta {
    return this.#delivery.meta;
  }

  get jobs(): Enqueuer {
    return this.#site.jobs;
  }

  get logger(): Logger {
    return this.#site.setup.logger;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  get shouldYield(): boolean {
    if (!this.#site.canYield) return false;
    if (this.#site.quiet || this.#yieldRequested) return true;
    return this.durationMs >= this.#plan.maxRunMs;
  }

  // The members below are getters of closures, so that `perform` can destructure them.
  get step(): JobContext['step'] {
    this.#steps ??= new Steps(this, this.#site.setup.codec);
    return this.#steps.run.bind(this.#steps);
  }

  get saveMeta(): () => Promise<void> {
    return () => this.#site.saveMeta(this.#delivery);
  }

  get requestYield(): () => void {
    return () => {
      this.#yieldRequested = true;
    };
  }

  get abort(): (reason: Error, outcome?: Outcome) => void {
    return (reason, outcome) => {
      this.#forced ??= outcome;
      this.#controller ??= new AbortController();
      this.#controller.abort(reason);
    };
  }

  get durationMs(): number {
    return this.#durationMs ?? (this.started ? performance.now() - this.#startedAt : 0);
  }

  get waitedMs(): number {
    this.#waitedMs ??= Math.max(0, Date.now() - this.durationMs - this.enqueuedAt);
    return this.#waitedMs;
  }

  /** What `perform` returned. */
  get result(): unknown {
    return this.#result;
  }

  yieldOutcome(): Outcome {
    return this.#site.quiet ? PUT_BACK : { type: 'defer', by: 'yield', delayMs: 0 };
  }

  leave(outcome: Outcome): Error {
    const error = new SluicewayError('JOB_DEFERRED', 'The job stops here and resumes later.');
    this.abort(error, outcome);
    return error;
  }

  /** The outcome of a throw. */
  fail(thrown: unknown): Outcome {
    if (this.#forced !== undefined) return this.#forced;
    const { definition, backoff } = this.#plan;
    const policy = { retry: this.#plan.retryOf(this.#delivery), backoff };
    return decideFailure(definition, policy, this.#delivery, toError(thrown), (err) =>
      this.logger.error({ job: this.name, err }, 'A backoff failed, so the default one applies'),
    );
  }

  /** Runs `perform` and its hooks, under the time limit. Never rejects. */
  async perform(): Promise<Outcome> {
    if (this.#controller?.signal.aborted) return this.fail(this.signal.reason);
    this.started = true;
    this.#startedAt = performance.now();
    if (jobEvents.started.hasSubscribers) {
      const { id, name, queue, attempt, waitedMs } = this;
      jobEvents.started.publish({ id, name, queue, attempt, waitedMs });
    }
    const { timeoutMs } = this.#plan;
    const cancel = timeoutMs === undefined ? undefined : this.#limitTime(timeoutMs);
    try {
      this.#result = await this.#plan.perform(this);
      return this.#forced ?? DONE;
    } catch (error) {
      return this.fail(error);
    } finally {
      cancel?.();
      this.#durationMs = performance.now() - this.#startedAt;
    }
  }

  #limitTime(ms: number): () => void {
    return setLongTimeout(() => {
      const message = `Job ${quote(this.name)} ran past its timeout of ${ms} ms.`;
      const error = new SluicewayError('JOB_TIMEOUT', message);
      this.abort(error, this.fail(error));
    }, ms);
  }
}
