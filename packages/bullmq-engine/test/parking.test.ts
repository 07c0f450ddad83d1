import { bullmqEngine } from '@sluiceway/bullmq-engine';
import { deferred, startRedis } from '@sluiceway/harness';
import { createJobs, defineJob } from '@sluiceway/jobs';
import { Job } from 'bullmq';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Marks } from '../src/marks.js';

test('a job is marked as parked before it is delayed, so that no crash can hide it from a wake', async () => {
  const server = await startRedis();
  const jobOutcome = { type: 'park', by: 'test', fallbackMs: 3_600_000 };
  const job = defineJob({
    name: 'Parking',
    perform: () => Promise.reject(Object.assign(new Error('held'), { jobOutcome })),
  });
  const connection = { host: '127.0.0.1', port: server.port };
  const jobs = createJobs({ engine: bullmqEngine({ connection }), jobs: [job] });
  onTestFinished(async () => {
    vi.restoreAllMocks();
    await jobs.close();
    await server.stop();
  });
  const marking = vi.spyOn(Marks.prototype, 'add');
  const { moveToDelayed } = Job.prototype;
  const markAtMove = deferred();
  vi.spyOn(Job.prototype, 'moveToDelayed').mockImplementation(function (...args) {
    markAtMove.resolve(marking.mock.settledResults[0]?.type);
    return moveToDelayed.apply(this, args);
  });
  await jobs.enqueue(job);
  await jobs.work();
  expect(await markAtMove.promise).toBe('fulfilled');
});
