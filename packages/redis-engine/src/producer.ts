import { randomUUID } from 'node:crypto';
import { toError } from '@sluiceway/core/internal';
import type { NewJob, StoreResult } from '@sluiceway/jobs';
import { isRedisOutage } from '@sluiceway/redis';
import { createTurnBatch } from '@sluiceway/redis/internal';
import { checkJob, JobEncoder } from './encode-job.js';
import { digest } from './keys.js';
import { Moves } from './moves.js';
import { timestamp } from './record.js';
import { enqueueScript } from './scripts.js';
import type { Store } from './store.js';

const JOBS_PER_CALL = 1000;
const CHARACTERS_PER_CALL = 2_000_000;
// Far longer than a client keeps resending a call.
const RECEIPT_LIFE_MS = 15 * 60_000;
// Ruby does not tell us when it finishes a job, so a hold on an id must end by itself.
const SHARED_ID_HOLD_MS = 864e5;

const ENQUEUED: StoreResult = Object.freeze({ status: 'enqueued' });
const DUPLICATE: StoreResult = Object.freeze({ status: 'duplicate' });

/** The steps for some jobs, and for each job the number of its take or why it was refused. */
interface Call {
  moves: Moves;
  takes: (number | Error)[];
  replicas: number;
  /** The queues that get ready jobs. */
  queues: Set<string>;
}

/** Stores new jobs, exactly once even when a call is sent twice. */
export class Producer {
  readonly #receipts: string;
  readonly #freeFields: number[] = [];
  readonly #enqueueOne: (job: NewJob) => Promise<StoreResult>;
  #batched = 0;
  #fields = 0;
  #calls = 0;
  #hasUnansweredCall = false;

