import { type ChainedJobDefinition, defineChainedJob } from '@sluiceway/chained-job';
import { hasCode } from '@sluiceway/core';
import type { Enqueuer } from '@sluiceway/jobs';
import type { Killswitch } from '@sluiceway/killswitch';
import type { Redis } from '@sluiceway/redis';
import { slices } from '../collections.js';
import { mergeEvents } from '../events.js';
import { isInProgress, listPending, releaseClaims, type WorkFilter } from '../ledger/claims.js';
import { updateMerge } from '../ledger/merges.js';
import { HEARTBEAT_MS, readStatus } from '../ledger/status.js';
import { NOBODY } from '../records/keys.js';
import { reasonOf } from '../storage/statements.js';
import { type Stage, workBatch } from './work-batch.js';

const BATCHES_PER_LISTING = 20;
const CHECK_MS = 1_000;
/** With work pending and none in hand for this long, the chains count as lost. It doubles. */
const FIRST_STALL_MS = 2_000;
const MAX_STALL_MS = 30_000;

export interface StageRunnerOptions {
  stage: Stage;
  redis: Redis;
  killswitch: Killswitch;
  queue: string;
  only: readonly string[] | undefined;
  batchSize: number;
  signal: AbortSignal;
  /** Called when a batch or a whole run of chains has ended. */
  onProgress(): void;
  /** Called when a dead worker's subjects were put back. */
  onRecovery(): void;
}

/**
 * Keeps one stage's chained job running for as long as the ledger has pending subjects. It goes by
 * the ledger alone, so whatever Redis loses is simply started again.
 */
export class StageRunner {
  readonly job: ChainedJobDefinition<string>;
  readonly #options: StageRunnerOptions;
  #startedAt = Number.NEGATIVE_INFINITY;
  #listedAt = 0;
  #activeAt = performance.now();
  #stallMs = FIRST_STALL_MS;
  #checkedAt = Number.NEGATIVE_INFINITY;
  #reported = { at: Number.NEGATIVE_INFINITY, hold: undefined as string | undefined };
  #outage: { reason: string; until: number } | undefined;
  #switchedOff: string | undefined;

  constructor(options: StageRunnerOptions) {
    const { redis, stage, queue, onProgress } = options;
    this.#options = options;
    this.job = defineChainedJob<string, string[]>(redis, {
      name: `merge:${stage.store.name}:${stage.name}`,
      queue,
      retry: false,
      whenRunning: 'refuse',
      batchSize: BATCHES_PER_LISTING,
      // Never 0: chains that are held run through their items without work, and end.
      parallelism: () => Math.max(stage.gate.parallelism, 1),
      items: () => this.#listBatches(),
      process: (ids, { signal }) => this.#process(ids, signal),
      onComplete: onProgress,
    });
  }

  get #filter(): WorkFilter {
    return { rollout: this.#options.stage.gate.settings.rollout, only: this.#options.only };
  }

  async *#listBatches(): AsyncGenerator<string[]> {
    const { stage, batchSize } = this.#options;
    this.#listedAt = performance.now();
    const limit = batchSize * BATCHES_PER_LISTING;
    for (let after: string | undefined, count = limit; count === limit; ) {
      const ids = await listPending(stage.store, stage.name, this.#filter, { after, limit });
      [after, count] = [ids.at(-1), ids.length];
      // What belongs to nobody goes alone and first, so that few rows have to wait for it.
      if (ids[0] === NOBODY) return yield [NOBODY];
      const share = Math.ceil(ids.length / Math.max(stage.gate.parallelism, 1));
      if (count > 0) yield* slices(ids, Math.min(share, batchSize));
    }
  }

