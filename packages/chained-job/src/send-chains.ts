import type { AnyJobDefinition, Enqueuer, JobRequest } from '@sluiceway/jobs';
import { chainedJobEvents } from './events.js';
import type { ChainNote } from './notes.js';
import type { Plan } from './options.js';
import type { RunStore } from './run-store.js';
import { type ChainTicket, stopChain } from './scripts.js';

// Several processes can be sending one ticket, and the slowest may arrive after its job has ended.
// A job that an operator deleted is replaced only after this long.
const ID_WINDOW = '1m';

/** A run, with all that it takes to enqueue its chains. */
export interface LiveRun {
  plan: Plan;
  definition: AnyJobDefinition;
  store: RunStore;
  jobs: Enqueuer;
  payload: unknown;
  queue: string;
}

/** `unopened` leaves alone a chain whose job turns out to have reached a worker. */
export async function markStopped(
  store: RunStore,
  name: string,
  { chain, ticket }: Pick<ChainNote, 'chain' | 'ticket'>,
  reason: string,
  which: 'any' | 'unopened',
): Promise<void> {
  if ((await store.call(stopChain, [chain, ticket, reason, which])) === 0) return;
  chainedJobEvents.stopped.publish({ name, runId: store.id, chain, reason });
}

export async function sendChains(run: LiveRun, tickets: ChainTicket[]): Promise<void> {
  if (tickets.length === 0) return;
  const { store, payload, queue } = run;
  const requests = tickets.map(([chain, ticket, delay]): JobRequest => {
    const chainedJob: ChainNote = { run: store.id, chain, ticket };
    const request = {
      job: run.definition,
      payload,
      queue,
      id: ticket,
      idWindow: ID_WINDOW,
      meta: { chainedJob },
    };
    return delay > 0 ? { ...request, delay } : request;
  });
  const results = await run.jobs.enqueueMany(requests);
  for (const [index, [chain, ticket]] of tickets.entries()) {
    const result = results[index];
    if (result?.status === 'failed') throw result.error;
    if (result?.status !== 'dropped') continue;
    const reason = "A chain's job was dropped at enqueue.";
    await markStopped(store, run.plan.name, { chain, ticket }, reason, 'unopened');
  }
}
