import { SluicewayError } from '@sluiceway/core';
import type { Draft } from './draft.js';
import type { EnqueueResult } from './enqueuer.js';
import type { Setup } from './setup.js';

/** The jobs that one `afterCommit` holds back. Enqueues that outlive it see how it ended. */
export interface HeldJobs {
  state: 'open' | 'committed' | 'rolled-back';
  drafts: Draft[];
  parent: HeldJobs | undefined;
}

/** Holds the draft back if a transaction says so. Gives undefined if it should be sent now. */
export function holdBack(held: HeldJobs | undefined, draft: Draft): EnqueueResult | undefined {
  if (held === undefined) return undefined;
  if (held.state === 'committed') return holdBack(held.parent, draft);
  if (held.state === 'rolled-back') return { id: draft.job.id, status: 'dropped' };
  held.drafts.push(draft);
  return { id: draft.job.id, status: 'pending' };
}

export async function afterCommit<Result>(
  setup: Setup,
  send: (drafts: Draft[]) => Promise<EnqueueResult[]>,
  transaction: () => Promise<Result>,
): Promise<Result> {
  const held: HeldJobs = { state: 'open', drafts: [], parent: setup.transaction.getStore() };
  let result: Result;
  try {
    result = await setup.transaction.run(held, transaction);
  } catch (error) {
    held.state = 'rolled-back';
    throw error;
  }
  held.state = 'committed';
  // Inside another transaction, `send` hands the jobs on to that one.
  const failures = (await send(held.drafts.splice(0))).filter((each) => each.status === 'failed');
  if (failures[0] === undefined) return result;
  const error = new SluicewayError(
    'ENQUEUE_AFTER_COMMIT_FAILED',
    `The transaction committed, but ${failures.length} of its jobs were not enqueued: ${failures[0].error.message}`,
    { cause: failures[0].error },
  );
  throw Object.assign(error, { result, failures });
}
