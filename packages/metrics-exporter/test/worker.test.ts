import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { deferred, eventually, nextEvents, tempDir } from '@sluiceway/harness';
import { createJobs, defineJob, jobEvents, memoryEngine } from '@sluiceway/jobs';
import { metricLabels, renderMetrics, startMetrics } from '@sluiceway/metrics-exporter';
import { parseMetrics } from '@sluiceway/metrics-exporter/testing';
import { Counter, Histogram, Registry } from 'prom-client';
import { expect, onTestFinished, test } from 'vitest';
import { SCRAPE_PORT } from '../src/registry/scrape.js';
import { resolveAddress } from '../src/server/listen.js';
import { openMetrics, recordingLogger } from './helpers.js';

function openJobs(...definitions: any[]) {
  const jobs = createJobs({ engine: memoryEngine(), jobs: definitions, logger: recordingLogger() });
  onTestFinished(() => jobs.close({ timeout: 0 }));
  return jobs;
}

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

test("preset labels are on everything, and a job's own on its metrics", async () => {
  const job = defineJob({
    name: 'Mail',
    use: [
      metricLabels({ team: 'a' }),
      metricLabels((payload: any) => ({ plan: payload.plan.toLowerCase() })),
    ],
    perform() {},
  });
  const jobs = openJobs(job);
  const { scrape, logger } = await openMetrics({ labels: { service: 'api' } });
  await jobs.enqueueMany(job, [{ plan: 'Pro' }, { plan: 'Pro' }, { plan: 'Free' }, {}]);
  await Promise.all([nextEvents(jobEvents.finished, 4), jobs.work()]);
  const page = await scrape();
  expect(
    ['pro', 'free', ''].map((plan) => page.value('sluiceway_job_runs_total', { team: 'a', plan })),
  ).toEqual([2, 1, 1]);
  expect(page.samples.filter(({ labels }) => labels.service !== 'api')).toEqual([]);
  expect(logger.warnings).toHaveLength(1);
});

test('known jobs and given label sets are at zero before their first run', async () => {
  const jobs = openJobs(defineJob({ name: 'Listed', perform() {} }));
  const { scrape } = await openMetrics({
    jobs,
    zero: [{ name: 'Given', queue: 'q', labels: { plan: 'pro' } }],
  });
  await jobs.work();
  expect((await scrape()).find('sluiceway_job_failures_total')).toMatchObject([
    { labels: { job_name: 'Given', queue: 'q', plan: 'pro' }, value: 0 },
    { labels: { job_name: 'Listed', queue: 'default' }, value: 0 },
  ]);
});

test("custom metrics and the registry's own share one page, which prom-client can print too", async () => {
  const registry = new Registry();
  registry.setDefaultLabels({ region: 'eu' });
  new Counter({ name: 'own_total', help: 'Own.', registers: [registry] }).inc(2);
  const { custom, scrape, close } = await openMetrics({
    registry,
    custom: {
      file_bytes: { type: 'histogram', help: 'Sizes.', buckets: [10], zero: [{ kind: 'pdf' }] },
    },
  });
  custom.file_bytes.observe(4, { kind: 'csv' });
  for (const page of [await scrape(), parseMetrics(await registry.metrics())]) {
    expect(page.value('own_total', { region: 'eu' })).toBe(2);
    expect(
      page.find('file_bytes_bucket', { le: 10, region: 'eu' }).map(({ value }) => value),
    ).toEqual([0, 1]);
  }
  expect(
    (await registry.getMetricsAsJSON()).find(({ name }) => name === 'file_bytes')?.values,
  ).toContainEqual({
    metricName: 'file_bytes_sum',
    labels: { kind: 'csv', region: 'eu' },
    value: 4,
  });
  await expect(startMetrics({ registry, server: false })).rejects.toMatchObject({
    code: 'METRIC_EXISTS',
  });
  await close();
  expect(registry.getMetricsAsArray().map(({ name }) => name)).toEqual(['own_total']);
});

test('a group that is switched off has no metrics', async () => {
  const { registry } = await openMetrics({
    groups: { jobs: false, process: false, fleet: false, throttle: false },
  });
  const names = registry.getMetricsAsArray().map(({ name }) => name);
  expect(
    names.filter((name) => /^sluiceway_(job_runs|process|fleet|queue|throttle)/.test(name)),
  ).toEqual([]);
  expect(names).toContain('sluiceway_killswitch_active');
});

