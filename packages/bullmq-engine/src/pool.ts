import { randomUUID } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { pause } from '@sluiceway/core/internal';
import type { Job, Worker } from 'bullmq';
import { HeldJob, type QueueSite } from './held-job.js';
import { withoutCommand } from './link.js';

const POLL_MS = 1_000;
// BullMQ blocks for ten seconds at most.
const OVERDUE_MS = 12_000;
const ERROR_WAIT_MS = 250;
const RATE_LIMITED_WAIT_MS = 50;

export interface PoolHost {
  /** Calls `onEnd` once, and leaves a job that is done for it to complete. Never rejects. */
  run(held: HeldJob, onEnd: (isDone: boolean) => void): Promise<void>;
  /** See `HeldJob.complete`. Never rejects. */
  complete(held: HeldJob, worker?: Worker): Promise<Job | undefined>;
  /** Never rejects. */
  putBack(held: HeldJob): Promise<void>;
  /** Work that a stop should wait for. */
  track(work: Promise<void>): void;
  /** Told of each fetch: its error, or undefined if it was answered. */
  fetched(error: Error | undefined): void;
}

// Only BullMQ 5 has repeatable jobs beside its schedulers.
function isRepeating({ repeatJobKey, opts }: Job): boolean {
  return Boolean(repeatJobKey || (opts as { repeat?: unknown }).repeat);
}

/** One queue of a pool. */
export class Source {
  /** Whether its last fetch came back empty. */
  isDry = false;
  /** When the blocking fetch that is under way began. */
  watch: { at: number; epoch: number } | undefined;
  fetching = 0;
  /** How many fetches may be under way. It grows with each job, so an empty queue wastes few. */
  window = 1;
  skipUntil = 0;
  /** Only `getNextJob` schedules the next run of a repeating job, so such a queue needs it. */
  hasRepeatingJobs = false;

  constructor(
    readonly site: QueueSite,
    readonly worker: Worker,
  ) {}

  /** A blocking fetch can hang on a server that has been replaced, so the queue is then polled. */
  get isWatchInDoubt(): boolean {
    if (this.watch === undefined) return false;
    const { at, epoch } = this.watch;
    return epoch !== this.site.link.epoch || performance.now() - at > OVERDUE_MS;
  }
}

/**
 * Fills a number of slots from queues in strict order, by BullMQ's manual fetching, since its own
 * loop serves one queue. A dry queue is watched by a blocking fetch, which holds no slot.
 */
export class Pool {
  readonly #tokenPrefix = `${randomUUID()}:`;
  readonly #quieted = new AbortController();
  #tokens = 0;
  #free: number;

  constructor(
    readonly sources: Source[],
    concurrency: number,
    private readonly host: PoolHost,
  ) {
    this.#free = concurrency;
  }

  async start(): Promise<void> {
    const { signal } = this.#quieted;
    while (!signal.aborted) {
      for (const source of this.sources) source.isDry &&= !source.isWatchInDoubt;
      this.#fill();
      await pause(POLL_MS, signal);
    }
  }

  quiet(): void {
    this.#quieted.abort();
  }

  skip(queue: string, ms: number): void {
    for (const source of this.sources) {
      if (source.site.queue !== queue || this.#quieted.signal.aborted) continue;
      const until = performance.now() + ms;
      source.skipUntil = until;
      setTimeout(
        () => {
          if (source.skipUntil === until) source.skipUntil = 0;
          this.#fill();
        },
        Math.min(ms, 2 ** 31 - 1),
      ).unref();
    }
  }

  #next(): Source | undefined {
    return this.sources.find(({ isDry, skipUntil }) => !isDry && skipUntil === 0);
  }

  #fill(): void {
    while (this.#free > 0 && !this.#quieted.signal.aborted) {
      const source = this.#next();
      if (source === undefined || source.fetching >= source.window) return;
      this.host.track(this.#take(source));
    }
  }

  async #fetch(source: Source, block: boolean): Promise<Job | undefined> {
    try {
      const job = await source.worker.getNextJob(this.#tokenPrefix + this.#tokens++, { block });
      this.host.fetched(undefined);
      return job;
    } catch (error) {
      if (!this.#quieted.signal.aborted) this.host.fetched(withoutCommand(error));
      await pause(ERROR_WAIT_MS, this.#quieted.signal);
      return undefined;
    }
  }

  async #take(source: Source): Promise<void> {
    this.#free--;
    source.fetching++;
    const job = await this.#fetch(source, false);
    source.fetching--;
    this.#free++;
    if (job) return this.#accept(source, job);
    source.isDry = true;
    source.window = 1;
    if (source.watch === undefined) this.host.track(this.#watch(source));
    this.#fill();
  }

  /** Where the job's slot would be filled from the same queue, one call does both. */
  async #complete(source: Source, held: HeldJob): Promise<void> {
    if (this.#next() !== source || source.hasRepeatingJobs || this.#quieted.signal.aborted) {
      return void (await this.host.complete(held));
    }
    this.#free--;
    source.fetching++;
    const job = await this.host.complete(held, source.worker);
    const repeats = job !== undefined && isRepeating(job);
    source.hasRepeatingJobs ||= repeats;
    if (repeats) await this.host.putBack(new HeldJob(source.site, job));
    source.fetching--;
    this.#free++;
    if (job && !repeats) return this.#accept(source, job);
    this.#fill();
  }

  async #watch(source: Source): Promise<void> {
    while (source.isDry && !this.#quieted.signal.aborted) {
      const at = performance.now();
      source.watch = { at, epoch: source.site.link.epoch };
      const job = await this.#fetch(source, true);
      if (job) await this.#accept(source, job);
      else if (performance.now() - at < 1) await this.#waitIfRateLimited(source);
    }
    source.watch = undefined;
  }

  /** Under a queue's own rate limit BullMQ answers at once, without blocking. */
  async #waitIfRateLimited({ site }: Source): Promise<void> {
    const { link, queue } = site;
    const ttl = await link.call(() => link.queue(queue).getRateLimitTtl()).catch(() => 0);
    await (ttl > 0
      ? pause(Math.min(ttl, RATE_LIMITED_WAIT_MS), this.#quieted.signal)
      : setImmediate());
  }

  async #accept(source: Source, job: Job): Promise<void> {
    const held = new HeldJob(source.site, job);
    source.isDry = false;
    if (this.#free === 0 || source.skipUntil > 0 || this.#quieted.signal.aborted) {
      // Counted as a fetch, so that no later queue takes the next slot meanwhile.
      source.fetching++;
      await this.host.putBack(held);
      source.fetching--;
      source.isDry = false;
    } else {
      this.#free--;
      source.window++;
      void this.host.run(held, (isDone) => {
        this.#free++;
        if (isDone) this.host.track(this.#complete(source, held));
        this.#fill();
      });
    }
    this.#fill();
  }
}
