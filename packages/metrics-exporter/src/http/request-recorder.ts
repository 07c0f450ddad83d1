import type { MetricsClient } from '../client/metrics-client.js';
import type { MetricLabels } from '../model/labels.js';
import type { Metric } from '../model/metric.js';
import type { MetricSet } from '../registry/metric-set.js';
import type { StoreTimes } from './store-time.js';

export interface FinishedRequest {
  /** All but the status. */
  labels: MetricLabels;
  status: number;
  seconds: number;
  queuedSeconds: number | undefined;
  stores: StoreTimes;
}

export type RecordRequest = (request: FinishedRequest) => void;

export function recordInRegistry(
  set: MetricSet,
  prefix: string,
  buckets?: readonly number[],
): RecordRequest {
  const histogram = (name: string, help: string): Metric =>
    set.add(`${prefix}http_request_${name}_seconds`, { type: 'histogram', help, buckets });
  const count = set.add(`${prefix}http_requests_total`, {
    type: 'counter',
    help: 'HTTP requests answered.',
  });
  const total = histogram('duration', 'Time to answer a request.');
  const queue = histogram('queue_duration', 'Time queued at the load balancer.');
  const sql = histogram('sql_duration', 'Time that a request spent in SQL.');
  const redis = histogram('redis_duration', 'Time that a request spent in Redis.');
  return ({ labels, status, seconds, queuedSeconds, stores }) => {
    const withStatus = { ...labels, status };
    count.increment(1, withStatus);
    total.observe(seconds, withStatus);
    if (queuedSeconds !== undefined) queue.observe(queuedSeconds, labels);
    if (stores.sql !== undefined) sql.observe(stores.sql.duration, labels);
    if (stores.redis !== undefined) redis.observe(stores.redis.duration, labels);
  };
}

export function recordInCollector(client: MetricsClient, presets: MetricLabels): RecordRequest {
  return ({ labels, status, seconds, queuedSeconds, stores }) =>
    client.send({
      type: 'web',
      default_labels: { ...presets, ...labels },
      status,
      timings: { total_duration: seconds, ...stores },
      queue_time: queuedSeconds ?? null,
    });
}
