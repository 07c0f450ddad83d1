import { randomUUID } from 'node:crypto';
import { type Page, SluicewayError, toMs } from '@sluiceway/core';
import {
  checkFunction,
  checkName,
  checkOptions,
  checkPage,
  invalidSetting,
  quote,
} from '@sluiceway/core/internal';
import type { Enqueuer, RunningJob } from '@sluiceway/jobs';
import type { Redis, RedisArgument } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { batchHandle } from './batch-handle.js';
import { CallbackSender, encodeCallback } from './callbacks.js';
import { batchEvents } from './events.js';
import { closedError, MemberEnqueuer } from './member-enqueuer.js';
import { createMiddleware } from './middleware.js';
import { noteOf } from './notes.js';
import { BatchStore, endFilling, openBatch } from './store.js';
import type { Batch, Batches, BatchOptions, BatchProgress, OpenBatch } from './types.js';

const OWNER = 'A batch';
const CALLBACK_FIELDS = { onComplete: 'completeJob', onSuccess: 'successJob', onDeath: 'deathJob' };
const MAX_DESCRIPTION_LENGTH = 1_000;
const LONGEST_RENEWAL_MS = 60_000;

function fieldsOf(options: BatchOptions): RedisArgument[] {
  const { description = '' } = options;
  if (typeof description !== 'string' || description.length > MAX_DESCRIPTION_LENGTH) {
    const fix = `use text of up to ${MAX_DESCRIPTION_LENGTH} characters`;
    throw invalidSetting(`${OWNER}: description`, description, fix);
  }
  const callbacks = Object.entries(CALLBACK_FIELDS).flatMap(([option, field]) => {
    const callback = options[option as keyof typeof CALLBACK_FIELDS];
    return callback === undefined ? [] : [field, encodeCallback(callback, `${OWNER}: ${option}`)];
  });
  return ['description', description, ...callbacks];
}

/** Groups of jobs, with progress and callbacks. */
export function createBatches(redis: Redis): Batches {
  checkRedis(redis, 'createBatches');
  const store = new BatchStore(redis);
  const sender = new CallbackSender(store);
  const enqueuers = new WeakMap<RunningJob, MemberEnqueuer>();

  function opened(id: string, { enqueue, enqueueMany }: MemberEnqueuer): OpenBatch {
    return { ...batchHandle(store, id), enqueue, enqueueMany };
  }

  async function create(
    jobs: Enqueuer,
    options: BatchOptions,
    fill: (batch: OpenBatch) => unknown,
  ): Promise<Batch> {
    checkFunction(jobs?.enqueueMany, `${OWNER}: the first argument's enqueueMany`);
    checkOptions(options, OWNER, ['description', 'ttl', 'lease', ...Object.keys(CALLBACK_FIELDS)]);
    checkFunction(fill, `${OWNER}: fill`);
    const leaseMs = toMs(options.lease ?? '30s', `${OWNER}: lease`, 50);
    const ttlMs = toMs(options.ttl ?? '7d', `${OWNER}: ttl`, 1);
    const id = randomUUID();
    await store.call(openBatch, id, [leaseMs, ttlMs, ...fieldsOf(options)]);
    batchEvents.created.publish({ id });

    async function end(action: 'filled' | 'interrupted'): Promise<boolean> {
      const [status, news] = await store.call(endFilling, id, [action]);
      await sender.hear(jobs, id, news);
      return status === 'ok';
    }

    const enqueuer = new MemberEnqueuer(store, sender, jobs, id);
    const renew = (): unknown => store.call(endFilling, id, ['renew', leaseMs]).catch(() => {});
    const renewal = setInterval(renew, Math.min(leaseMs / 3, LONGEST_RENEWAL_MS)).unref();
    try {
      await fill(opened(id, enqueuer));
      // Even if `fill` caught it: some jobs may be missing, or uncounted.
      const failure = await enqueuer.close();
      if (failure !== undefined) throw failure;
    } catch (error) {
      await enqueuer.close();
      // If this fails too, the lease runs out.
      await end('interrupted').catch(() => {});
      throw error;
    } finally {
      clearInterval(renewal);
    }
    if (await end('filled')) return batchHandle(store, id);
    throw closedError(id, 'its creator was silent for a whole lease, and was taken for dead');
  }

  function of(job: RunningJob): OpenBatch {
    const note = noteOf(job.meta);
    if (note === undefined) {
      const message = `Job ${quote(job.name)} is neither a member nor a callback of a batch.`;
      throw new SluicewayError('NOT_IN_BATCH', message);
    }
    const enqueuer = enqueuers.get(job) ?? new MemberEnqueuer(store, sender, job.jobs, note.id);
    enqueuers.set(job, enqueuer);
    if (note.callback !== undefined) void enqueuer.close();
    return opened(note.id, enqueuer);
  }

  async function list(page: Page = {}): Promise<BatchProgress[]> {
    const range = [store.key('index'), ...checkPage(page, 'list')];
    const ids = await redis.command<string[]>('zrevrange', range);
    const batches = await Promise.all(ids.map((id) => batchHandle(store, id).progress()));
    return batches.filter((batch) => batch !== undefined);
  }

  return {
    middleware: createMiddleware(store, sender, enqueuers),
    create,
    get: (id) => batchHandle(store, checkName(id, `${OWNER}: id`)),
    of,
    list,
  };
}
