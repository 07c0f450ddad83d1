import { SluicewayError } from '@sluiceway/core';
import type { Middleware, Outcome, RunningJob, WorkerHost } from '@sluiceway/jobs';
import { createWaitingRoom, startSweeper } from '@sluiceway/redis/internal';
import type { CallbackSender } from './callbacks.js';
import type { MemberEnqueuer } from './member-enqueuer.js';
import { failureJson, membershipOf } from './notes.js';
import { type BatchStore, SIGNAL } from './store.js';

const BY = 'batch';

/** What a member's outcome means for its batch, or undefined if it will run again. */
function eventOf(job: RunningJob, outcome: Outcome): string | undefined {
  if (outcome.type === 'done') return 'done';
  if (outcome.type !== 'discard' && outcome.type !== 'dead') return undefined;
  if (outcome.by === BY) return 'cancelled';
  const message = `The job was dropped by ${outcome.by ?? 'middleware'}.`;
  return failureJson(job.name, outcome.error ?? new SluicewayError('JOB_DROPPED', message));
}

export function createMiddleware(
  store: BatchStore,
  sender: CallbackSender,
  enqueuers: WeakMap<RunningJob, MemberEnqueuer>,
): Middleware {
  const { redis } = store;
  const room = createWaitingRoom(redis, BY);

  async function runMember(
    job: RunningJob,
    batch: string,
    next: () => Promise<Outcome>,
  ): Promise<Outcome> {
    const [admission, news] = await store.move({ batch, member: job.id, event: 'begin' });
    await sender.hear(job.jobs, batch, news);
    if (admission === 'cancelled') return { type: 'discard', by: BY };
    if (admission === 'paused') return room.park(batch, job);
    const outcome = await next();
    // Jobs that it added without waiting must be counted before it is.
    await enqueuers.get(job)?.close();
    return outcome;
  }

  async function settleMember(job: RunningJob, batch: string, outcome: Outcome): Promise<void> {
    const event = eventOf(job, outcome);
    if (event === undefined) return;
    const [, news] = await store.move({ batch, member: job.id, event });
    await sender.hear(job.jobs, batch, news);
  }

  async function chooseUnpaused(ids: string[]): Promise<string[]> {
    const isPaused = await Promise.all(
      ids.map((id) => redis.command<0 | 1>('hexists', [store.key(id, 'batch'), 'pausedAt'])),
    );
    return ids.filter((_, index) => isPaused[index] === 0);
  }

  function start({ engine, jobs, logger, definitions }: WorkerHost): () => Promise<void> {
    for (const definition of definitions) sender.definitions.set(definition.name, definition);
    async function sweep(): Promise<boolean> {
      const hasMore = await room.release({
        choose: chooseUnpaused,
        wake: (each) => engine.wake(each),
      });
      return (await sender.sweep(jobs)) || hasMore;
    }
    return startSweeper(redis, { signal: SIGNAL, interval: '1s', sweep, logger });
  }

  return {
    name: BY,
    control: true,
    perform(job, next) {
      const batch = membershipOf(job.meta);
      return batch === undefined ? next() : runMember(job, batch, next);
    },
    settle(job, outcome) {
      const batch = membershipOf(job.meta);
      return batch === undefined ? undefined : settleMember(job, batch, outcome);
    },
    start,
  };
}
