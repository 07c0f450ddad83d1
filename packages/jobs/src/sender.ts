import { setImmediate } from 'node:timers/promises';
import { toError } from '@sluiceway/core/internal';
import { holdBack } from './after-commit.js';
import { applyOutgoing, type Draft, toOutgoing } from './draft.js';
import type { NewJob, StoreResult } from './engine.js';
import type { EnqueueResult } from './enqueuer.js';
import { jobEvents } from './events.js';
import type { Setup } from './setup.js';

type Store = (job: NewJob) => Promise<EnqueueResult>;

export function failed(id: string, thrown: unknown): EnqueueResult {
  return { id, status: 'failed', error: toError(thrown) };
}

async function storeAll(setup: Setup, jobs: NewJob[]): Promise<EnqueueResult[]> {
  let results: StoreResult[];
  try {
    results = await setup.engine.enqueue(jobs);
  } catch (error) {
    return jobs.map(({ id }) => failed(id, error));
  }
  return jobs.map(({ id, name, queue }, index) => {
    const result = results[index] as StoreResult;
    if (result.status === 'failed') return failed(id, result.error);
    if (result.status === 'enqueued' && jobEvents.enqueued.hasSubscribers) {
      jobEvents.enqueued.publish({ id, name, queue });
    }
    return { id, status: result.status };
  });
}

/** Gathers the jobs that come out of their middleware in one turn into one call of the engine. */
function gatheringStore(setup: Setup): Store {
  let jobs: NewJob[] = [];
  let results: Promise<EnqueueResult[]>;
  return async (job) => {
    const index = jobs.push(job) - 1;
    if (index === 0) {
      results = setImmediate().then(() => {
        const gathered = jobs;
        jobs = [];
        return storeAll(setup, gathered);
      });
    }
    return (await results)[index] as EnqueueResult;
  };
}

/** Middleware sees a failure as a throw from `next`, in bulk as in a single enqueue. */
async function sendThroughLayers(setup: Setup, draft: Draft, store: Store): Promise<EnqueueResult> {
  const outgoing = toOutgoing(draft);
  const from = async (index: number): Promise<EnqueueResult> => {
    const layer = draft.plan.layers[index];
    if (layer !== undefined) {
      let inner: Promise<EnqueueResult> | undefined;
      const own = await layer(outgoing, () => (inner ??= from(index + 1)));
      return own ?? inner ?? { id: outgoing.id, status: 'dropped' };
    }
    if (index > 0) applyOutgoing(setup, draft, outgoing);
    const result = await store(draft.job);
    if (result.status === 'failed') throw result.error;
    return result;
  };
  return from(0).catch((error: unknown) => failed(outgoing.id, error));
}

/** Takes drafts through any open transaction and their middleware to the engine. Never rejects. */
export async function send(setup: Setup, drafts: Draft[]): Promise<EnqueueResult[]> {
  const held = setup.transaction.getStore();
  if (held === undefined && drafts.every((draft) => draft.plan.layers.length === 0)) {
    return drafts.length === 0
      ? []
      : storeAll(
          setup,
          drafts.map((draft) => draft.job),
        );
  }
  const store: Store =
    drafts.length === 1
      ? async (job) => (await storeAll(setup, [job]))[0] as EnqueueResult
      : gatheringStore(setup);
  return Promise.all(
    drafts.map((draft) => holdBack(held, draft) ?? sendThroughLayers(setup, draft, store)),
  );
}