test('memory, garbage collection and a blocked event loop show', async () => {
  const { scrape } = await openMetrics({ interval: 200 });
  await eventually(async () => {
    for (const until = performance.now() + 80; performance.now() < until; ) Array(10_000).fill(0);
    const page = await scrape();
    expect(page.value('sluiceway_process_resident_memory_bytes')).toBeGreaterThan(1e6);
    expect(page.value('sluiceway_process_gc_runs_total', { kind: 'minor' })).toBeGreaterThan(0);
    expect(page.value('sluiceway_process_event_loop_delay_max_seconds')).toSatisfy(
      (s) => s > 0.04 && s < 30,
    );
  });
});

test('5,000 histogram label sets are scraped whole while the application carries on', async () => {
  const { registry, custom, scrape } = await openMetrics({
    maxSeries: 2600,
    custom: { ours: { type: 'histogram', help: 'Ours.' } },
  });
  const theirs = new Histogram({
    name: 'theirs',
    help: 'Theirs.',
    labelNames: ['n'],
    registers: [registry],
  });
  for (let n = 0; n < 2500; n++) {
    custom.ours.observe(1, { n });
    theirs.observe({ n }, 1);
  }
  let text: string | undefined;
  void renderMetrics({ registry }).then((page) => {
    text = page;
  });
  let turns = 0;
  for (; text === undefined; turns++) await nextTurn();
  expect(text.match(/^(ours|theirs)_count\{/gm)).toHaveLength(5000);
  expect(turns).toBeGreaterThan(5);

  registry.removeSingleMetric('theirs');
  for (let n = 2500; n < 2700; n++) custom.ours.observe(1, { n });
  expect((await scrape()).value('sluiceway_dropped_samples_total')).toBeGreaterThanOrEqual(100);
});

test('workers that share serve one page, with delays kept apart', async () => {
  const directory = tempDir();
  const custom = { work_total: { type: 'counter', help: 'Work.' } } as const;
  const first = await openMetrics({
    custom,
    share: { directory, processId: 'a', interval: 10 },
    server: false,
  });
  const second = await openMetrics({ custom, share: { directory, processId: 'b' } });
  first.custom.work_total.increment(2);
  second.custom.work_total.increment(3);
  await eventually(async () => (await second.scrape()).value('work_total') === 5);
  const delay = 'sluiceway_process_event_loop_delay_max_seconds';
  await eventually(async () => (await second.scrape()).find(delay).length === 2);
  first.custom.work_total.increment();
  await first.close();
  expect((await second.scrape()).value('work_total')).toBe(6);
});

test('a worker that has left keeps no series with its pid on the shared page', async () => {
  const share = { directory: tempDir() };
  const { scrape, close } = await openMetrics({ naming: 'prometheus_exporter', share });
  expect((await scrape()).find('ruby_minor_gc_ops_total', { pid: process.pid })).toHaveLength(1);
  await close();
  expect(await renderMetrics({ shared: share })).not.toContain('pid=');
});

test('the server is at localhost:9359 by default, and serves /metrics alone', async () => {
  expect(resolveAddress({}, SCRAPE_PORT, '')).toEqual({ host: 'localhost', port: 9359 });
  const { url } = await openMetrics();
  expect((await fetch(url!)).headers.get('content-type')).toContain('version=0.0.4');
  expect((await fetch(new URL('/', url))).status).toBe(404);
});

test('a start that fails leaves nothing behind', async () => {
  const { url } = await openMetrics();
  const registry = new Registry();
  const server = { host: '127.0.0.1', port: Number(new URL(url!).port) };
  await expect(startMetrics({ registry, server })).rejects.toMatchObject({
    code: 'METRICS_LISTEN_FAILED',
  });
  expect(registry.getMetricsAsArray()).toEqual([]);
});

test.each([
  [{ naming: 'yabeda' }, /naming is "yabeda"/],
  [{ groups: { job: false } }, /"job" is not an option/],
  [{ labels: { 'a-b': 1 } }, /a name is "a-b"/],
  [{ interval: 0 }, /interval is 0/],
  [{ redis: {} }, /not a Sluiceway connection/],
])('the options %j are refused', async (options: any, message) => {
  await expect(startMetrics({ server: false, ...options })).rejects.toThrow(message);
});
