import { randomUUID } from 'node:crypto';
import { checkInteger } from '@sluiceway/core/internal';
import type {
  AnyJobDefinition,
  Enqueuer,
  JobContext,
  JobMeta,
  Outcome,
  RunningJob,
} from '@sluiceway/jobs';
import { liveCountReader } from '@sluiceway/redis/internal';
import { type LimitedCapacityReport, limitedCapacityEvents } from './events.js';
import { holdSlot } from './hold-slot.js';
import type { LimitedCapacityOptions } from './options.js';
import { type Slots, successorOf } from './slots.js';

const MAX_RUNNING_JOBS = 10_000;
const { reported } = limitedCapacityEvents;

/** Whether the job works. Any other job of the name is a fill. */
export function isWorkJob(meta: JobMeta): boolean {
  return meta.limitedCapacity === 'work';
}

/** The fills and the jobs of one definition. */
export class CapacityWorker {
  readonly #maxOf: (payload: unknown) => Promise<number>;
  /** The token of each delivery that may still hold a slot. */
  readonly #tokens = new WeakMap<RunningJob, string>();

  constructor(
    private readonly options: LimitedCapacityOptions<unknown>,
    private readonly owner: string,
    private readonly slots: Slots,
    private readonly workJob: AnyJobDefinition,
  ) {
    const setting = `${owner}: maxRunningJobs`;
    this.#maxOf = liveCountReader(options.maxRunningJobs, setting, MAX_RUNNING_JOBS);
  }

  async report(payload: unknown): Promise<LimitedCapacityReport> {
    const measures = await this.#measure(payload);
    const [, runningJobs] = await this.slots.count();
    reported.publish({ ...measures, runningJobs });
    return { ...measures, runningJobs };
  }

  /** Tickets that were waiting already are sent too, which replaces any job that was lost. */
  async fill(jobs: Enqueuer, payload: unknown, queue?: string): Promise<number> {
    const measures = await this.#measure(payload);
    const { maxRunningJobs, remainingWorkCount } = measures;
    const [tickets, runningJobs] = await this.slots.fill(maxRunningJobs, remainingWorkCount);
    reported.publish({ ...measures, runningJobs });
    return this.#send(jobs, tickets, payload, queue);
  }

  async work(payload: unknown, job: JobContext): Promise<void> {
    const maxRunningJobs = await this.#maxOf(payload);
    const token = randomUUID();
    this.#tokens.set(job, token);
    const takenAt = performance.now();
    const [admission, runningJobs] = await this.slots.take(job.id, token, maxRunningJobs);
    reported.publish({ name: job.name, runningJobs, maxRunningJobs });
    const hasSuccessor =
      admission === 'run'
        ? await this.#run(payload, job, token, takenAt)
        : admission === 'succeeded';
    this.#tokens.delete(job);
    if (hasSuccessor) await this.#send(job.jobs, [successorOf(job.id)], payload, job.queue);
  }

  /** Frees what a job holds that did not reach its end: it failed, was dropped or will run again. */
  async settle(job: RunningJob, { type }: Outcome): Promise<void> {
    const token = this.#tokens.get(job);
    const hasEnded = type === 'discard' || type === 'dead' || (type === 'done' && !job.started);
    if (token === undefined && !hasEnded) return;
    const following = hasEnded || type === 'done' ? '' : job.id;
    const [, runningJobs] = await this.slots.leave(job.id, token, following);
    reported.publish({ name: job.name, runningJobs });
  }

  async #run(payload: unknown, job: JobContext, token: string, takenAt: number): Promise<boolean> {
    const stopHolding = holdSlot(this.slots, job, token, takenAt);
    let measures: Omit<LimitedCapacityReport, 'runningJobs'>;
    try {
      job.signal.throwIfAborted();
      await this.options.performWork(payload, job);
      measures = await this.#measure(payload);
      job.signal.throwIfAborted();
    } finally {
      stopHolding();
    }
    const successor = measures.remainingWorkCount > 0 ? successorOf(job.id) : '';
    const reply = await this.slots.leave(job.id, token, successor, measures.maxRunningJobs);
    reported.publish({ ...measures, runningJobs: reply[1] });
    return reply[0] === 1;
  }

  async #measure(payload: unknown): Promise<Omit<LimitedCapacityReport, 'runningJobs'>> {
    const { name, remainingWorkCount } = this.options;
    const [max, remaining] = await Promise.all([this.#maxOf(payload), remainingWorkCount(payload)]);
    const setting = `${this.owner}: the result of remainingWorkCount`;
    return { name, maxRunningJobs: max, remainingWorkCount: checkInteger(remaining, setting, 0) };
  }

  async #send(
    jobs: Enqueuer,
    tickets: string[],
    payload: unknown,
    queue?: string,
  ): Promise<number> {
    const meta = { limitedCapacity: 'work' };
    // The engine need only refuse a twin while the job is unfinished: the slots guard the rest.
    const results = await jobs.enqueueMany(
      tickets.map((id) => ({ job: this.workJob, payload, queue, meta, id, idWindow: 1 })),
    );
    const failure = results.find((result) => result.status === 'failed');
    if (failure !== undefined) throw failure.error;
    return results.filter(({ status }) => status === 'enqueued').length;
  }
}