  async #process(ids: string[], jobSignal: AbortSignal): Promise<void> {
    const { stage, onProgress } = this.#options;
    // Not AbortSignal.any, which on Node 20 leaks with a long-lived signal.
    const stop = new AbortController();
    const abort = (): void => stop.abort();
    const signals = [jobSignal, this.#options.signal];
    for (const signal of signals) signal.addEventListener('abort', abort);
    try {
      if (signals.some(({ aborted }) => aborted) || (await this.#hold()) !== undefined) return;
      this.#stallMs = FIRST_STALL_MS;
      await workBatch(stage, ids, stop.signal);
    } catch (error) {
      if (!stop.signal.aborted && !hasCode(error, 'MERGE_CANCELLED')) this.#noteOutage(error);
    } finally {
      for (const signal of signals) signal.removeEventListener('abort', abort);
      this.#activeAt = performance.now();
      onProgress();
    }
  }

  #noteOutage(err: unknown): void {
    const { stage } = this.#options;
    const reason = reasonOf(err);
    if (reason !== this.#outage?.reason) {
      stage.logger.warn(
        { merge: stage.store.name, stage: stage.name, err },
        'The merge will try again',
      );
    }
    this.#outage = { reason, until: performance.now() + CHECK_MS };
  }

  async #hold(): Promise<string | undefined> {
    const outage =
      this.#outage && performance.now() < this.#outage.until ? this.#outage : undefined;
    return (await this.#options.stage.gate.check()) ?? this.#switchedOff ?? outage?.reason;
  }

  async #report(hold: string | undefined): Promise<void> {
    const { name, store } = this.#options.stage;
    const isDue = performance.now() - this.#reported.at > HEARTBEAT_MS;
    if (!isDue && hold === this.#reported.hold) return;
    this.#reported = { at: performance.now(), hold };
    await updateMerge(store, { [`${name}_seen_at`]: Date.now(), [`${name}_hold`]: hold ?? null });
    if (!isDue || !mergeEvents.backlog.hasSubscribers) return;
    const { pending, inProgress, failed } = (await readStatus(store)).stages[name];
    mergeEvents.backlog.publish({ merge: store.name, stage: name, pending, inProgress, failed });
  }

  async #checkSurroundings(): Promise<void> {
    const { stage, killswitch, only, onRecovery } = this.#options;
    if (performance.now() - this.#checkedAt < CHECK_MS) return;
    this.#checkedAt = performance.now();
    if (await releaseClaims(stage.store, stage.name, { all: false, only })) onRecovery();
    const entry = await killswitch.check(this.job);
    this.#switchedOff =
      entry && `Kill switch ${entry.name}${entry.reason ? `: ${entry.reason}` : ''}`;
  }

  async #keepRunning(jobs: Enqueuer): Promise<void> {
    const { stage, queue } = this.#options;
    const { store, name } = stage;
    const [next] = await listPending(store, name, this.#filter, { limit: 1 });
    if (next === undefined || (await isInProgress(store, name, this.#filter)))
      this.#activeAt = performance.now();
    if (next === undefined) return;

    const stalled = performance.now() - this.#activeAt > this.#stallMs;
    if (stalled) {
      await this.job.run(queue).cancel();
      this.#activeAt = performance.now();
      this.#stallMs = Math.min(this.#stallMs * 2, MAX_STALL_MS);
    } else if (await this.hasChains()) return;
    this.#startedAt = performance.now();
    await jobs.enqueue(this.job, queue);
  }

  async hasChains(): Promise<boolean> {
    // Another process may take our start, and then no word of it comes back.
    const isStarting =
      this.#listedAt < this.#startedAt && performance.now() - this.#startedAt < CHECK_MS;
    return isStarting || (await this.job.run(this.#options.queue).progress()) !== undefined;
  }

  /** One look at the ledger. It never rejects. */
  async tick(jobs: Enqueuer): Promise<void> {
    try {
      await this.#checkSurroundings().catch((error: unknown) => this.#noteOutage(error));
      const hold = await this.#hold();
      await this.#report(hold);
      if (hold === undefined) await this.#keepRunning(jobs);
      else this.#activeAt = performance.now();
    } catch (error) {
      this.#noteOutage(error);
    }
  }
}