  /** `onSent` is told the queues of a call that is on its way, ahead of any later call. */
  constructor(
    private readonly store: Store,
    private readonly onSent: (queues: Set<string>) => void,
  ) {
    this.#receipts = store.keys.receipts(randomUUID());
    this.#enqueueOne = createTurnBatch({
      send: (jobs: NewJob[]) => this.#enqueueMany(jobs),
      maxSize: JOBS_PER_CALL,
    });
  }

  /** A single job joins the others of its turn, unless there is no sign that any will come. */
  enqueue(jobs: NewJob[]): Promise<StoreResult[]> {
    const isIdle = this.#batched === 0 && this.#freeFields.length === this.#fields;
    if (jobs.length !== 1 || isIdle) return this.#enqueueMany(jobs);
    this.#batched++;
    return this.#enqueueOne(jobs[0] as NewJob).then((result) => {
      this.#batched--;
      return [result];
    });
  }

  /** Drops the receipts, unless a call may yet be sent again. They expire anyway. */
  async close(): Promise<void> {
    const isInUse = this.#hasUnansweredCall || this.#freeFields.length < this.#fields;
    if (this.#calls === 0 || isInUse) return;
    await this.store.redis.command('del', [this.#receipts], { timeout: 250 }).catch(() => {});
  }

  /** One call at a time keeps the order. The next is built while Redis works on the last. */
  async #enqueueMany(jobs: NewJob[]): Promise<StoreResult[]> {
    const results: StoreResult[] = [];
    let sending: Promise<Error | undefined> | undefined;
    for (let from = 0; from < jobs.length; ) {
      const call = this.#build(jobs, from);
      from += call.takes.length;
      const error = sending && (await sending);
      if (error !== undefined && isRedisOutage(error)) {
        while (results.length < jobs.length) results.push({ status: 'failed', error });
        return results;
      }
      sending = this.#send(call, results);
      // The connection writes at the end of the turn.
      if (from < jobs.length) await new Promise(setImmediate);
    }
    await sending;
    return results;
  }

  #build(jobs: NewJob[], from: number): Call {
    const { keys, isShared, waitForReplicas } = this.store;
    const moves = new Moves(this.store, [this.#receipts]);
    const takes: Call['takes'] = [];
    const nowMs = Date.now();
    const encoder = new JobEncoder(timestamp(nowMs));
    const queues = new Set<string>();
    let takeCount = 0;
    let characters = 0;
    let replicas: number | undefined;
    // Plain jobs that follow each other into one queue are one step.
    let run: { queue: string; lines: string[] } | undefined;
    const endRun = (): void => {
      if (run === undefined) return;
      moves.step('new', keys.queues);
      moves.step('lines', keys.waiting(run.queue), { a: run.queue, text: run.lines.join('\n') });
      run = undefined;
    };

    const end = Math.min(jobs.length, from + JOBS_PER_CALL);
    for (let index = from; index < end && characters < CHARACTERS_PER_CALL; index++) {
      const job = jobs[index] as NewJob;
      const waitMs = Math.max(job.at === undefined ? (job.delayMs ?? 0) : job.at - nowMs, 0);
      let text: string;
      try {
        checkJob(job, isShared);
        text = encoder.encode(job, waitMs === 0);
      } catch (error) {
        takes.push(toError(error));
        continue;
      }
      // A job that asks for no replica must not fail for want of one.
      const asked = (job.engineOptions?.waitForReplicas ?? waitForReplicas) as number;
      replicas ??= asked;
      if (asked !== replicas) break;
      characters += text.length;
      if (waitMs === 0 && run?.queue !== job.queue) queues.add(job.queue);
      const isPlain = waitMs === 0 && job.priority === 0 && !job.unique;
      if (isPlain && job.idWindowMs === undefined && !job.payloadJson?.includes('\n')) {
        if (run?.queue !== job.queue) {
          endRun();
          run = { queue: job.queue, lines: [] };
          takeCount++;
        }
        run.lines.push(text);
      } else {
        endRun();
        takeCount++;
        this.#addClaim(moves, job, text, waitMs);
        this.#addPut(moves, job, waitMs, index - from);
      }
      takes.push(takeCount - 1);
    }
    endRun();
    return { moves, takes, queues, replicas: replicas ?? 0 };
  }

  #addClaim(moves: Moves, job: NewJob, text: string, waitMs: number): void {
    const { keys, isShared } = this.store;
    const { idWindowMs, unique } = job;
    const idKey = idWindowMs === undefined ? undefined : keys.id(job.id);
    const uniqueKey = unique && keys.unique(digest(unique.key));
    const key = idKey ?? uniqueKey;
    if (key === undefined) moves.step('new', keys.queues, { text });
    else moves.step('unclaimed', key, { a: moves.declare(uniqueKey ?? key), text });
    if (idKey !== undefined && idWindowMs !== undefined) {
      const holdMs = Math.ceil(Math.max(idWindowMs, waitMs + SHARED_ID_HOLD_MS));
      moves.step('hold_id', idKey, { a: idWindowMs, b: isShared ? holdMs : '' });
    }
    if (uniqueKey !== undefined && unique !== undefined) {
      const holdMs = Math.max(Math.ceil(waitMs + unique.ttlMs), 1);
      moves.step('hold_unique', uniqueKey, { a: job.id, b: holdMs });
    }
  }

  #addPut(moves: Moves, job: NewJob, waitMs: number, position: number): void {
    // A microsecond apart, jobs that are due together keep their order.
    const offsetMs = position / 1000;
    const { schedule } = this.store.keys;
    if (waitMs === 0) moves.toBack(job.queue, job.priority);
    else if (job.at === undefined) moves.step('after', schedule, { a: waitMs + offsetMs });
    else moves.step('at', schedule, { a: job.at + offsetMs });
  }

  /** Adds the call's results, and gives its error if it had one. */
  async #send(call: Call, results: StoreResult[]): Promise<Error | undefined> {
    const { moves, takes, replicas } = call;
    const field = this.#freeFields.pop() ?? this.#fields++;
    const args = moves.sharedArguments().concat(field, ++this.#calls, RECEIPT_LIFE_MS, moves.steps);
    let stored = '';
    let failure: Error | undefined;
    try {
      if (moves.steps.length > 0) {
        const reply = this.store.redis.run(enqueueScript, moves.keys, args, { replicas });
        if (replicas === 0) this.onSent(call.queues);
        stored = await reply;
      }
    } catch (error) {
      failure = toError(error);
      this.#hasUnansweredCall ||= isRedisOutage(error);
    }
    this.#freeFields.push(field);
    for (const take of takes) {
      const error = typeof take === 'number' ? failure : take;
      if (error !== undefined) results.push({ status: 'failed', error });
      else results.push(stored[take as number] === '1' ? ENQUEUED : DUPLICATE);
    }
    return failure;
  }
}
