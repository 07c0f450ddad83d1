import { setImmediate as nextTurn } from 'node:timers/promises';
import { eventually, nextEvents, tempDir } from '@sluiceway/harness';
import { defineJob, jobEvents } from '@sluiceway/jobs';
import { metricLabels, renderMetrics, startMetrics } from '@sluiceway/metrics-exporter';
import { parseMetrics } from '@sluiceway/metrics-exporter/testing';
import { Counter, Histogram, Registry } from 'prom-client';
import { expect, test } from 'vitest';
import { SCRAPE_PORT } from '../src/registry/scrape.js';
import { resolveAddress } from '../src/server/listen.js';
import { openJobs, openMetrics } from './helpers.js';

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
    code: 'LISTEN_FAILED',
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
