import { hasCode, SluicewayError } from '@sluiceway/core';
import { pause, quote, toError } from '@sluiceway/core/internal';
import type { RunningJob } from '@sluiceway/jobs';
import { classifySqlError, type HealthHold, isTransientSqlError } from '@sluiceway/sql';
import { backfillEvents } from '../events.js';
import { readParams } from '../params.js';
import { openSession, type Plan, type Session } from '../plan.js';
import { Lane } from '../store/lanes.js';
import type { Part } from '../store/parts.js';
import { type Run, readRuns, updateRun } from '../store/runs.js';
import { toJson } from '../store/tables.js';
import { runBatch } from './batch.js';
import { failRun, handleFailure } from './failed-batch.js';
import { restLeft } from './pacing.js';
import { nextSample } from './sample.js';

/** The lane has no more to do, or its job should run again after a while. */
export type SliceEnd = 'ended' | { delayMs: number; by: string };

// A longer wait gives the worker's slot back. Either way, settings are read again this often.
const MAX_WAIT_MS = 1000;
const YIELD: SliceEnd = { delayMs: 0, by: 'yield' };
const SOURCE = 'source';

export function checkSameSource(run: Run, { reader, owner }: Session): void {
  if (run.source === reader.signature) return;
  throw new SluicewayError(
    'SOURCE_CHANGED',
    `${owner} began on ${quote(run.source)} but now reads ${quote(reader.signature)}; change it back, or restart the run.`,
  );
}

/** One turn of one lane's job. It keeps nothing that the database does not have too. */
export class Slice {
  readonly #plan: Plan;
  readonly #job: RunningJob;
  readonly #run: string;
  readonly #number: number;
  #opened: { session: Session; lane: Lane } | undefined;
  #part: Part | undefined;

  constructor(plan: Plan, job: RunningJob, run: string, lane: number) {
    this.#plan = plan;
    this.#job = job;
    this.#run = run;
    this.#number = lane;
  }

  async work(): Promise<SliceEnd> {
    const endsAt = performance.now() + this.#plan.sliceMs;
    try {
      do {
        if (this.#job.shouldYield || this.#job.signal.aborted) return YIELD;
        const end = await this.#step();
        if (end !== undefined) return end;
      } while (performance.now() < endsAt);
      return YIELD;
    } catch (error) {
      return await this.#recover(toError(error));
    } finally {
      await this.#opened?.session.reader.close();
    }
  }

  async #step(): Promise<SliceEnd | undefined> {
    const { db, name, health } = this.#plan;
    // Health comes first: it may take a while, and a pause meanwhile must still be seen.
    const hold = await health.check();
    const [run] = await readRuns(db.kysely, 'run', this.#run);
    if (run?.state !== 'running' || this.#number >= run.settings.parallelism) return 'ended';
    await this.#report(run, hold);
    if (hold !== undefined) {
      const waitMs = Math.min(MAX_WAIT_MS, this.#plan.pollMs);
      backfillEvents.held.publish({ name, reason: 'health', signal: hold.signal, waitMs });
      return { delayMs: waitMs, by: 'health' };
    }
    const { session, lane } = this.#opened ?? (await this.#open(run));
    if (this.#part === undefined || this.#part.done) {
      this.#part = await lane.claim();
      if (this.#part === undefined) return 'ended';
    }
    const { ms, reason } = restLeft(this.#part.pace, run, Date.now());
    if (ms < 1) return this.#batch(session, this.#part, run);
    const waitMs = Math.min(ms, MAX_WAIT_MS);
    backfillEvents.held.publish({ name, reason, waitMs });
    if (ms > 2 * MAX_WAIT_MS) return { delayMs: waitMs, by: reason };
    await pause(waitMs, this.#job.signal);
    return undefined;
  }

  async #open(run: Run): Promise<{ session: Session; lane: Lane }> {
    const session = await openSession(this.#plan, (await readParams(this.#plan, run.params)).value);
    this.#opened = { session, lane: new Lane(session, this.#run, this.#number) };
    checkSameSource(run, session);
    return this.#opened;
  }

  async #batch(session: Session, part: Part, run: Run): Promise<SliceEnd | undefined> {
    const { signal, logger } = this.#job;
    const { name } = this.#plan;
    const result = await runBatch(session, part, run.settings, signal);
    if (!('error' in result)) {
      this.#part = result;
      if (run.hold?.signal === SOURCE)
        await updateRun(session.db.kysely, this.#run, { hold: null });
      return undefined;
    }
    if (signal.aborted) return YIELD;
    const { error, page } = result;
    backfillEvents.failed.publish({ name, error, scope: 'batch' });
    // Nothing was read, so nothing is to blame: wait for the database, however long it takes.
    if (page === undefined && ['connection', 'contention'].includes(classifySqlError(error)))
      throw error;
    if (part.pace.search === undefined)
      logger.warn({ backfill: name, err: error }, 'A batch failed');
    this.#part = undefined;
    const waitMs = await handleFailure(session, this.#run, part, result);
    if (waitMs > MAX_WAIT_MS) return { delayMs: waitMs, by: 'backoff' };
    if (waitMs > 0) await pause(waitMs, signal);
    return undefined;
  }

  /** Stores the speed, and why the run holds, for those who have only the database to ask. */
  async #report(run: Run, hold: HealthHold | undefined): Promise<void> {
    const sample = nextSample(run, Date.now());
    const kept = hold ?? (run.hold?.signal === SOURCE ? run.hold : undefined);
    const values = {
      ...(sample && { sample: toJson(sample) }),
      ...(kept?.readAt !== run.hold?.readAt && { hold: toJson(kept) }),
    };
    if (Object.keys(values).length > 0) await updateRun(this.#plan.db.kysely, this.#run, values);
  }

  async #recover(error: Error): Promise<SliceEnd> {
    const { db, name, pollMs } = this.#plan;
    // Another job has this lane, or a commit went through unheard. Dispatch sends a job if needed.
    if (hasCode(error, 'PART_MOVED')) return 'ended';
    this.#job.logger.warn({ backfill: name, err: error }, 'A backfill cannot go on');
    const later: SliceEnd = { delayMs: Math.min(MAX_WAIT_MS, pollMs), by: 'outage' };
    // If even these writes fail, the database is away, and the next slice tries again.
    if (!isTransientSqlError(error)) {
      return failRun(this.#plan, this.#run, error.message).then(
        () => 'ended',
        () => later,
      );
    }
    const hold = { signal: SOURCE, detail: error.message, broken: true, readAt: Date.now() };
    await updateRun(db.kysely, this.#run, { hold: toJson(hold) }).catch(() => {});
    return later;
  }
}
