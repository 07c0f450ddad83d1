import { makeReady } from './make-ready.js';
import { Moves, parkedRef } from './moves.js';
import { findDueScript, pairsOf } from './scripts.js';
import { DUE_SIGNAL, type Store } from './store.js';

const JOBS_PER_SET = 300;
// Jobs that are due a moment apart share a look.
const SHORTEST_WAIT_MS = 5;
// Another poller, such as Ruby's, took all that we found.
const OVERTAKEN_WAIT_MS = 50;

/** Makes retries, scheduled jobs and parked jobs ready when they are due. Every worker has one. */
export class Scheduler {
  #timer: NodeJS.Timeout | undefined;
  #looksAt = Number.POSITIVE_INFINITY;
  #isLooking = false;
  #isStopped = false;
  #hasFailed = false;
  #unsubscribe: (() => void) | undefined;

  constructor(
    private readonly store: Store,
    private readonly workerId: string,
    private readonly onError: (error: unknown) => void,
  ) {}

  async start(): Promise<void> {
    // Without signals, the poll still finds every job.
    this.#unsubscribe = await this.store.redis
      .subscribe(DUE_SIGNAL, (ms) => this.#lookWithin(Number(ms) || 0))
      .catch(() => undefined);
    if (this.#isStopped) this.stop();
    else void this.#look();
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    this.#unsubscribe?.();
    this.#unsubscribe = undefined;
  }

  #lookWithin(ms: number): void {
    this.#setLook(performance.now() + Math.max(ms, SHORTEST_WAIT_MS));
  }

  #setLook(at: number): void {
    if (this.#isStopped || at >= this.#looksAt) return;
    this.#looksAt = at;
    if (this.#isLooking) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#look(), Math.max(at - performance.now(), 1));
  }

  async #look(): Promise<void> {
    clearTimeout(this.#timer);
    this.#isLooking = true;
    this.#looksAt = Number.POSITIVE_INFINITY;
    // Short of the interval, so that the promotion and the fetch fall inside it too.
    let waitMs = this.store.pollIntervalMs * (0.7 + Math.random() * 0.2);
    try {
      const dueInMs = await this.#promote();
      if (dueInMs >= 0) waitMs = Math.min(waitMs, Math.max(dueInMs, SHORTEST_WAIT_MS));
      this.#hasFailed = false;
    } catch (error) {
      if (!this.#hasFailed && !this.#isStopped) this.onError(error);
      this.#hasFailed = true;
    }
    const at = Math.min(this.#looksAt, performance.now() + waitMs);
    this.#isLooking = false;
    this.#looksAt = Number.POSITIVE_INFINITY;
    this.#setLook(at);
  }

  /** Gives the time until the next job is due, or -1. */
  async #promote(): Promise<number> {
    const { redis, keys } = this.store;
    while (!this.#isStopped) {
      const [waitMs, retries = [], scheduled = [], parked = []] = await redis.run(
        findDueScript,
        [keys.retry, keys.schedule, keys.fallbacks, keys.promoter],
        [this.workerId, JOBS_PER_SET],
      );
      if (waitMs !== 0) return waitMs;
      const moves = new Moves(this.store);
      for (const [key, due] of [
        [keys.retry, retries],
        [keys.schedule, scheduled],
      ] as const) {
        for (const [text, score] of pairsOf(due)) {
          moves.step('scored', key, { a: score, text });
          makeReady(moves, text);
        }
      }
      for (const [field] of pairsOf(parked)) moves.wake(field, parkedRef(field).queue);
      if (!(await moves.run()).includes(true)) return OVERTAKEN_WAIT_MS;
    }
    return -1;
  }
}
