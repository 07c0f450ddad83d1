import { createMetricsCollector } from '@sluiceway/metrics-exporter';
import { collectMessages } from '@sluiceway/metrics-exporter/testing';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { recordingLogger } from './helpers.js';

beforeEach(() => vi.useFakeTimers({ toFake: ['performance'] }));
afterEach(() => vi.useRealTimers());

const linesOf = (text: string) =>
  text
    .split('\n')
    .filter((line) => line !== '' && !/^#|quantile=|(seconds|summary)_count\{/.test(line));

function open(options = {}) {
  const collector = createMetricsCollector({ logger: recordingLogger(), ...options });
  return {
    send: (message: object) => collector.process(JSON.stringify(message)),
    lines: async () => linesOf(await collector.metricsText()),
  };
}

describe('events', () => {
  const web = {
    type: 'web',
    default_labels: { controller: 'home', action: 'index' },
    custom_labels: { action: 'show' },
    status: 200,
    queue_time: 0.5,
    timings: {
      total_duration: 4,
      sql: { duration: 3 },
      redis: { duration: 2 },
      memcache: { duration: 1 },
    },
  };

  test('web puts the status on the counter alone', async () => {
    const { text } = await collectMessages([
      web,
      { ...web, status: -1, timings: null, queue_time: null },
    ]);
    const labels = 'controller="home",action="show"';
    expect(linesOf(text)).toEqual([
      `http_requests_total{${labels},status="200"} 1`,
      `http_requests_total{${labels},status="-1"} 1`,
      `http_request_duration_seconds_sum{${labels}} 4`,
      `http_request_sql_duration_seconds_sum{${labels}} 3`,
      `http_request_redis_duration_seconds_sum{${labels}} 2`,
      `http_request_memcache_duration_seconds_sum{${labels}} 1`,
      `http_request_queue_duration_seconds_sum{${labels}} 0.5`,
    ]);
  });

  test('histogram mode changes built-in durations, and no custom summary', async () => {
    const messages = [web, { type: 'summary', name: 'own', value: 1 }];
    const { text } = await collectMessages(messages, { histogram: true });
    expect(text).toContain('# TYPE http_request_duration_seconds histogram');
    expect(text).toContain(
      'http_request_duration_seconds_bucket{controller="home",action="show",le="5.0"} 1',
    );
    expect(text).toContain('# TYPE own summary');
  });

  test('a message with one bad field records nothing', async () => {
    const { send, lines } = open();
    expect(() => send({ ...web, queue_time: 'soon' })).toThrow(/queue_time is "soon"/);
    expect(await lines()).toEqual([]);
  });

  test('sidekiq tells failures, restarts and deaths apart, and never expires', async () => {
    const { send, lines } = open();
    const run = {
      type: 'sidekiq',
      name: 'A',
      queue: 'x',
      duration: 1,
      custom_labels: { queue: 'q' },
    };
    send({ ...run, success: true, shutdown: false });
    send({ ...run, success: false, shutdown: false });
    send({ ...run, success: false, shutdown: true });
    send({ type: 'sidekiq', name: 'A', dead: true });
    vi.advanceTimersByTime(864e5);
    expect(await lines()).toEqual([
      'sidekiq_job_duration_seconds_sum{job_name="A",queue="q"} 3',
      'sidekiq_jobs_total{job_name="A",queue="q"} 3',
      'sidekiq_restarted_jobs_total{job_name="A",queue="q"} 1',
      'sidekiq_failed_jobs_total{job_name="A",queue="q"} 1',
      'sidekiq_dead_jobs_total{job_name="A",queue=""} 1',
    ]);
  });

  test('delayed_job', async () => {
    const run = {
      type: 'delayed_job',
      name: 'A',
      queue_name: 'q',
      duration: 2,
      latency: 3,
      max_attempts: 4,
    };
    const { text } = await collectMessages([
      { ...run, success: true, attempts: 1, enqueued: 9, pending: 8 },
      { ...run, success: false, attempts: 4, enqueued: 7, pending: 6 },
    ]);
    expect(linesOf(text).map((line) => line.replace('queue_name="q",job_name="A"', '…'))).toEqual([
      'delayed_jobs_total{…} 2',
      'delayed_failed_jobs_total{…} 1',
      'delayed_job_duration_seconds{…} 4',
      'delayed_job_latency_seconds_total{…} 6',
      'delayed_jobs_max_attempts_reached_total{…} 1',
      'delayed_jobs_enqueued{queue_name="q"} 7',
      'delayed_jobs_pending{queue_name="q"} 6',
      'delayed_job_duration_seconds_summary_sum{…,status="success"} 2',
      'delayed_job_duration_seconds_summary_sum{…} 4',
      'delayed_job_duration_seconds_summary_sum{…,status="failed"} 2',
      'delayed_job_attempts_summary_sum{…} 1',
    ]);
  });

  test('hutch and shoryuken', async () => {
    const run = { name: 'A', queue: 'q', success: false, duration: 2 };
    const { text } = await collectMessages([
      { ...run, type: 'hutch' },
      { ...run, type: 'shoryuken' },
      { ...run, type: 'shoryuken', shutdown: true },
    ]);
    expect(linesOf(text)).toEqual([
      'hutch_jobs_total{job_name="A"} 1',
      'hutch_failed_jobs_total{job_name="A"} 1',
      'hutch_job_duration_seconds{job_name="A"} 2',
      'shoryuken_jobs_total{job_name="A",queue_name="q"} 2',
      'shoryuken_failed_jobs_total{job_name="A",queue_name="q"} 1',
      'shoryuken_restarted_jobs_total{job_name="A",queue_name="q"} 1',
      'shoryuken_job_duration_seconds{job_name="A",queue_name="q"} 4',
    ]);
  });
});

describe('snapshots', () => {
  const from = { pid: 1, hostname: 'h' };
  const flat = (values: object) => values;
  test.each([
    [
      'process',
      '',
      60,
      '{type="web",pid="1",hostname="h",c="1"}',
      (values: object) => ({ ...values, ...from, metric_labels: { type: 'web' } }),
      'rss heap_free_slots heap_live_slots malloc_increase_bytes_limit oldmalloc_increase_bytes_limit marking_time sweeping_time v8_heap_size v8_used_heap_size v8_physical_size v8_heap_count major_gc_ops_total minor_gc_ops_total allocated_objects_total',
    ],
    [
      'sidekiq_queue',
      'sidekiq_queue_',
      60,
      '{queue="q",c="1"}',
      (values: object) => ({ queues: [{ ...values, labels: { queue: 'q' } }] }),
      'backlog latency_seconds',
    ],
    [
      'sidekiq_process',
      'sidekiq_process_',
      60,
      '{quiet="false"}',
      (values: object) => ({ process: { ...values, labels: { quiet: false } } }),
      'busy concurrency',
    ],
    [
      'sidekiq_stats',
      'sidekiq_stats_',
      60,
      '',
      (stats: object) => ({ stats }),
      'dead_size enqueued failed processed processes_size retry_size scheduled_size workers_size',
    ],
    [
      'active_record',
      'active_record_connection_pool_',
      60,
      '{pool_name="p",pid="1",hostname="h",c="1"}',
      (values: object) => ({ ...values, ...from, metric_labels: { pool_name: 'p' } }),
      'connections busy dead idle waiting size',
    ],
    [
      'puma',
      'puma_',
      30,
      '{phase="0",c="2"}',
      (values: object) => ({ ...values, ...from, phase: 0, metric_labels: { c: 2 } }),
      'workers booted_workers old_workers running_threads request_backlog thread_pool_capacity max_threads busy_threads',
    ],
    [
      'resque',
      'resque_',
      30,
      '{c="1"}',
      flat,
      'processed_jobs failed_jobs pending_jobs queues workers working',
    ],
    [
      'good_job',
      'good_job_',
      30,
      '{c="1"}',
      flat,
      'scheduled retried queued running finished succeeded discarded',
    ],
    ['unicorn', 'unicorn_', 60, '{c="1"}', flat, 'workers active_workers request_backlog'],
  ])(
    '%s shows its newest report until it expires',
    async (type, prefix, seconds, labels, wrap, list) => {
      const { send, lines } = open();
      const fields = list.split(' ');
      for (const base of [100, 200]) {
        const values = Object.fromEntries(fields.map((field, at) => [field, base + at]));
        send({ type, custom_labels: { c: 1 }, ...wrap(values) });
        vi.advanceTimersByTime(seconds * 1000 - 1000);
      }
      expect(await lines()).toEqual(
        fields.map((field, at) => `${prefix}${field}${labels} ${200 + at}`),
      );
      vi.advanceTimersByTime(2000);
      expect(await lines()).toEqual([]);
    },
  );

  test('processes with the same pid on two hosts are kept apart', async () => {
    const { send, lines } = open();
    send({ type: 'process', pid: 1, hostname: 'a', rss: 100, marking_time: 5 });
    send({ type: 'process', pid: 1, hostname: 'b', rss: 200 });
    expect(await lines()).toHaveLength(3);
    send({ type: 'process', pid: 1, hostname: 'a', rss: 150, marking_time: null });
    expect(await lines()).toEqual([
      'rss{pid="1",hostname="a"} 150',
      'rss{pid="1",hostname="b"} 200',
    ]);
  });

  test("a report replaces its process's last, and only that, when the labels change", async () => {
    const { send, lines } = open();
    const report = (hostname: string, phase: number) =>
      send({ type: 'puma', pid: 1, hostname, phase, workers: 2 });
    report('a', 0);
    report('b', 0);
    report('a', 1);
    expect(await lines()).toEqual(['puma_workers{phase="0"} 2', 'puma_workers{phase="1"} 2']);
    report('b', 1);
    expect(await lines()).toEqual(['puma_workers{phase="1"} 2']);
  });

  test('a Sidekiq process that stops reporting leaves the page', async () => {
    const { send, lines } = open();
    const report = (identity: string) =>
      send({ type: 'sidekiq_process', process: { busy: 5, labels: { identity } } });
    report('A');
    report('B');
    send({ type: 'sidekiq_process', process: {} });
    vi.advanceTimersByTime(30_000);
    report('B');
    vi.advanceTimersByTime(31_000);
    expect(await lines()).toEqual(['sidekiq_process_busy{identity="B"} 5']);
    vi.advanceTimersByTime(30_000);
    expect(await lines()).toEqual([]);
  });

  test('resque keeps every label set for as long as anyone reports', async () => {
    const { send, lines } = open();
    for (const host of ['a', 'b', 'b']) {
      send({ type: 'resque', workers: 1, custom_labels: { host } });
      vi.advanceTimersByTime(20_000);
    }
    expect(await lines()).toHaveLength(2);
  });

  test('100,000 reports without a scrape take the room of one', async () => {
    const { send, lines } = open({ maxSeries: 1 });
    for (let processed = 1; processed <= 100_000; processed++) {
      send({ type: 'sidekiq_stats', stats: { processed } });
    }
    expect(await lines()).toEqual(['sidekiq_stats_processed 100000']);
  });

  test('expired series make room under the cap without a scrape', async () => {
    const { send, lines } = open({ maxSeries: 1 });
    send({ type: 'process', pid: 1, hostname: 'a', rss: 1 });
    vi.advanceTimersByTime(61_000);
    send({ type: 'process', pid: 2, hostname: 'a', rss: 2 });
    expect(await lines()).toEqual(['rss{pid="2",hostname="a"} 2']);
  });
});
