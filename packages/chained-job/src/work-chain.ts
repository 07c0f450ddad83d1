import { randomUUID } from 'node:crypto';
import { hasCode, SluicewayError } from '@sluiceway/core';
import { toError, toStoredError } from '@sluiceway/core/internal';
import type { RunningJob } from '@sluiceway/jobs';
import type { RedisArgument } from '@sluiceway/redis';
import { around } from './around.js';
import { chainedJobEvents } from './events.js';
import type { ChainNote } from './notes.js';
import type { ChainContext, ChainedItemContext } from './options.js';
import { finishRun, type StepReply, stepChain } from './scripts.js';
import { type LiveRun, sendChains } from './send-chains.js';
import { fromJson } from './stored-json.js';

// A chain takes about this much work at once, which is also the most that a crash repeats.
const ROUND_MS = 10;
const MAX_CLAIM = 500;
const MAX_CLAIM_LENGTH = 1024 * 1024;
// High enough that an item which only shared its process's bad luck gets through.
const MAX_CRASHES = 5;
const RETRIED_ENTRY = /^#\d+ (\d+) (\d+) /;
const HAND_OVER = 0;
const LET_GO = -1;

/** One delivery of a chain's job. */
class Slice {
  readonly #run: LiveRun;
  readonly #note: ChainNote;
  readonly #context: ChainContext;
  readonly #token = randomUUID();
  readonly #counts = { done: 0, retried: 0, failed: 0 };
  #stepNumber = 0;
  /** What the next step reports: how many held items are done, and how the next one failed. */
  #done = 0;
  #failure: RedisArgument[] = [];

  constructor(run: LiveRun, note: ChainNote, context: ChainContext) {
    this.#run = run;
    this.#note = note;
    this.#context = context;
  }

  async work(): Promise<Exclude<StepReply, ['items', string]>> {
    const { plan, store } = this.#run;
    const first = await this.#step(1);
    if (first[0] !== 'items') return first;
    const startedAt = performance.now();
    try {
      const setting = `${plan.owner}: aroundChain`;
      const last = await around(plan.aroundChain, setting, this.#context, () =>
        this.#workRounds(first[1]),
      );
      return (last ?? (await this.#step(HAND_OVER))) as Exclude<StepReply, ['items', string]>;
    } catch (error) {
      // If this fails too, the next delivery takes the items back.
      await this.#step(LET_GO).catch(() => {});
      throw error;
    } finally {
      const durationMs = performance.now() - startedAt;
      const chain = { name: plan.name, runId: store.id, chain: this.#note.chain };
      chainedJobEvents.worked.publish({ ...chain, ...this.#counts, durationMs });
    }
  }

  async #step(want: number): Promise<StepReply> {
    const { chain, ticket } = this.#note;
    const who = [chain, ticket, this.#token, this.#stepNumber, this.#context.parallelism];
    const reply = await this.#run.store.call(stepChain, [
      ...who,
      want,
      this.#done,
      ...this.#failure,
    ]);
    this.#stepNumber++;
    this.#done = 0;
    this.#failure = [];
    return reply;
  }

  /** Gives the reply that ended the work, or undefined when the time is up. */
  async #workRounds(firstEntries: string): Promise<StepReply | undefined> {
    const endsAt = performance.now() + this.#run.plan.timeSliceMs;
    for (let entries = firstEntries; ; ) {
      const startedAt = performance.now();
      const held = entries.split('\n');
      await this.#workRound(held, Math.min(endsAt, startedAt + 2 * ROUND_MS));
      const now = performance.now();
      if (now >= endsAt || this.#mustStop()) return undefined;
      const byTime = (this.#done * ROUND_MS) / (now - startedAt + 0.001);
      const bySize = (held.length * MAX_CLAIM_LENGTH) / entries.length;
      const want = Math.min(byTime, bySize, this.#done * 4, MAX_CLAIM);
      const reply = await this.#step(Math.max(Math.floor(want), 1));
      if (reply[0] !== 'items') return reply;
      if (this.#mustStop()) return undefined;
      entries = reply[1];
    }
  }

  #mustStop(): boolean {
    return this.#context.job.shouldYield || this.#context.signal.aborted;
  }

  /** Works through held items until one fails or the time is up. */
  async #workRound(held: string[], endsAt: number): Promise<void> {
    const { plan } = this.#run;
    // An item that ran before comes alone.
    const [prefix = '', failures = 0, crashes = 0] = RETRIED_ENTRY.exec(held[0] as string) ?? [];
    const attempt = Number(failures) + 1;
    const isLastAttempt = attempt > plan.itemRetry;
    const context: ChainedItemContext = { ...this.#context, attempt, isLastAttempt };
    for (const entry of held) {
      const item = fromJson(entry.slice(prefix.length));
      if (Number(crashes) >= MAX_CRASHES) {
        const message = `A worker died ${crashes} times while it held this item.`;
        return this.#setAside(item, new SluicewayError('ITEM_CRASHED', message), attempt);
      }
      try {
        await plan.process(item, context);
        // Work that returns early because of an abort has not finished the item.
        context.signal.throwIfAborted();
      } catch (thrown) {
        return this.#fail(item, toError(thrown), context);
      }
      this.#done++;
      this.#counts.done++;
      if (performance.now() >= endsAt || this.#mustStop()) return;
    }
  }

  async #fail(item: unknown, error: Error, context: ChainedItemContext): Promise<void> {
    const { job, signal, attempt } = context;
    const wasInterrupted = signal.aborted && !hasCode(signal.reason, 'JOB_TIMEOUT');
    // Neither is the item's fault, so it goes back with its retries unspent.
    if (wasInterrupted || 'jobOutcome' in error) throw error;
    if (context.isLastAttempt) return this.#setAside(item, error, attempt);
    this.#failure = [this.#run.plan.itemDelayMs(attempt, error)];
    this.#counts.retried++;
    job.logger.warn({ job: job.name, attempt, err: error }, 'An item failed and will be retried');
  }

  async #setAside(item: unknown, error: Error, attempts: number): Promise<void> {
    const { logger, name } = this.#context.job;
    logger.error({ job: name, attempts, err: error }, 'An item was set aside');
    try {
      await this.#run.plan.onSetAside?.(item, error, this.#context);
    } catch (err) {
      logger.error({ job: name, err }, 'onSetAside failed');
    }
    this.#failure = [-1, JSON.stringify({ error: toStoredError(error), attempts })];
    this.#counts.failed++;
  }
}

export async function workChain(run: LiveRun, job: RunningJob, note: ChainNote): Promise<void> {
  const { plan, store, payload } = run;
  const parallelism = await plan.parallelismOf(payload);
  const context = { job, payload, parallelism, signal: job.signal, chain: note.chain };
  if (note.summary === undefined) {
    const reply = await new Slice(run, note, context).work();
    if (reply[0] === 'end') return sendChains(run, reply[1]);
    const [, total, done, failed] = reply;
    note.summary = { total, done, failed };
    chainedJobEvents.completed.publish({ name: plan.name, runId: store.id, ...note.summary });
  }
  // The job now carries the debt of the hook, so the run can go, and the hook can start another.
  if (plan.onComplete !== undefined) await job.saveMeta();
  await store.call(finishRun, [note.chain, note.ticket]);
  await plan.onComplete?.({ ...note.summary }, context);
}
