import { SluicewayError } from '@sluiceway/core';
import { checkName, quote } from '@sluiceway/core/internal';
import type { Codec } from './codec.js';
import type { Json } from './engine.js';
import type { JobStep } from './job-definition.js';
import type { RunningJob } from './middleware.js';
import type { Outcome } from './outcome.js';

type Progress = { name: string; done?: true; cursor?: Json };

export interface SteppingJob extends RunningJob {
  /** Fixes how the run ends, so that catching the error cannot make unfinished work count as done. */
  leave(outcome: Outcome): Error;
  yieldOutcome(): Outcome;
}

/** The steps of one run. Their progress is kept in the job's meta, under `steps`. */
export class Steps {
  readonly #entered = new Set<string>();
  #advanced = false;

  constructor(
    private readonly job: SteppingJob,
    private readonly codec: Codec,
  ) {}

  async run<Cursor>(name: string, work: (step: JobStep<Cursor>) => unknown): Promise<void> {
    const owner = `Job ${quote(this.job.name)}: step`;
    if (this.#entered.has(checkName(name, owner))) {
      const message = `${owner} ${quote(name)} was entered twice; give each step a name of its own.`;
      throw new SluicewayError('STEP_REPEATED', message);
    }
    this.#entered.add(name);
    this.job.meta.steps ??= [];
    const all = this.job.meta.steps as Progress[];
    const progress = all.find((each) => each.name === name) ?? { name };
    if (progress.done) return;
    // Checked before a step rather than after, so that a job never yields with nothing left to do.
    if (this.#advanced) this.#stopIfAsked();
    if (!all.includes(progress)) all.push(progress);

    const step = {
      cursor: (await this.codec.decode(progress.cursor)) as Cursor | undefined,
      checkpoint: async (cursor: Cursor): Promise<void> => {
        progress.cursor = this.codec.encode(cursor, `${owner} ${quote(name)}: cursor`);
        step.cursor = cursor;
        await this.#save();
        this.#stopIfAsked();
      },
    };
    await work(step);
    // Work that returns early because of the abort has not finished the step.
    this.job.signal.throwIfAborted();
    progress.done = true;
    progress.cursor = undefined;
    await this.#save();
  }

  async #save(): Promise<void> {
    this.#advanced = true;
    try {
      await this.job.saveMeta();
    } catch {
      // The deferral stores the progress once the store is back, and spends no retry.
      throw this.job.leave({ type: 'defer', by: 'outage', delayMs: 1_000 });
    }
  }

  #stopIfAsked(): void {
    this.job.signal.throwIfAborted();
    if (this.job.shouldYield) throw this.job.leave(this.job.yieldOutcome());
  }
}
