import { randomUUID } from 'node:crypto';
import { SluicewayError } from '@sluiceway/core';
import { quote, toError } from '@sluiceway/core/internal';
import type { EnqueueOptions, EnqueueResult, Enqueuer, JobRequest } from '@sluiceway/jobs';
import type { CallbackSender } from './callbacks.js';
import { type BatchNote, failureJson } from './notes.js';
import type { BatchStore } from './store.js';

// Bounds the memory of a bulk call, and how many members a crash can leave uncounted.
const CHUNK_SIZE = 1_000;

type Target = JobRequest['job'];

export function closedError(id: string, why: string): SluicewayError {
  return new SluicewayError('BATCH_CLOSED', `Batch ${quote(id)} takes no more jobs: ${why}.`);
}

function* requestsOf(
  job: Target,
  payloads: Iterable<unknown>,
  options: EnqueueOptions | undefined,
): Generator<JobRequest> {
  for (const payload of payloads) yield { ...options, job, payload };
}

function isIterable(value: unknown): value is Iterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.iterator in value;
}

/**
 * Enqueues jobs, then counts them in. The caller holds the batch open meanwhile, as its creator or
 * as a pending member, so no crash leaves it waiting for a job that does not exist.
 */
export class MemberEnqueuer {
  readonly #underWay = new Set<Promise<unknown>>();
  #failure: Error | undefined;
  #isClosed = false;

  constructor(
    private readonly store: BatchStore,
    private readonly sender: CallbackSender,
    private readonly jobs: Enqueuer,
    private readonly id: string,
  ) {}

  readonly enqueue = (async (job: Target, payload?: unknown, options?: EnqueueOptions) => {
    const [result] = await this.#track([{ ...options, job, payload }]);
    if (result?.status === 'failed') throw result.error;
    return result;
  }) as Enqueuer['enqueue'];

  readonly enqueueMany = (async (first: Target, payloads?: unknown, options?: EnqueueOptions) => {
    if (isIterable(first)) return this.#track(first as Iterable<JobRequest>);
    if (isIterable(payloads)) return this.#track(requestsOf(first, payloads, options));
    throw new SluicewayError('SETTING_INVALID', 'enqueueMany: give the payloads as an array.');
  }) as Enqueuer['enqueueMany'];

  /** Refuses further jobs and waits for calls under way. Gives the error of one that broke off. */
  async close(): Promise<Error | undefined> {
    this.#isClosed = true;
    await Promise.allSettled(this.#underWay);
    return this.#failure;
  }

  async #track(requests: Iterable<JobRequest>): Promise<EnqueueResult[]> {
    if (this.#isClosed) {
      throw closedError(this.id, 'only its fill function and its running members can add them');
    }
    const adding = this.#addAll(requests);
    this.#underWay.add(adding);
    try {
      return await adding;
    } catch (error) {
      this.#failure ??= toError(error);
      throw error;
    } finally {
      this.#underWay.delete(adding);
    }
  }

  async #addAll(requests: Iterable<JobRequest>): Promise<EnqueueResult[]> {
    const results: EnqueueResult[] = [];
    const batch: BatchNote = { id: this.id };
    const chunk: JobRequest[] = [];
    for (const request of requests) {
      if (chunk.push({ ...request, meta: { ...request.meta, batch } }) < CHUNK_SIZE) continue;
      results.push(...(await this.#add(chunk.splice(0))));
    }
    return chunk.length === 0 ? results : results.concat(await this.#add(chunk));
  }

  async #add(requests: JobRequest[]): Promise<EnqueueResult[]> {
    const results = await this.jobs.enqueueMany(requests);
    await Promise.all(results.map((result, index) => this.#count(result, requests[index]?.job)));
    return results;
  }

  async #count(result: EnqueueResult, job: Target | undefined): Promise<void> {
    if (result.status === 'duplicate') return;
    if (result.status === 'pending') {
      const message = 'A batch cannot count jobs that wait for afterCommit; add them after it.';
      throw new SluicewayError('BATCH_IN_TRANSACTION', message);
    }
    let event = 'add';
    if (result.status !== 'enqueued') {
      const dropped = new SluicewayError('JOB_DROPPED', 'The job was dropped at enqueue.');
      const error = result.status === 'failed' ? result.error : dropped;
      event = failureJson(String(typeof job === 'object' ? job?.name : job), error);
    }
    // A job that failed its checks was given no id.
    const member = result.id || randomUUID();
    const [admission, news] = await this.store.move({ batch: this.id, member, event });
    await this.sender.hear(this.jobs, this.id, news);
    if (admission === 'closed') throw closedError(this.id, 'it has succeeded or expired');
  }
}
