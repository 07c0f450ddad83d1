import { randomUUID } from 'node:crypto';
import { SluicewayError } from '@sluiceway/core';
import { invalidSetting } from '@sluiceway/core/internal';
import { type CarriesOutcome, deferJob, type RunningJob } from '@sluiceway/jobs';
import { around } from './around.js';
import { chainedJobEvents } from './events.js';
import { listingTokenOf, type StartNote } from './notes.js';
import type { ChainedStartContext, Plan } from './options.js';
import type { RunStore } from './run-store.js';
import { abandonListing, appendItems, beginListing, commitListing } from './scripts.js';
import { type LiveRun, sendChains } from './send-chains.js';
import { itemJson, payloadJson } from './stored-json.js';

// Large items make smaller batches, so that no call holds Redis up.
const MAX_BATCH_LENGTH = 4 * 1024 * 1024;

/** The items as JSON, a batch at a time. */
export async function* batchesOf(
  plan: Plan,
  context: ChainedStartContext,
): AsyncGenerator<string[]> {
  const items = await plan.items(context.payload, context);
  let batch: string[] = [];
  let length = 0;
  const fills = (item: unknown): boolean => {
    const json = itemJson(item, plan.name);
    length += json.length;
    return batch.push(json) >= plan.batchSize || length >= MAX_BATCH_LENGTH;
  };
  const take = (): string[] => {
    const full = batch;
    batch = [];
    length = 0;
    return full;
  };
  // Text is iterable too, and never what was meant.
  if (typeof items === 'object' && items !== null && Symbol.asyncIterator in items) {
    for await (const item of items) if (fills(item)) yield take();
  } else if (typeof items === 'object' && items !== null && Symbol.iterator in items) {
    for (const item of items) if (fills(item)) yield take();
  } else {
    const fix = 'return an array, an iterable or an async iterable';
    throw invalidSetting(`${plan.owner}: the result of items`, items, fix);
  }
  if (batch.length > 0) yield batch;
}

function refusal({ name, id, logger }: RunningJob): Error & CarriesOutcome {
  const message = 'A start was refused, since a run with the same payload is unfinished';
  logger.warn({ job: name, id }, message);
  const jobOutcome = { type: 'discard', by: 'chained-job' } as const;
  return Object.assign(new SluicewayError('CHAINED_JOB_RUNNING', message), { jobOutcome });
}

/** False if the listing was cancelled, or taken over by a later delivery. */
async function storeItems(
  { plan, store }: LiveRun,
  context: ChainedStartContext,
  token: string,
): Promise<boolean> {
  const { job } = context;
  let count = 0;
  for await (const batch of batchesOf(plan, context)) {
    job.signal.throwIfAborted();
    if (job.shouldYield) throw deferJob(0, 'chained-job');
    const status = await store.callOnListing(appendItems, job.id, [token, count, ...batch]);
    if (status === 'ended') return false;
    if (status === 'lost') {
      throw new SluicewayError('ITEMS_LOST', `${plan.owner}: Redis lost items while listing.`);
    }
    count += batch.length;
  }
  // A source that ends quietly on an abort has not listed everything.
  job.signal.throwIfAborted();
  return true;
}

/**
 * The token of the job's listing under way, or ''. Only the delivery that the engine still holds
 * may end that listing: a stale one would have its successor give up, and so lose the whole run.
 */
export async function earlierListingOf(store: RunStore, job: RunningJob): Promise<string> {
  const token = await store.redis.command<string | null>('hget', [store.key('listings'), job.id]);
  // It rejects if the job was lost. Coming second, it proves that the token is no later delivery's.
  if (token !== null) await job.saveMeta();
  return token ?? '';
}

/** Lists into a place that no chain sees, and gives its token. */
async function list(run: LiveRun, context: ChainedStartContext): Promise<string | undefined> {
  const { plan, store } = run;
  const { job, payload, parallelism } = context;
  const token = randomUUID();
  const json = payloadJson(payload, plan.name);
  const settings = [token, plan.whenRunning, plan.name, json, plan.ttlMs, parallelism];
  let status = await store.callOnListing(beginListing, job.id, [...settings, '']);
  while (status === 'taken') {
    const earlier = await earlierListingOf(store, job);
    status = await store.callOnListing(beginListing, job.id, [...settings, earlier]);
  }
  if (status === 'refused') throw refusal(job);
  let isWhole = false;
  try {
    isWhole = await around(plan.aroundList, `${plan.owner}: aroundList`, context, () =>
      storeItems(run, context, token),
    );
  } finally {
    // What this cannot delete expires, or goes at the job's next delivery.
    if (!isWhole) await store.callOnListing(abandonListing, job.id, [token]).catch(() => {});
  }
  return isWhole ? token : undefined;
}

async function commit(run: LiveRun, context: ChainedStartContext, token: string): Promise<void> {
  const { plan, store } = run;
  const { job, parallelism } = context;
  const args = [token, plan.whenRunning, parallelism, run.queue];
  for (;;) {
    const [status, tickets] = await store.callOnListing(commitListing, job.id, args);
    if (status === 'more') continue;
    if (status === 'refused') throw refusal(job);
    if (status === 'started') {
      chainedJobEvents.started.publish({ name: plan.name, runId: store.id, parallelism });
    }
    return sendChains(run, tickets);
  }
}

export async function startRun(run: LiveRun, job: RunningJob): Promise<void> {
  const { plan, payload } = run;
  const parallelism = await plan.parallelismOf(payload);
  const context = { job, payload, parallelism, signal: job.signal };
  const token = listingTokenOf(job.meta) ?? (await list(run, context));
  if (token === undefined) return;
  // From here on a redelivery must not list again: the chains may have finished by then.
  job.meta.chainedJob = { listed: token } satisfies StartNote;
  await job.saveMeta();
  await around(plan.aroundStart, `${plan.owner}: aroundStart`, context, () =>
    commit(run, context, token),
  );
}
