import { toMs } from '@sluiceway/core';
import { checkFunction, checkName, checkOptions, quote } from '@sluiceway/core/internal';
import {
  deferJob,
  defineJob,
  type Enqueuer,
  type JobContext,
  type JobDefinition,
  type JobOptions,
  type Middleware,
  type RunningJob,
} from '@sluiceway/jobs';
import { isRedisOutage, type Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { CapacityWorker, isWorkJob } from './capacity-worker.js';
import type { LimitedCapacityReport } from './events.js';
import { JOB_SETTINGS, type LimitedCapacityOptions } from './options.js';
import { Slots } from './slots.js';

type PayloadArgument<Payload> = undefined extends Payload
  ? [payload?: Payload]
  : [payload: Payload];

/** Enqueuing it has a worker make a fill. */
export interface LimitedCapacityDefinition<Payload = unknown> extends JobDefinition<Payload> {
  /** Enqueues the jobs that are lacking, each with this payload, and answers how many. */
  fill(jobs: Enqueuer, ...payload: PayloadArgument<Payload>): Promise<number>;
  report(...payload: PayloadArgument<Payload>): Promise<LimitedCapacityReport>;
}

const BY = 'limited-capacity';
const OWN_OPTIONS = [
  'name',
  'performWork',
  'remainingWorkCount',
  'maxRunningJobs',
  'schedule',
  'lease',
];

/** Up to `maxRunningJobs` jobs that pull from a backlog of your own, each followed by another. */
export function defineLimitedCapacityJob<Payload = undefined>(
  redis: Redis,
  given: LimitedCapacityOptions<Payload>,
): LimitedCapacityDefinition<Payload> {
  checkRedis(redis, 'defineLimitedCapacityJob');
  checkOptions(given, 'defineLimitedCapacityJob', [...OWN_OPTIONS, ...JOB_SETTINGS]);
  const options = given as LimitedCapacityOptions<unknown>;
  const { performWork, remainingWorkCount, maxRunningJobs: _, schedule, lease, ...rest } = options;
  const owner = `Limited-capacity job ${quote(checkName(rest.name, 'defineLimitedCapacityJob: name'))}`;
  checkFunction(performWork, `${owner}: performWork`);
  checkFunction(remainingWorkCount, `${owner}: remainingWorkCount`);
  const slots = new Slots(redis, rest.name, toMs(lease ?? '30s', `${owner}: lease`, 50));
  // Deliveries that passed the control below. The others are under a test mode or `performNow`.
  const delivered = new WeakSet<RunningJob>();

  const control: Middleware = {
    name: BY,
    control: true,
    perform(job, next) {
      delivered.add(job);
      return next();
    },
    settle: (job, outcome) => (isWorkJob(job.meta) ? worker.settle(job, outcome) : undefined),
  };

  async function perform(payload: unknown, job: JobContext): Promise<unknown> {
    if (!delivered.has(job)) return performWork(payload, job);
    try {
      if (isWorkJob(job.meta)) return await worker.work(payload, job);
      return await worker.fill(job.jobs, payload, job.queue);
    } catch (error) {
      throw isRedisOutage(error) ? deferJob('1s', BY) : error;
    }
  }

  const use = [...(rest.use ?? []), control];
  const settings: JobOptions<unknown> = { ...rest, use, retry: 0, perform };
  const worker = new CapacityWorker(options, owner, slots, defineJob(settings));
  return {
    // Fills are unique, so that ticks do not pile up in a queue that is held or slow.
    ...defineJob({ ...settings, recurring: schedule, unique: { ttl: '1d' } }),
    fill: (jobs: Enqueuer, payload?: unknown) => worker.fill(jobs, payload),
    report: (payload?: unknown) => worker.report(payload),
  } as LimitedCapacityDefinition<Payload>;
}
