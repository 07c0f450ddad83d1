import { labelKey, mergeLabels } from '../model/labels.js';
import type { Metric } from '../model/metric.js';
import { builtIn, counter, distribution, gauge } from './built-in.js';
import {
  optionalNumber,
  optionalObject,
  requiredNumber,
  requiredObject,
  sampleNumber,
  withCustomLabels,
} from './fields.js';
import type { MetricMessage, TypeCollector } from './type-collector.js';

function durationIn(timings: MetricMessage | undefined, store: string): number | undefined {
  const timing = timings && optionalObject(timings, store);
  return timing && sampleNumber(timing, 'duration');
}

const web = builtIn({
  type: 'web',
  metrics: {
    http_requests_total: counter('HTTP requests answered.'),
    http_request_duration_seconds: distribution('Time to answer a request.'),
    http_request_sql_duration_seconds: distribution('Time that a request spent in SQL.'),
    http_request_redis_duration_seconds: distribution('Time that a request spent in Redis.'),
    http_request_memcache_duration_seconds: distribution('Time that a request spent in Memcached.'),
    http_request_queue_duration_seconds: distribution('Time queued at the load balancer.'),
  },
  collect(message, metrics): void {
    const labels = withCustomLabels(message, requiredObject(message, 'default_labels'));
    const timings = optionalObject(message, 'timings');
    const total = timings && optionalNumber(timings, 'total_duration');
    const sql = durationIn(timings, 'sql');
    const redis = durationIn(timings, 'redis');
    const memcache = durationIn(timings, 'memcache');
    const queued = optionalNumber(message, 'queue_time');
    const key = labelKey(labels);
    const record = (metric: Metric, value: number | undefined): void => {
      if (value !== undefined) metric.series(labels, key).add(value);
    };
    record(metrics.http_request_duration_seconds, total);
    record(metrics.http_request_sql_duration_seconds, sql);
    record(metrics.http_request_redis_duration_seconds, redis);
    record(metrics.http_request_memcache_duration_seconds, memcache);
    record(metrics.http_request_queue_duration_seconds, queued);
    metrics.http_requests_total.series(mergeLabels(labels, { status: message.status })).add(1);
  },
});

const sidekiq = builtIn({
  type: 'sidekiq',
  metrics: {
    sidekiq_job_duration_seconds: distribution('Time that a run took.'),
    sidekiq_jobs_total: counter('Runs that ended.'),
    sidekiq_restarted_jobs_total: counter('Runs that a shutdown cut short.'),
    sidekiq_failed_jobs_total: counter('Runs that failed.'),
    sidekiq_dead_jobs_total: counter('Jobs that failed for the last time.'),
  },
  collect(message, metrics): void {
    const labels = withCustomLabels(message, { job_name: message.name, queue: message.queue });
    const key = labelKey(labels);
    if (message.dead) {
      metrics.sidekiq_dead_jobs_total.series(labels, key).add(1);
      return;
    }
    const duration = sampleNumber(message, 'duration');
    metrics.sidekiq_job_duration_seconds.series(labels, key).add(duration);
    metrics.sidekiq_jobs_total.series(labels, key).add(1);
    if (message.shutdown) metrics.sidekiq_restarted_jobs_total.series(labels, key).add(1);
    else if (!message.success) metrics.sidekiq_failed_jobs_total.series(labels, key).add(1);
  },
});

const delayedJob = builtIn({
  type: 'delayed_job',
  metrics: {
    delayed_jobs_total: counter('Runs that ended.'),
    delayed_failed_jobs_total: counter('Runs that failed.'),
    delayed_job_duration_seconds: counter('Time that all runs took.'),
    delayed_job_latency_seconds_total: counter('Time that all jobs waited.'),
    delayed_jobs_max_attempts_reached_total: counter('Jobs that used their last attempt.'),
    delayed_jobs_enqueued: gauge('Jobs in the queue.'),
    delayed_jobs_pending: gauge('Jobs that have not been tried yet.'),
    delayed_job_duration_seconds_summary: distribution('Time that a run took.'),
    delayed_job_attempts_summary: distribution('Attempts that a job needed to succeed.'),
  },
  collect(message, metrics): void {
    const { queue_name, name, success } = message;
    const queue = withCustomLabels(message, { queue_name });
    const labels = withCustomLabels(message, { queue_name, job_name: name });
    const duration = requiredNumber(message, 'duration');
    const [latency, attempts, maxAttempts, enqueued, pending] = [
      'latency',
      'attempts',
      'max_attempts',
      'enqueued',
      'pending',
    ].map((field) => optionalNumber(message, field));
    const durations = metrics.delayed_job_duration_seconds_summary;
    durations.observe(duration, { ...labels, status: success ? 'success' : 'failed' });
    durations.observe(duration, labels);
    metrics.delayed_jobs_total.observe(1, labels);
    metrics.delayed_job_duration_seconds.observe(duration, labels);
    if (latency !== undefined) metrics.delayed_job_latency_seconds_total.observe(latency, labels);
    if (!success) metrics.delayed_failed_jobs_total.observe(1, labels);
    if (enqueued !== undefined) metrics.delayed_jobs_enqueued.set(enqueued, queue);
    if (pending !== undefined) metrics.delayed_jobs_pending.set(pending, queue);
    if (attempts === undefined) return;
    if (success) metrics.delayed_job_attempts_summary.observe(attempts, labels);
    if (maxAttempts !== undefined && attempts >= maxAttempts) {
      metrics.delayed_jobs_max_attempts_reached_total.observe(1, labels);
    }
  },
});

const hutch = builtIn({
  type: 'hutch',
  metrics: {
    hutch_jobs_total: counter('Runs that ended.'),
    hutch_failed_jobs_total: counter('Runs that failed.'),
    hutch_job_duration_seconds: counter('Time that all runs took.'),
  },
  collect(message, metrics): void {
    const labels = withCustomLabels(message, { job_name: message.name });
    metrics.hutch_job_duration_seconds.observe(requiredNumber(message, 'duration'), labels);
    metrics.hutch_jobs_total.observe(1, labels);
    if (!message.success) metrics.hutch_failed_jobs_total.observe(1, labels);
  },
});

const shoryuken = builtIn({
  type: 'shoryuken',
  metrics: {
    shoryuken_jobs_total: counter('Runs that ended.'),
    shoryuken_failed_jobs_total: counter('Runs that failed.'),
    shoryuken_restarted_jobs_total: counter('Runs that a shutdown cut short.'),
    shoryuken_job_duration_seconds: counter('Time that all runs took.'),
  },
  collect(message, metrics): void {
    const labels = withCustomLabels(message, { job_name: message.name, queue_name: message.queue });
    metrics.shoryuken_job_duration_seconds.observe(requiredNumber(message, 'duration'), labels);
    metrics.shoryuken_jobs_total.observe(1, labels);
    if (message.shutdown) metrics.shoryuken_restarted_jobs_total.observe(1, labels);
    else if (!message.success) metrics.shoryuken_failed_jobs_total.observe(1, labels);
  },
});

/** prometheus_exporter's types that report one request or run each, and never expire. */
export const EVENT_TYPES: readonly TypeCollector[] = [web, sidekiq, delayedJob, hutch, shoryuken];
