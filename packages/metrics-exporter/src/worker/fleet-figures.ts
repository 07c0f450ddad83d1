import type { EngineStats } from '@sluiceway/jobs';
import type { MetricLabels } from '../model/labels.js';
import type { NamedDefinition } from './naming.js';

/** One metric that the elected process reads from `Input`. */
export interface Figure<Input> extends Partial<NamedDefinition> {
  help: string;
  read(input: Input): number | undefined | [value: number, labels: MetricLabels][];
}

export const ENGINE_FIGURES: readonly Figure<EngineStats & { processes: number }>[] = [
  {
    name: 'queue_waiting_jobs',
    prometheus_exporter: 'sidekiq_queue_backlog',
    'sidekiq-prometheus': 'sidekiq_enqueued',
    help: 'Jobs that are ready to run.',
    read: ({ queues }) => queues.map(({ name, waiting }) => [waiting, { queue: name }]),
  },
  {
    name: 'queue_latency_seconds',
    prometheus_exporter: 'sidekiq_queue_latency_seconds',
    'sidekiq-prometheus': ['sidekiq_queue_latency', 'summary'],
    help: 'How long the next job to run has been ready.',
    read: ({ queues }) => queues.map(({ name, latencyMs }) => [latencyMs / 1000, { queue: name }]),
  },
  {
    name: 'queue_paused',
    help: '1 while the queue is paused.',
    read: ({ queues }) => queues.map(({ name, paused }) => [Number(paused), { queue: name }]),
  },
  {
    prometheus_exporter: 'sidekiq_stats_enqueued',
    help: 'Jobs that are ready to run, in all queues.',
    read: ({ waiting }) => waiting,
  },
  {
    name: 'fleet_running_jobs',
    prometheus_exporter: 'sidekiq_stats_workers_size',
    'sidekiq-prometheus': 'sidekiq_workers_size',
    help: 'Jobs that workers hold.',
    read: ({ running }) => running,
  },
  {
    name: 'fleet_scheduled_jobs',
    prometheus_exporter: 'sidekiq_stats_scheduled_size',
    'sidekiq-prometheus': 'sidekiq_scheduled_size',
    help: 'Jobs scheduled for later.',
    read: ({ scheduled }) => scheduled,
  },
  {
    name: 'fleet_retrying_jobs',
    prometheus_exporter: 'sidekiq_stats_retry_size',
    'sidekiq-prometheus': 'sidekiq_retry_size',
    help: 'Jobs waiting for a retry.',
    read: ({ retrying }) => retrying,
  },
  {
    name: 'fleet_parked_jobs',
    help: 'Jobs waiting for their turn at a limit.',
    read: ({ parked }) => parked,
  },
  {
    name: 'fleet_dead_jobs',
    prometheus_exporter: 'sidekiq_stats_dead_size',
    'sidekiq-prometheus': 'sidekiq_dead_size',
    help: 'Jobs in the dead set.',
    read: ({ dead }) => dead,
  },
  {
    name: 'fleet_processed_total',
    prometheus_exporter: ['sidekiq_stats_processed', 'gauge'],
    'sidekiq-prometheus': ['sidekiq_processed', 'gauge'],
    type: 'counter',
    help: 'Runs that ended on any worker, the failed ones included.',
    read: ({ processed }) => processed,
  },
  {
    name: 'fleet_failed_total',
    prometheus_exporter: ['sidekiq_stats_failed', 'gauge'],
    'sidekiq-prometheus': ['sidekiq_failed', 'gauge'],
    type: 'counter',
    help: 'Runs that failed on any worker.',
    read: ({ failed }) => failed,
  },
  {
    name: 'fleet_processes',
    prometheus_exporter: 'sidekiq_stats_processes_size',
    help: 'Worker processes.',
    read: ({ processes }) => processes,
  },
];

function infoField(field: string): Figure<string>['read'] {
  return (info) => {
    const text = new RegExp(`^${field}:(\\d+)`, 'm').exec(info)?.[1];
    return text === undefined ? undefined : Number(text);
  };
}

function databaseField(field: string): Figure<string>['read'] {
  return (info) =>
    Array.from(info.matchAll(new RegExp(`^(db\\d+):.*?\\b${field}=(\\d+)`, 'gm')), (match) => [
      Number(match[2]),
      { database: match[1] },
    ]);
}

/** From the reply to INFO. */
export const REDIS_FIGURES: readonly Figure<string>[] = [
  {
    name: 'redis_connected_clients',
    'sidekiq-prometheus': 'sidekiq_redis_connected_clients',
    help: "Redis's client connections.",
    read: infoField('connected_clients'),
  },
  {
    name: 'redis_memory_used_bytes',
    'sidekiq-prometheus': 'sidekiq_redis_used_memory',
    help: 'Memory that Redis uses, in bytes.',
    read: infoField('used_memory'),
  },
  {
    name: 'redis_memory_peak_bytes',
    'sidekiq-prometheus': 'sidekiq_redis_used_memory_peak',
    help: 'The most memory that Redis has used, in bytes.',
    read: infoField('used_memory_peak'),
  },
  {
    name: 'redis_memory_max_bytes',
    help: "Redis's maxmemory, or 0 for no limit.",
    read: infoField('maxmemory'),
  },
  {
    name: 'redis_keys',
    'sidekiq-prometheus': 'sidekiq_redis_keys',
    help: 'Keys in the database.',
    read: databaseField('keys'),
  },
  {
    name: 'redis_expiring_keys',
    'sidekiq-prometheus': 'sidekiq_redis_expires',
    help: 'Keys in the database that expire.',
    read: databaseField('expires'),
  },
];
