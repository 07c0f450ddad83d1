import { once } from 'node:events';
import { deferred, eventually } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { expect, test } from 'vitest';
import { openJobs, openMetrics } from './helpers.js';

/** Two successes, a failure that is retried, a death, a throttled job and a run cut short. */
async function runEveryEnding(options = {}) {
  const hanging = deferred();
  const job = defineJob({
    name: 'Sync',
    queue: 'sync',
    backoff: '1h',
    retryOn: [{ error: TypeError, retry: 0 }],
    use: [
      {
        perform: ({ payload }, next) =>
          payload === 'held' ? { type: 'defer', by: 'throttle', delayMs: 36e5 } : next(),
      },
    ],
    async perform(payload: string, { signal }) {
      if (payload === 'slow') await new Promise((done) => setTimeout(done, 30));
      if (payload === 'fail') throw new RangeError('No.');
      if (payload === 'die') throw new TypeError('No.');
      if (payload !== 'hang') return;
      hanging.resolve();
      await once(signal, 'abort');
      throw signal.reason;
    },
  });
  const jobs = openJobs(job);
  const metrics = await openMetrics({ jobs, interval: 20, ...options });
  await jobs.enqueueMany(job, ['slow', 'ok', 'fail', 'die', 'held', 'hang']);
  const worker = await jobs.work({ concurrency: 1 });
  await hanging.promise;
  const whileBusy = await metrics.scrape();
  await worker.stop({ timeout: 0 });
  const values = async (names: string[], labels: any) => {
    const page = await metrics.scrape();
    return Object.fromEntries(names.map((name) => [name, page.value(name, labels)]));
  };
  const expectValues = (expected: object, labels = {}) =>
    eventually(async () => expect(await values(Object.keys(expected), labels)).toEqual(expected));
  return { ...metrics, whileBusy, expectValues };
}

test('every way that a job ends is counted by job and queue', async () => {
  const { scrape, whileBusy, expectValues } = await runEveryEnding();
  await expectValues(
    {
      sluiceway_job_runs_total: 4,
      sluiceway_job_successes_total: 2,
      sluiceway_job_failures_total: 2,
      sluiceway_job_deaths_total: 1,
      sluiceway_job_interruptions_total: 1,
      sluiceway_job_holds_total: 1,
      sluiceway_job_duration_seconds_count: 4,
      sluiceway_job_wait_seconds_count: 5,
    },
    { job_name: 'Sync', queue: 'sync' },
  );
  const page = await scrape();
  expect(page.find('sluiceway_job_holds_total')[0]?.labels.by).toBe('throttle');
  expect(page.value('sluiceway_job_duration_seconds_sum')).toSatisfy((s) => s > 0.02 && s < 20);
  expect(page.value('sluiceway_job_wait_seconds_sum')).toBeGreaterThan(0.08);
  for (const name of ['sluiceway_worker_busy_jobs', 'sluiceway_worker_concurrency']) {
    expect([whileBusy.value(name), page.value(name)]).toEqual([1, 0]);
  }
});

test("prometheus_exporter's naming keeps its names, types and meanings", async () => {
  const { scrape, whileBusy, expectValues } = await runEveryEnding({
    naming: 'prometheus_exporter',
  });
  await expectValues(
    {
      ruby_sidekiq_jobs_total: 5,
      ruby_sidekiq_failed_jobs_total: 2,
      ruby_sidekiq_restarted_jobs_total: 1,
      ruby_sidekiq_dead_jobs_total: 1,
      ruby_sidekiq_job_duration_seconds_count: 5,
      sluiceway_job_holds_total: 1,
      sluiceway_job_runs_total: undefined,
    },
    { job_name: 'Sync', queue: 'sync' },
  );
  const stats = {
    dead_size: 1,
    enqueued: 1,
    failed: 2,
    processed: 4,
    retry_size: 1,
    scheduled_size: 1,
    workers_size: 0,
    processes_size: 0,
  };
  await expectValues(
    Object.fromEntries(Object.entries(stats).map(([name, n]) => [`ruby_sidekiq_stats_${name}`, n])),
  );
  const page = await scrape();
  expect(page.value('ruby_sidekiq_queue_backlog', { queue: 'sync' })).toBe(1);
  expect(page.value('ruby_sidekiq_job_duration_seconds', { quantile: 0.99 })).toBeGreaterThan(0.02);
  expect(page.value('ruby_rss', { type: 'sidekiq', pid: process.pid })).toBeGreaterThan(1e6);
  expect(whileBusy.value('ruby_sidekiq_process_busy', { queues: 'sync' })).toBe(1);
});

test("under prometheus_exporter's naming, the prefix and histogram mode can be chosen", async () => {
  const { expectValues } = await runEveryEnding({
    naming: 'prometheus_exporter',
    prefix: '',
    histogram: true,
  });
  await expectValues({ sidekiq_job_duration_seconds_bucket: 5 }, { le: '+Inf' });
  await expectValues({ sidekiq_job_duration_seconds_bucket: expect.any(Number) }, { le: '10.0' });
});

test("sidekiq-prometheus's naming keeps its names, labels and meanings", async () => {
  const { scrape, expectValues } = await runEveryEnding({ naming: 'sidekiq-prometheus' });
  await expectValues(
    {
      sidekiq_job_count: 6,
      sidekiq_job_success: 2,
      sidekiq_job_over_limit: 1,
      sidekiq_job_duration_count: 2,
    },
    { class: 'Sync', queue: 'sync' },
  );
  await expectValues({ sidekiq_job_failed: 1 }, { class: 'Sync', error_class: 'RangeError' });
  await expectValues({
    sidekiq_enqueued: 1,
    sidekiq_workers_size: 0,
    sidekiq_dead_size: 1,
    sidekiq_retry_size: 1,
    sidekiq_scheduled_size: 1,
    sidekiq_processed: 4,
    sidekiq_failed: 2,
    sidekiq_rss: expect.any(Number),
    sidekiq_major_gc_count: expect.any(Number),
    sidekiq_minor_gc_count: expect.any(Number),
  });
  expect(
    (await scrape()).find('sidekiq_queue_latency', { queue: 'sync', quantile: 0.5 }),
  ).toHaveLength(1);
});
