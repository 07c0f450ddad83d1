import type { Logger } from '@sluiceway/core';
import { toError } from '@sluiceway/core/internal';
import type { JobContext, Outcome } from '@sluiceway/jobs';
import type { HeldJob } from './held-job.js';
import { handleUnstored } from './store-outcome.js';

export type Invoke = (signal: AbortSignal | undefined) => unknown;

// BullMQ itself knows its errors by name, since there may be several copies of it.
const MOVED_BY_PROCESSOR = ['DelayedError', 'WaitingError', 'WaitingChildrenError'];
const UNRECOVERABLE = 'UnrecoverableError';
const RATE_LIMITED = 'bullmq:rateLimitExceeded';

/** Tells BullMQ that the job has been moved, so that it neither completes nor fails it. */
export function alreadyMoved(): Error {
  return Object.assign(new Error('bullmq:movedToDelayed'), { name: 'DelayedError' });
}

function carrying(outcome: Outcome): Error {
  return Object.assign(new Error('The processor ended the job its own way.'), {
    jobOutcome: outcome,
  });
}

/** One call of the user's processor, and how it ended, which BullMQ must be told unchanged. */
export class ProcessorCall {
  /** Errors that BullMQ reports itself, through the worker's `failed` event. */
  static readonly reported = new WeakSet<object>();
  result: unknown;
  /** Set if the processor threw. `hasMoved` if that was its way to delay or requeue the job. */
  failure: { thrown: unknown; error: Error; hasMoved: boolean } | undefined;

  constructor(
    readonly held: HeldJob,
    private readonly invoke: Invoke,
    private readonly signal: AbortSignal | undefined,
  ) {}

  async perform(context: JobContext): Promise<void> {
    const { signal } = this;
    // BullMQ's cancelJob and our controls reach the processor through one signal.
    if (signal?.aborted) context.abort(signal.reason);
    signal?.addEventListener('abort', () => context.abort(signal.reason), { once: true });
    try {
      this.result = await this.invoke(signal && context.signal);
    } catch (thrown) {
      const error = toError(thrown);
      const hasMoved = MOVED_BY_PROCESSOR.includes(error.name) || error.message === RATE_LIMITED;
      this.failure = { thrown, error, hasMoved };
      ProcessorCall.reported.add(error);
      if (hasMoved) throw carrying({ type: 'defer', by: 'processor', delayMs: 0 });
      throw error.name === UNRECOVERABLE ? carrying({ type: 'dead', error }) : error;
    }
  }

  /** Carries the outcome out. Gives the value to return to BullMQ, or throws what it must catch. */
  conclude(outcome: Outcome, logger: Logger): unknown {
    const isPlain = outcome.type === 'done' && !this.failure?.hasMoved && !this.held.hasMetaKey;
    return isPlain ? this.result : this.#store(outcome, logger);
  }

  async #store(outcome: Outcome, logger: Logger): Promise<unknown> {
    const { held, failure } = this;
    const onUnstored = (error: unknown): Promise<void> => handleUnstored(logger, held, error);
    if (failure?.hasMoved) {
      await held.saveChangedMeta(0, false).catch(onUnstored);
      throw failure.thrown;
    }
    if (outcome.type === 'done') {
      await held.forgetMeta().catch(onUnstored);
      return this.result;
    }
    if (outcome.type === 'retry' || outcome.type === 'dead') {
      await held.saveChangedMeta().catch(onUnstored);
      const { job } = held;
      // BullMQ counts the attempts itself, so it must be told when a control ends the job early.
      if (outcome.type === 'dead' && outcome.error.name !== UNRECOVERABLE) {
        job.opts.attempts = Math.min(job.opts.attempts ?? 0, job.attemptsMade + 1);
      }
      throw outcome.error === failure?.error ? failure.thrown : outcome.error;
    }
    // If the move fails the job stays active, and BullMQ recovers it as stalled.
    await (outcome.type === 'discard' ? held.drop() : held.hold(outcome)).catch(onUnstored);
    throw alreadyMoved();
  }
}
