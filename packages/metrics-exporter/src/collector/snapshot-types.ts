import type { MetricDefinition } from '../model/definition.js';
import { type MetricLabels, toTextLabels } from '../model/labels.js';
import type { Metric } from '../model/metric.js';
import { builtIn, counter, gauge } from './built-in.js';
import {
  optionalLabels,
  optionalNumber,
  optionalObject,
  requiredObject,
  requiredObjects,
  withCustomLabels,
} from './fields.js';
import type { MetricMessage, TypeCollector } from './type-collector.js';

interface Reading {
  values: MetricMessage;
  labels: MetricLabels;
  /** A reading replaces the last one from the same source, whatever its labels were. */
  source?: unknown[];
}

interface SnapshotType extends Pick<TypeCollector, 'type' | 'ttl' | 'idleTimeout'> {
  /** Before each field, to make its metric's name. Default: the type and `_`. */
  prefix?: string;
  /** Each field's help. Those that end in `_total` are counters, sent as absolute values. */
  fields: Record<string, string>;
  read(message: MetricMessage): Reading[];
}

function snapshotType({ prefix, fields, read, ...rest }: SnapshotType): TypeCollector {
  const start = prefix ?? `${rest.type}_`;
  const names = Object.keys(fields);
  const metrics: Record<string, MetricDefinition> = {};
  for (const [field, help] of Object.entries(fields)) {
    metrics[start + field] = field.endsWith('_total') ? counter(help) : gauge(help);
  }
  return builtIn({
    ...rest,
    metrics,
    collect(message, recorders): void {
      const readings = read(message).map(({ values, labels, source }) => ({
        numbers: names.map((field) => optionalNumber(values, field)),
        labels: toTextLabels(labels),
        source: source && JSON.stringify(source.map(String)),
      }));
      for (const { numbers, labels, source } of readings) {
        numbers.forEach((value, at) => {
          const metric = recorders[start + names[at]] as Metric;
          if (source !== undefined) metric.replace(source, value, labels);
          else if (value !== undefined) metric.set(value, labels);
        });
      }
    },
  });
}

function readFlat(message: MetricMessage): Reading[] {
  return [{ values: message, labels: withCustomLabels(message, {}) }];
}

function readProcess(message: MetricMessage, own?: MetricMessage, pool?: unknown): Reading[] {
  const { pid, hostname } = message;
  const labels = withCustomLabels(message, { ...own, pid, hostname });
  return [{ values: message, labels, source: [pid, hostname, pool] }];
}

const TYPES: SnapshotType[] = [
  {
    type: 'process',
    prefix: '',
    ttl: '60s',
    fields: {
      rss: 'Resident memory in bytes.',
      heap_free_slots: "Free slots in Ruby's heap.",
      heap_live_slots: "Used slots in Ruby's heap.",
      malloc_increase_bytes_limit: 'Allocation that triggers a minor garbage collection.',
      oldmalloc_increase_bytes_limit: 'Allocation that triggers a major garbage collection.',
      marking_time: 'Time that the garbage collector spent marking.',
      sweeping_time: 'Time that the garbage collector spent sweeping.',
      v8_heap_size: "Size of V8's heaps in bytes.",
      v8_used_heap_size: "Used part of V8's heaps in bytes.",
      v8_physical_size: "Physical size of V8's heaps in bytes.",
      v8_heap_count: 'V8 contexts.',
      major_gc_ops_total: 'Major garbage collections.',
      minor_gc_ops_total: 'Minor garbage collections.',
      allocated_objects_total: 'Objects allocated.',
    },
    read: (message) => readProcess(message, optionalObject(message, 'metric_labels')),
  },
  {
    type: 'sidekiq_queue',
    ttl: '60s',
    fields: {
      backlog: 'Jobs waiting in the queue.',
      latency_seconds: 'How long the oldest job has waited.',
    },
    read: (message) =>
      requiredObjects(message, 'queues').map((values) => ({
        values,
        labels: withCustomLabels(message, optionalObject(values, 'labels') ?? {}),
      })),
  },
  {
    type: 'sidekiq_process',
    ttl: '60s',
    fields: { busy: 'Jobs that the process is running.', concurrency: 'Jobs that it can run.' },
    read(message): Reading[] {
      const values = requiredObject(message, 'process');
      return [{ values, labels: optionalLabels(values, 'labels') ?? {} }];
    },
  },
  {
    type: 'sidekiq_stats',
    ttl: '60s',
    fields: {
      dead_size: 'Dead jobs.',
      enqueued: 'Jobs waiting in all queues.',
      failed: 'Runs that failed.',
      processed: 'Runs that ended.',
      processes_size: 'Worker processes.',
      retry_size: 'Jobs waiting for a retry.',
      scheduled_size: 'Jobs scheduled for later.',
      workers_size: 'Jobs running.',
    },
    read: (message) => [{ values: requiredObject(message, 'stats'), labels: {} }],
  },
  {
    type: 'active_record',
    prefix: 'active_record_connection_pool_',
    ttl: '60s',
    fields: {
      connections: 'Open connections.',
      busy: 'Connections in use.',
      dead: 'Connections whose thread has ended.',
      idle: 'Connections not in use.',
      waiting: 'Callers waiting for a connection.',
      size: 'The most connections allowed.',
    },
    read(message): Reading[] {
      const labels = requiredObject(message, 'metric_labels');
      return readProcess(message, labels, labels.pool_name);
    },
  },
  {
    type: 'puma',
    ttl: '30s',
    fields: {
      workers: 'Worker processes.',
      booted_workers: 'Workers that have booted.',
      old_workers: 'Workers of an earlier phase.',
      running_threads: 'Threads running.',
      request_backlog: 'Requests waiting for a thread.',
      thread_pool_capacity: 'Requests that could be taken now.',
      max_threads: 'The most threads allowed.',
      busy_threads: 'Threads in use, and requests waiting for one.',
    },
    read(message): Reading[] {
      const { phase = null, pid, hostname } = message;
      const labels = {
        ...withCustomLabels(message, phase === null ? {} : { phase }),
        ...optionalLabels(message, 'metric_labels'),
      };
      return [{ values: message, labels, source: [pid, hostname] }];
    },
  },
  {
    type: 'resque',
    idleTimeout: '30s',
    fields: {
      processed_jobs: 'Runs that ended.',
      failed_jobs: 'Runs that failed.',
      pending_jobs: 'Jobs waiting.',
      queues: 'Queues.',
      workers: 'Workers.',
      working: 'Workers with a job.',
    },
    read: readFlat,
  },
  {
    type: 'good_job',
    idleTimeout: '30s',
    fields: {
      scheduled: 'Jobs scheduled for later.',
      retried: 'Jobs waiting for a retry.',
      queued: 'Jobs waiting.',
      running: 'Jobs running.',
      finished: 'Jobs that ended.',
      succeeded: 'Jobs that succeeded.',
      discarded: 'Jobs that were discarded.',
    },
    read: readFlat,
  },
  {
    type: 'unicorn',
    ttl: '60s',
    fields: {
      workers: 'Worker processes.',
      active_workers: 'Workers with a request.',
      request_backlog: 'Requests waiting for a worker.',
    },
    read: readFlat,
  },
];

/** prometheus_exporter's types that report a current state, which expires. */
export const SNAPSHOT_TYPES: readonly TypeCollector[] = TYPES.map(snapshotType);
