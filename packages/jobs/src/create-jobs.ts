import { SluicewayError } from '@sluiceway/core';
import { createEnqueuer } from './create-enqueuer.js';
import type { Jobs, JobsOptions, StopOptions, Worker, WorkOptions } from './jobs.js';
import { performNow } from './perform-now.js';
import { planRecurrences } from './recurring.js';
import { createSetup, type Setup } from './setup.js';
import { startWorker } from './start-worker.js';

export function jobsFromSetup(setup: Setup): Jobs {
  // A bad schedule should fail where it is written, not only in the process that works.
  planRecurrences([], setup.recurring ?? [], setup.codec);
  const enqueuer = createEnqueuer(setup);
  const workers = new Set<Promise<Worker>>();
  let closing: Promise<void> | undefined;

  async function stopWorkers(options: StopOptions | undefined): Promise<void> {
    const started = await Promise.allSettled(workers);
    await Promise.all(
      started.map((each) => each.status === 'fulfilled' && each.value.stop(options)),
    );
  }

  const jobs: Jobs = {
    engine: setup.engine,
    definitions: setup.jobs,
    enqueue: enqueuer.enqueue,
    enqueueMany: enqueuer.enqueueMany,
    afterCommit: enqueuer.afterCommit,
    performNow: (job, ...[payload, options]) => performNow(setup, jobs, job, payload, options),
    async work(options: WorkOptions = {}): Promise<Worker> {
      if (closing) throw new SluicewayError('JOBS_CLOSED', 'Cannot work after jobs.close().');
      const forget = (): void => void workers.delete(worker);
      const worker = startWorker(setup, jobs, options, forget);
      workers.add(worker);
      worker.catch(forget);
      return worker;
    },
    close(options?: StopOptions): Promise<void> {
      // Workers go first, since their last jobs may still enqueue.
      closing ??= stopWorkers(options)
        .then(enqueuer.close)
        .then(() => setup.engine.close());
      return closing;
    },
  };
  return jobs;
}

/** Binds job definitions and middleware to an engine, for enqueuing, working or both. */
export function createJobs(options: JobsOptions): Jobs {
  return jobsFromSetup(createSetup(options));
}
