import {
  deferJob,
  defineJob,
  type JobDefinition,
  type JobMeta,
  type Middleware,
  type Outcome,
  type RunningJob,
} from '@sluiceway/jobs';
import { isRedisOutage, type Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { chainedRun } from './chained-run.js';
import { chainNoteOf, listingTokenOf } from './notes.js';
import { type ChainedJobOptions, planOf } from './options.js';
import type { ChainedRun } from './progress.js';
import { runInPlace } from './run-in-place.js';
import { RunStore, runIdOf } from './run-store.js';
import { abandonListing } from './scripts.js';
import { markStopped } from './send-chains.js';
import { earlierListingOf, startRun } from './start-run.js';
import { payloadJson } from './stored-json.js';
import { sweepRuns } from './sweep-runs.js';
import { workChain } from './work-chain.js';

export interface ChainedJobDefinition<Payload = unknown> extends JobDefinition<Payload> {
  /** The run that this payload starts, to inspect and steer. */
  run(...payload: undefined extends Payload ? [payload?: Payload] : [payload: Payload]): ChainedRun;
}

/** A job that lists items when it runs, and starts chains of jobs that work them off. */
export function defineChainedJob<Payload = undefined, Item = unknown>(
  redis: Redis,
  options: ChainedJobOptions<Payload, Item>,
): ChainedJobDefinition<Payload> {
  checkRedis(redis, 'defineChainedJob');
  const plan = planOf(options as ChainedJobOptions<unknown, unknown>);
  const { name } = plan;
  // Deliveries that passed the control below. The others are under a test mode or `performNow`.
  const delivered = new WeakSet<JobMeta>();

  async function settle(job: RunningJob, outcome: Outcome): Promise<void> {
    if (outcome.type !== 'discard' && outcome.type !== 'dead') return;
    const note = chainNoteOf(job.meta);
    if (note !== undefined) {
      const fate = outcome.type === 'dead' ? 'is dead' : 'was dropped';
      const cause = outcome.error?.message.slice(0, 500) ?? `stopped by ${outcome.by}.`;
      const reason = `A chain's job ${fate}: ${cause}`;
      return markStopped(new RunStore(redis, note.run), name, note, reason, 'any');
    }
    // A whole listing is kept for a dead job, which would not list again if it were retried.
    if (outcome.type === 'dead' && listingTokenOf(job.meta) !== undefined) return;
    let id: string;
    try {
      id = runIdOf(name, job.payload);
    } catch {
      return; // No listing was begun for such a payload.
    }
    const store = new RunStore(redis, id);
    await store.callOnListing(abandonListing, job.id, [await earlierListingOf(store, job)]);
  }

  const control: Middleware = {
    name: 'chained-job',
    control: true,
    enqueue(job, next) {
      // Refused now rather than in a worker: a run is stored, and found, by its payload as JSON.
      if (chainNoteOf(job.meta) === undefined) payloadJson(job.payload, name);
      return next();
    },
    perform(job, next) {
      delivered.add(job.meta);
      return next();
    },
    settle,
    start: (host) => sweepRuns(redis, plan, definition, host),
  };

  async function perform(payload: unknown, job: RunningJob): Promise<void> {
    if (!delivered.has(job.meta)) return runInPlace(plan, payload, job);
    const note = chainNoteOf(job.meta);
    const store = new RunStore(redis, note?.run ?? runIdOf(name, payload));
    const run = { plan, definition, store, jobs: job.jobs, payload, queue: job.queue };
    try {
      await (note === undefined ? startRun(run, job) : workChain(run, job, note));
    } catch (error) {
      throw isRedisOutage(error) ? deferJob('1s', 'chained-job') : error;
    }
  }

  const use = [...(plan.jobSettings.use ?? []), control];
  const definition: ChainedJobDefinition = {
    ...defineJob({ ...plan.jobSettings, use, perform }),
    run: (payload) => chainedRun(redis, runIdOf(name, payload)),
    with: (payload, enqueueOptions) => ({ ...enqueueOptions, job: definition, payload }),
  };
  return definition as ChainedJobDefinition<Payload>;
}
