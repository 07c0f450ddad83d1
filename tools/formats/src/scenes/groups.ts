import { createBatches } from '@sluiceway/batch';
import { defineChainedJob } from '@sluiceway/chained-job';
import { deferred, eventually } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { defineLimitedCapacityJob } from '@sluiceway/limited-capacity';
import { DECADES_MS } from '../fixtures.js';
import { hang, jobsOn, type Scene, SHORT_LEASE } from '../scene.js';

/** A paused batch with a member that is done, one dead, one running and two parked. */
export const batch: Scene = async (redis) => {
  const batches = createBatches(redis);
  const running = deferred();
  const resize = defineJob({
    name: 'Resize',
    retry: 0,
    async perform(file: string) {
      if (file === 'broken') throw new Error('Not an image');
      if (file !== 'slow') return;
      running.resolve();
      await hang();
    },
  });
  const jobs = jobsOn(redis, { jobs: [resize], use: [batches.middleware] });
  const options = {
    description: 'Album 7',
    ttl: DECADES_MS,
    onComplete: { job: 'Report', payload: 'complete' },
    onSuccess: { job: 'Report', payload: 'success' },
  };
  const album = await batches.create(jobs, options, (open) =>
    open.enqueueMany(resize, ['quick', 'broken', 'slow', 'a', 'b']),
  );
  await jobs.work({ concurrency: 1 });
  await running.promise;
  await album.pause();
  await jobs.work();
  await eventually(async () => (await jobs.engine.admin.stats()).parked === 2);
  return {};
};

/** A run with items that are done, set aside, due for a retry, in a chain's hands, and waiting. */
export const chainedJob: Scene = async (redis) => {
  const inHand = deferred();
  const check = defineChainedJob(redis, {
    name: 'CheckUsers',
    ttl: DECADES_MS,
    itemRetry: 1,
    itemBackoff: (_failures, error) => (error.message === 'Busy' ? SHORT_LEASE : 0),
    items: ({ count }: { count: number }) => Array.from({ length: count }, (_, id) => id),
    async process(id) {
      if (id === 1) throw new Error('No such user');
      if (id === 2) throw new Error('Busy');
      // Slow items are taken one at a time, so the earlier ones have been accounted for.
      await new Promise((resolve) => setTimeout(resolve, 30));
      if (id !== 6) return;
      inHand.resolve();
      await hang();
    },
  });
  const jobs = jobsOn(redis, { jobs: [check] });
  await jobs.enqueue(check, { count: 10 });
  await jobs.work();
  await inHand.promise;
  return {};
};

/** Of three slots, one is held by a running job and two by jobs that wait. */
export const limitedCapacity: Scene = async (redis) => {
  const running = deferred();
  const sweep = defineLimitedCapacityJob(redis, {
    name: 'DeleteExports',
    maxRunningJobs: 3,
    lease: SHORT_LEASE,
    remainingWorkCount: () => 8,
    async performWork(_folder: string) {
      running.resolve();
      await hang();
    },
  });
  const jobs = jobsOn(redis, { jobs: [sweep] });
  await sweep.fill(jobs, 'exports');
  await jobs.work({ concurrency: 1 });
  await running.promise;
  return {};
};
