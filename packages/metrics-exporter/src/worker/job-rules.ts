import type { JobFinishedEvent } from '@sluiceway/jobs';
import type { MetricLabels } from '../model/labels.js';
import type { MetricsNaming, NamedDefinition } from './naming.js';

export type Ending = 'succeeded' | 'failed' | 'interrupted' | 'held';

/** One metric by job and queue. */
export interface JobRule extends NamedDefinition {
  when(ending: Ending, event: JobFinishedEvent, naming: MetricsNaming): boolean;
  /** The field that it observes, in seconds. Without one, it counts. */
  of?: 'durationMs' | 'waitedMs';
  labels?(event: JobFinishedEvent): MetricLabels;
  /** The only naming under which it has those labels. Default: all. */
  labelledIn?: MetricsNaming;
}

/** From five milliseconds to an hour: jobs wait and run for longer than requests. */
export const JOB_BUCKETS = [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600];

const LIMITS = ['throttle', 'rate-limiter'];

const controlOf = ({ outcome }: JobFinishedEvent): string => ('by' in outcome && outcome.by) || '';
const isRun = (ending: Ending): boolean => ending === 'succeeded' || ending === 'failed';
const isOverLimit = (ending: Ending, event: JobFinishedEvent): boolean =>
  ending === 'held' && LIMITS.includes(controlOf(event));

export function endingOf(event: JobFinishedEvent): Ending {
  if (event.outcome.type === 'done') return 'succeeded';
  const by = controlOf(event);
  if (by === '') return 'failed';
  return by === 'shutdown' && event.started ? 'interrupted' : 'held';
}

// Each gem's metric counts what it counts in Ruby, so that its dashboards keep their meaning.
export const JOB_RULES: readonly JobRule[] = [
  {
    name: 'job_runs_total',
    prometheus_exporter: 'sidekiq_jobs_total',
    'sidekiq-prometheus': 'sidekiq_job_count',
    type: 'counter',
    help: 'Runs that ended.',
    when: (ending, event, naming) =>
      isRun(ending) ||
      (naming !== 'sluiceway' && ending === 'interrupted') ||
      (naming === 'sidekiq-prometheus' && isOverLimit(ending, event)),
  },
  {
    name: 'job_successes_total',
    'sidekiq-prometheus': 'sidekiq_job_success',
    type: 'counter',
    help: 'Runs that succeeded.',
    when: (ending) => ending === 'succeeded',
  },
  {
    name: 'job_failures_total',
    prometheus_exporter: 'sidekiq_failed_jobs_total',
    'sidekiq-prometheus': 'sidekiq_job_failed',
    type: 'counter',
    help: 'Runs that failed.',
    when: (ending) => ending === 'failed',
    labels: ({ outcome }) => ({ error_class: 'error' in outcome ? outcome.error?.name : '' }),
    labelledIn: 'sidekiq-prometheus',
  },
  {
    name: 'job_deaths_total',
    prometheus_exporter: 'sidekiq_dead_jobs_total',
    type: 'counter',
    help: 'Jobs that went to the dead set.',
    when: (_, { outcome }) => outcome.type === 'dead',
  },
  {
    name: 'job_interruptions_total',
    prometheus_exporter: 'sidekiq_restarted_jobs_total',
    type: 'counter',
    help: 'Runs that a shutdown cut short.',
    when: (ending) => ending === 'interrupted',
  },
  {
    name: 'job_holds_total',
    type: 'counter',
    help: 'Times that a job was held back, by control.',
    when: (ending) => ending === 'held',
    labels: (event) => ({ by: controlOf(event) }),
  },
  {
    'sidekiq-prometheus': 'sidekiq_job_over_limit',
    type: 'counter',
    help: 'Times that a throttle or a rate limit held a job back.',
    when: isOverLimit,
  },
  {
    name: 'job_duration_seconds',
    prometheus_exporter: ['sidekiq_job_duration_seconds', 'distribution'],
    'sidekiq-prometheus': 'sidekiq_job_duration',
    type: 'histogram',
    buckets: JOB_BUCKETS,
    help: 'Time that a run took.',
    of: 'durationMs',
    when: (ending, _, naming) =>
      naming === 'sidekiq-prometheus'
        ? ending === 'succeeded'
        : isRun(ending) || (naming === 'prometheus_exporter' && ending === 'interrupted'),
  },
  {
    name: 'job_wait_seconds',
    type: 'histogram',
    buckets: JOB_BUCKETS,
    help: 'Time from being ready to starting.',
    of: 'waitedMs',
    when: (_, { started }) => started,
  },
];
