import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { countOutcome, type EngineWorkOptions, type Outcome } from '@sluiceway/jobs';
import type { HeldJob } from './held-job.js';
import type { Registry, Totals, WorkerRecord } from './registry.js';

const BEAT_MS = 1_000;

/** Keeps one worker, its running jobs and its counts listed for operators. No job depends on it. */
export class Presence {
  readonly id: string = `${hostname()}:${process.pid}:${randomBytes(6).toString('hex')}`;
  readonly running = new Set<HeldJob>();
  quiet = false;
  readonly #totals: Totals = { processed: 0, failed: 0 };
  readonly #details: Omit<WorkerRecord, 'quiet' | 'running'>;
  readonly #timer: NodeJS.Timeout;
  #last = { state: '', at: 0 };

  constructor(
    private readonly registry: Registry,
    { pools, tag }: EngineWorkOptions,
    private readonly aliveMs: number,
  ) {
    this.#details = {
      id: this.id,
      hostname: hostname(),
      pid: process.pid,
      tag,
      startedAt: Date.now(),
      queues: [...new Set(pools.flatMap(({ queues }) => queues.map(({ name }) => name)))],
      concurrency: pools.reduce((sum, { concurrency }) => sum + concurrency, 0),
    };
    this.#timer = setInterval(this.report, Math.min(BEAT_MS, aliveMs / 4)).unref();
    registry.local.add(this.report);
  }

  count(outcome: Outcome): void {
    const kind = countOutcome(outcome);
    if (kind !== 'held') this.#totals.processed++;
    if (kind === 'failed') this.#totals.failed++;
  }

  /** Never rejects. An idle worker writes only often enough to stay listed. */
  readonly report = async (): Promise<void> => {
    const running = [...this.running].map(({ site, job }) => [site.queue, job.id, job.processedOn]);
    const json = JSON.stringify({ ...this.#details, quiet: this.quiet, running });
    const state = json + this.#totals.processed;
    const at = performance.now();
    if (state === this.#last.state && at - this.#last.at < this.aliveMs / 3) return;
    this.#last = { state, at };
    await Promise.allSettled([
      this.registry.beat(this.id, json, this.#totals, this.aliveMs),
      ...this.#details.queues.map((queue) => this.registry.noteQueue(queue)),
    ]);
  };

  async leave(): Promise<void> {
    clearInterval(this.#timer);
    this.registry.local.delete(this.report);
    await this.registry.beat(this.id, '', this.#totals, 0).catch(() => {});
  }
}
