import { AsyncResource } from 'node:async_hooks';
import { toMs } from '@sluiceway/core';
import { checkInteger, checkName, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { defineJob, type Enqueuer, type JobSettings, type Json } from '@sluiceway/jobs';
import { payloadCodec } from '@sluiceway/jobs/internal';
import { type BatchCallbackKind, batchEvents } from './events.js';
import type { BatchNote } from './notes.js';
import { type BatchStore, claimDue, endFilling, type News } from './store.js';
import type { BatchCallback } from './types.js';

const PAGE_SIZE = 50;
// After this long, another process takes over from one that may have died while enqueuing.
const CLAIM_MS = 2_000;
// How long that takeover may be delayed and still add nothing.
const ID_WINDOW = '1d';
const MAX_CALLBACK_LENGTH = 64 * 1024;

interface StoredCallback {
  /** What a process without the job's definition needs to enqueue it. */
  settings: JobSettings<unknown> & { queue: string; priority: number };
  payload?: Json;
  delayMs?: number;
}

export function encodeCallback(callback: BatchCallback, setting: string): string {
  checkOptions(callback, setting, ['job', 'payload', 'queue', 'priority', 'delay']);
  const { job, payload, delay } = callback;
  const given: JobSettings<unknown> = typeof job === 'object' && job !== null ? job : { name: job };
  const { name, queuePrefix, queueDelimiter, retry, positional, engineOptions } = given;
  checkName(name, `${setting}: job`);
  const resolve = (value: unknown): unknown =>
    typeof value === 'function' ? value(payload) : value;
  const queue = checkName(resolve(callback.queue ?? given.queue ?? 'default'), `${setting}: queue`);
  const rank = resolve(callback.priority ?? given.priority ?? 0);
  const priority = checkInteger(rank, `${setting}: priority`, 0, 1_000_000);
  const json = JSON.stringify({
    settings: {
      name,
      queue,
      priority,
      queuePrefix,
      queueDelimiter,
      retry,
      positional,
      engineOptions,
    },
    payload: payloadCodec.encode(payload, `${setting}: payload`),
    delayMs: delay === undefined ? undefined : toMs(delay, `${setting}: delay`),
  } satisfies StoredCallback);
  if (json.length <= MAX_CALLBACK_LENGTH) return json;
  const fix = `keep it under ${MAX_CALLBACK_LENGTH} characters`;
  throw invalidSetting(`${setting}: the payload's length`, json.length, fix);
}

/** Enqueues the callbacks that scripts have recorded. Any process may, and any number at once. */
export class CallbackSender {
  /** Jobs that a worker here lists, and that are therefore enqueued with their own middleware. */
  readonly definitions = new Map<string, BatchCallback['job']>();

  // The caller may be inside `afterCommit`, whose rollback must not drop anyone's callback.
  readonly #scope = new AsyncResource('sluiceway:batch');

  constructor(private readonly store: BatchStore) {}

  /** Never rejects: what it cannot enqueue stays recorded, and the sweepers report it. */
  async hear(jobs: Enqueuer, id: string, news: News | undefined): Promise<void> {
    if (news?.[1]) batchEvents.completed.publish({ id, succeeded: news[2] === 1 });
    if (news?.[0]) await this.#scope.runInAsyncScope(() => this.sweep(jobs)).catch(() => {});
  }

  /** Also ends the batches whose creator has died. True if it has more to do. */
  async sweep(jobs: Enqueuer): Promise<boolean> {
    const { store } = this;
    const keys = [store.key('callbacks'), store.key('filling')];
    const [callbacks, lapsed] = await store.redis.run(claimDue, keys, [CLAIM_MS, PAGE_SIZE]);
    const results = await Promise.allSettled([
      ...callbacks.map((callback) => this.#send(jobs, callback)),
      ...lapsed.map(async (id) => {
        const [, news] = await store.call(endFilling, id, ['lapsed']);
        if (news[1]) batchEvents.completed.publish({ id, succeeded: false });
      }),
    ]);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
    return callbacks.length === PAGE_SIZE || lapsed.length > 0;
  }

  async #send(jobs: Enqueuer, jobId: string): Promise<void> {
    const { store } = this;
    const split = jobId.lastIndexOf('-');
    const id = jobId.slice(0, split);
    const kind = jobId.slice(split + 1) as BatchCallbackKind;
    const json = await store.redis.command<string | null>('hget', [
      store.key(id, 'batch'),
      `${kind}Job`,
    ]);
    if (json !== null) {
      const { settings, payload, delayMs }: StoredCallback = JSON.parse(json);
      const { name, queue, priority } = settings;
      const job = this.definitions.get(name) ?? defineJob({ ...settings, perform(): void {} });
      const { status } = await jobs.enqueue<unknown>(job, payloadCodec.decode(payload), {
        id: jobId,
        idWindow: ID_WINDOW,
        queue,
        priority,
        delay: delayMs,
        meta: { batch: { id, callback: kind } satisfies BatchNote },
      });
      // Only where `createBatches` itself was called inside a transaction.
      if (status === 'pending') return;
      if (status === 'enqueued') batchEvents.callbackEnqueued.publish({ id, kind, name });
    }
    await store.redis.command('zrem', [store.key('callbacks'), jobId]);
  }
}
